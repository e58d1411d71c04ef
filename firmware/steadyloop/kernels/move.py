"""A trapezoidal move with feed-forward, which sets r at the head of each sample.

    feed = kv v + ka a + ks sign(v)

The speed is a whole number n of steps of the acceleration a. `room` is the way that would be left after
braking from now on. Each period the speed rises, stays or falls by one step, whichever is the quickest that
keeps `room` from going below 0. That takes only sums, and so the move ends exactly on its target.

Positions are in counts, within +-FURTHEST, and times in periods. With an encoder's `travel` they go far
beyond 16 bits. The sample then gets their low 16 bits, and takes them as angles.
"""

from typing import Annotated

from steadyloop.kernels.guard import TOO_LOW
from steadyloop.kernels.progress import short_way
from steadyloop.kernels.sample import MASK, MISSING, WRAPS, is_held, place_of
from steadyloop.parts.arithmetic import TOP, counts, wide, within
from steadyloop.parts.words import (
    Action,
    Extra,
    Fullwords,
    Header,
    Setting,
    SignedExtra,
    SignedSetting,
    Words,
)

FURTHEST = 0x1F000000
FRACTION = 29  # bits in the `part` of a Wide
_PART = (1 << FRACTION) - 1
_SEEN = 0x7800  # the largest error that the sample is shown: well short of half a turn
_OPTIONS, _R, _CAUSE = place_of("options"), place_of("r"), place_of("cause")


class Wide(Words):
    """whole + part / 2^FRACTION"""

    whole: SignedExtra
    part: Extra


class Size(Wide):
    """One that is not negative."""

    whole: Extra
    part: Extra


class Path(Words):
    """A move as of its `clock`. The main program reads and writes its words in this order."""

    target: SignedExtra
    way: SignedExtra  # 1 or -1: that of the speed, the feed and the room
    push: SignedExtra  # ka a, in counts of u
    friction: SignedExtra  # ks
    position: Wide
    room: Wide
    drive: Wide  # kv a: the feed for each step of the speed
    speed: Size
    accel: Size
    n: Extra
    most: Extra  # of n
    moving: Extra
    clock: Extra


class State(Words):
    sample: Fullwords
    feed: Action  # It is called when the feed has changed.

    clock: Header  # periods, modulo 2^30. It comes first, so a copy shows whether a sample cut into it.
    which: Header  # of the paths. The main program writes the other, and then this.
    overruns: Header  # the sample's, when last seen
    lost: Header  # whether y may have left r, since the loop has been stopped

    half: Setting  # of the range of an encoder's readings, which wrap; or 0 if the readings are counts
    gain: Setting  # the counts in an edge: whole ones,
    fine: Setting  # and Q15
    low: SignedSetting  # the limits of y
    high: SignedSetting

    paths: Annotated[list[Path], 2]
    edges: SignedExtra
    y: SignedExtra
    r: SignedExtra
    fed: SignedExtra


def steer_move(s: State, y: int, overruns: int) -> int:
    """Bring r and the feed up to this sample. Returns y as the sample is to see it."""
    w = s.sample
    p = s.paths[s.which]
    if y != MISSING:
        y = located(s, w, y)
    if overruns > s.overruns:
        s.clock = (s.clock + overruns - s.overruns) & MASK
    s.overruns, held = overruns, is_held(w)
    if (held or s.lost) and y != MISSING:
        s.lost = 0
        start_from(s, p, w[_OPTIONS] & WRAPS)
    r, feed = p.position.whole, 0
    if not held:
        s.clock = (s.clock + 1) & MASK
        if not p.n:
            leave_rest(p)
        # A new path begins where the main program last saw the old one. Viper's jumps keep this loop short.
        periods, change, p.clock = (s.clock - p.clock) & MASK, 0, s.clock
        while periods:
            periods -= 1
            r = p.position.whole + (p.position.part >> FRACTION - 1)
            change = tick(p)
        feed = within(p.way * (scaled(p.drive, p.n) + change * p.push + p.friction * int(p.n > 0)), TOP)
    s.r = r
    if s.half:
        r = s.y + within(r - s.y, _SEEN)
    w[_R] = r & TOP
    if feed != s.fed:
        s.fed = feed
        s.feed(feed)
    return y


def located(s: State, w: Fullwords, reading: int) -> int:
    """Keep the position in `y`, and trip if an encoder has left its limits."""
    if s.half:
        edges = s.edges + ((reading - s.edges + s.half) & (2 * s.half - 1)) - s.half
        s.edges = edges
        s.y = y = edges * s.gain + wide(edges, s.fine)
        if not w[_CAUSE] and (y < s.low or y > s.high):
            w[_CAUSE] = TOO_LOW + int(y > s.high)
        reading = y & TOP
    elif w[_OPTIONS] & WRAPS:
        s.y = reading & TOP
    else:
        s.y = counts(reading)
    return reading


def start_from(s: State, p: Path, wraps: int) -> None:
    """Put the path at rest at y. So when the law takes over again, r moves to the target with no jump."""
    room = p.target - s.y
    if wraps and not s.half:
        room = short_way(room)
    p.clock, p.n, p.way = s.clock, 0, 1
    p.position.whole, p.room.whole = p.target - room, room
    p.position.part = p.room.part = p.speed.whole = p.speed.part = 0


def leave_rest(p: Path) -> None:
    """Face the target; or if it is less than a step away, be there."""
    if p.room.whole < 0:
        p.way = -p.way
        p.room.whole, p.room.part = -p.room.whole - int(p.room.part > 0), -p.room.part & _PART
    left, _ = less(p.room.whole, p.room.part, p.accel)
    p.moving = int(left >= 0)
    if not p.moving:
        p.position.whole = p.target
        p.position.part = p.room.whole = p.room.part = 0


def tick(p: Path) -> int:
    """Move on by one period. Returns the change of n.

    Braking takes no room. Keeping the speed v takes v, and raising it takes v and the new speed.
    """
    change = -int(p.n > 0)
    whole, part = less(p.room.whole, p.room.part, p.speed)
    if p.n <= p.most and whole >= 0:
        p.room.whole, p.room.part, change = whole, part, 0
        whole, part = less(whole - p.accel.whole, part - p.accel.part, p.speed)
        if p.n < p.most and whole >= 0:
            p.room.whole, p.room.part, change = whole, part, 1
    p.n += change
    add(p.speed, p.accel, change)
    add(p.position, p.speed, p.way)
    return change


def add(x: Wide, y: Wide, times: int) -> None:
    """x += y times, for times from -1 to 1."""
    part = x.part + times * y.part
    x.whole += times * y.whole + (part >> FRACTION)
    x.part = part & _PART


def scaled(x: Wide, n: int) -> int:
    return n * x.whole + wide(n, x.part >> 14) + (wide(n, (x.part & 0x3FFF) << 1) >> 15)


def less(whole: int, part: int, x: Wide) -> tuple[int, int]:
    part -= x.part
    return whole - x.whole + (part >> FRACTION), part & _PART
