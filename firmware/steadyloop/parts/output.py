"""The tail of every sample: feed-forward, limits and slew; anti-windup; and the hand-over.

A law works out its own share of u. `actuated` alone knows what the actuator gets for it, and reports the
difference, so an integrator or a model learns of every kind of limit in the same way.
"""

from steadyloop.parts.arithmetic import ONE, TOP, counts, railed, within
from steadyloop.parts.integrals import HALF, surplus, tracked
from steadyloop.parts.loop import BUMPLESS, FADING, FRESH, MOVED, Integrating, Loop, limit


def allowed(s: Loop, own: int) -> int:
    """The law's own share of u, clamped so that with the feed it lies within the limits."""
    return limit(s, own + s.feed) - s.feed


def held(s: Loop) -> int:
    """The own share that gives no bump: that of the last sample, or of the u that was handed over."""
    return allowed(s, s.u + s.behind)


def fade_from(s: Loop, offset: int) -> None:
    """Add this to u from now on, less and less."""
    s.offset = offset
    s.extras |= FADING


def actuated(s: Loop, own: int, fade: int = 4) -> tuple[int, int]:
    """The u for the law's own share, and the excess that the limits and the slew kept back.

    |own| < 2^31 - 2^23. Each call takes 2^-fade off the offset, and at least a count.
    """
    feed = s.feed
    wanted = limit(s, own + feed)
    excess = own + feed - wanted
    offset = s.offset
    if not offset:
        s.extras &= ~FADING
    else:
        s.offset = offset - (offset >> fade) - int(offset > 0)
        wanted = limit(s, wanted + offset)
    u = wanted
    if s.slew:
        room = s.slew_carry + s.slew_fraction
        s.slew_carry = room & 0x1FFFFFFF
        u = limit(s, s.u + within(u - s.u, s.slew - 1 + (room >> 29)))  # A new limit holds at once.
    s.behind = wanted - feed - u
    return u, excess + wanted - u


def sent(s: Loop, start: int, own: int, fade: int = 4) -> int:
    """The last line of a law with no integrator: the u for its own share, as for `actuated`.

    `start` is the mode that the sample began with. The offset makes up a hand-over's whole difference.
    """
    if start | s.extras:
        if start > FRESH:
            fade_from(s, held(s) - allowed(s, own))
        u, _ = actuated(s, own, fade)
    else:
        u = counts(own)
    s.u = u
    return u


def unwinding(s: Integrating, area: int, excess: int) -> int:
    """Anti-windup: what to take off an integrator that grew by `area`, when u fell `excess` short, not 0."""
    if s.windup.conditional:
        return surplus(area, excess)
    if s.windup.mantissa:
        s.windup.spent = HALF
    return tracked(s.windup, excess)


def making_way(s: Integrating, area: int, excess: int, gate: int) -> int:
    """Anti-windup for the feed-forward, the slew and the offset: what more to take off the integrator.

    Call it after `actuated`. The plant got `short` less than was asked for: see `shortfall`. That leaves an
    error, which the integrator would store and pay back as overshoot. The technique in `unwinding` misses
    this, so each `anti_windup` borrows that of the other:

        "conditional"         back-calculation (tracking)           i -= short (1 - exp(-dt / Ti))
        "back-calculation"    conditional integration (clamping)    i -= surplus(area, short + slewed)

    `slewed` is what the slew held back. All are in counts of u, but `gate` is Q15, as for `gated`.
    """
    short = shortfall(s, excess, gate)
    less = 0
    if s.windup.conditional:
        # Clamping only stops the integrator. To cancel a feed that does not fit, it has to move back.
        less = tracked(s.windup, short)
        if less and excess:
            s.windup.spent = HALF  # Or a shut gate would never win back a feed that was needed.
    elif s.windup.on and excess:
        # Tracking moves it back already, but would let it go on adding the error.
        slewed = s.behind + s.feed
        less = surplus(area, short + slewed)
        if slewed:
            return less  # This is the slew's doing, so it does not count as feed given up.
    s.spared = (s.spared + less) * int(excess != 0)  # The count starts again once u is free.
    return less


def shortfall(s: Integrating, excess: int, gate: int) -> int:
    """While u is limited, the part of `excess` that is feed not yet given up. Otherwise -offset x gate."""
    # A fading offset keeps u from what the law asks. The integrator sees that error only through its gate.
    short = (-s.offset * (gate >> 1)) >> 14
    if excess:
        short = s.feed - s.spared
        # A feed that pulls u away from the limit has lost nothing. Once `spared` has passed the feed, the
        # sign turns: the integrator has given up all of it, and must give up no more.
        short = surplus(short, excess) * same_sign(short, s.feed)
    return short


def same_sign(a: int, b: int) -> int:
    """1 or 0. Zero counts as positive."""
    return int((a ^ b) >= 0)


def confine(s: Integrating, idle: int) -> None:
    """After the limits have moved, bring what the law gives at no error, i + idle, inside them.

    Otherwise u would cling to a lowered limit long after the error had turned. |idle| <= 2^30 + 2^27.
    """
    s.extras ^= MOVED
    if s.windup.on and s.ki.mantissa:
        s.i = railed(allowed(s, s.i + idle) - idle)


def take_over(s: Integrating, start: int, goal: int, direct: int, idle: int) -> int:
    """The integrator with which direct + i comes to `goal`. `direct` is P + D, and `idle` that at no error.

    As a rule the integrator makes up the whole difference. After a hand-back it must not, if at ki = 0 it
    would keep that for good; nor where it would take long to unwind, since it would hold more than the limits
    allow, or u is already at the limit that the error asks for. Then the law starts as from rest at `goal`,
    and the offset makes up the difference while it fades.
    """
    push = direct - idle
    u = goal + s.feed
    if start == BUMPLESS and (
        not s.ki.mantissa
        or u - push < s.low
        or u - push > s.high
        or (u == s.low and push < 0)
        or (u == s.high and push > 0)
    ):
        s.windup.spent = 0
        fade_from(s, u - limit(s, u + push))
        return goal - idle
    s.windup.spent = HALF
    return goal - direct


def limited(s: Integrating, start: int, direct: int, area: int, idle: int = 0, gate: int = ONE) -> int:
    """The last line of a law with an integrator: add `area` to that, and return the u for direct + i.

    `start` is the mode that the sample began with; `direct` and `idle` are as for `take_over`, and `gate` as
    for `gated`. |direct| <= 2^30 + 2^28 - 2^23, |area| <= 2^28 and |idle| <= 2^29 - 2^16.
    """
    i = s.i + area
    u = direct + i
    if (u >> 16) | start | s.extras:
        goal = 0
        if start | s.extras:
            if start == FRESH:
                s.i = s.u - idle
            if s.extras & MOVED:
                confine(s, idle)
            if start:
                goal = held(s)
            u, excess = actuated(s, direct + s.i + area)
            i = s.i + area - making_way(s, area, excess, gate)
        else:
            u = TOP * int(u > 0)
            excess = direct + i - u
        if excess:
            i -= unwinding(s, area, excess)
        # Under new gains, a difference that a limit hides needs no making up.
        if start > FRESH and (start == BUMPLESS or u + s.behind != goal):
            u = s.u
            s.behind = goal - u
            i = take_over(s, start, goal, direct, idle)
            if gate > HALF:
                s.windup.spent = 0
    s.i = railed(i)
    s.u = u
    return u
