"""Unit tests of a controller against a simulated plant.

`pytest examples/test_oven.py` runs them in this process; `--board=virtual` puts the controller on a board.
"""

from steadyloop import PID


def test_it_reaches_the_setpoint_and_rides_out_the_open_door(hil):
    pid = PID(kp=3.0, ki=0.036, kd=12.0, dt=0.5, y_range=(0, 250), u_range=(0, 100))
    hil.check("oven.toml", pid, overshoot=5, settling=250, peak=8)


def test_the_heater_is_off_once_the_setpoint_drops(hil):
    loop = hil.session("oven.toml")
    loop.step(600)
    assert loop.u > 40
    loop.change(setpoint=60)
    loop.step(10)
    assert loop.u == 0
