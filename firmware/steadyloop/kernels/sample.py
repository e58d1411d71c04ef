"""One sample of a loop: judge the reading, step the law, check the guard, keep the telemetry, move the ramp.

`tick` is that sample on the board's timer, and `hurry` in FastLoop's interrupt. `take` is the same on the
link, in `simulate` and in the tuner. All values are in counts, 0 to 65535, and no word is ever negative.

A sample may interrupt the main program anywhere, and never the other way round. So each change that the main
program makes is one word, or words in an order that is right at every point: see loops/sample.py.
"""

from steadyloop.kernels import guard
from steadyloop.kernels.progress import median, short_way
from steadyloop.parts.arithmetic import TOP, clamp, counts
from steadyloop.parts.words import Action, Fullwords, Halfwords, Header, Query, UserQuery, Words, lay_out

# `state`. UNSAFE: the loop has stopped, and the safe output is not yet written. ENDING: it has been.
STOPPED, RUNNING, UNSAFE, ENDING = 0, 1, 2, 3
# `mode`. SKIP holds the output for one sample, and then becomes AUTO.
AUTO, HELD, SKIP = 0, 1, 2
# The bits of `options`
GUARDED, WRAPS, WATCHDOG, RECORDED, STEERED, SLIDING = 1, 2, 4, 8, 16, 32

MISSING = -0x40000000  # in place of a reading
MANUAL = 0x10000  # in place of the r that `take` is given: hold the output,
OWN = 0x1FFFF  # or keep the loop's own setpoint and mode
TRIPPED = 0x10000  # plus the guard's cause, in place of the u that it returns
BAD_READING = 0x20000  # added to either

MASK = 0x3FFFFFFF  # Ticks and the count of periods wrap here. Any larger integer would allocate.
_HALF = 0x20000000
_REACH = 0xFFF  # how far a reading beyond its range may pull the setpoint in from that end

_LOW, _COUNT, _KNOWN, _Y_LAST, _LEAST_U, _MOST_U, _SKIPPED, _BUSY, _BAD, _CAUSE = (
    lay_out(guard.State)[0].fields[name].at
    for name in ("low", "count", "known", "y_last", "least_u", "most_u", "skipped", "busy", "bad", "cause")
)


class Ramp(Words):
    """Bresenham's line algorithm: r moves by rise + fraction / length in each period."""

    r: Header
    left: Header  # periods
    length: Header
    rise: Header  # modulo 65536
    fraction: Header
    carry: Header


class State(Ramp):
    steer: Query  # a profile's or a move's. It may set r, and trip the loop through `cause`.
    read: UserQuery
    law_step: UserQuery
    check: Query  # the guard's
    write: Action
    halt: Action  # `write`, for the safe output
    clock: Query  # in microseconds
    feed: Action  # the watchdog's
    retry: Action  # See `tick` for these two.
    finish: Query
    ring: Halfwords  # the last samples, each as its period, r, y and u
    bounds: Fullwords  # the guard's words; or with no guard, `Bounds` that let every reading pass

    state: Header
    options: Header
    mode: Header
    y: Header
    u: Header  # While the mode is HELD, the main program writes it.
    safe: Header
    cause: Header  # of the guard's trip, or 0

    period: Header  # microseconds
    due: Header  # when the next sample is
    took: Header  # microseconds: for `tick` the whole sample, and for `take` the law's step
    periods: Header  # since the start: the low 30 bits,
    periods_high: Header  # and the rest
    overruns: Header
    last_slot: Header  # of the ring, whose size is a power of two

    waiting: Header  # how many waits the main program is in. Each will raise any error.
    u_before: Header  # the output before that of the last good reading
    law_r: Header  # while SLIDING, the r that the law is shown


def place_of(name: str) -> int:
    return lay_out(State)[0].fields[name].at


_STATE, _MODE = place_of("state"), place_of("mode")


