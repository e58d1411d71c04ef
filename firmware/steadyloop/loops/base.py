"""What every loop offers its operator: y and u, manual mode, the guard, and its start.

A sample may interrupt any of this: see kernels/sample.py.
"""

import sys

from steadyloop.generated.sample_words import (
    AUTO,
    CAUSE,
    HELD,
    MODE,
    OPTIONS,
    OVERRUNS,
    PERIOD,
    PERIODS,
    PERIODS_HIGH,
    RUNNING,
    STATE,
    TOOK,
    UNSAFE,
    WAITING,
    WRAPS,
    U,
    Y,
)
from steadyloop.laws.base import IntegerLaw, from_counts, to_counts
from steadyloop.laws.checks import number
from steadyloop.loops.setpoint import Setpoint
from steadyloop.loops.waiting import do_chores, expect_asyncio, load
from steadyloop.unloading import seldom
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from steadyloop.loops.guard import Guard

_LAW_U = const(1)  # in a law's words
_DONE = "done"
_NAP = const(20000)  # microseconds that `wait` may go without looking at a fast loop


class Loop(Setpoint):
    """What the operator of a loop sees and sets. A subclass takes the samples, and has `start` and `stop`."""

    about: "dict[str, Any] | None" = None  # for `steadyloop watch`: a name, units and the wiring
    _sensor: "Any" = None  # `read`, if it is one of devices/
    _new_sample: "Any"  # a subclass of Sample
    _store: "Any"
    _group: "Any"

    # Each class further up takes longer to search, and a 20 kHz soft timer cannot wait so long.
    wait, serve, _wait, _idle = Setpoint.wait, Setpoint.serve, Setpoint._wait, Setpoint._idle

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
        name: "str | None" = None,
    ) -> None:
        if not (name is None or (isinstance(name, str) and name)):
            raise ValueError(f"name must be some text, not {name!r}")
        expect_asyncio()
        # Each attribute is set here, since `read` and `write` may use the loop: see Sample.
        self.law, self.guard, self.about, self.name = law, guard, self.about, name
        self._server = self._kept = self._store = self._group = self._move = None
        # With these its table of attributes has gaps. A full one is searched to its end for every method.
        self._sensor, self._travel = self._sensor, self._travel
        self._stopped = False  # by a host, or by what was stored. Only they and `reset` end that.
        self._chosen = 0  # the last setpoint that was set as a step, in counts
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
        if self._travel:
            load("move").begin_travel(self)
        self.setpoint = setpoint
        self._clear()  # so that a guard's bad settings are refused now
        self._use(law)

    @property
    def y(self) -> float:
        """The last measurement."""
        if self._travel:
            return self._travel.position(self._move.y)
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
        """What stopped the loop; or a stored trip, which holds its output safe."""
        return self._fault() or self._kept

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
        """Hold the output, and continue to measure. It ends a step test, and does nothing during a Stop.

        Args:
            u (u): The output. Default: the present one.
        """
        counts = -1 if u is None else to_counts(number("u", u, *self._u_range), self._u_range)
        self._end_test()
        if not self._overruled():
            self._hold(counts)

    def automatic(self) -> None:
        """Return to automatic mode, with bumpless transfer. It does nothing during a Stop or a step test."""
        if not self._overruled():
            self._release()

    def reset(self) -> None:
        """Clear a stored trip and a Stop, and return to automatic mode."""
        stopped = self._stopped
        self._clear_stop()
        if stopped:
            self._go_on()

    def save(self) -> bool:
        """Write the `store` now, unless a fast loop is running. Returns whether the file is up to date."""
        if not self._store:
            raise ValueError("store must be given to the loop, for it to save its settings")
        return self._store.save()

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
        fresh = self.running and not self.periods and "steadyloop.link.server" not in sys.modules
        held = self._held()
        if fresh:
            self.stop()
        load("server", "link").serve(self)
        if fresh and self._fault() is None:  # Its first sample may have come meanwhile, and failed.
            if held >= 0:
                self._hold(held)
            self.start()
        elif self.running:
            from steadyloop.unloading import settle

            settle(started=True)

    def _interrupted(self) -> None:
        self._end_test()

    def _end_test(self) -> None:
        if self._operator:
            self._operator.restore()

    def _overruled(self) -> bool:
        """Whether a stop or a host's test has the output, so that the program must leave it alone."""
        return self._stopped or bool(self._operator and self._operator.testing)

    def _clear_stop(self) -> None:
        """The output stays held, so that even a fast loop can store this."""
        if self._store:
            self._store.clear()
        self._stopped, self._kept = False, None
        do_chores(False)

    def _go_on(self) -> None:
        if self.running:
            self._release()
        else:
            self._w[MODE] = AUTO

    @seldom
    def _open_store(self, path: "str | None") -> None:
        if path is not None:
            self._store = load("store").Store(self, path)

    # In counts, and allocating nothing.

    def _stop_output(self) -> None:
        self._stopped = True
        self._hold(self._safe)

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

    def _fault(self) -> "BaseException | None":
        trip = self._trips[self._w[CAUSE]]
        return (trip and self.guard and self.guard._sensor_trip()) or trip or self._failure()

    def _failure(self) -> "BaseException | None":
        return self._errors[0]

    def _took(self) -> int:
        """The microseconds of a sample."""
        return self._w[TOOK]

    def _use(self, law: "Any") -> None:
        """Have the samples step this law."""
        if self._move:
            self._move.use(law)
        self._sample.use(law, self.guard)

    def _end(self, seconds: "float | None", until: "Any") -> "Any":
        """The count of periods at which a wait ends, or "done"."""
        if seconds is None and isinstance(until, str):
            return _done(until)
        length, nearest, dt = until if seconds is None else seconds, round, self._dt
        periods = length / dt if length else 0
        periods = nearest(periods) if periods else 0
        if seconds is None:
            return periods
        return (periods if periods > 1 else 1) + (self.periods if self._w[PERIODS_HIGH] else self._w[PERIODS])

    def _rest(self, end: "Any") -> int:
        if self._w[STATE] != RUNNING:
            return -1
        more = self._periods_to(end)
        if more < 0:
            return -1
        more = self._nap(more)
        return more if more > 0 else 0

    def _periods_to(self, end: "Any") -> int:
        """How many periods a wait may sleep through; below 0 if it is over."""
        w = self._w
        more = _NAP // w[PERIOD]
        if end is None:
            return more
        if end is _DONE:
            return -1 if self.done else more >> 3
        left = end - (w[PERIODS_HIGH] << 30 | w[PERIODS]) - 1  # A torn read only costs one more nap.
        return left if left < more else more

    def _count_waits(self, more: int) -> None:
        w = self._w
        w[WAITING] += 1 if more > 0 else -1  # The branch lets a soft timer's callback in.

    def _conclude(self, serving: bool) -> None:
        if self._w[STATE] != RUNNING:
            if self._group:
                self._group._look(None)
            do_chores(True)
            if serving:
                self._server.tell_end(self, self._fault())
            self._raise_error()

    def _nap(self, periods: int) -> int:
        """The milliseconds for which to sleep through this many periods."""
        raise NotImplementedError

    def _raise_error(self) -> None:
        error = self._fault()
        if error is not None:
            raise error

    @seldom
    def _begin(self) -> None:
        """The part of `start` that comes before the first sample."""
        w, law = self._w, self.law
        self._end_test()
        if self._store:
            self._store.save()  # It may have yet to see the last trip.
        if self._kept:
            self._stop_output()
        if self._move and self.periods:
            self._move.restart()
        if w[MODE] != HELD:
            w[U] = self._safe
        if not (self.periods or self._fault()):  # An error may have come after the law's first step.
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
            guard.travel = self._travel and self._travel.limits
            guard.arm(self._dt, self._y_range, self._safe, bool(self._w[OPTIONS] & WRAPS))
            guard.follow(self.law)
            from steadyloop.loops.guard import Tripped

            # Made now, since an interrupt cannot allocate.
            self._trips = [Tripped(cause) if cause else None for cause in guard.causes()]

    def _resume(self) -> None:
        if hasattr(self.law, "resume"):
            self.law.resume(self._w[U])


def _done(until: str) -> str:
    if until != _DONE:
        raise ValueError(f'until must be a time or "done", not {until!r}')
    return _DONE


@seldom
def _own(law: object, name: str, given: "Any", default: "Any") -> "Any":
    return getattr(law, name, default) if given is None else given
