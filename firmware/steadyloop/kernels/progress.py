"""The guard's checks that the plant answers u: a loop break alarm, and one for a reading that has frozen.

Each takes only good readings, with the periods since the last, so it counts real time.
"""

from steadyloop.parts.arithmetic import clamp, magnitude
from steadyloop.parts.words import Header, Setting, Words

STALLED, RUNAWAY, FROZEN = 4, 5, 6  # causes of a trip
DRIVING, _AT_HIGH, _AT_LOW = 2, 4, 8  # the bits of `push`. Its lowest is set while y lies above r.
_SET_BACK = 2
_FAR = 0x4000  # a quarter of y_range: with such an error, a hard drive must act as soon as a full one
_HARD = 0x4000  # a quarter of u_range: more than friction or a dead zone takes
# The reading has frozen if it stands still for so many times as long as its last change took. At a peak, the
# last step of a sensor as coarse as that change lasts 4.8 times as long.
_PACES = 5
_SLOWEST = 0x8000000  # periods, so that the product fits


class Frozen(Words):
    move: Setting  # of u, which y must answer
    periods: Setting  # within so many; 0 without `frozen`
    grace: Setting  # periods after the reading's last step, before the move is counted

    still: Header  # periods for which the reading has been the same, under a hard drive
    u: Header  # as it was early in that time
    unanswered: Header  # periods since u moved from there
    y: Header  # where y was when it had last moved by `change`,
    way: Header  # in which direction,
    age: Header  # how many periods ago,
    pace: Header  # and in how many. 0 if that gives no reason to expect more.


class Progress(Words):
    cause: Header  # 0, or why it tripped
    y_before: Header  # the good reading before the last
    near: Header  # Some laws only approach their limits, so a u this near counts as there.
    near_low: Header  # the limits of u now in force, moved in by that much
    near_high: Header
    idle: Header  # the least drive between them
    waited: Header  # the cost of the periods that y has left unanswered; 0 between waits
    proof: Header  # periods for which an answer must last. It is 0 without `band`, and only then.
    band: Header
    push: Header  # what u does in this wait
    mark: Header  # the y from which the answer is measured
    first: (
        Header  # 1 before y's first answer, or _SET_BACK since its last. The mark then follows the worst y.
    )
    answered: Header  # periods with an answer, less those without

    change: Setting
    periods: Setting  # allowed at a limit of u; 0 without `stall`
    allowed: Setting  # the cost of them all
    heavy: Setting  # the cost of one of those,
    light: Setting  # and of one between the limits
    ceiling: Setting
    safe: Setting
    zero: Setting  # the u that does not drive
    wrap: Setting
    frozen: Frozen


def check_progress(s: Progress, r: int, y: int, y_last: int, u: int, periods: int, proof: int) -> None:
    """While u drives, y must keep coming nearer to r. Without `band`, only a u at a limit counts."""
    limit = at_limit(s, u)
    if limit or s.waited or (proof and magnitude(r - y) > s.band):
        if periods > 1 and periods > s.periods:
            periods = s.periods
        if limit or (proof and u >= 0):
            # The median, or one spike would set a mark that y cannot pass.
            check_push(s, r, median(y, y_last, s.y_before), u, limit, periods, proof)
        else:  # Noise lifts u off its limit now and then. That only winds the clock back.
            s.waited = less(less(s.waited, periods * s.heavy), periods * s.heavy)


def at_limit(s: Progress, u: int) -> int:
    if u >= s.near_high:
        return _AT_HIGH
    if u <= s.near_low and u >= 0:
        return _AT_LOW
    return 0


