"""A part on I2C. It answers the chip's I2C block, and also `SoftI2C`, which `scan` uses on any bus."""

from typing import Any
from weakref import WeakKeyDictionary

from rp2040py.peripherals.i2c import I2CMode

from steadyloop_host.devices.gpio import Bench, GPIODevice
from steadyloop_sim.inputs import checks

_I2C = 3  # as a pin's function
_ACK = 8  # the ninth bit of each byte

_parts: "WeakKeyDictionary[Bench, list[I2CDevice]]" = WeakKeyDictionary()


class I2CDevice(GPIODevice):
    """A model of an I2C part. Override `reply` or `receive`. The other parameters are as in `GPIODevice`.

    Args:
        address (integer): Its 7-bit address.
        sda (GPIO): The data pin.
        scl (GPIO): The clock pin.

    Attributes:
        present (flag): Set it to False, and the part does not respond.
    """

    shared = ("sda", "scl")
    present = True

    def __init__(self, address: int, *, sda: int, scl: int, **pins: int) -> None:
        super().__init__(sda=sda, scl=scl, **pins)
        self.address = checks.whole("address", address, least=1, most=0x7F)

    def reply(self, sent: bytes) -> bytes:
        """Override it: return the bytes for a read. After their end the chip reads ones.

        Args:
            sent (bytes): What the chip last wrote, such as a register's number.
        """
        return b""

    def receive(self, sent: bytes) -> None:
        """Override it: called at the end of a write.

        Args:
            sent (bytes): What the chip wrote.
        """

    def attach(self, bench: Bench) -> None:
        super().attach(bench)
        self._sda, self._scl = self.pins["sda"], self.pins["scl"]
        self._last = b""  # that was written
        self._writing: bytearray | None = None
        self._reading: bytearray | None = None
        self._bit: int | None = None  # of the byte on the wires; None while the transfer is not for this part
        self._byte, self._pulling = 0, False
        self._bus = _parts.setdefault(bench, [])
        self._bus.append(self)
        for gpio in (self._sda, self._scl):
            bench.mcu.gpio[gpio].set_input_value(True)  # the pull-up resistors
        self._join(bench.mcu.i2c[self._sda >> 1 & 1])

    def _begin(self, address: int, reads: bool) -> bool:
        """Whether it answers."""
        self._end()
        if address != self.address or not self.present:
            return False
        if reads:
            self._reading = bytearray(self._answer(self.reply(self._last)))
        else:
            self._writing = bytearray()
        return True

    def _end(self) -> None:
        written, self._writing, self._reading = self._writing, None, None
        if written:
            self._last = bytes(written)
            self.receive(self._last)

    def _next_byte(self) -> int:
        return self._reading.pop(0) if self._reading else 0xFF

    def _join(self, block: Any) -> None:
        """Take the block's calls that are for this part, and pass the rest on to any other."""
        connect, write, read, stop = block.on_connect, block.on_write_byte, block.on_read_byte, block.on_stop
        wired = self._sda % 2 == 0 and self._scl % 4 == self._sda % 4 + 1

        def on_connect(address: int, mode: I2CMode) -> None:
            if (
                wired
                and self._has_function(_I2C, self._sda, self._scl)
                and self._begin(address, mode == I2CMode.READ)
            ):
                block.complete_connect(True)
            else:
                connect(address, mode)

        def on_write(byte: int) -> None:
            if self._writing is None:
                write(byte)
            else:
                self._writing.append(byte)
                block.complete_write(True)

        def on_stop() -> None:
            self._end()
            stop()

        block.on_connect, block.on_write_byte, block.on_stop = on_connect, on_write, on_stop
        block.on_read_byte = lambda ack: (
            read(ack) if self._reading is None else block.complete_read(self._next_byte())
        )

    def _edge(self, pin: int, level: int) -> None:
        if pin == self._sda and self.level(self._scl):  # a start as it falls, and a stop as it rises
            self._end()
            self._bit, self._pulling = None if level else -1, False
        elif pin == self._scl and self._bit is not None:
            self._rise() if level else self._fall(self._bit + 1)
        if pin in (self._sda, self._scl):
            gpio, others = self._bench.mcu.gpio, (part for part in self._bus if part._sda == self._sda)
            gpio[self._scl].set_input_value(bool(self.level(self._scl)))
            gpio[self._sda].set_input_value(
                bool(self.level(self._sda)) and not any(p._pulling for p in others)
            )
        self.edge(pin, level)

    def _rise(self) -> None:
        if self._reading is None and self._bit != _ACK:
            self._byte = self._byte << 1 & 0xFF | self.level(self._sda)
        elif self._bit == _ACK and not self._pulling and self.level(self._sda):  # The chip wants no more.
            self._bit = None

    def _fall(self, bit: int) -> None:
        """The part may move the data line only while the clock is low."""
        self._bit, self._pulling = bit % 9, False
        if self._bit != _ACK:
            if self._reading is not None:
                self._byte = self._byte if self._bit else self._next_byte()
                self._pulling = not self._byte << self._bit & 0x80
        elif self._writing is not None:
            self._writing.append(self._byte)
            self._pulling = True
        elif self._reading is None:
            self._pulling = self._begin(self._byte >> 1, bool(self._byte & 1))
            self._bit = self._bit if self._pulling else None
