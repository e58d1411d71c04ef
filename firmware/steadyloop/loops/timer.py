"""A control law on the board's own timer: read, step, check, write, once every `dt`.

with PinLoop(law, adc.read_u16, pwm.duty_u16, setpoint=40.0) as loop:
    loop.wait()
"""

import sys

from steadyloop.laws.base import Law
from steadyloop.loops.base import Loop
from steadyloop.loops.ticks import ticks_diff, ticks_us
from steadyloop.viper import const, micropython, ptr16, ptr32

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array
    from typing import Any, Callable  # noqa: UP035

    from steadyloop.loops.guard import Guard

# Viper folds in only the constants of its own module, so these repeat those of controls.py.
_RUNNING = const(0)
_PERIOD = const(1)
_MANUAL = const(2)
_R = const(3)
_U = const(4)
_Y = const(5)
_DUE = const(6)
_PERIODS = const(7)
_OVERRUNS = const(9)
_LEFT = const(10)

# Which of these the loop has. A word is tested in a tenth of the time that it takes to find an attribute.
_HAS = const(15)
_GUARD = const(1)
_WATCHDOG = const(2)
_RING = const(4)

_MASK = const(0x3FFFFFFF)  # Ticks wrap here, and any larger integer would allocate.
_HALF = const(0x20000000)
_REACH = const(0xFFF)  # counts by which a reading beyond its range may pull the setpoint in from that end

# A running loop that nothing referred to would be collected, timer and all, with its output left on.
# The host's tools call `stop` on each of these before they take a board over, so both names must stay.
_started: "list[Any]" = []
sys.modules["steadyloop.loop"] = sys.modules[__name__]


