"""A part on SPI. It answers the chip's SPI block, and also a program that moves the pins itself."""

from typing import Any

from steadyloop_host.boards.profiles import rp2_spi_pins
from steadyloop_host.devices.gpio import Bench, GPIODevice
from steadyloop_sim.inputs import checks

_SPI = 1  # as a pin's function


class SPIDevice(GPIODevice):
    """A model of an SPI part, with the highest bit first. Override `reply` or `receive`.

    The other parameters are as in `GPIODevice`.

    Args:
        sck (GPIO): The clock.
        cs (GPIO): The chip select, active low.
        miso (GPIO): The part's output. Default: none.
        mosi (GPIO): The part's input. Default: none.
        mode (0 to 3): The SPI mode. In 0 and 3 the part reads a bit as the clock rises, and writes one as it
            falls. Default: 0.
    """

    shared = ("sck", "miso", "mosi")

    def __init__(
        self,
        *,
        sck: int,
        cs: int,
        miso: int | None = None,
        mosi: int | None = None,
        mode: int = 0,
        **pins: int,
    ) -> None:
        data = {name: gpio for name, gpio in (("miso", miso), ("mosi", mosi)) if gpio is not None}
        super().__init__(sck=sck, cs=cs, **data, **pins)
        self._takes_at = int(checks.whole("mode", mode, most=3) in (0, 3))

    def reply(self, sent: bytes) -> bytes:
        """Override it: called before each byte. Return all bytes of the transfer; after them the line is low.

        Args:
            sent (bytes): What the chip has sent in this transfer so far.
        """
        return b""

    def receive(self, sent: bytes) -> None:
        """Override it: called when `cs` rises.

        Args:
            sent (bytes): What the chip sent in this transfer.
        """

    def attach(self, bench: Bench) -> None:
        super().attach(bench)
        self._sent: bytearray | None = None  # while it is not selected
        self._bits = self._byte_in = self._byte_out = 0
        self._block: Any = bench.mcu.spi[self.pins["sck"] >> 3 & 1]
        self._others, self._block.on_transmit = self._block.on_transmit, self._on_byte

    def _on_byte(self, byte: int) -> None:
        if self._sent is None or not self._on_block("sck"):
            self._others(byte)
            return
        answer = self._next_byte() * self._on_block("miso")
        self._sent.append(byte * self._on_block("mosi") & 0xFF)
        self._block.complete_transmit(answer)

    def _on_block(self, name: str) -> bool:
        """Whether the program has given that pin to the SPI block, for that job."""
        gpio = self.pins.get(name, -1)
        return gpio in rp2_spi_pins(name, self.pins["sck"]) and self._has_function(_SPI, gpio)

    def _next_byte(self) -> int:
        sent = bytes(self._sent or b"")
        return (self._answer(self.reply(sent))[len(sent) :] or b"\0")[0]

    def _edge(self, pin: int, level: int) -> None:
        if pin == self.pins["cs"]:
            self._select(not level)
        elif pin == self.pins["sck"] and self._sent is not None:
            self._clock(level, self._sent)
        self.edge(pin, level)

    def _select(self, selected: bool) -> None:
        sent, self._sent, self._bits = self._sent, bytearray() if selected else None, 0
        if selected:
            self._give_bit()
        elif sent is not None:
            if "miso" in self.pins:
                self.drive(self.pins["miso"], None)
            self.receive(bytes(sent))

    def _clock(self, level: int, sent: bytearray) -> None:
        if level != self._takes_at:
            self._give_bit()
            return
        self._byte_in = self._byte_in << 1 & 0xFF | ("mosi" in self.pins and self.level(self.pins["mosi"]))
        self._bits = (self._bits + 1) % 8
        if not self._bits:
            sent.append(self._byte_in)

    def _give_bit(self) -> None:
        if "miso" in self.pins and not self._on_block("miso"):
            if not self._bits:
                self._byte_out = self._next_byte()
            self.drive(self.pins["miso"], self._byte_out << self._bits & 0x80)
