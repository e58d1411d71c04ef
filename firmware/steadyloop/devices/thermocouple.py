"""What the thermocouple converters share: a frame that is only read, over SPI in mode 0, at up to 4.3 MHz."""

from steadyloop.devices.digital import Digital
from steadyloop.viper import const, micropython

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# The first of each part's faults
FAULTS = (
    "the SPI bus reads all ones, so check the converter's power and its SO wire",
    "the thermocouple is open",
    "the temperature is outside the converter's range",
)


class Thermocouple(Digital):
    step = 0.25
    _size: int  # bytes

    def __init__(self, spi: "Any", cs: "Any", *, period: "float | None" = None) -> None:
        if not hasattr(spi, "readinto"):
            raise ValueError(f"spi must be a machine.SPI, not {spi!r}")
        if not hasattr(cs, "OUT"):
            raise ValueError(f"cs must be a machine.Pin, not {cs!r}")
        super().__init__(period)
        cs.init(cs.OUT, value=1)  # The part converts while this is high.
        self._bus = (cs, spi.readinto, bytearray(self._size))

    @micropython.native
    def _frame(self) -> bytearray:
        select, read, frame = self._bus
        select(0)
        read(frame)
        select(1)
        return frame
