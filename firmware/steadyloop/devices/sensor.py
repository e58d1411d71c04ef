"""Any driver's reading, as a loop's `read`."""

from math import isfinite

from steadyloop.devices.driver import FAILED, Driver, trip_for
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable  # noqa: UP035


class Sensor(Driver):
    """Makes any driver the sensor of a loop. Every other sensor has its attributes and `read` too.

    Args:
        function (y): Returns the measurement. None, NaN, infinity or an exception is a missing reading.
            Floats allocate, so the loop uses a soft timer.
        period (s): The time between readings, rounded up to whole samples. In between, the last reading is
            repeated. Default: `dt`, or the part's conversion time if that is longer.

    Attributes:
        errors (count): The readings that failed.
        fault (text): The reason for the last failure.
    """

    _hard = False

    def __init__(self, function: "Callable[[], float | None]", period: "float | None" = None) -> None:
        if not callable(function):
            raise ValueError(f"function must be a function that returns y, not {function!r}")
        super().__init__(period)
        self._function, self._scale = function, (0.0, 1.0, False)

    def _suit(self, loop: "Any") -> None:
        low, high = loop._y_range
        self._scale = (low, high - low, getattr(loop.law, "wrap", False) is True)

    def _measure(self) -> int:
        value, (low, span, wraps) = self._value(), self._scale
        if value is None:
            return FAILED
        share = (value - low) / span
        # Beyond its range the loop clamps it, and still needs to know by about how far.
        return round(65535 * (share % 1 if wraps else min(max(share, -1), 2)))

    def _value(self) -> "float | None":
        try:
            value = self._function()
            if isinstance(value, (int, float)) and isfinite(value):
                return value
            self.fault = f"its driver gave {value!r}"
        except Exception as error:
            self.fault = f"its driver raised {type(error).__name__}: {error}"
        self._trip = trip_for(self.fault)
        self.errors += 1
        return None
