"""What the thermocouple converters share: they convert while CS is high, and a read cuts that short."""

from steadyloop_host.devices.gpio import Bench
from steadyloop_host.devices.spi import SPIDevice


class Converter(SPIDevice):
    """So a program that reads too often gets the same old frame for ever, as it does from the chip."""

    conversion: float  # seconds, the data sheet's longest
    size: int  # of a frame, in bytes

    def word(self, degrees: float) -> int:
        """The frame for this temperature, and for `fault`."""
        raise NotImplementedError

    def attach(self, bench: Bench) -> None:
        super().attach(bench)
        self._since = -self.conversion  # when CS last rose. The part had its power before the chip started.
        self._word = 0

    def _select(self, selected: bool) -> None:
        done = int((self.t - self._since) / self.conversion + 1e-3)  # It has its own clock, a little fast.
        if selected and done:
            self._word = self.word(self.y_at(self._since + (done - 0.5) * self.conversion))
        self._since = self.t
        super()._select(selected)

    def reply(self, sent: bytes) -> bytes:
        stuck = {"bus-high": b"\xff", "bus-low": b"\x00"}.get(self.fault or "")
        return stuck * (len(sent) + 1) if stuck else self._word.to_bytes(self.size, "big")
