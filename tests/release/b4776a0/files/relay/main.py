# A control loop for the Raspberry Pi Pico, exported by Steadyloop 0.1.0.
# Install it with `steadyloop flash`, then `mpremote fs cp main.py :main.py + reset`.
#
# Scenario relay

from machine import ADC, WDT, Pin

from steadyloop import PID, Guard, PinLoop, SlowPWM

# The ADC's full scale is y from 0 to 150. The relay is off for u = 0, and on for 100.
adc = ADC(Pin(26))
output = SlowPWM(Pin(16, Pin.OUT, value=0), window=0.1, least=0.02, dt=0.02)

law = PID(kp=1.0, ki=3.5, dt=0.02, y_range=(0.0, 150.0), u_range=(0.0, 100.0))

# The output goes safe if y stays outside y_limits, or if u sits at a limit for 0.4 s and y does not
# come 1.5 nearer the setpoint. Worked out from the scenario, with its plant up to 20 % off. It is
# no thermal fuse or end stop.
guard = Guard(y_limits=(6.0, 129.5), stall=(1.5, 0.4))

loop = PinLoop(
    law,
    adc.read_u16,
    output,
    watchdog=WDT(timeout=1000),
    setpoint=60.0,
    safe=0.0,
    guard=guard,
)
# For `steadyloop watch`:
loop.about = dict(wiring={"output": "relay", "window": 0.1, "least": 0.02, "watchdog": 1.0})

with loop:
    loop.serve()  # for ever; Ctrl-C, an error or a trip ends it, with the safe output
