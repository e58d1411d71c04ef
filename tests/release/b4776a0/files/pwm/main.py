# A control loop for the Raspberry Pi Pico, exported by Steadyloop 0.1.0.
# Install it with `steadyloop flash`, then `mpremote fs cp main.py :main.py + reset`.
#
# Scenario pwm

from machine import ADC, PWM, Pin

from steadyloop import PID, Guard, PinLoop

# The ADC's full scale is y from 0 to 150. A duty of 0 to 100 % is u from 0 to 100.
adc = ADC(Pin(27))
pwm = PWM(Pin(14), freq=20000, duty_u16=0)

law = PID(kp=1.0, ki=3.5, slew=2000.0, dt=0.02, y_range=(0.0, 150.0), u_range=(0.0, 100.0))
law.limit(0.0, 90.0)
new_gains = [
    PID(kp=1.3, ki=3.5, slew=2000.0, dt=0.02, y_range=(0.0, 150.0), u_range=(0.0, 100.0)),
]

# The output goes safe if y stays outside y_limits, or if u sits at a limit for 1 s and y does not
# come 2 nearer the setpoint. From the scenario's [guard]. It is no thermal fuse or end stop.
guard = Guard(y_limits=(5.0, 120.0), stall=(2.0, 1.0), patience=0.1)

loop = PinLoop(law, adc.read_u16, pwm.duty_u16, setpoint=60.0, safe=0.0, guard=guard)
# For `steadyloop watch`:
loop.about = dict(y_unit="\xb0C", u_unit="%", wiring={"adc": 27, "pwm": 14})

with loop:
    loop.serve(until=0.6)
    loop.ramp(70.0, 0.3)
    loop.serve(until=1.0)
    law.limit(0.0, 80.0)
    law.feed(5.0)
    loop.serve(until=1.4)
    law.adopt(new_gains[0])
    loop.serve(until=1.8)
    loop.manual(30.0)
    loop.serve(until=2.1)
    loop.automatic()
    loop.serve()  # for ever; Ctrl-C, an error or a trip ends it, with the safe output