def take(s: State, r: int, y: int) -> int:
    """One sample, whose clock and actuator are the caller's. Returns u, or from a trip on its cause."""
    if r != OWN:
        s.mode = r >> 16
        if r < MANUAL:
            s.r = r
    bounds = s.bounds
    bad = bounds[_BAD]
    r, y, good = judged(s, bounds, steered(s, bounds, y, STOPPED))
    if s.state == RUNNING:
        start = s.clock()
        u = stepped(s, r, good, 1)
        s.took = (s.clock() - start) & MASK
        guarded(s, bounds, r, y, good, u, STOPPED)
    else:
        s.u, s.took = s.safe, 0
    record(s)
    advance(s, 1)
    u = s.u
    if s.cause:
        u = TRIPPED + s.cause
    if bounds[_BAD] != bad:
        u += BAD_READING
    return u


def tick(s: State, failed: int) -> int:
    """A timer's call. If it raises, call it again with `failed`. Returns whether to print the loop's error.

    The safe output is written from here, with no deeper call than a sample makes. If that fails, each later
    tick calls `retry`, and does not feed the watchdog. Once the output is safe, `finish` stops the timer.
    """
    if s.state == UNSAFE:
        if not failed:
            s.retry()
    else:
        if failed:
            if s.state == RUNNING:
                s.state, s.u = UNSAFE, s.safe
        elif s.options & WATCHDOG:
            s.feed()
        if s.state == RUNNING:
            timed(s)
        if s.state == UNSAFE:
            s.halt(s.safe)
            s.state = ENDING
    unheard = 0
    if s.state == ENDING:
        unheard = s.finish()
    return unheard


def timed(s: State) -> None:
    """Take the sample that is due, and skip any whose time passes meanwhile."""
    start = s.clock()
    late = ((start - s.due + _HALF) & MASK) - _HALF
    # Callbacks queue up behind an overrun. Running them would step the law faster than dt,
    # and on a hard timer leave no time for anything else, Ctrl-C included.
    if late >= -(s.period >> 2):
        bounds = s.bounds
        r, y, good = judged(s, bounds, steered(s, bounds, s.read(), UNSAFE))
        if s.state == RUNNING:  # `read` may have called `stop`,
            u = stepped(s, r, good, 1)
            if s.state == RUNNING:  # and so may the law,
                guarded(s, bounds, r, y, good, u, UNSAFE)
        if s.state == RUNNING:  # or the guard may have tripped.
            s.write(s.u)
            s.took = (s.clock() - start) & MASK
            record(s)
            late += s.took
            periods = 1
            while late >= s.period:  # A division would be 400 bytes of machine code.
                late -= s.period
                periods += 1
                count_overruns(s, 1)
                count_skipped(bounds, 1)
            s.due = (s.due + periods * s.period) & MASK
            advance(s, periods)


def hurry(s: State, y: int) -> int:
    """`take` for FastLoop, where every cycle counts. It is untimed, and the loop must be running.

    y is a good reading. For any other there is `hurry_again`.
    """
    s.y = y
    u = stepped(s, s.r, y, 0)
    if allowed(s, s.r, y, u, STOPPED):
        s.u = u
    record(s)
    advance(s, 1)
    return s.u


def hurry_again(s: State, y: int) -> int:
    bounds = s.bounds
    r, y, good = judged(s, bounds, y)
    s.u_before = s.u  # `hurry` does not keep it.
    guarded(s, bounds, r, y, good, stepped(s, r, good, 0), STOPPED)
    record(s)
    advance(s, 1)
    return s.u


def skip(s: State, periods: int, overruns: int) -> int:
    """Let periods pass without a sample, for a clock that finds its own overruns. Returns their total."""
    advance(s, periods)
    count_skipped(s.bounds, periods)
    count_overruns(s, overruns)
    return s.overruns


def steered(s: State, bounds: Fullwords, y: int, tripped: int) -> int:
    if s.options & STEERED:
        y = s.steer(y, s.overruns)
        if s.cause and s.state == RUNNING:
            s.state, s.u = tripped, s.safe
            if s.options & GUARDED:
                bounds[_CAUSE] = s.cause
    return y


def is_held(w: Fullwords) -> int:
    """For `steer`, which has the sample's words: whether the law has let go of the output."""
    return int(w[_MODE] == HELD) | int(w[_STATE] != RUNNING)


