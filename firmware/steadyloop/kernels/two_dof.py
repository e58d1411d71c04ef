"""So's modified two-degrees-of-freedom law (2021, section 3).

A tracking PID drives a model of the plant, whose output is ym. A rejection PID holds the plant to it:

    u1 = kp (weight r - ym) + ki integral(r - ym) - kd s / (1 + tf s) ym      the `tracking` gains
    u2 = kp e + ki integral(e) + kd s / (1 + tf s) e,    e = ym - y           the `rejection` gains
    u = u1 + u2

The model is up to four lags and a dead time. With anti-windup its input is the delivered u less u2 and the
feed, so u2 sees no limit and cannot wind up; with "none" it is u1.

Formats: each PID is as in pid.py, a bit shorter, since ym may lie half a span outside `y_range`.
The lags hold their distance from the start in counts of y, Q6, up to 64 spans.
"""

from typing import Annotated

from steadyloop.parts.arithmetic import (
    ONE,
    RAIL,
    Proportional,
    boosted,
    exceeds,
    proportional,
    railed,
    sign,
    wide,
    within,
)
from steadyloop.parts.filters import (
    DelayLine,
    Derivative,
    Lag,
    delayed,
    derivative,
    faded,
    forget_spike,
    share,
)
from steadyloop.parts.integrals import Integral, Windup, increment
from steadyloop.parts.loop import BUMPLESS, FRESH, MOVED, RETUNED, Integrating, begin, clamped, ignoring
from steadyloop.parts.output import actuated, allowed, confine, held, making_way, take_over, unwinding
from steadyloop.parts.words import FORMAT, Format, Setting, Signed, SignedSetting, Term

LIFT = 0x8000  # The delay line holds ym half a span up.


class Drive(Lag):
    """The first lag's share, times the model's gain."""

    mantissa: SignedSetting
    boost: Setting
    limit: Setting


class Stage(Lag):
    blend: Setting  # Q15: see laws/two_dof_coefficients.py
    x: Signed


class ModelLine(DelayLine):
    """Another dead time is another model."""

    delay: Format
    length: Setting


class State(Integrating):
    terms = ("tracking", "rejection")

    ki: Integral
    kp: Proportional
    kd: Derivative
    ki2: Integral
    kp2: Proportional
    kd2: Derivative
    windup: Windup
    drive: Annotated[Drive, FORMAT]
    order: Format
    lags: Annotated[list[Stage], 4, FORMAT]
    line: ModelLine
    i2: Signed
    ym: Signed
    u_start: Signed
    tracking: Term
    rejection: Term


def step(s: State, r: int, y: int) -> int:
    r, y = clamped(r, y)
    if s.extras:
        y = ignoring(s, r, y)
    start = s.mode
    if start:
        r = begin(s, r, y)
        settle(s, start, y)
    if s.extras & MOVED:
        confine(s, proportional(s.kp, y, y) + s.i2)

    ym = modelled(s)
    e, last_e = ym - y, s.ym - s.y
    s.i2 = i2 = railed(s.i2) + increment(s.ki2, e + last_e)
    u2 = proportional(s.kp2, ym, y) + derivative(s.kd2, faded(s.kd2), e, last_e) + i2
    area = increment(s.ki, r - ym + s.r - s.ym)
    i = s.i + area
    u1 = proportional(s.kp, r, ym) + derivative(s.kd, faded(s.kd), -ym, -s.ym) + i
    s.r, s.y, s.ym = r, y, ym
    s.tracking, s.rejection = within(u1, RAIL), within(u2, RAIL)

    u = total(u1, u2)
    if (u >> 16) | start | s.extras:
        u, i, u1 = restrained(s, start, u, i, area, u1, u2)
    s.i = railed(i)
    s.u = u
    advance(s, u1 - s.u_start)
    return u


def restrained(s: State, start: int, own: int, i: int, area: int, u1: int, u2: int) -> tuple[int, int, int]:
    """As `limited`, but the model has to know too. Returns u, the integrator and the model's input."""
    handed = 0
    if start > FRESH:
        goal = held(s)
        if start != RETUNED or allowed(s, own) != goal:
            i = take_over(s, start, goal, own - i, proportional(s.kp, s.y, s.y))
            handed = 1
    u = s.u
    if not handed:
        u, excess = actuated(s, own)
        i -= making_way(s, area, excess, ONE)
        if excess:
            i -= unwinding(s, area, excess)
    if handed | s.windup.on:
        u1 = u - s.feed - u2
    return u, i, u1


def settle(s: State, start: int, y: int) -> None:
    """Put the model at rest at y, unless it is the same model as before."""
    if start == RETUNED:
        forget_spike(s.kd, 27)
        forget_spike(s.kd2, 27)
    else:
        s.y = s.ym = y
        s.line.rest = y + LIFT
        s.u_start = s.u - s.feed * int(start >= BUMPLESS)
        s.i = railed(s.u_start - proportional(s.kp, y, y))


def modelled(s: State) -> int:
    """ym: the last lag's output, after the dead time."""
    ym = s.line.rest + ((s.lags[s.order - 1].x + 32) >> 6)
    if ym >> 17:
        ym = 0x1FFFF * int(ym > 0)
    return delayed(s.line, ym) - LIFT


def total(u1: int, u2: int) -> int:
    """u1 + u2, up to +-2^28. Each is under 2^31 - 2^27, so the sum is judged by its half."""
    half = (u1 >> 1) + (u2 >> 1)
    if exceeds(half, 27):
        return (1 << 28) * sign(half)
    return u1 + u2


def advance(s: State, u: int) -> None:
    """u pushes the first lag. Each of the others chases a blend of the one before, then and now."""
    push = share(s.drive, boosted(u, s.drive.boost, s.drive.limit))
    goal = k = 0
    while k < s.order:
        lag = s.lags[k]
        old = lag.x
        lag.x = new = railed(old + push + share(lag, goal - old), 28)
        goal = old + wide(new - old, lag.blend)
        push = 0
        k += 1
