"""A reflow oven on a solid-state relay, with a profile and a guard. For a Pico.

    steadyloop flash
    mpremote run examples/reflow.py

Saved as main.py, it would start heating at every power-up. To try it with no board:

    steadyloop run examples/reflow.toml --board pico-emu --pins --program examples/reflow.py

GPIO 2, 4, 5   a MAX31855's SCK, SO and CS. Leave GPIO 3 free.
GPIO 16        the relay, with a pull-down resistor. Put a thermal fuse in series with the heater.
"""

from machine import SPI, Pin

from steadyloop import MAX31855, PID, Guard, PinLoop, SlowPWM

# Each stage ramps to a temperature, and then holds it: degrees, seconds to get there, seconds to stay.
PROFILE = [(150, 100, 0), (180, 90, 0), (235, 60, 30)]

sensor = MAX31855(SPI(0, 1_000_000, sck=Pin(2), mosi=Pin(3), miso=Pin(4)), cs=Pin(5))
heater = SlowPWM(Pin(16, Pin.OUT, value=0), window=2, least=0.25)

pid = PID(kp=10.0, ki=0.1, kd=30.0, dt=0.25, y_range=(0, 330), u_range=(0, 100))
guard = Guard(y_limits=(5, 260), max_rate=6, stall=(3, 30), band=10)

with PinLoop(pid, sensor, heater, setpoint=25, guard=guard) as loop:
    for degrees, ramp, stay in PROFILE:
        loop.ramp(degrees, ramp)
        loop.serve(ramp + stay)
print("Done. Open the door.")