class PinLoop(Loop):
    """Calls `write(law.step(r, read()))` every `dt`. Both functions deal in counts, 0 to 65535.

    `setpoint` and `safe` are in engineering units. The output goes to `safe` (by default 0, clamped to
    `u_range`) when the loop stops, its `guard` trips or anything in it raises. With a guard, `read` may give
    None for no reading. Each period feeds `watchdog`, a `machine.WDT`. `dt` and the ranges default to the
    law's. The timer is a hard interrupt where the port has one: pass `hard=False` if your own code allocates.
    """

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
    ) -> None:
        self._feed: Any = None if watchdog is None else getattr(watchdog, "feed", watchdog)
        step = getattr(law, "step", None)
        for name, function in (("law.step", step), ("read", read), ("write", write)):
            if not callable(function):
                raise ValueError(f"{name} must be a function, not {function!r}")
        if not (watchdog is None or callable(self._feed)):
            raise ValueError(f"watchdog must be a machine.WDT, not {watchdog!r}")
        super().__init__(law, setpoint, safe, guard, dt, y_range, u_range)
        if self._dt < 49.9e-6:  # A board's floats may round 50 us down.
            raise ValueError("dt must be at least 50e-6")
        period = self._w[_PERIOD]
        if abs(period - self._dt * 1e6) > period / 1000:
            raise ValueError(f"dt must be whole microseconds to 0.1 %, such as {period}e-6")
        if hasattr(write, "_suit"):
            write._suit(self)
        # Once started: whether the timer is a hard one. That would feed the watchdog of a hung interpreter.
        self.hard = hard and watchdog is None
        self._read: Any = read
        self._write, self._timer = write, timer
        self._halt = getattr(write, "halt", write)  # for a `write` that takes its time, as SlowPWM does
        self._use(law)
        self._check: Any = guard and guard.check
        self._w[_HAS] = _GUARD * (guard is not None) | _WATCHDOG * (watchdog is not None)
        self._number = -1  # of a timer that the loop chose itself

    def start(self) -> None:
        """Set the safe output, clear any trip and return. The first sample comes `dt` later."""
        if self.running:
            return
        self._halt(self._safe)
        again = self.periods
        self._begin()
        if again and not self._w[_MANUAL] and isinstance(self.law, Law):
            self._w[_MANUAL] = 2  # A restart's first output is the safe one.
        if not (self._feed and self in _started):  # Else its timer has been running all along.
            _started[:] = [loop for loop in _started if loop.running or getattr(loop, "_feed", None)]
            if self._timer is None or self._number >= 0:
                self._choose_timer()
            _started.append(self)
        if self.hard:
            try:
                self._arm({"hard": True})
                return
            except (TypeError, ValueError):  # rp2 before 1.26 lacks the keyword; esp32 refuses it.
                self.hard = False
        self._arm({})

    @micropython.native  # Ctrl-C is not heard in native code, so a second one cannot cut this short.
    def stop(self) -> None:
        """Set the safe output, and take no more samples."""
        was_running = self._w[_RUNNING]
        self._w[_RUNNING] = 0  # A callback may be queued already.
        self._w[_U] = self._safe
        try:
            self._halt(self._safe)
        finally:
            # A watchdog cannot be turned off. Left hungry, it would reset the chip and so undo the stop.
            if was_running and not self._feed:
                self._timer.deinit()

    def _use(self, law: "Any") -> None:
        # Clamped here, since viper keeps only the low bits of a large integer, whatever its sign.
        self._step = (
            law.step if isinstance(law, Law) else lambda r, y: min(max(int(law.step(r, y)), 0), 0xFFFF)
        )

    def _tap(self, ring: "array[int]") -> None:
        """Keep samples in `ring`: a mask, the last one's microseconds, two spare; then each k, r, y, u."""
        self._ring = ring
        self._w[_HAS] |= _RING

    def _nap(self, periods: int) -> int:
        # Only a sample can end the wait, so wake a little after one.
        period = self._w[_PERIOD]
        return (
            max(ticks_diff(self._w[_DUE], ticks_us()) + periods * period + min(period >> 1, 5000), 0) // 1000
        )

    def _raise_error(self) -> None:
        if self.hard and isinstance(self.error, MemoryError):
            raise MemoryError("read, write or the law allocated on a hard timer; pass hard=False")
        super()._raise_error()

    def _choose_timer(self) -> None:
        from machine import Timer

        if sys.platform == "esp32":  # Its timers go by number, and a second user would take one over.
            taken = [loop._number for loop in _started]
            self._number = min(n for n in range(len(taken) + 1) if n not in taken)
        self._timer = Timer(self._number)

    @micropython.native  # Nothing may come between starting the timer and noting the time.
    def _arm(self, options: "dict[str, bool]") -> None:
        w = self._w
        self._timer.init(period=w[_PERIOD], tick_hz=1000000, callback=self._tick, **options)
        w[_DUE] = (ticks_us() + w[_PERIOD]) & _MASK
        w[_RUNNING] = 1

    @micropython.native
    def _tick(self, timer: object) -> None:
        try:
            self._sample(None)  # Viper cannot compare with a bare None.
        except BaseException as error:  # Ctrl-C too: MicroPython would print it and carry on.
            self.error = error
            self.stop()
            if not self._waiting:
                raise error  # so that it is printed

    @micropython.viper
    def _sample(self, none: object):  # type: ignore[no-untyped-def]
        w = ptr32(self._w)
        if w[_HAS] & _WATCHDOG:
            self._feed()
        period = w[_PERIOD]
        late = ((int(ticks_us()) - w[_DUE] + _HALF) & _MASK) - _HALF
        # Callbacks queue up behind an overrun. Running them would step the law faster than dt,
        # and on a hard timer leave no time for anything else, Ctrl-C included.
        if w[_RUNNING] == 0 or late < 0 - (period >> 2):
            return

        reading = self._read()
        r = w[_R]
        y = u = -1  # as the guard takes them: no reading, and no new output
        if (w[_HAS] & _GUARD) == 0 or reading is not none:
            y = int(reading)
            if y >> 16:
                # Clamping y alone would hide the error from a law whose setpoint is at that end.
                if self._wraps:
                    y &= 0xFFFF
                elif y > 0:
                    r = int(min(r, max(r + 0xFFFF - y, 0xFFFF - _REACH)))
                    y = 0xFFFF
                else:
                    r = int(max(r, min(r - y, _REACH)))
                    y = 0
            w[_Y] = y
            if w[_MANUAL] == 0:
                u = int(self._step(r, y))
                if u >> 16:
                    u = 0xFFFF * int(u > 0)
            w[_MANUAL] = w[_MANUAL] & 1
        if w[_HAS] & _GUARD:
            cause = int(self._check(r, y, u))
            if cause:
                raise self._trips[cause]
        if w[_RUNNING] == 0:  # `read` or the law has called `stop`.
            return
        if u >= 0:
            w[_U] = u
        self._write(w[_U])

        took = ((int(ticks_us()) - w[_DUE] + _HALF) & _MASK) - _HALF - late
        if w[_HAS] & _RING:
            ring = ptr16(self._ring)
            ring[1] = (took | 0 - int(took > 0xFFFF)) & 0xFFFF
            at = 4 + 4 * (w[_PERIODS] & ring[0])
            ring[at] = w[_PERIODS] & 0xFFFF
            ring[at + 1] = w[_R]
            ring[at + 2] = w[_Y]
            ring[at + 3] = w[_U]
        late += took
        passed = 1
        if late >= period:
            passed += late // period
            if w[_OVERRUNS] < _MASK - passed:
                w[_OVERRUNS] += passed - 1
        w[_DUE] = (w[_DUE] + passed * period) & _MASK
        late = w[_PERIODS] + passed
        w[_PERIODS] = late & _MASK
        w[_PERIODS + 1] += late >> 30
        while passed and w[_LEFT]:
            self._advance_ramp()
            passed -= 1
