"""What every loop offers its operator: the setpoint and its ramps, manual mode, the guard, and waiting.

A sample may interrupt any of this: see kernels/sample.py.
"""

import time

from steadyloop.generated.sample_words import (
    AUTO,
    CAUSE,
    HELD,
    MODE,
    OVERRUNS,
    PERIOD,
    PERIODS,
    PERIODS_HIGH,
    RUNNING,
    STATE,
    TOOK,
    UNSAFE,
    WAITING,
    R,
    U,
    Y,
)
from steadyloop.laws.base import IntegerLaw, from_counts, to_counts
from steadyloop.laws.checks import number
from steadyloop.unloading import seldom
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable, Self  # noqa: UP035

    from steadyloop.loops.guard import Guard

_LAW_U = const(1)  # in a law's words
_LONGEST_RAMP = const(0x20000000)  # samples
_NAP = const(20000)  # microseconds that `wait` may go without looking at a fast loop


class Loop:
    """What the operator of a loop sees and sets. A subclass takes the samples, and has `start` and `stop`."""

    about: "dict[str, Any] | None" = None  # for `steadyloop watch`: a name, units and the wiring
    _sensor: "Any" = None  # `read`, if it is one of devices/
    _new_sample: "Any"  # a subclass of Sample

    @seldom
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
        # Each attribute is set here, since `read` and `write` may use the loop: see Sample.
        self.law, self.guard, self.about = law, guard, self.about
        self._server: Any = None
        self._operator: Any = None  # what a host has asked for, once the loop is served
        self._first_u: int | None = None
        self._own_law = law  # A host may put another in its place.
        self._errors: list[BaseException | None] = [None]  # as a list, so that machine code can set it
        self._trips: list[BaseException | None] = [None]  # by cause
        self._starts = 0
        self._dt = number("dt", _own(law, "dt", dt, None), 0)
        self._y_range = _own(law, "y_range", y_range, (0, 0xFFFF))
        self._u_range = _own(law, "u_range", u_range, (0, 0xFFFF))
        self._safe = to_counts(0 if safe is None else number("safe", safe, *self._u_range), self._u_range)
        self._sample = self._new_sample(self._safe, getattr(law, "wrap", False) is True)
        self._w = self._sample.w
        self.setpoint = setpoint
        self._clear()  # so that a guard's bad settings are refused now
        self._use(law)

    @property
    def setpoint(self) -> float:
        counts = self._w[R]
        as_given = counts == to_counts(self._setpoint, self._y_range)
        return self._setpoint if as_given else from_counts(counts, self._y_range)

    @setpoint.setter
    def setpoint(self, value: float) -> None:
        self.ramp(value, 0)

    def ramp(self, setpoint: float, seconds: float) -> None:
        """Move the setpoint there in a straight line, from the next sample on. Returns at once."""
        end = number("setpoint", setpoint, *self._y_range)
        periods = round(number("seconds", seconds, 0, _LONGEST_RAMP * self._dt) / (self._dt or 1))
        self._setpoint = end
        self._sample.aim(to_counts(end, self._y_range), periods)

    @property
    def y(self) -> float:
        """The last measurement."""
        return from_counts(self._w[Y], self._y_range)

    @property
    def u(self) -> float:
        """The last output; or NaN while it is unknown, because the safe output could not be written."""
        return float("nan") if self._w[STATE] == UNSAFE else from_counts(self._w[U], self._u_range)

    @property
    def running(self) -> bool:
        return self._w[STATE] == RUNNING

    @property
    def error(self) -> "BaseException | None":
        """What stopped the loop."""
        trip = self._trips[self._w[CAUSE]]
        return (trip and self.guard and self.guard._sensor_trip()) or trip or self._failure()

    @error.setter
    def error(self, error: "BaseException | None") -> None:
        self._w[CAUSE], self._errors[0] = 0, error

    @property
    def periods(self) -> int:
        """Since the start, overruns included."""
        w = self._w
        while True:
            high, low = w[PERIODS_HIGH], w[PERIODS]
            if high == w[PERIODS_HIGH]:
                return high << 30 | low

    @property
    def overruns(self) -> int:
        """The periods since the start that ended without a new output."""
        return self._w[OVERRUNS]

    def manual(self, u: "float | None" = None) -> None:
        """Hold the output at `u`, or where it is, and go on measuring. Ends a host's test; obeys its stop."""
        counts = -1 if u is None else to_counts(number("u", u, *self._u_range), self._u_range)
        self._end_test()
        if not (self._operator and self._operator.holding):
            self._hold(counts)

    def automatic(self) -> None:
        """Hand the output back to the law, without a bump; unless a host has stopped it, or is testing."""
        if not (self._operator and self._operator.holding):
            self._release()

    def start(self) -> None:
        raise NotImplementedError

    def stop(self) -> None:
        raise NotImplementedError

    def wait(self, seconds: "float | None" = None, *, until: "float | None" = None) -> None:
        """Sleep while the loop runs: for `seconds`, `until` that long after its first sample, or for ever.

        If an error stops the loop, it is raised here. A change made after `until` meets the sample due then.
        """
        self._wait(None if seconds is None is until else self._end(seconds, until), False)

    def serve(self, seconds: "float | None" = None, *, until: "float | None" = None) -> None:
        """As `wait`, and meanwhile answer `steadyloop watch` and `steadyloop record`."""
        self._wait(None if seconds is None is until else self._end(seconds, until), True)

    def __enter__(self) -> "Self":
        self.start()
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self.stop()

    @seldom
    def _set_period(self, shortest: int, longest: int, bounds: str) -> None:
        """For a clock that counts whole microseconds. `bounds` puts the other two in words."""
        period = round(self._dt * 1e6)
        if not shortest <= period <= longest:
            raise ValueError("dt must be " + bounds)
        if abs(period - self._dt * 1e6) > period / 1000:
            raise ValueError(f"dt must be whole microseconds to 0.1 %, such as {period}e-6")
        self._w[PERIOD] = period

    def _load_server(self) -> None:
        # That takes a fifth of a second, so a loop that has only just started starts afterwards.
        # If this were marked `seldom`, a quick loop would have taken samples before it was loaded.
        fresh, held = self.running and not self.periods, self._held()
        if fresh:
            self.stop()
        __import__("steadyloop.link.server", None, None, ("Server",)).Server(self)
        if fresh and self.error is None:  # Its first sample may have come meanwhile, and failed.
            if held >= 0:
                self._hold(held)
            self.start()
        elif self.running:
            from steadyloop.unloading import settle

            settle(started=True)

    def _interrupted(self) -> None:
        """Ctrl-C or an error has ended a wait, and perhaps the program."""
        self._end_test()

    def _end_test(self) -> None:
        if self._operator:
            self._operator.restore()

    # In counts, and allocating nothing.

    def _hold(self, u: int) -> None:
        """Manual mode, at u; or for -1, at the present output."""
        self._w[MODE] = HELD
        if u >= 0:
            self._w[U] = u

    def _held(self) -> int:
        return self._w[U] if self._w[MODE] == HELD else -1

    def _release(self) -> None:
        if self._w[MODE] == HELD:
            self._resume()  # Here and not on the timer, which leaves the law alone until the next line.
            self._w[MODE] = AUTO

    def _write_safe(self) -> None:
        """Write the safe output now, where the next sample may be a long way off."""

    def _revive(self) -> None:
        """The operator has chosen a mode. Only a loop on a simulated plant then runs again after a trip."""

    def _failure(self) -> "BaseException | None":
        return self._errors[0]

    def _took(self) -> int:
        """The microseconds of a sample."""
        return self._w[TOOK]

    def _use(self, law: "Any") -> None:
        """Have the samples step this law."""
        self._sample.use(law, self.guard)

    # A wait is several small functions with many branches, for the sake of a soft timer. MicroPython runs its
    # callback only at a branch, and takes a large function's frame from the heap, which can take 0.1 ms.

    def _end(self, seconds: "float | None", until: "Any") -> int:
        """The count of periods at which a wait ends."""
        length, nearest, dt = until if seconds is None else seconds, round, self._dt
        periods = length / dt if length else 0
        periods = nearest(periods) if periods else 0
        if seconds is None:
            return periods
        return (periods if periods > 1 else 1) + (self.periods if self._w[PERIODS_HIGH] else self._w[PERIODS])

    def _wait(self, end: "int | None", serving: bool) -> None:
        try:
            self._idle(end, self._idler(serving) if serving or self._server else time.sleep_ms)
        except BaseException:
            self._w[WAITING] = 0
            self._interrupted()
            raise
        if self._w[STATE] != RUNNING:
            if serving:
                self._server.tell_end(self)
            self._raise_error()

    def _idle(self, end: "int | None", idle: "Callable[[int], object]") -> None:
        w = self._w
        w[WAITING] = 1
        while w[STATE] == RUNNING:
            more = _NAP // w[PERIOD]
            if end is not None:
                left = end - (w[PERIODS_HIGH] << 30 | w[PERIODS]) - 1  # A torn read only costs one more nap.
                if left < 0:
                    break
                if left < more:
                    more = left
            more = self._nap(more)
            idle(more if more > 0 else 0)
        w[WAITING] = 0

    def _idler(self, serving: bool) -> "Callable[[int], object]":
        """A function that passes at most so many milliseconds."""
        if not serving:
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

    @seldom
    def _begin(self) -> None:
        """The part of `start` that comes before the first sample."""
        w, law = self._w, self.law
        self._end_test()
        if w[MODE] != HELD:
            w[U] = self._safe
        if not (self.periods or self.error):  # An error may have come after the law's first step.
            inner = law.law if hasattr(law, "law_step") else law  # A schedule's own words hold no u.
            self._first_u = inner.w[_LAW_U] if isinstance(inner, IntegerLaw) else None
        elif self._first_u is None:
            self._resume()
        else:  # As it first started. A bumpless hand-over would have the integrator swallow the error.
            law.resume(self._first_u, False)
        w[PERIODS] = w[PERIODS_HIGH] = w[OVERRUNS] = 0
        self._clear()

    @seldom
    def _clear(self) -> None:
        """Forget any error, and arm the guard."""
        self.error, guard = None, self.guard
        self._starts += 1
        if guard is not None:
            if not hasattr(guard, "check"):
                raise ValueError(f"guard must be a Guard, not {guard!r}")
            about = self.about if isinstance(self.about, dict) else {}
            guard.units = str(about.get("y_unit", "")), str(about.get("u_unit", ""))
            guard.u_range = self._u_range
            if self._sensor:
                guard.sensor, guard.period = self._sensor, self._sensor._restart(self._dt, self)
            guard.arm(self._dt, self._y_range, self._safe, getattr(self.law, "wrap", False) is True)
            guard.follow(self.law)
            from steadyloop.loops.guard import Tripped

            # Made now, since an interrupt cannot allocate.
            self._trips = [Tripped(cause) if cause else None for cause in guard.causes()]

    def _resume(self) -> None:
        if hasattr(self.law, "resume"):
            self.law.resume(self._w[U])


@seldom
def _own(law: object, name: str, given: "Any", default: "Any") -> "Any":
    return getattr(law, name, default) if given is None else given
