# A control loop for the Raspberry Pi Pico, exported by Steadyloop 0.1.0.
# Install it with `steadyloop flash`, then `mpremote fs cp main.py :main.py + reset`.
#
# Scenario current: A PI law holds a motor's current at 100 kHz, against a step of back-EMF. On pins
# it needs --fast

from steadyloop import PID, FastLoop, Guard

# The ADC's full scale is y from -4 to 4. A duty of 100 % is u = +-12.

law = PID(kp=10.0, ki=20000.0, dt=1e-05, y_range=(-4.0, 4.0), u_range=(-12.0, 12.0))

# The output goes safe if y stays outside y_limits, or if u sits at a limit for 0.0002 s and y does
# not come 0.08 nearer the setpoint. Worked out from the scenario, with its plant up to 20 % off. It
# is no thermal fuse or end stop.
guard = Guard(y_limits=(-3.01, 3.27), stall=(0.08, 0.0002))

# Each output acts from the PWM's next period on.
loop = FastLoop(law, adc=26, pwm=(16, 17), setpoint=1.0, safe=0.0, guard=guard)
# For `steadyloop watch`:
loop.about = dict(y_unit="A", u_unit="V", wiring={"output": "h-bridge"})
loop.serve()  # Before the start, this only loads its code.

with loop:
    loop.serve()  # for ever; Ctrl-C, an error or a trip ends it, with the safe output
