"""The guard's check of one sample. It sees only r, y and u, so it suits any law.

It judges the reading here, and the plant's answer to u in progress.py. It leaves the bounds of the next good
reading in its words, where the sample looks before it steps the law.
Its words are in counts and periods, and none is ever negative.
"""

from steadyloop.kernels.progress import Progress, at_limit, check_frozen, check_progress
from steadyloop.parts.arithmetic import TOP, clamp
from steadyloop.parts.words import Header, Setting, Words

# Causes of a trip. Those of progress.py are 4 to 6.
NO_READING, TOO_LOW, TOO_HIGH, TOO_FAST = 1, 2, 3, 7
FRACTION = 13  # bits below a count, in a rate and in a level
FULL = TOP << FRACTION
LONGEST = 0x3FFFFFF0  # Counters stop here. A larger integer would allocate.


class Rate(Words):
    step: Setting  # the most that y moves in a period; 0 without `max_rate`
    crossing: Setting  # the periods in which that crosses the whole range


class Bounds(Words):
    """What the sample reads and writes. They come first, so a loop with no guard needs only these."""

    low: Header  # of a good reading, in the next sample
    high: Header
    known: Header  # whether there has been one
    y_last: Header  # the last one
    least_u: Header  # The bounds of u while the readings are bad.
    most_u: Header
    skipped: Header  # periods since the last good reading, not counting its own
    busy: Header  # 0 if the last reading was good, and there is no setting but `y_limits` and `stall`
    bad: Header  # bad readings in all


class State(Progress, Bounds):
    missing: Header  # readings in a row
    faults: Header  # impossible readings, less the good ones since
    failing: Header  # whether the last reading was impossible
    doubted: Header  # whether a first reading has been left for the next to confirm
    turn: Header  # 1 if the last good reading went to `check_frozen`, and 0 if to `check_progress`
    deferred: Header  # its periods, which the other check has yet to count
    level: Header  # y, followed no faster than it can move. So noise does not pull it far.
    least: Header  # where y can be by the next sample
    most: Header

    floor: Setting
    patience: Setting
    timed: Setting  # whether that is a time. Otherwise `faults` counts only readings.
    rise: Rate
    fall: Rate
    noise: Setting
    reverse: Header  # whether more u gives less y


def check(s: State, r: int, y: int, u: int) -> int:
    """Returns 0, or from the trip on, its cause.

    y is -1 if there was no reading. u is -1 if it is held by hand, and so is not steering y to r.
    """
    if not s.cause:
        if y < s.low or y > s.high:
            refuse(s, y)
        else:
            accept(s, r, y, u)
    return s.cause


def check_plainly(s: State, r: int, y: int, u: int) -> int:
    """FastLoop's short cut for a good reading while the guard is not `busy`."""
    cause = 0
    if s.waited or at_limit(s, u):
        check_progress(s, r, y, s.y_last, u, 1, 0)
        cause = s.cause
    remember(s, y)
    return cause


def accept(s: State, r: int, y: int, u: int) -> None:
    periods = 1
    if s.busy:
        if s.skipped or not s.known:
            periods += s.skipped
            s.known = 1
            s.skipped = s.missing = s.failing = s.least_u = 0
            s.most_u = TOP
        if s.faults:  # By only one, so that a contact that is mostly open trips too.
            s.faults -= 1
        if s.rise.step:
            s.level = clamp(y << FRACTION, s.least, s.most)
            expect(s, s.fall.step, s.rise.step)
        if s.frozen.periods:  # The two checks take turns, which keeps the longest sample short.
            periods, s.deferred, s.turn = periods + s.deferred, periods, s.turn ^ 1
        s.busy = s.faults | s.rise.step | s.frozen.periods | s.proof
    if s.turn:
        check_frozen(s, r, y, (y ^ s.y_last) | (y ^ s.y_before), u, periods)
    else:
        check_progress(s, r, y, s.y_last, u, periods, s.proof)
    remember(s, y)


def remember(s: State, y: int) -> None:
    s.y_before = s.y_last
    s.y_last = y


def refuse(s: State, y: int) -> None:
    """Count a bad reading, and bound u until there is a good one."""
    s.busy = 1
    s.skipped += int(s.skipped < LONGEST >> 2)
    if y < 0:
        count_missing(s)
    elif y > s.ceiling:
        count_impossible(s, TOO_HIGH)
        stop_pushing(s, 1)
    elif y < s.floor:
        count_impossible(s, TOO_LOW)
        stop_pushing(s, 0)
    else:
        if s.known | s.doubted:
            count_impossible(s, TOO_FAST)
        if not s.known:  # A first reading is good only if the next agrees with it, or `y0` does.
            s.level, s.doubted, s.skipped, s.missing = y << FRACTION, 1, 0, 0
    if s.rise.step and s.known | s.doubted:
        expect(s, reach(s.fall, s.skipped + 1), reach(s.rise, s.skipped + 1))
        if not s.wrap:
            if s.most >> FRACTION > s.ceiling:
                stop_pushing(s, 1)
            if s.least >> FRACTION < s.floor:
                stop_pushing(s, 0)


def count_missing(s: State) -> None:
    s.bad += int(s.bad < LONGEST)
    s.missing += 1
    if s.missing >= s.patience:
        s.cause = NO_READING
    if s.timed and s.faults:  # The last reading stands for the periods until the next.
        s.faults += 2 * s.failing - 1


def count_impossible(s: State, cause: int) -> None:
    s.bad += int(s.bad < LONGEST)
    s.missing, s.failing = 0, 1
    s.faults += 1
    if s.faults >= s.patience:
        s.cause = cause


def stop_pushing(s: State, above: int) -> None:
    """y may be beyond that limit, so u may push that way no harder than the safe output does."""
    if above != s.reverse:
        s.most_u = s.safe
    else:
        s.least_u = s.safe


def reach(rate: Rate, periods: int) -> int:
    if periods > rate.crossing:
        return FULL
    return rate.step * periods


def expect(s: State, fall: int, rise: int) -> None:
    """Set the bounds of the next reading, if y can fall or rise so far by then."""
    least, most = s.level - fall, s.level + rise
    low, high = (least >> FRACTION) - s.noise, (most >> FRACTION) + s.noise
    if (low | high) >> 16:
        if s.wrap:  # Two bounds cannot reach across the seam.
            least, most, low, high = 0, FULL, 0, TOP
        if least < 0:
            least = 0
        if most > FULL:
            most = FULL
    if low < s.floor:
        low = s.floor
    if high > s.ceiling:
        high = s.ceiling
    s.least, s.most, s.low, s.high = least, most, low, high
