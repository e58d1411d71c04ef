"""`loop.move`: the main program's side of a trapezoidal move. Its sample is in kernels/move.py."""

from array import array
from math import ceil

from steadyloop.generated.move_words import (
    CLOCK,
    EDGES,
    FED,
    FINE,
    FRACTION,
    FURTHEST,
    GAIN,
    HALF,
    HIGH,
    LOST,
    LOW,
    OVERRUNS,
    PATHS_MOVING,
    PATHS_POSITION_PART,
    PATHS_POSITION_WHOLE,
    PATHS_SPEED_PART,
    PATHS_SPEED_WHOLE,
    PATHS_TARGET,
    PATHS_WAY,
    WHICH,
    WORDS,
    R,
    Y,
)
from steadyloop.generated.sample_words import OPTIONS, WRAPS
from steadyloop.generated.sample_words import OVERRUNS as SAMPLES_OVERRUNS
from steadyloop.generated.sample_words import R as SETPOINT
from steadyloop.generated.steer_move import steer_move
from steadyloop.laws.base import IntegerLaw, to_counts
from steadyloop.laws.checks import number
from steadyloop.viper import const, micropython, ptr32

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_BIAS = const(0x3F000000)
_FASTEST = const(0x4000)  # counts a period
_LEAST_ACCEL = const(128)  # in its last place, which keeps it within 1 %
_MOST_FEED = const(0x10000000)  # counts
_AT_ONCE = const(0x3E000000)  # an acceleration that is larger than any way
# In a law's words: see laws/base.py.
_EXTRAS = const(3)
_FEED = const(2)
_FLAGS = const(3)
_IN_USE = const(1)
_NAMES = ("speed", "accel", "kv", "ka", "ks")


def begin(loop: "Any", position: float, *settings: "float | None") -> None:
    if not loop._steers:
        raise ValueError("move needs a PinLoop; a FastLoop has only ramp")
    if not loop._move:
        move = Move(loop._w, loop._dt, loop._y_range, loop._u_range, loop.guard)
        move.use(loop.law)
        loop._move = move
    loop._move.steer_from(loop._sample, position, *settings)
    loop._setpoint = float(position)


def begin_travel(loop: "Any") -> None:
    """A loop whose encoder has a travel is always steered from here."""
    loop._move = Move(loop._w, loop._dt, loop._y_range, loop._u_range, loop.guard, loop._travel)
    loop._move.travel_with(loop._sample)


