"""The RTD-A predictive law (Bagyaveereswaran and Arulmozhivarman, 2019, Eq. 2-13).

The model is gain / (1 + tau s) with a dead time. Let x be the delivered u through that lag, without the
gain or the dead time, and xd be x after the dead time. The sums of Eq. 13 then fold into

    u = x + G (r - y - gain (x - xd) + (1 - CT) (y* - r) + (1 - CH) t)
    t = theta_r x last t + the change in e,    e = y - gain xd    (t = e - last e_D, from Eq. 8)

laws/rtda_coefficients.py works out G, CT and CH. The model follows the limited u, so there is nothing to
wind up. It does not see the feed, which stands for a load that it does not see either.

Formats: x is in counts of u, Q14, up to half a span beyond each end, and is stored half a span up. y* - r is
in counts of y, Q12. The bracket is in counts of y x 2^bits, with as many bits as leave room for gain x u:
(|gain| + 2) x 65536 x 2^bits <= 2^29.
"""

from steadyloop.parts.arithmetic import TOP, BigGain, Gain, clamp, exceeds, railed, times_big, times_wide
from steadyloop.parts.filters import DelayLine, Lag, delayed, share
from steadyloop.parts.loop import BUMPLESS, FRESH, IN_USE, RETUNED, Loop, begin, clamped, ignoring
from steadyloop.parts.output import sent
from steadyloop.parts.words import Carry, Setting, Signed, Term, Unsigned

LIFT = 0x8000 << 14


class State(Loop):
    terms = ("model", "correction")

    bits: Setting
    gain: Gain
    model_lag: Lag
    t_lag: Lag
    trail_lag: Lag
    ct: Gain
    ch: BigGain
    g: BigGain
    fade: Setting
    line: DelayLine
    x: Unsigned
    e: Signed
    t: Signed
    t_bits: Unsigned
    fading: Unsigned
    trail: Signed  # y* - r
    fraction: Carry
    model: Term
    correction: Term


def step(s: State, r: int, y: int) -> int:
    r, y = clamped(r, y)
    if s.extras:
        y = ignoring(s, r, y)
    start = s.mode
    if start:
        r = begin(s, r, y)
        settle(s, start)

    bits = s.bits
    x = s.x - LIFT
    e = (y << bits) - times_wide(s.gain, delayed(s.line, s.x) - LIFT)
    t = disturbance(s, start, e)
    trail = s.trail - ((r - s.r) << 12)
    s.trail = trail - share(s.trail_lag, trail)
    s.r, s.y = r, y
    ahead = (r << bits) - times_wide(s.gain, x) - e + t - times_big(s.ch, t)
    ahead += (trail >> (12 - bits)) - times_wide(s.ct, trail)

    # In Q12. Carrying the fraction leaves no dead band round the setpoint.
    own = times_big(s.g, ahead) + (x >> 2) + s.fraction
    s.fraction = own & 0xFFF
    s.model = x >> 14
    s.correction = (own >> 12) - (x >> 14)
    delivered = u = sent(s, start, own >> 12, s.fading)
    if s.extras:
        delivered = in_reach(u - s.feed)
    s.x += share(s.model_lag, (delivered << 14) - x)
    return u


def settle(s: State, start: int) -> None:
    """Put the model at rest, unless only the gains are new, and choose how fast a hand-over fades."""
    if start != RETUNED:
        s.x = s.line.rest = (in_reach(s.u - s.feed * int(start != FRESH)) << 14) + LIFT
    s.fading = s.fade
    if start == BUMPLESS and (s.u == s.low or s.u == s.high):
        s.fading = 4  # From a limit it is a restart, which should take no longer than a start.


def disturbance(s: State, start: int, e: int) -> int:
    """t, from this sample's e."""
    t = s.t
    if start:
        # e jumps with a new model, so t goes on as it was, in the new units.
        t >>= s.t_bits
        if exceeds(t, 16):
            t = 0
        t <<= s.bits
        s.t_bits = s.bits
    else:
        t += e - s.e - share(s.t_lag, t)
        if s.extras & IN_USE:
            t = railed(t)  # A feed doubles the range of x, and so of e.
    s.e, s.t = e, t
    return t


def in_reach(own: int) -> int:
    """The law's own share of u, as far as the model can follow it."""
    return clamp(own, -0x8000, TOP + 0x7FFF)
