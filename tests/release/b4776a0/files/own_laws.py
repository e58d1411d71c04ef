"""A user's laws, which between them use every part that docs/parts.md lists."""

from typing import Annotated

from steadyloop import IntegerLaw
from steadyloop.fixed import at_most, big_gain, build, gain, lag, number, rate, signed, units
from steadyloop.parts import (
    BUMPLESS,
    FRESH,
    ONE,
    TOP,
    BigGain,
    Carry,
    DelayLine,
    Derivative,
    Format,
    Gain,
    Gate,
    Integral,
    Integrating,
    Lag,
    Loop,
    Proportional,
    Remainder,
    Setting,
    Signed,
    SignedSetting,
    Term,
    Unsigned,
    Windup,
    Words,
    begin,
    clamp,
    counts,
    delayed,
    derivative,
    faded,
    falling,
    forget_spike,
    gated,
    increment,
    inputs,
    limited,
    magnitude,
    portion,
    proportional,
    railed,
    runs,
    sent,
    share,
    sign,
    times,
    times_big,
    times_wide,
    wide,
    within,
)
from steadyloop.terms import derivative as derivative_settings
from steadyloop.terms import integral, windup
from steadyloop.terms import proportional as proportional_settings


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


class GatedState(Integrating):
    terms = ("p", "i", "d")

    kp: Proportional
    kd: Derivative
    curve: Annotated[list[Setting], 5]
    gate: Gate
    p: Term
    d: Term


def gated_step(s: GatedState, r: int, y: int) -> int:
    r, y = inputs(s, r, y)
    start = s.mode
    if start:
        r = begin(s, r, y)
        forget_spike(s.kd)
    f = falling(s.curve, counts(magnitude(r - y)), 14)
    s.p = proportional(s.kp, r, y)
    s.d = derivative(s.kd, faded(s.kd), -y, -s.y)
    area = increment(s.ki, gated(s.gate, s.windup, r - y, f))
    s.r, s.y = r, y
    return limited(s, start, s.p + s.d, area, idle=proportional(s.kp, y, y))


@runs(gated_step)
class GatedPID(IntegerLaw):
    """A PID whose integrator slows as the error grows."""

    def __init__(self, *, kp, ki, kd, dt, y_range, u_range):
        scale = units(self, dt, y_range, u_range)
        curve = [32768, 20000, 9000, 3000, 0]
        settings = (
            integral("ki", ki * dt * scale / 2)
            + windup("back-calculation", dt, kp, ki, kd)
            + proportional_settings("kp", kp * scale, 0.8)
            + derivative_settings("kd", kd * scale, 3 * dt, dt)
        )
        build(self, settings + curve)


class Mean(Words):
    total: Unsigned
    odd: Carry


class EchoState(Loop):
    terms = ("p", "echo")

    bits: Format
    bias: SignedSetting
    kp: BigGain
    back: Gain
    mean: Mean
    rest: Remainder
    p: Term
    echo: Term
    past: DelayLine


def echo_step(s: EchoState, r: int, y: int) -> int:
    r, y = inputs(s, r, y)
    start = s.mode
    if start:
        r = begin(s, r, y)
        if start == FRESH:
            s.mean.total = y
    both = s.mean.total + y + s.mean.odd
    s.mean.total, s.mean.odd = both >> 1, both & 1
    e = within(r - s.mean.total, 20000)
    s.p = times_big(s.kp, e << s.bits)
    s.echo = railed(times_wide(s.back, (delayed(s.past, y) - y) << 14), 12)
    nudge = portion(s.rest, e, ONE >> 3) + wide(e, 1000) + 5 * sign(e)
    s.r, s.y = r, y
    return sent(s, start, clamp(s.bias + s.p + s.echo - nudge, -TOP, 2 * TOP))


@runs(echo_step)
class Echo(IntegerLaw):
    """No integrator: P on a mean of y, and a share of how far y has moved in three samples."""

    def __init__(self, *, kp, dt, y_range, u_range):
        scale = units(self, dt, y_range, u_range)
        settings = big_gain("kp", kp * scale, 15, 0, 1 << 20) + gain("back", 0.3, 15)
        build(self, [15, signed(30000)] + settings + [3, 4])
