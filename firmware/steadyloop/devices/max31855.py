"""The MAX31855, for a thermocouple: -270 to 1800 degrees C, in steps of 0.25.

Its frame, from the data sheet: bits 31 to 18 are the temperature, signed; bits 17 and 3 are 0; bit 16 is set
on any fault; bits 15 to 4 are the chip's own temperature; and bits 2 to 0 tell of a short to the supply,
a short to ground and an open circuit.
"""

from steadyloop.devices.thermocouple import FAULTS, Thermocouple
from steadyloop.viper import const, micropython

_ONES = const(0)
_OPEN = const(1)
_RANGE = const(2)
_ZEROS = const(3)
_TO_GROUND = const(4)
_TO_SUPPLY = const(5)


class MAX31855(Thermocouple):
    """A thermocouple on a MAX31855. y is in degrees Celsius. The parameters are as in `MAX6675`."""

    FAULTS = FAULTS + (
        "the SPI bus reads all zeros, so check the converter's power and its SO wire",
        "the thermocouple is shorted to ground",
        "the thermocouple is shorted to the supply",
    )
    conversion = 0.1
    _size = 4

    @micropython.native
    def _steps(self) -> "int | None":
        frame = self._frame()
        high, low = frame[0] << 8 | frame[1], frame[2] << 8 | frame[3]
        if high & 2 or low & 8:
            return self._fail(_ONES)
        if high & 1 or low & 7:
            return self._fail(_TO_SUPPLY if low & 4 else _TO_GROUND if low & 2 else _OPEN)
        if not high | low:  # The probe and the chip are hardly both at exactly 0.
            return self._fail(_ZEROS)
        steps = ((high ^ 0x8000) - 0x8000) >> 2
        return steps if -1080 <= steps <= 7200 else self._fail(_RANGE)
