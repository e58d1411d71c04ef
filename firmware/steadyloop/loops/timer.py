"""A control law on the board's own timer: read, step, check, write, once every `dt`.

with PinLoop(law, adc.read_u16, pwm.duty_u16, setpoint=40.0) as loop:
    loop.wait()
"""

import sys

from steadyloop.generated.sample_words import (
    AUTO,
    DUE,
    ENDING,
    MASK,
    MODE,
    OPTIONS,
    PERIOD,
    RUNNING,
    SAFE,
    SKIP,
    STATE,
    STOPPED,
    UNSAFE,
    WAITING,
    WATCHDOG,
    U,
)
from steadyloop.generated.tick import CALLS, tick
from steadyloop.laws.base import Law
from steadyloop.loops.base import Loop
from steadyloop.loops.sample import Sample, to_integer, to_reading
from steadyloop.loops.ticks import schedule, ticks_diff, ticks_us
from steadyloop.unloading import seldom, settle
from steadyloop.viper import const, micropython

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable  # noqa: UP035

    from steadyloop.loops.guard import Guard

_OVERDUE = const(100000)  # microseconds

# A running loop that nothing referred to would be collected, timer and all, with its output left on.
# The host's tools call `stop` on each of these before they take a board over, so both names must stay.
_started: "list[Any]" = []
sys.modules["steadyloop.loop"] = sys.modules[__name__]


class TimerSample(Sample):
    """`callback` is for the timer."""

    tick = tick
    errors: "list[BaseException | None]"

    @seldom
    def connect(self, loop: "PinLoop", read: "Any", write: "Any") -> None:
        self.read, self.read_counts = read, to_integer if loop.guard is None else to_reading
        self.write, self.halt = write, getattr(write, "halt", write)  # SlowPWM takes its time over a write.
        self.clock, self.feed, self.errors = ticks_us, loop._feed, loop._errors
        self.retry, self.finish = loop._retry, loop._finish
        self.w[OPTIONS] |= WATCHDOG * (loop._feed is not None)
        if hasattr(tick, "bind"):
            self.callback = tick.bind(self)
        else:
            from steadyloop.loops.callback import callback_for

            self.callback = callback_for(self)
            self.bind()

    def bind(self) -> None:
        if hasattr(self, "_machine"):
            tick.bind(self)
        elif hasattr(self, "callback"):
            self.calls = tuple([getattr(self, name) for name in CALLS])


