"""The MAX6675, for a type K thermocouple: 0 to 1023.75 degrees C, in steps of 0.25.

Its frame, from the data sheet: bit 15 is 0; bits 14 to 3 are the temperature; bit 2 is set if the
thermocouple is open; bit 1 is 0; and bit 0 floats.
"""

from steadyloop.devices.thermocouple import FAULTS, Thermocouple
from steadyloop.viper import const, micropython

_ONES = const(0)
_OPEN = const(1)
_RANGE = const(2)
_ZEROS = const(3)


class MAX6675(Thermocouple):
    """A type K thermocouple on a MAX6675. y is in degrees Celsius.

    A read stops a conversion, so the driver waits for each. The other parameters are as in `Sensor`.

    Args:
        spi (machine.SPI): The bus, in mode 0 at up to 4 MHz. Several converters can share it.
        cs (machine.Pin): The chip select.
    """

    FAULTS = FAULTS + (
        "the SPI bus reads all zeros, so check the converter's power and its SO wire; or it is 0 C or colder",
    )
    conversion = 0.22
    _size = 2

    @micropython.native
    def _steps(self) -> "int | None":
        frame = self._frame()
        word = frame[0] << 8 | frame[1]
        if word & 0x8002:
            return self._fail(_ONES)
        if word & 4:
            return self._fail(_OPEN)
        word >>= 3
        if word == 0xFFF:
            return self._fail(_RANGE)
        return word or self._fail(_ZEROS)
