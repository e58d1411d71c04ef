"""What every sensor shares: its pace, and its reasons for a missing reading.

A subclass has `_suit(loop)`, which fits it to `y_range`, and `_measure()`, which gives counts or FAILED.
"""

import time
from array import array

from steadyloop.devices import samples_in
from steadyloop.laws.checks import number
from steadyloop.loops.guard import NO_READING_TEXT, Tripped
from steadyloop.viper import const, micropython, ptr32

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# Its pace, in samples
_LEFT = const(0)  # until the next reading
_EVERY = const(1)  # between readings
_LEAD = const(2)  # for a conversion

FAILED = const(-0x100000)  # in place of counts, since a viper function returns only one type
_NONE = const((None,))  # as an object, since viper would store the literal as 0
_MOST = const(0x3FFFFFFF)  # A larger integer would allocate.


class Driver:
    """A loop's `read`. It takes a reading every `period` seconds, and repeats it in between.

    `errors` counts the readings that failed, and `fault` says why the last of them did.
    """

    FAULTS: "tuple[str, ...]" = ()  # in the order of the numbers that `_fail` takes
    conversion = 0.0  # the seconds that the part needs for a reading
    _hard = True  # It may run in a hard interrupt.

    def __init__(self, period: "float | None" = None) -> None:
        self.period = max(self.conversion, 0.0 if period is None else number("period", period, 0))
        self.errors = 0
        self.fault: str | None = None
        self._trip: Tripped | None = None  # for the loop to raise
        self._trips = [trip_for(fault) for fault in self.FAULTS]  # An interrupt could not make them.
        self._last: int | None = None
        self._loop: Any = None
        self._pace = array("i", (0, 0, 0))
        self._take: Any = _unused  # An object's own attribute is found sooner than a method.

    def read(self) -> float:
        """One reading, or `OSError` with the reason. While the loop runs, its last reading."""
        if self._loop and self._loop.running:  # The bus is then the timer's.
            value = None if self._last is None else self._loop.y
        else:
            self._convert()
            time.sleep(self.conversion)
            value = self._value()
        if value is None:
            raise OSError(self.fault or "the first conversion has not ended")
        return value

    @micropython.viper
    def __call__(self):  # type: ignore[no-untyped-def]
        pace = ptr32(self._pace)
        left = pace[_LEFT]
        if not left:
            left = pace[_EVERY]
            counts = self._take()
            if int(counts) == FAILED:
                counts = _NONE[0]
            self._last = counts
        if left == pace[_LEAD]:
            self._convert()
        pace[_LEFT] = left - 1
        return self._last

    def _restart(self, dt: float, loop: "Any" = None) -> float:
        """Forget what was read before the loop's start. Returns the seconds between readings."""
        # It is scaled for the last loop that was built on it.
        if self._loop and loop is not self._loop and (self._loop.running or loop._starts > 1):
            raise ValueError("read is the sensor of another loop; give each loop its own")
        every, lead = max(samples_in(self.period, dt), 1), samples_in(self.conversion, dt)
        if every > _MOST:
            raise ValueError(f"period must be at most {_MOST * dt:g}")
        self._pace[:] = array("i", (max(self._first(every, lead) - 1, 0), every, lead))
        self._loop, self._take, self._last, self._trip = loop, self._measure, None, None
        self._convert()
        return every * dt

    def _first(self, every: int, lead: int) -> int:
        """The samples that the first reading takes."""
        return lead

    def _suit(self, loop: "Any") -> None:
        raise NotImplementedError

    def _convert(self) -> None:
        """Start a conversion, on a part that has to be told."""

    def _measure(self) -> int:
        raise NotImplementedError

    def _value(self) -> "float | None":
        raise NotImplementedError

    @micropython.native
    def _fail(self, fault: int) -> "Any":
        """Note why there is no reading, and return None."""
        self.fault, self._trip = self.FAULTS[fault], self._trips[fault]
        if self.errors < _MOST:
            self.errors += 1


def _unused() -> None:
    raise ValueError("give the sensor itself to the loop, as its read; or call its read()")


def trip_for(fault: str) -> Tripped:
    return Tripped(f"{NO_READING_TEXT}: {fault}")
