"""The MAX6675, from its data sheet."""

from steadyloop_host.devices.converter import Converter


class Model(Converter):
    conversion, size = 0.22, 2

    def word(self, degrees: float) -> int:
        if self.fault == "open":
            return 0xFFF << 3 | 0b100
        return min(max(round(4 * degrees), 0), 0xFFF) << 3
