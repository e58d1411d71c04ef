"""What every loop offers its operator: the setpoint and its ramps, manual mode, the guard, and waiting.

The samples may cut into the main program anywhere, never the other way round. So each change that the main
program makes is one word, or words in an order that is right at every point.
"""

import time
from array import array

import steadyloop
from steadyloop.laws.base import IntegerLaw, from_counts, to_counts
from steadyloop.laws.checks import number
from steadyloop.viper import const, micropython, ptr32

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable, Self  # noqa: UP035

    from steadyloop.loops.guard import Guard

# The main program writes these.
_RUNNING = const(0)
_PERIOD = const(1)  # microseconds
_MANUAL = const(2)  # 1; or 2, for a PinLoop's next sample only
_R = const(3)  # the samples' during a ramp
# The samples write these; but in manual mode _U is the main program's.
_U = const(4)
_Y = const(5)
_DUE = const(6)  # when the next sample is, in ticks
_PERIODS = const(7)  # since the start; two words, low and high
_OVERRUNS = const(9)
# A ramp. The main program writes them all while _LEFT is 0, and _LEFT last.
_LEFT = const(10)  # samples
_LENGTH = const(11)
_RISE = const(12)  # whole counts a sample, rounded down, plus 0x10000
_FRACTION = const(13)  # and this many _LENGTHths of a count
_CARRY = const(14)
_WORDS = const(16)  # The last is the subclass's.

_LAW_U = const(1)  # in a law's words
_LONGEST_RAMP = const(0x20000000)  # samples
_NAP = const(20000)  # microseconds that `wait` may go without looking at a fast loop


