"""The guard's check of one sample. It sees only r, y and u, so it suits any law.

It judges the reading here, and the plant's answer to u in progress.py. It leaves the bounds of the next good
reading in its words, where the sample looks before it steps the law.
Its words are in counts and periods, and none is ever negative.
"""

from steadyloop.kernels.progress import Progress, at_limit, check_frozen, check_progress
from steadyloop.parts.arithmetic import TOP, clamp
from steadyloop.parts.words import Header, Setting, Words

# Causes of a trip. Those of progress.py are 4 to 6, and the last is that of profile.py.
NO_READING, TOO_LOW, TOO_HIGH, TOO_FAST, HELD_BACK = 1, 2, 3, 7, 8
FRACTION = 13  # bits below a count, in a rate and in a level
FULL = TOP << FRACTION
_TURN = 0x10000 << FRACTION
UNKNOWN = 2
LONGEST = 0x3FFFFFF0  # Counters stop here. A larger integer would allocate.


class Rate(Words):
    step: Setting  # the most that y moves in a period; 0 without `max_rate`
    crossing: Setting  # the periods in which that crosses the whole range


class Bounds(Words):
    """What the sample reads and writes. They come first, so a loop with no guard needs only these."""

    low: Header  # The next reading is good if it is one of `count` from here up. On a circle they may pass 0.
    count: Header
    known: Header  # whether the law has a reading to go by
    y_last: Header  # the last good one
    least_u: Header  # The bounds of u while the readings are bad.
    most_u: Header
    skipped: Header  # periods since the last good reading, not counting its own
    busy: Header  # 0 if the last reading was good, and there is no setting but `y_limits` and `stall`
    bad: Header  # bad readings in all


class State(Progress, Bounds):
    missing: Header  # readings in a row
    faults: Header  # impossible readings, less the good ones since
    failing: Header  # whether the last reading was impossible
    doubted: Header  # `count` for the readings that agree with a first one, which is not yet trusted; or 0
    turn: Header  # 1 if the last good reading went to `check_frozen`, and 0 if to `check_progress`
    deferred: Header  # its periods, which the other check has yet to count
    level: Header  # y, followed no faster than it can move. So noise does not pull it far.
    down: Header  # how far it can move by the next sample
    up: Header

    floor: Setting
    patience: Setting
    timed: Setting  # whether that is a time. Otherwise `faults` counts only readings.
    rise: Rate
    fall: Rate
    noise: Setting
    confirm: Setting  # periods for which readings must agree with a doubted one
    reverse: Header  # whether more u gives less y; or UNKNOWN


def check(s: State, r: int, y: int, u: int) -> int:
    """Returns 0, or from the trip on, its cause.

    y is -1 if there was no reading. u is -1 if it is held by hand, and so is not steering y to r.
    """
    if not s.cause:
        if y >> 16 or (y - s.low) & TOP >= s.count:
            refuse(s, r, y)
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
            move = (y << FRACTION) - s.level
            if s.wrap:
                move = ((move + (_TURN >> 1)) & (_TURN - 1)) - (_TURN >> 1)
            s.level = (s.level + clamp(move, -s.down, s.up)) & (_TURN - 1)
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


def refuse(s: State, r: int, y: int) -> None:
    """Count a bad reading, and bound u until there is a good one."""
    s.busy = 1
    s.skipped += int(s.skipped < LONGEST >> 2)
    above = -1
    if y < 0:
        count_missing(s)
    elif y > s.ceiling or y < s.floor:
        above = int(y > s.ceiling)
        count_impossible(s, TOO_LOW + above)
        # A long patience may be meant to let the plant start outside a limit. The law then starts from that.
        if not (s.known | s.rise.step) and s.faults > 4 + (s.patience >> 4):
            s.known, s.y_last, s.least_u, s.most_u = 1, clamp(y, s.floor, s.ceiling), 0, TOP
    elif not s.known and (y - s.low) & TOP < s.doubted:
        s.missing = s.failing = 0
    else:
        if s.known | s.doubted:
            count_impossible(s, TOO_FAST)
        if not s.known:  # A first reading is good only if `y0` or those that follow agree with it.
            s.level, s.doubted, s.skipped, s.missing = y << FRACTION, 1, 0, 0
    if s.rise.step and s.known | s.doubted:
        expect(s, reach(s.fall, s.skipped + 1), reach(s.rise, s.skipped + 1))
        if not s.known:
            s.doubted = s.count
            if s.skipped < s.confirm:
                s.count = 0
    could_reach = s.known * s.rise.step
    if above == 1 or (could_reach and s.ceiling < TOP and s.level + s.up > s.ceiling << FRACTION):
        stop_pushing(s, r, 1)
    if above == 0 or (could_reach and s.floor and s.level - s.down < s.floor << FRACTION):
        stop_pushing(s, r, 0)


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


def stop_pushing(s: State, r: int, above: int) -> None:
    """y may be beyond that limit, so u may push that way no harder than the safe output does."""
    if s.reverse == UNKNOWN:
        if int(s.y_last > r) != above:  # Otherwise the law knows which side y is on, and how to answer.
            s.least_u = s.most_u = s.safe
    elif above != s.reverse:
        s.most_u = s.safe
    else:
        s.least_u = s.safe


def reach(rate: Rate, periods: int) -> int:
    if periods > rate.crossing:
        return FULL
    return rate.step * periods


def expect(s: State, down: int, up: int) -> None:
    """Set the bounds of the next reading, if y can fall or rise so far by then."""
    low, high = ((s.level - down) >> FRACTION) - s.noise, ((s.level + up) >> FRACTION) + s.noise
    if not s.wrap or s.ceiling - s.floor < TOP:
        if low < s.floor:
            low = s.floor
        if high > s.ceiling:
            high = s.ceiling
    s.down, s.up, s.low, s.count = down, up, low & TOP, high - low + 1
