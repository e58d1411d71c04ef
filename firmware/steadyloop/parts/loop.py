"""What every law has, and the head of every sample: its inputs, and how it starts.

The modes are in laws/base.py.
"""

from steadyloop.parts.arithmetic import TOP, counts, exceeds, magnitude, sign, within
from steadyloop.parts.integrals import Integral, Windup
from steadyloop.parts.words import Extra, Header, Kept, Signed, SignedExtra, Words

FRESH, BUMPLESS, REBASED, RETUNED = 1, 2, 3, 4
# The bits of `extras`: some extra has been set; the law has yet to see new limits; there is an offset.
IN_USE, MOVED, FADING = 1, 2, 4
MIDDLE = 0x7FFF


class Loop(Words):
    """The state of any law. All of it is in counts."""

    mode: Header
    u: Header  # the last output
    r: Header  # the last inputs
    y: Header
    offset: Signed  # what is left of a hand-over that no integrator took up; it fades

    low: Extra  # the limits of u
    high: Extra
    feed: SignedExtra
    extras: Extra  # 0 lets a sample skip them all
    slew: Extra  # the most that u moves in a sample, plus 1; 0 for no limit
    slew_fraction: Extra  # Q29
    deadband: Extra
    wrap: Extra
    slew_carry: SignedExtra
    angle: SignedExtra  # with `wrap`, the last y as it came
    spared: SignedExtra  # how much of the feed the integrator has taken back while u has been limited
    behind: SignedExtra  # the law's own share of the last u, less that u: the feed, and what slew held back


class Integrating(Loop):
    """The state of a law with an integrator, `i`, in counts of u. |i| <= 2^29."""

    i: Kept
    ki: Integral
    windup: Windup


def clamped(r: int, y: int) -> tuple[int, int]:
    """Any two integers, as counts."""
    if (r | y) >> 16:
        r = counts(r)
        y = counts(y)
    return r, y


def ignoring(s: Loop, r: int, y: int) -> int:
    """y, moved up to the deadband towards r. So the error has no jump at the band's edge."""
    return y + within(r - y, s.deadband)


def shortest(angle: int) -> int:
    """An angle of up to 1.5 turns of 65535 counts, taken the short way round: -32767 to 32767."""
    if magnitude(angle) > MIDDLE:
        angle -= TOP * sign(angle)
    return angle


def shaped(s: Loop, r: int, y: int) -> tuple[int, int]:
    """r and y as the law is to see them, under the deadband and the wrap. Counts in, and counts out.

    A circle is cut opposite the setpoint, which thus lies in the middle of the range. The last r and y are
    moved into the same frame, so that differences stay true across any turn.
    """
    e = r - y
    if s.wrap:
        e = shortest(e)
    e -= within(e, s.deadband)
    if s.wrap:
        angle = shortest(r - e)
        turned = angle - s.angle
        s.angle = angle
        last_e = s.r - s.y
        r = MIDDLE
        s.y = counts(r - e - shortest(turned))
        s.r = counts(s.y + last_e)
    return r, r - e


def inputs(s: Loop, r: int, y: int) -> tuple[int, int]:
    """The first line of a law: `clamped`, then `shaped`."""
    r, y = clamped(r, y)
    if s.extras:
        r, y = shaped(s, r, y)
    return r, y


def limit(s: Loop, u: int) -> int:
    """u, clamped to the limits."""
    if u > s.high:
        u = s.high
    elif u < s.low:
        u = s.low
    return u


def restart(s: Loop, r: int, y: int) -> None:
    """Clear the mode, which is not 0, and make up the last sample where there was none."""
    if s.mode != FRESH:
        s.u = limit(s, s.u)
    if s.mode <= BUMPLESS:
        s.r = y  # At rest, so that an error comes as a step of the setpoint;
        s.y = y
        s.behind = -s.feed
        if s.mode == BUMPLESS:
            s.r = r  # but a hand-over must feel no step.
    s.mode = 0
    s.offset = 0


def begin(s: Loop, r: int, y: int) -> int:
    """`restart`, for a law that holds its output for one sample under new gains. Returns the r to use.

    The hand-over would swallow a step of the setpoint, so one of over 256 counts waits for the next sample.
    """
    waits = int(s.mode > BUMPLESS)
    restart(s, r, y)
    if waits and exceeds(r - s.r, 8):
        r = s.r
    return r
