"""A law of your own from Steadyloop's parts: PI on a smoothed error, for a noisy sensor.

    u = kp ef + ki integral(ef),    ef = e / (1 + tf s)

It gets the built-in laws' limits, feed-forward, bumpless transfer and speed. See docs/topics/parts.md.

    steadyloop run examples/parts_law.toml
"""

from steadyloop import IntegerLaw
from steadyloop.laws.fixed_point import at_most, build, gain, lag, number, rate, units
from steadyloop.laws.pid_coefficients import integral, windup
from steadyloop.parts import (
    BUMPLESS,
    Gain,
    Integral,
    Integrating,
    Lag,
    Signed,
    Term,
    Windup,
    begin,
    increment,
    inputs,
    limited,
    runs,
    share,
    times,
)


class State(Integrating):
    terms = ("p", "i")

    kp: Gain
    ki: Integral
    windup: Windup
    filter: Lag
    smooth: Signed  # ef, in 1/256 counts
    p: Term


def step(s: State, r: int, y: int) -> int:
    r, y = inputs(s, r, y)
    start = s.mode
    if start:
        r = begin(s, r, y)
        if start == BUMPLESS:
            s.smooth = (r - y) << 8
    last = s.smooth >> 8
    s.smooth += share(s.filter, ((r - y) << 8) - s.smooth)
    e = s.smooth >> 8
    s.p = times(s.kp, e)
    s.r, s.y = r, y
    return limited(s, start, s.p, increment(s.ki, e + last))


@runs(step)
class SmoothPI(IntegerLaw):
    def __init__(self, *, kp, ki, tf, slew=None, deadband=0.0, dt, y_range, u_range):
        scale = units(self, dt, y_range, u_range)
        settings = (  # in the order of State
            gain("kp", at_most("kp", number("kp", kp) * scale, 8000), 15)
            + integral("ki", at_most("ki", number("ki", ki) * dt * scale, 4000) / 2)
            + windup("conditional", dt, kp, ki, 0)
            + rate("tf", lag(dt, number("tf", tf, 0)))
        )
        build(self, settings, slew, deadband)