class PinLoop(Loop):
    """A control loop on a timer: it calls `write(law.step(r, read()))` every `dt`, and allocates nothing.

    Use it in a `with` block, which starts and stops it. The output goes to `safe` when the loop stops, when
    the guard trips, and when `read`, `write` or the law raises. Neither function may block: USB, and so
    Ctrl-C, waits for them.

    Args:
        law (law): A built-in law, or any object with `step(r, y)`.
        read (counts): A function that returns y from 0 to 65535, such as `adc.read_u16`; or a sensor. A
            reading beyond the range is clamped. With a guard it may return None for a missing reading.
        write (counts): A function that takes u from 0 to 65535, such as `pwm.duty_u16`; or an actuator.
        setpoint (y): The first setpoint, inside `y_range`.
        safe (u): The output while the loop is stopped. Default: 0, or the nearest end of `u_range`.
        guard (Guard): Checks the readings and the plant. Default: none, or a plain `Guard()` if `read` is a
            sensor.
        watchdog (machine.WDT): The timer feeds it every `dt`, and is then a soft timer. Default: none.
        hard (flag): Use a hard interrupt where the port has one. Pass False if your own `read`, `write` or
            law allocates, as floats do. Default: True.
        timer (machine.Timer): The timer to use. Give any other `Timer` of yours another number, or the loop
            stops and raises. Default: a new one; on an ESP32, the lowest number that no other loop has.
        dt (s): The sample period. Default: the law's.
        y_range (y): The span of `read`. Default: the law's, or else counts.
        u_range (u): The span of `write`. Default: the law's, or else counts.
        name (text): The loop's name on the live page. Default: none.
        store (path): A file on the board that keeps the gains, the setpoint, a Stop and a trip after a reset.
            Default: none.

    Attributes:
        setpoint (y): The setpoint. Assign to it for a step.
        y (y): The last measurement.
        u (u): The last output. It is NaN while the safe output cannot be written.
        running (flag): Whether the loop takes samples.
        error (exception): What stopped the loop, or a stored trip; else None.
        periods (count): The periods since the start.
        overruns (count): The periods that ended without a new output. They are skipped.
        done (flag): Whether the last ramp, profile or move has ended.
        segment (count): The profile's present segment, from 0; or None.
        held_back (flag): Whether the profile's clock is waiting for y.
        hard (flag): Whether the timer is a hard interrupt.
        law (law): The law in force. The live page can replace it.
        about (dict): For the live page: `y_unit`, `u_unit`, and the scenario tables `sensor` and `wiring`.
    """

    _new_sample = TimerSample

    @seldom
    def __init__(
        self,
        law: "Any",
        read: "Callable[[], int | None]",
        write: "Callable[[int], object]",
        *,
        setpoint: float,
        safe: "float | None" = None,
        guard: "Guard | None" = None,
        watchdog: "Any" = None,
        hard: bool = True,
        timer: "Any" = None,
        dt: "float | None" = None,
        y_range: "tuple[float, float] | None" = None,
        u_range: "tuple[float, float] | None" = None,
        name: "str | None" = None,
        store: "str | None" = None,
    ) -> None:
        self._feed: Any = None if watchdog is None else getattr(watchdog, "feed", watchdog)
        step = getattr(law, "step", None)
        for job, function in (("law.step", step), ("read", read), ("write", write)):
            if not callable(function):
                raise ValueError(f"{job} must be a function, not {function!r}")
        if not (watchdog is None or callable(self._feed)):
            raise ValueError(f"watchdog must be a machine.WDT, not {watchdog!r}")
        if hasattr(read, "_restart"):
            from steadyloop.loops.guard import Guard

            # Or a sensor that has failed would hold the output for ever.
            self._sensor, guard = read, Guard() if guard is None else guard
            if getattr(read, "travel", None):
                self._travel = self._sensor._travel_under(law, y_range)
        super().__init__(law, setpoint, safe, guard, dt, y_range, u_range, name)
        self._set_period(50, 500000000, "at least 50e-6, and at most 500")
        # Once started: whether the timer is a hard one. That would feed the watchdog of a hung interpreter.
        self.hard = hard and watchdog is None
        for device in (read, write):
            if hasattr(device, "_suit"):
                device._suit(self)
                self.hard = self.hard and getattr(device, "_hard", True)
        self._timer = timer
        self._number = -1  # of an ESP32's timer that the loop chose itself
        self._write_softly = self._try_safe  # Binding it in an interrupt would allocate.
        self._sample.connect(self, read, write)
        self._open_store(store)
        settle()

    def start(self) -> None:
        """Set the safe output, clear any trip that is not stored, and start. The first sample is `dt` later.

        After a stop, the law runs as at its first start. Manual mode stays active, at the safe output, and a
        ramp continues from where it was.
        """
        if not self.running:
            self._prepare()
            self._go()

    def _go(self) -> None:
        if self.hard:
            try:
                return self._arm({"hard": True})
            except (TypeError, ValueError):  # rp2 before 1.26 lacks the keyword; esp32 refuses it.
                self.hard = False
        self._arm({})

    @seldom
    def _prepare(self) -> None:
        held = self._w[U]
        PinLoop.stop(self)
        self._w[U] = held
        again = self.periods
        self._begin()
        if again and self._w[MODE] == AUTO and isinstance(self.law, Law):
            self._w[MODE] = SKIP  # A restart's first output is the safe one.
        if not (self._feed and self in _started):  # Else its timer has been running all along.
            kept = [loop for loop in self._group.loops if loop is not self] if self._group else ()
            _started[:] = [
                each for each in _started if each._w[STATE] or getattr(each, "_feed", 0) or each in kept
            ]
            if sys.platform == "esp32" and (self._timer is None or self._number >= 0):
                self._timer, self._number = _esp32_timers().free_timer(_started)
            elif self._timer is None:
                self._timer = __import__("machine").Timer(-1)
            _started.append(self)
        if not again:  # A program that restarts its loop keeps this code, and loads it only once more.
            settle(started=True)

    def stop(self) -> None:
        """Set the safe output, and take no more samples. If `write` raises, the timer goes on trying."""
        # MicroPython hears Ctrl-C only at a jump, so a second one cannot come before the write.
        w = self._w
        ticking, w[STATE] = w[STATE], STOPPED  # A callback may be queued already.
        w[U] = self._safe
        try:
            self._write_safe()
        except BaseException:
            w[STATE] = ticking and UNSAFE
            raise
        if ticking:
            self._finish()

    def _write_safe(self) -> None:
        self._sample.halt(self._w[SAFE])

    def _retry(self) -> None:
        """The safe output is still not written. On a hard timer, the cause may be that `write` allocates."""
        if self._group and self._fault():
            self._group._fail(self, self.hard)
        if self.hard:
            schedule(self._write_softly, None)
        else:
            self._try_safe(None)

    def _try_safe(self, _: object) -> None:
        w, start = self._w, ticks_us()
        if w[STATE] == UNSAFE and ticks_diff(start, w[DUE]) >= 0:
            try:
                self._write_safe()
                w[STATE] = ENDING
            except Exception:  # It may have waited for a timeout. The main program gets as long again.
                now = ticks_us()
                w[DUE] = now + ticks_diff(now, start) & MASK

    def _finish(self) -> bool:
        """The output is safe. Returns whether there is an error that no wait will raise."""
        # A watchdog cannot be turned off. Left hungry, it would reset the chip and so undo the stop.
        if not self._feed:
            self._timer.deinit()
        self._errors[0] = error = self._fault()
        self._w[STATE] = STOPPED
        if error and self._group:
            self._group._fail(self, self.hard)
        return error is not None and not self._w[WAITING]

    def _nap(self, periods: int) -> int:
        # Only a sample can end the wait, so wake a little after one.
        period, ahead = self._w[PERIOD], ticks_diff(self._w[DUE], ticks_us())
        if ahead < -_OVERDUE and self._number >= 0:
            _esp32_timers().check_timer(self)
        return (ahead + periods * period + (period >> 1 if period < 4000 else 2000)) // 1000

    def _raise_error(self) -> None:
        if self.hard and isinstance(self.error, MemoryError):
            raise MemoryError("read, write or the law allocated or raised on a hard timer; pass hard=False")
        super()._raise_error()

    @micropython.native  # Nothing may come between starting the timer and noting the time.
    def _arm(self, options: "dict[str, bool]") -> None:
        w = self._w
        self._timer.init(period=w[PERIOD], tick_hz=1000000, callback=self._sample.callback, **options)
        w[DUE] = (ticks_us() + w[PERIOD]) & MASK
        w[STATE] = RUNNING


def _esp32_timers() -> "Any":
    from steadyloop.loops import esp32_timers

    return esp32_timers