def judged(s: State, bounds: Fullwords, y: int) -> tuple[int, int, int]:
    """r; y for the guard; and y for the law, which is the last good reading. Either y is -1 if there is none.

    So the law is stepped in every period, however seldom the sensor answers.
    """
    r = s.r
    if y >> 16:
        # Clamping y alone would hide the error from a law whose setpoint is at that end.
        if y == MISSING:
            y = -1
        elif s.options & WRAPS:
            y &= TOP
        elif y > 0:
            if r > TOP - _REACH:
                r = clamp(r + TOP - y, TOP - _REACH, TOP)
            y = TOP
        else:
            if r < _REACH:
                r = clamp(r - y, 0, _REACH)
            y = 0
    if y >= 0:
        s.y = y
    good = y
    if y < 0 or (y - bounds[_LOW]) & TOP >= bounds[_COUNT]:
        r, good = s.r, -1
        if bounds[_KNOWN]:
            good = bounds[_Y_LAST]
    return r, y, good


def framed(s: State, r: int, y: int) -> tuple[int, int]:
    """r and y in a frame that slides with r, so that the law sees only the error change.

    A setpoint weight, or a derivative of y alone, would otherwise work against a move. The law's r stays
    where it was when the sliding began, and gives way only as far as an error needs the room.
    """
    error = r - y
    if s.options & WRAPS:
        error = short_way(error)
    r = s.law_r
    if r < error:
        r = error
    elif r > TOP + error:
        r = TOP + error
    s.law_r = r
    return r, r - error


def stepped(s: State, r: int, y: int, may_slide: int) -> int:
    """The law's output; or -1 if the last one holds, for want of a reading or by the operator's choice."""
    u = -1
    if y >= 0:
        if s.mode == AUTO:
            if may_slide and s.options & SLIDING:
                shown_r, shown_y = framed(s, r, y)
                u = s.law_step(shown_r, shown_y)
            else:
                u = s.law_step(r, y)
            u = counts(u)
        elif s.mode == SKIP:
            s.mode = AUTO
    return u


def allowed(s: State, r: int, y: int, u: int, tripped: int) -> int:
    """Whether u is a new output that the guard lets pass. If it trips, the state becomes `tripped`."""
    cause = 0
    if s.options & GUARDED:
        cause = s.check(r, y, u)
    if cause:
        s.cause, s.state, s.u = cause, tripped, s.safe
        u = -1
    return u >= 0


def guarded(s: State, bounds: Fullwords, r: int, y: int, good: int, u: int, tripped: int) -> None:
    """Make u the output, within the bounds that a bad reading sets."""
    if allowed(s, r, y, u, tripped):
        if y == good:
            s.u_before = s.u
        else:
            # With no reading the output holds. It may only take back its last move, which in part was the
            # derivative's answer to several periods at once.
            if y < 0:
                u = median(u, s.u, s.u_before)
            u = clamp(u, bounds[_LEAST_U], bounds[_MOST_U])
        s.u = u


def record(s: State) -> None:
    if s.options & RECORDED:
        ring = s.ring
        at = (s.periods & s.last_slot) << 2
        ring[at] = s.periods & TOP
        ring[at + 1] = s.r
        ring[at + 2] = s.y
        ring[at + 3] = s.u


def advance(s: State, periods: int) -> None:
    """Count the periods, and move any ramp by as many."""
    total = s.periods + periods
    if total >> 30:
        s.periods_high += 1
        total &= MASK
    s.periods = total
    while s.left and periods:
        climb(s)
        periods -= 1


def climb(s: Ramp) -> None:
    r, carry = s.r + s.rise, s.carry + s.fraction
    if carry >= s.length:
        carry -= s.length
        r += 1
    s.r, s.carry = r & TOP, carry
    s.left -= 1


def count_skipped(bounds: Fullwords, periods: int) -> None:
    """The plant moves on through an overrun, and the guard must allow for that."""
    if bounds[_SKIPPED] + periods < _HALF >> 1:
        bounds[_SKIPPED] += periods
    bounds[_BUSY] = 1


def count_overruns(s: State, more: int) -> None:
    if s.overruns < MASK - more:
        s.overruns += more