class Move:
    """A loop keeps one for all its moves. `sample` is the words of its sample, and `travel` a Travel or None.

    `settings` are the last `speed`, `accel`, `kv`, `ka` and `ks`.
    """

    steer_move = steer_move

    def __init__(
        self,
        sample: "array[int]",
        dt: float,
        y_range: "tuple[float, float]",
        u_range: "tuple[float, float]",
        guard: "Any",
        travel: "Any" = None,
    ) -> None:
        self.sample, self.travel, self.law = sample, travel, None
        self.settings: list[Any] = [None, None, 0, 0, 0]
        self.limits = getattr(guard, "y_limits", None) or (travel.limits if travel else y_range)
        self._dt, self._y_range, self._u_scale = dt, y_range, 65535 / (u_range[1] - u_range[0])
        self._unit = travel.unit if travel else (y_range[1] - y_range[0]) / 65535
        self._circle = bool(sample[OPTIONS] & WRAPS) and not travel
        self._steering = False
        self.w = self.move_w = w = array("i", [0] * EDGES + [_BIAS] * (WORDS - EDGES))
        if travel:
            w[HALF], w[GAIN], w[FINE] = 1 << travel.bits - 1, travel.gain >> 15, travel.gain & 0x7FFF
        self._ends = [self._counts("y_limits", end, travel and travel.limits) for end in self.limits]
        w[LOW], w[HIGH] = self._ends[0] + _BIAS, self._ends[1] + _BIAS
        self.feed = self._feed
        getattr(steer_move, "bind", id)(self)  # Machine code has `bind`.
        self.steer = self.steer_move

    @property
    def done(self) -> bool:
        return not self.w[PATHS_MOVING + self.w[WHICH]]

    @property
    def r(self) -> int:
        return _signed(self.w, R)

    @property
    def y(self) -> int:
        return _signed(self.w, Y)

    @property
    def fed(self) -> int:
        return _signed(self.w, FED)

    def use(self, law: "Any") -> None:
        if hasattr(law, "law_step"):
            raise ValueError("law must not be a GainSchedule, since in a move it sees only the error")
        self.law = law if hasattr(law, "feed_counts") else None
        self._feed(self.fed)

    def travel_with(self, sample: "Any") -> None:
        travel = self.travel
        self.w[EDGES] = travel.start + _BIAS
        self.w[Y] = self.w[R] = y = (travel.start * travel.gain >> 15) + _BIAS
        self._post(y - _BIAS, 1, _AT_ONCE << FRACTION, 0, 0, 0, y - _BIAS)
        sample.slide(0x8000, True)
        sample.follow(self)

    def restart(self) -> None:
        """y may have moved while the loop was stopped."""
        self.w[LOST] = 1

    def steer_from(self, sample: "Any", position: float, *given: "float | None") -> None:
        """Move there. `given` are `settings`, in which None keeps the last."""
        target = self._counts("position", position, self.limits)
        settings = [old if new is None else new for old, new in zip(self.settings, given or [None] * 5)]
        for name, value in zip(_NAMES, settings):
            if value is None:
                raise ValueError(f"{name} must be given with a loop's first move")
            if number(name, value) <= 0 and name in _NAMES[:2]:
                raise ValueError(f"{name} must be above 0, not {value:g}")
        steps = self._steps(*settings)
        if not self._steering:
            sample.aim(self.sample[SETPOINT])  # Any ramp or profile ends where it is.
        self._post(target, *steps)
        self.settings = settings
        sample.slide(self.sample[SETPOINT])
        sample.follow(self)

    def ramp(self, setpoint: float, periods: int) -> None:
        """For a loop with `travel`, whose sample's own ramp has too few bits."""
        target = self._counts("setpoint", setpoint, self.limits)
        step = -(-(abs(target - self.r) << FRACTION) // periods) if periods else 0
        if step > _FASTEST << FRACTION:
            raise ValueError(f"seconds must be at least {abs(target - self.r) / _FASTEST * self._dt:g}")
        self._post(target, 1, step or _AT_ONCE << FRACTION, 0, 0, 0, self.r if step else target)

    def enter(self) -> None:
        self._steering, self.w[OVERRUNS] = True, self.sample[SAMPLES_OVERRUNS]

    def leave(self) -> None:
        self._steering, self.w[FED] = False, _BIAS
        self._feed(0)

    def _counts(self, name: str, position: float, limits: "Any") -> int:
        if self.travel:
            return self.travel.counts(name, position, limits)
        try:
            return to_counts(number(name, position, *limits or self._y_range), self._y_range)
        except ValueError as error:
            beyond = isinstance(position, (int, float)) and limits is self._y_range
            raise ValueError(str(error) + "; to go beyond y_range, give a Quadrature its travel" * beyond)

    def _steps(self, speed: float, accel: float, kv: float, ka: float, ks: float) -> "tuple[int, ...]":
        """The steps in the full speed, and one step; and the feeds of a step, of `accel` and of friction."""
        dt, scale, one = self._dt, self._u_scale, 1 << FRACTION
        number("speed", speed, 0, _FASTEST * self._unit / dt)
        most = max(ceil(min(speed / accel / dt, _MOST_FEED) - 1e-4), 1)
        step = int(speed * dt / self._unit * one) // most
        if step < _LEAST_ACCEL:
            raise ValueError(f"accel must be at least {_LEAST_ACCEL / one * self._unit / dt / dt:.3g}")
        gained = step / one * self._unit / dt  # the speed of a step
        feeds = (kv * speed * scale, ka * gained / dt * scale, ks * scale)
        for name, feed in zip(_NAMES[2:], feeds):
            if abs(feed) > _MOST_FEED:
                raise ValueError(f"{name} asks for over 4096 times u_range; check its units")
            if feed and self.law is None:
                raise ValueError(f"{name} needs a law that has feed_counts(u)")
        return most, step, int(kv * gained * scale * one), round(feeds[1]), round(feeds[2])

    def _post(
        self, target: int, most: int, step: int, drive: int, push: int, friction: int, at: "int | None" = None
    ) -> None:
        """Hand the sample a new path, which carries on from the present one; or from rest `at` that count."""
        w = self.w
        while True:
            seen = w[:]
            if seen[CLOCK] == w[CLOCK]:
                break
        which = seen[WHICH]
        if at is None and not self._steering:
            at = self.sample[SETPOINT]
        way, position, n = 1, (at or 0) << FRACTION, 0
        if at is None:
            position = (_signed(seen, PATHS_POSITION_WHOLE + which) << FRACTION) + seen[
                PATHS_POSITION_PART + which
            ]
            speed = (seen[PATHS_SPEED_WHOLE + which] << FRACTION) + seen[PATHS_SPEED_PART + which]
            way, n = _signed(seen, PATHS_WAY + which), speed // step
        if self._circle:
            position &= (0x10000 << FRACTION) - 1
            whole = position >> FRACTION
            target = whole + (target - whole + 0x8000 & 0xFFFF) - 0x8000
        stop = position + way * step * (n * (n - 1) >> 1)
        low, high = (-FURTHEST, FURTHEST) if self._circle else self._ends
        if n and not low - 1 <= stop >> FRACTION <= high:
            raise ValueError("accel is too low to stop within the limits of y, from the present speed")
        path = [value + _BIAS for value in (target, way, push, friction)]
        for k, value in enumerate((position, way * ((target << FRACTION) - stop), drive, n * step, step)):
            path += ((value >> FRACTION) + _BIAS * (k < 3), value & (1 << FRACTION) - 1)
        for k, word in enumerate(path + [n, most, 1, seen[CLOCK]]):
            w[PATHS_TARGET + 2 * k + 1 - which] = word
        if at is not None:
            w[R] = at + _BIAS
        w[WHICH] = 1 - which

    def _feed(self, u: int) -> None:
        law = self.law
        if isinstance(law, IntegerLaw):
            _add_feed(law.w, law._layout[_EXTRAS], law._feeds, u)
        elif law:
            law.feed_counts(u)


@micropython.viper
def _add_feed(words: object, extras: int, feeds: object, u: int):  # type: ignore[no-untyped-def]
    """`feed_counts` for the second of a law's two feeds, in a fifth of the time."""
    w, both, at = ptr32(words), ptr32(feeds), extras
    both[1] = u + 0x10000
    u += both[0] - 0x10000
    if u > 0xFFFF:
        u = 0xFFFF
    if u < -0xFFFF:
        u = -0xFFFF
    w[at + _FEED] = u + _BIAS
    if u:
        w[at + _FLAGS] |= _IN_USE


@micropython.viper
def _signed(words: object, index: int) -> int:
    """Bytecode would allocate to read a word of 31 bits."""
    return ptr32(words)[index + 0] - _BIAS
