"""The DS18B20, from its data sheet: with its own supply, and under a pull-up resistor."""

from collections.abc import Generator

from steadyloop_host.devices.gpio import Bench, GPIODevice

# Seconds
_RESET = 450e-6  # The line is low for longer than this.
_SAMPLE = 30e-6  # after a slot's falling edge, when the part reads the line, or lets go of a 0 that it sent
_PRESENCE = (30e-6, 150e-6)  # after a reset

_POWER_UP = bytes([0x50, 0x05, 0x4B, 0x46, 0x7F, 0xFF, 0x0C, 0x10])  # 85 degrees, and 12 bits

# It yields the bit to send in the next slot, or 1 to listen; and is given what the line then showed.
Talk = Generator[int, int, None]


def crc8(data: bytes) -> int:
    """x^8 + x^5 + x^4 + 1, with the lowest bit first."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x8C * (crc & 1)
    return crc


class Model(GPIODevice):
    rom = bytes([0x28, 0x53, 0x4C, 0x4F, 0x4F, 0x50, 0x00])
    rom += bytes([crc8(rom)])

    def attach(self, bench: Bench) -> None:
        super().attach(bench)
        self._pin = self.pins["onewire"]
        self._pad = bytearray(_POWER_UP)
        self._converting: tuple[float, float] | None = None  # from when to when
        self._talk: Talk | None = None
        self._sending, self._fell, self._pulling = 1, 0.0, False

    def update(self) -> None:
        if self.fault == "power-loss":
            self._pad[:], self._converting = _POWER_UP, None
        self._pull(self._pulling)

    def edge(self, pin: int, level: int) -> None:
        if not level:
            self._fell = self.t
            if self._talk and not self._sending:
                self._pull(True)
                self.after(_SAMPLE, self._pull, False)
        elif self.t - self._fell > _RESET:
            self._talk = self._after_reset()
            self._sending = next(self._talk)
            self.after(_PRESENCE[0], self._pull, True)
            self.after(_PRESENCE[1], self._pull, False)
        elif self._talk:
            try:
                self._sending = self._talk.send(self._sending & (self.t - self._fell < _SAMPLE))
            except StopIteration:
                self._talk = None
        self._pull(self._pulling)

    def _pull(self, low: bool) -> None:
        """Bring the line up to date."""
        self._pulling, fault = low, self.fault
        if fault in ("open", "bus-high", "shorted", "bus-low"):
            self._talk, low = None, fault in ("shorted", "bus-low")
        self.drive(self._pin, self.level(self._pin) and not low)

    def _after_reset(self) -> Talk:
        command = yield from _take(1)
        if command == b"\x33":
            yield from _give(self.rom)
        elif command == b"\xf0":  # a search: each bit, its opposite, and the chip's choice
            for bit in _bits(self.rom):
                yield bit
                yield 1 - bit
                if (yield 1) != bit:
                    return
        elif command != b"\xcc" and (command != b"\x55" or (yield from _take(8)) != self.rom):
            return
        yield from self._function((yield from _take(1))[0])

    def _function(self, command: int) -> Talk:
        self._finish_conversion()
        if command == 0x44:
            self._converting = self._converting or (self.t, self.t + 0.75 / (8 >> (self._pad[4] >> 5)))
            end = self._converting[1]
            while True:
                yield int(self.t >= end)
        elif command == 0xBE:
            self.y  # noqa: B018 - The rig times its samples by each reading.
            data = bytearray([*self._pad, crc8(bytes(self._pad))])
            data[1] ^= 0x02 * (self.fault == "bad-crc")
            yield from _give(bytes(data))
        elif command == 0x4E:
            self._pad[2:5] = yield from _take(3)
            self._pad[4] = self._pad[4] & 0x60 | 0x1F

    def _finish_conversion(self) -> None:
        if self.fault == "power-loss":
            self.update()
        if self._converting and self.t >= self._converting[1]:
            step = 8 >> (self._pad[4] >> 5)
            steps = min(max(round(16 * self.y_at(sum(self._converting) / 2) / step) * step, -2048), 2047)
            self._pad[:2] = steps.to_bytes(2, "little", signed=True)
            self._pad[6], self._converting = 0x10 - (steps & 0x0F), None


def _bits(data: bytes) -> list[int]:
    return [byte >> at & 1 for byte in data for at in range(8)]


def _give(data: bytes) -> Talk:
    for bit in _bits(data):  # noqa: UP028 - A list's iterator takes no `send`.
        yield bit


def _take(count: int) -> Generator[int, int, bytes]:
    value = 0
    for at in range(8 * count):
        value |= (yield 1) << at
    return value.to_bytes(count, "little")