class Loop:
    """What the operator of a loop sees and sets. A subclass takes the samples, and has `start` and `stop`."""

    about: "dict[str, Any] | None" = None  # for `steadyloop watch`: a name, units and the wiring
    _server: "Any" = None
    _first_u: "int | None" = None
    _replaced: "Any" = None  # the program's own law, once the host has put another in its place

    def __init__(
        self,
        law: "Any",
        setpoint: float,
        safe: "float | None",
        guard: "Guard | None",
        dt: "float | None" = None,
        y_range: "tuple[float, float] | None" = None,
        u_range: "tuple[float, float] | None" = None,
    ) -> None:
        self.law, self.guard = law, guard
        self.error: BaseException | None = None
        self._dt = number("dt", _own(law, "dt", dt, None), 0, 500)
        self._y_range = _own(law, "y_range", y_range, (0, 0xFFFF))
        self._u_range = _own(law, "u_range", u_range, (0, 0xFFFF))
        self._safe = to_counts(0 if safe is None else number("safe", safe, *self._u_range), self._u_range)
        self._waiting = False
        self._w = array("i", bytes(4 * _WORDS))
        self._w[_U] = self._safe
        self._w[_PERIOD] = round(self._dt * 1e6)
        self.setpoint = setpoint
        self._arm_guard()  # so that bad settings are refused now

    @property
    def setpoint(self) -> float:
        counts = self._w[_R]
        as_given = counts == to_counts(self._setpoint, self._y_range)
        return self._setpoint if as_given else from_counts(counts, self._y_range)

    @setpoint.setter
    def setpoint(self, value: float) -> None:
        self._setpoint = number("setpoint", value, *self._y_range)
        self._aim(to_counts(value, self._y_range))

    def ramp(self, setpoint: float, seconds: float) -> None:
        """Move the setpoint there in a straight line, from the next sample on. Returns at once."""
        end = to_counts(number("setpoint", setpoint, *self._y_range), self._y_range)
        length = round(number("seconds", seconds, 0, _LONGEST_RAMP * self._dt) / self._dt)
        w = self._w
        w[_LEFT] = 0
        self._setpoint = float(setpoint)
        if not length:
            w[_R] = end
            return
        rise = end - w[_R]
        if self._wraps:
            rise = (rise + 0x8000 & 0xFFFF) - 0x8000
        w[_RISE], w[_FRACTION] = rise // length + 0x10000, rise % length
        w[_LENGTH], w[_CARRY] = length, length >> 1
        w[_LEFT] = length

    @property
    def y(self) -> float:
        """The last measurement."""
        return from_counts(self._w[_Y], self._y_range)

    @property
    def u(self) -> float:
        """The last output."""
        return from_counts(self._w[_U], self._u_range)

    @property
    def running(self) -> bool:
        return self._w[_RUNNING] != 0

    @property
    def periods(self) -> int:
        """Since the start, overruns included."""
        w = self._w
        while True:
            high, low = w[_PERIODS + 1], w[_PERIODS]
            if high == w[_PERIODS + 1]:
                return high << 30 | low

    @property
    def overruns(self) -> int:
        """The periods since the start that ended without a new output."""
        return self._w[_OVERRUNS]

    def manual(self, u: "float | None" = None) -> None:
        """Hold the output at `u`, or where it is, and go on measuring. Ends a host's test; obeys its stop."""
        counts = None if u is None else to_counts(number("u", u, *self._u_range), self._u_range)
        self._end_test()
        if counts is None:
            self._w[_MANUAL] = 1
        elif not (self._server and self._server.holding):
            self._hold(counts)

    def automatic(self) -> None:
        """Hand the output back to the law, without a bump; unless a host has stopped it, or is testing."""
        if not (self._server and self._server.holding):
            self._release()

    def start(self) -> None:
        raise NotImplementedError

    def stop(self) -> None:
        raise NotImplementedError

    def wait(self, seconds: "float | None" = None, *, until: "float | None" = None) -> None:
        """Sleep while the loop runs: for `seconds`, `until` that long after its first sample, or for ever.

        If an error stops the loop, it is raised here. A change made after `until` meets the sample due then.
        """
        self._wait(self._end(seconds, until), False)
        self._raise_error()

    def serve(self, seconds: "float | None" = None, *, until: "float | None" = None) -> None:
        """As `wait`, and meanwhile answer `steadyloop watch` and `steadyloop record`."""
        self._wait(self._end(seconds, until), True)
        if not self.running:
            self._server.ended()
        self._raise_error()

    def __enter__(self) -> "Self":
        self.start()
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self.stop()

    @property
    def _wraps(self) -> bool:
        return getattr(self.law, "wrap", False) is True

    def _load_server(self) -> None:
        # That takes a tenth of a second, so a loop that has only just started starts afterwards.
        fresh, held = self.running and not self.periods, self._held()
        if fresh:
            self.stop()
        self._server = __import__("steadyloop.link.server", None, None, ("Server",)).Server(self)
        if fresh:
            self.start()
            if held >= 0:
                self._hold(held)

    def _interrupted(self) -> None:
        """Ctrl-C or an error has ended a wait, and perhaps the program."""
        self._end_test()

    def _end_test(self) -> None:
        if self._server:
            self._server.restore()

    # In counts, and allocating nothing.

    def _count(self) -> int:
        """The low 30 bits of `periods`."""
        return self._w[_PERIODS]

    def _aim(self, r: int) -> None:
        self._w[_LEFT] = 0
        self._w[_R] = r

    def _hold(self, u: int) -> None:
        self._w[_MANUAL] = 1
        self._w[_U] = u

    def _held(self) -> int:
        return self._w[_U] if self._w[_MANUAL] == 1 else -1

    def _release(self) -> None:
        if self._w[_MANUAL] == 1:
            self._resume()  # Here and not on the timer, which leaves the law alone until the next line.
            self._w[_MANUAL] = 0

    def _swap(self, law: "Any") -> None:
        """One built-in law takes over from another of the same dt and ranges, without a bump."""
        old, was_manual = self.law, self._w[_MANUAL] == 1
        if law.wrap != old.wrap:
            raise ValueError("wrap cannot change while the law runs")
        terms = [0] * len(old.term_names)
        old.terms_counts(terms)
        law.limit_counts(*old._limits)
        law.feed_counts(terms[-1])
        self._w[_MANUAL] = 1
        try:
            self._use(law)
            self.law, self._replaced = law, self._replaced or old
            if self.guard:
                self.guard.follow(law)
            _pass_on(self._replaced, law)
        finally:
            if not was_manual:
                self._release()

    def _use(self, law: "Any") -> None:
        """Have the samples step this law."""
        raise NotImplementedError

    # A wait is several small functions. MicroPython takes a large one's frame from the heap, and the search
    # for room holds a soft timer's sample up for over 0.1 ms.

    def _end(self, seconds: "float | None", until: "float | None") -> "int | None":
        if seconds is not None:
            return self.periods + max(round(seconds / self._dt), 1)
        return None if until is None else round(until / self._dt)

    def _wait(self, end: "int | None", serving: bool) -> None:
        try:
            self._idle(end, serving)
        except BaseException:
            self._waiting = False
            self._interrupted()
            raise
        self._waiting = False

    def _idle(self, end: "int | None", serving: bool) -> None:
        idle = self._idler(serving)
        self._waiting = True
        while self._w[_RUNNING]:
            more = _NAP // self._w[_PERIOD]
            if end is not None:
                more = min(more, end - self.periods - 1)
                if more < 0:
                    break
            idle(self._nap(more))

    def _idler(self, serving: bool) -> "Callable[[int], object]":
        """A function that passes at most so many milliseconds."""
        if not serving:
            if self._server:
                self._server.leave()
            return time.sleep_ms
        if not self._server:
            self._load_server()
        self._server.nap(0)
        return self._server.nap

    def _nap(self, periods: int) -> int:
        """The milliseconds for which to sleep through this many periods."""
        raise NotImplementedError

    def _raise_error(self) -> None:
        if self.error is not None:
            raise self.error

    def _begin(self) -> None:
        """The part of `start` that comes before the first sample."""
        w, law = self._w, self.law
        self._end_test()
        if w[_MANUAL] != 1:
            w[_U] = self._safe
        if not (self.periods or self.error):  # An error may have come after the law's first step.
            inner = law.law if hasattr(law, "law_step") else law  # A schedule's own words hold no u.
            self._first_u = inner.w[_LAW_U] if isinstance(inner, IntegerLaw) else None
        elif self._first_u is None:
            self._resume()
        else:  # As it first started. A bumpless hand-over would have the integrator swallow the error.
            law.resume(self._first_u, False)
        self.error = None
        w[_PERIODS] = w[_PERIODS + 1] = w[_OVERRUNS] = 0
        self._arm_guard()

    def _arm_guard(self) -> None:
        if self.guard is not None:
            if not hasattr(self.guard, "check"):
                raise ValueError(f"guard must be a Guard, not {self.guard!r}")
            self.guard.arm(self._dt, self._y_range, self._safe, self._wraps)
            self.guard.follow(self.law)
            # By cause. Made now, since an interrupt cannot allocate.
            self._trips = [steadyloop.Tripped(cause) for cause in self.guard.causes()]

    def _resume(self) -> None:
        if hasattr(self.law, "resume"):
            self.law.resume(self._w[_U])

    @micropython.viper
    def _advance_ramp(self):  # type: ignore[no-untyped-def]
        """One period's move, once its sample is over. _LEFT is not 0."""
        w = ptr32(self._w)
        r = w[_R] + w[_RISE]
        carry = w[_CARRY] + w[_FRACTION]
        if carry >= w[_LENGTH]:
            carry -= w[_LENGTH]
            r += 1
        w[_CARRY] = carry
        w[_R] = r & 0xFFFF
        w[_LEFT] = w[_LEFT] - 1


def _pass_on(replaced: "Any", law: "Any") -> None:
    """The program goes on giving limits and feeds to the law that it made. Have them reach `law` too."""

    def feed_counts(u: int) -> None:
        type(replaced).feed_counts(replaced, u)
        law.feed_counts(u)

    replaced._guard, replaced.feed_counts = law, feed_counts  # A law tells its `_guard` of new limits.


def _own(law: object, name: str, given: "Any", default: "Any") -> "Any":
    return getattr(law, name, default) if given is None else given
