"""What every sensor shares: its pace, and its reasons for a missing reading.

A subclass has `_suit(loop)`, which fits it to the loop's `y_range`, and `_measure()`, which gives counts.
"""

import time

from steadyloop.devices import samples_in
from steadyloop.laws.checks import number
from steadyloop.loops.guard import NO_READING_TEXT, Tripped
from steadyloop.viper import const, micropython

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_MOST_ERRORS = const(0x3FFFFFFF)  # A larger integer would allocate.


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
        # In samples: between readings, for a conversion, and until the next reading.
        self._every = self._lead = self._left = 0

    def read(self) -> float:
        """One reading in y's units, to check the wires before a loop has the sensor. Raises OSError."""
        if self.conversion:
            self._convert()
            time.sleep(self.conversion)
        value = self._value()
        if value is None:
            raise OSError(self.fault)
        return value

    @micropython.native
    def __call__(self) -> "int | None":
        left = self._left
        if not left:
            left = self._every
            if not left:
                raise ValueError("give the sensor itself to the loop, as its read; or call its read()")
            self._last = self._measure()
        if left == self._lead:
            self._convert()
        self._left = left - 1
        return self._last

    def _restart(self, dt: float) -> float:
        """Forget what was read before the loop's start. Returns the seconds between readings."""
        self._every, self._lead = max(samples_in(self.period, dt), 1), samples_in(self.conversion, dt)
        self._left, self._last, self._trip = max(self._lead - 1, 0), None, None
        self._convert()
        return self._every * dt

    def _suit(self, loop: "Any") -> None:
        raise NotImplementedError

    def _convert(self) -> None:
        """Start a conversion, on a part that has to be told."""

    def _measure(self) -> "int | None":
        raise NotImplementedError

    def _value(self) -> "float | None":
        raise NotImplementedError

    @micropython.native
    def _fail(self, fault: int) -> "Any":
        """Note why there is no reading, and return None."""
        self.fault, self._trip = self.FAULTS[fault], self._trips[fault]
        if self.errors < _MOST_ERRORS:
            self.errors += 1


def trip_for(fault: str) -> Tripped:
    return Tripped(f"{NO_READING_TEXT}: {fault}")