def check_push(s: Progress, r: int, y: int, u: int, limit: int, periods: int, proof: int) -> None:
    error, gained, push, band = r - y, y - s.mark, limit, 0
    if proof:
        push, band = DRIVING * drives(s, u), s.band
    if s.wrap:
        error, gained = short_way(error), short_way(gained)
    if error < 0:
        error, gained, push = -error, -gained, push + 1
    first = -1  # unless a new wait begins
    if not s.waited:
        first = 1
    elif error <= band or push != s.push or gained >= s.change:
        s.answered += periods
        if not proof or s.answered > proof:  # So a few good samples do not wipe the slate.
            first = int(push != s.push)
    elif s.waited < s.allowed:
        cost = 1
        if proof:
            cost = cost_of_waiting(s, u, limit, error, gained)
            s.answered = less(s.answered, periods)
        # After a long gap the median is out of date. So it takes one more reading to trip.
        s.waited = s.allowed - less(s.allowed - s.waited, periods * cost)
        # Through a dead time y may still go the wrong way, so the first answer counts from its worst.
        # Later marks only move forward, or noise would pass for answers without end.
        if gained < 0 and s.first:
            s.mark = y
    elif s.periods and drives(s, u):
        s.cause = STALLED
    elif s.periods and gained + s.change <= 0 and not s.first and runs_away(s, r, y, u, limit, push):
        s.cause = RUNAWAY
    else:  # While the actuator rests, y may go where the weather takes it.
        first = 0
    if first >= 0:
        s.waited = int(error > band)
        s.mark, s.push, s.first, s.answered = y, push, first, 0


def drives(s: Progress, u: int) -> int:
    """Whether u is away from both its safe value and its least drive."""
    if magnitude(u - s.safe) > s.near and magnitude(u - s.idle) > s.near:
        return 1
    return 0


def runs_away(s: Progress, r: int, y: int, u: int, limit: int, push: int) -> int:
    """With u safe or idle, y may leave r: unless that u is a full drive, or y is nearing its upper limit."""
    if (limit and magnitude(u - s.idle) > s.near) or (push & 1 and 2 * y > r + s.ceiling):
        return 1
    return 0


def cost_of_waiting(s: Progress, u: int, limit: int, error: int, gained: int) -> int:
    if s.push & DRIVING and gained + s.change <= 0 and not s.first:
        s.first = _SET_BACK  # The dead time is over, so a full drive has half the time.
    if limit or (error >= _FAR and magnitude(u - s.zero) >= _HARD):
        return s.heavy << (s.first >> 1)
    return s.light


def check_frozen(s: Progress, r: int, y: int, changed: int, u: int, periods: int) -> None:
    """Under a hard drive, the reading may not stay exactly the same when y has a reason to move."""
    f = s.frozen
    if u < 0 or magnitude(u - s.zero) < _HARD:
        f.still = f.way = f.pace = 0
    else:
        if f.age + periods < _SLOWEST:
            f.age += periods
        if changed:
            f.still = 0
            if magnitude(y - f.y) >= s.change:
                way = 1 + int(y > f.y)
                f.pace = f.age * int(way == f.way)  # A spike goes out and comes back, and so has no pace.
                f.y, f.way, f.age = y, way, 0
            f.unanswered = 0
        else:
            check_still(s, magnitude(r - y), u, periods)


def check_still(s: Progress, error: int, u: int, periods: int) -> None:
    f = s.frozen
    if f.still <= f.grace:  # The derivative has yet to forget the reading's last step.
        f.u = u
    if f.still + periods < _SLOWEST:
        f.still += periods
    if magnitude(u - f.u) > f.move:
        f.unanswered += periods
    else:
        f.unanswered = 0
    if s.wrap or error <= s.band + s.change:  # There y may come to rest as suddenly as it likes.
        f.pace = 0
    if f.unanswered >= f.periods or (f.pace and f.still >= _PACES * (f.pace + 1)):
        s.cause = FROZEN


def median(y: int, a: int, b: int) -> int:
    if a > b:
        a, b = b, a
    return clamp(y, a, b)


def less(x: int, by: int) -> int:
    """x - by, but not below 0."""
    x -= by
    if x < 0:
        x = 0
    return x


def short_way(angle: int) -> int:
    return ((angle + 0x8000) & 0xFFFF) - 0x8000
