"""A reflow oven on a solid-state relay, with a profile and a guard. For a Pico.

    steadyloop flash
    mpremote run examples/reflow.py

Saved as main.py, it would start heating at every power-up.

GPIO 26   a thermocouple amplifier: 0 to 3.3 V for 0 to 330 degrees
GPIO 16   the relay, with a pull-down resistor. Put a thermal fuse in series with the heater.
"""

from machine import ADC, Pin

from steadyloop import PID, Guard, PinLoop, SlowPWM

DT = 0.25
# Each stage ramps to a temperature, and then holds it: degrees, seconds to get there, seconds to stay.
PROFILE = [(150, 100, 0), (180, 90, 0), (235, 60, 30)]

sensor = ADC(Pin(26))
heater = SlowPWM(Pin(16, Pin.OUT, value=0), window=2, least=0.25, dt=DT)

pid = PID(kp=10.0, ki=0.1, kd=30.0, dt=DT, y_range=(0, 330), u_range=(0, 100))
guard = Guard(y_limits=(5, 260), max_rate=6, stall=(3, 30), band=10)

with PinLoop(pid, sensor.read_u16, heater, setpoint=25, guard=guard) as loop:
    for degrees, ramp, stay in PROFILE:
        loop.ramp(degrees, ramp)
        loop.serve(ramp + stay)
print("Done. Open the door.")
