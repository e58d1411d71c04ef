"""The MAX31855, from its data sheet."""

from steadyloop_host.devices.converter import Converter

_OWN = 25 * 16  # the chip's own temperature
_FAULTS = {"open": 0b001, "shorted": 0b010}


class Model(Converter):
    conversion, size = 0.1, 4

    def word(self, degrees: float) -> int:
        if bits := _FAULTS.get(self.fault or ""):
            return 0x1FFF << 18 | 1 << 16 | _OWN << 4 | bits
        return (min(max(round(4 * degrees), -0x2000), 0x1FFF) & 0x3FFF) << 18 | _OWN << 4
