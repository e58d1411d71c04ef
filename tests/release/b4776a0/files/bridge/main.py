# A control loop for the Raspberry Pi Pico, exported by Steadyloop 0.1.0.
# Install it with `steadyloop flash`, then `mpremote fs cp main.py :main.py + reset`.
#
# Scenario bridge

from machine import ADC, PWM, Pin

from steadyloop import PID, Guard, HBridge, PinLoop

# The ADC's full scale is y from 0 to 150. A duty of 100 % is u = +-100.
adc = ADC(Pin(26))
output = HBridge(
    PWM(Pin(16), freq=20000, duty_u16=0),
    PWM(Pin(17), freq=20000, duty_u16=0),
    u_range=(-100.0, 100.0),
)

law = PID(kp=1.0, ki=3.5, dt=0.02, y_range=(0.0, 150.0), u_range=(-100.0, 100.0))

# The output goes safe if y stays outside y_limits, or if u sits at a limit for 0.4 s and y does not
# come 1.5 nearer the setpoint. Worked out from the scenario, with its plant up to 20 % off. It is
# no thermal fuse or end stop.
guard = Guard(y_limits=(2.3, 127.7), stall=(1.5, 0.4))

loop = PinLoop(law, adc.read_u16, output, setpoint=60.0, safe=0.0, guard=guard)
# For `steadyloop watch`:
loop.about = dict(wiring={"output": "h-bridge"})

with loop:
    loop.serve(until=0.5)
    loop.setpoint = 10.0
    loop.serve()  # for ever; Ctrl-C, an error or a trip ends it, with the safe output
