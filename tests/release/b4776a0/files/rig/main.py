# A control loop for the Raspberry Pi Pico, exported by Steadyloop 0.1.0.
# Install it with `steadyloop flash`, then `mpremote fs cp main.py :main.py + reset`.
#
# Scenario rig

from machine import ADC, PWM, Pin

from steadyloop import PID, Guard, PinLoop

# The ADC's full scale is y from 0 to 150. A duty of 0 to 100 % is u from 0 to 100.
adc = ADC(Pin(27))
pwm = PWM(Pin(14), freq=20000, duty_u16=0)

law = PID(kp=1.0, ki=1.5, slew=2000.0, dt=0.05, y_range=(0.0, 150.0), u_range=(0.0, 100.0))
law.limit(0.0, 90.0)

# The output goes safe if y stays outside y_limits, or if u sits at a limit for 3 s and y does not
# come 2 nearer the setpoint. From the scenario's [guard]. It is no thermal fuse or end stop.
guard = Guard(y_limits=(5.0, 120.0), stall=(2.0, 3.0), patience=0.2)

loop = PinLoop(law, adc.read_u16, pwm.duty_u16, setpoint=60.0, safe=0.0, guard=guard)
# For `steadyloop watch`:
loop.about = dict(y_unit="\xb0C", u_unit="%", wiring={"adc": 27, "pwm": 14})

with loop:
    loop.serve()  # for ever; Ctrl-C, an error or a trip ends it, with the safe output
