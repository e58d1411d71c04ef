"""A sensor on an ADC, through a curve.

The curve is worked out once, in floats, as straight pieces. A sample finds its piece by bisection and
interpolates in integers.
"""

from array import array

from steadyloop.devices.driver import FAILED, Driver
from steadyloop.laws.checks import number, numbers
from steadyloop.viper import const, micropython, ptr32

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

RAIL = const(400)  # of `read_u16`: 25 steps of a 12-bit ADC, which is more than its offset
_PIECE = const(4096)  # the longest, of a level's 65536. Times the widest span of counts, it is under 2^30.
_BEYOND = const(0x1000)  # counts past each end of y_range at which the curve is cut off
_VOLT = const(15625)  # as a level, from `read_uv`


class Analog(Driver):
    """A voltage on the ADC, with a calibration table.

    An input at a supply rail is a missing reading, unless the table reaches that rail. The other parameters
    are as in `Sensor`.

    Args:
        adc (machine.ADC): The input.
        table (V, y): Pairs of volts and y, with straight lines between and beyond them. Default: none, so the
            ADC's full scale spans `y_range`.
        oversample (count): The conversions that are averaged for one reading, up to 256. Default: 1.
        vref (V): The ADC's full scale, and a divider's supply. An ESP32 reads volts by its own calibration,
            `read_uv`. Default: 3.3.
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
        self._vref = number("vref", vref, 0.1)
        self._table = table = table and checked(table)
        self._volt, self._input = 65535 / self._vref, (adc.read_u16, None, int(oversample), 0, 0xFFFF)
        self._pieces = array("i")  # the level and the counts at each end, the latter plus _BEYOND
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
        read_uv = getattr(adc, "read_uv", None)
        self._volt = _VOLT if read_uv else self._volt
        self._input = (adc.read_u16, read_uv, self._input[2], RAIL * low_fails, 0xFFFF - RAIL * high_fails)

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
        self._pieces = array("i", [n for k, at in enumerate(levels) for n in (at, round(found[k]) + _BEYOND)])

    @micropython.viper
    def _level(self) -> int:
        """The input, from 0 to 65535; or -1."""
        read, read_uv, count, lowest, highest = self._input
        total = int(count) >> 1
        for _ in range(int(count)):
            level = int(read())
            if level < int(lowest) or level > int(highest):
                self._fail(level >> 15)
                return -1
            if read_uv:
                level = int(read_uv()) >> 6
            total += level
        return total // int(count)

    @micropython.viper
    def _measure(self) -> int:
        pieces = self._pieces
        p = ptr32(pieces)
        level = int(self._level())
        if level < 0:
            return int(FAILED)
        right = int(len(pieces)) - 2  # noqa: RUF046  # Viper needs the cast.
        if right < 0:
            return level
        left = 0
        while right - left > 2:
            middle = (left + right) >> 2 << 1
            if level < p[middle]:
                right = middle
            else:
                left = middle
        width = p[right] - p[left]
        rise = (p[right + 1] - p[left + 1]) * (level - p[left])
        return p[left + 1] - _BEYOND + (rise + (width >> 1)) // width

    def _value(self) -> "float | None":
        level = self._level()
        return None if level < 0 else self.at(level / self._volt)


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
