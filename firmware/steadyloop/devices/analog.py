"""A sensor on an ADC, through a curve.

The curve is worked out once, in floats, as straight pieces. A sample finds its piece by bisection and
interpolates in integers.
"""

from array import array

from steadyloop.devices.driver import Driver
from steadyloop.laws.checks import number, numbers
from steadyloop.viper import const, micropython

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

RAIL = const(400)  # of `read_u16`: 25 steps of a 12-bit ADC, which is more than its offset
_PIECE = const(4096)  # the longest, of a level's 65536. Times the widest span of counts, it is under 2^30.
_BEYOND = const(0x1000)  # counts past each end of y_range at which the curve is cut off
_VOLT = const(15625)  # as a level, from `read_uv`


class Analog(Driver):
    """`adc` is a `machine.ADC`. `table` is pairs of volts and y, with straight lines between and beyond them.

    With no table, the ADC's full scale spans `y_range`. A reading is the mean of `oversample` conversions.
    `vref` is the volts of full scale; an ESP32 has its own calibration instead. An input at a rail is a
    missing reading, unless the table reaches that rail.
    """

    FAULTS = (
        "the ADC's input is at 0 V, so the sensor is open, shorted or without power",
        "the ADC's input is at full scale, so the sensor is open or shorted",
    )
    _tolerance = 0.0  # of the pieces, in y's units; or half a count

    def __init__(
        self,
        adc: "Any",
        table: "Any" = None,
        *,
        oversample: int = 1,
        vref: float = 3.3,
        period: "float | None" = None,
    ) -> None:
        if not hasattr(adc, "read_u16"):
            raise ValueError(f"adc must be a machine.ADC, not {adc!r}")
        if number("oversample", oversample, 1, 256) % 1:
            raise ValueError(f"oversample must be a whole number, not {oversample!r}")
        super().__init__(period)
        self._vref, self._count = number("vref", vref, 0.1), int(oversample)
        self._table = table = table and checked(table)
        self._read, self._read_uv, self._volt = adc.read_u16, None, 65535 / self._vref
        self._lowest, self._highest = 0, 0xFFFF
        self._levels = self._counts = array("i")
        if table:
            self._calibrate(adc, table[0][0] * self._volt > RAIL, table[-1][0] * self._volt < 0xFFFF - RAIL)

    def at(self, volts: float) -> float:
        """The y that this input stands for. With no table, the volts themselves."""
        table = self._table
        if not table:
            return volts
        k = 1
        while k < len(table) - 1 and volts > table[k][0]:
            k += 1
        (left, first), (right, second) = table[k - 1], table[k]
        return first + (second - first) * (volts - left) / (right - left)

    def _calibrate(self, adc: "Any", low_fails: bool, high_fails: bool) -> None:
        self._lowest, self._highest = RAIL * low_fails, 0xFFFF - RAIL * high_fails
        if hasattr(adc, "read_uv"):
            self._read_uv, self._volt = adc.read_uv, _VOLT

    def _suit(self, loop: "Any") -> None:
        if not (self._table or self._tolerance):
            return
        low, high = loop._y_range
        scale = 65535 / (high - low)
        tolerance = max(self._tolerance * scale, 0.5)

        def counts(level: int) -> float:
            return min(max((self.at(level / self._volt) - low) * scale, -_BEYOND), 0xFFFF + _BEYOND)

        corners = [round(volts * self._volt) for volts, _ in self._table or ()]
        ahead = sorted(set(range(_PIECE, 0x10001, _PIECE)) | {at for at in corners if 0 < at < 0x10000})
        levels, found = [0], [counts(0)]
        while ahead:
            end, middle = counts(ahead[0]), (levels[-1] + ahead[0]) >> 1
            # Allowing for where the middle of an odd piece falls
            share = (middle - levels[-1]) / (ahead[0] - levels[-1])
            if abs(counts(middle) - found[-1] - share * (end - found[-1])) > tolerance:
                ahead.insert(0, middle)
            else:
                levels.append(ahead.pop(0))
                found.append(end)
        self._levels, self._counts = array("i", levels), array("i", [round(each) for each in found])

    @micropython.native
    def _level(self) -> "int | None":
        """The input, from 0 to 65535."""
        read, read_uv, count = self._read, self._read_uv, self._count
        total = count >> 1
        for _ in range(count):
            level = read()
            if level < self._lowest:
                return self._fail(0)
            if level > self._highest:
                return self._fail(1)
            total += read_uv() >> 6 if read_uv else level
        return total // count

    @micropython.native
    def _measure(self) -> "int | None":
        level, levels, counts = self._level(), self._levels, self._counts
        if level is None or not levels:
            return level
        left, right = 0, len(levels) - 1
        while right - left > 1:
            middle = (left + right) >> 1
            if level < levels[middle]:
                right = middle
            else:
                left = middle
        width = levels[right] - levels[left]
        return (
            counts[left] + ((counts[right] - counts[left]) * (level - levels[left]) + (width >> 1)) // width
        )

    def _value(self) -> "float | None":
        level = self._level()
        return None if level is None else self.at(level / self._volt)


def checked(table: "Any") -> "list[list[float]]":
    """The pairs, by rising volts."""
    if not isinstance(table, (list, tuple)) or len(table) < 2:
        raise ValueError(f"table must be two or more pairs of volts and y, not {table!r}")
    pairs = sorted(numbers("table's pair", pair, 2, 2) for pair in table)
    way = pairs[-1][1] - pairs[0][1]
    for k in range(1, len(pairs)):
        if pairs[k][0] == pairs[k - 1][0] or (pairs[k][1] - pairs[k - 1][1]) * way <= 0:
            raise ValueError(f"table must have y only rise or only fall with the volts; see {pairs[k]!r}")
    return pairs
