"""A motor with an encoder and an H-bridge: a position loop sets the setpoint of a speed loop. For a Pico.

    steadyloop flash
    mpremote run examples/servo.py

To try it with no board:

    steadyloop run examples/servo.toml --board pico-emu --pins --program examples/servo.py

GPIO 10, 11   the encoder's A and B: 100 lines a turn, which is 400 edges
GPIO 16, 17   the bridge's inputs, forward and backward
"""

from machine import PWM, Pin

from steadyloop import PID, Guard, HBridge, PinLoop, Quadrature

DT = 0.02
TURNS = (-10.24, 10.24)
SPEEDS = (-12.8, 12.8)  # turns a second. A move of one count of TURNS in a sample is 40 counts of this.
VOLTS = (-12, 12)
REACH = 5120  # 2 turns a second: the error of speed for which the inner loop gives all 12 V


class Cascade:
    dt, y_range, u_range = DT, TURNS, VOLTS

    def __init__(self):
        self.position = PID(kp=6.0, ki=1.5, dt=DT, y_range=TURNS, u_range=SPEEDS)
        self.speed = PID(kp=6.0, ki=30.0, dt=DT, y_range=SPEEDS, u_range=VOLTS)
        self.last = 32768

    def step(self, r, y):
        speed = min(max(32768 + 40 * (y - self.last), REACH), 65535 - REACH)
        self.last = y
        # Asking for more would only saturate the inner loop. Told so, the outer one does not wind up.
        # Its integral is kept within its limits, so these must always take in a speed of 0.
        self.position.limit_counts(min(speed - REACH, 32768), max(speed + REACH, 32768))
        return self.speed.step(self.position.step(r, y), speed)


encoder = Quadrature(Pin(10), Pin(11), counts=400)
bridge = HBridge(PWM(Pin(16), freq=20000), PWM(Pin(17), freq=20000))
guard = Guard(y_limits=(-9, 9), stall=(0.05, 0.5))  # for a jammed shaft, or an encoder that has come off

with PinLoop(Cascade(), encoder, bridge, setpoint=3, guard=guard) as loop:
    loop.serve()
