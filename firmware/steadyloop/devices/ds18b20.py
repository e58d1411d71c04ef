"""The DS18B20, a 1-Wire probe: -55 to 125 degrees C, in steps of 1/16 at 12 bits.

Its scratchpad, from the data sheet: the temperature, signed, low byte first; two alarm bytes; the
configuration, whose bits 6 and 5 are the resolution and whose low five are set; three reserved bytes; a CRC.
"""

from steadyloop.devices.digital import Digital
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_MATCH_ROM = const(0x55)
_SKIP_ROM = const(0xCC)
_CONVERT = const(0x44)
_READ = const(0xBE)
_WRITE = const(0x4E)

_AT_POWER_UP = const(0x550)  # 85 degrees
_UNCONVERTED = const(0x0C)  # byte 6 until the first conversion. Some clones never change it.
_NEAR = const(32)  # 2 degrees

_ABSENT = const(0)
_ONES = const(1)
_ZEROS = const(2)
_CRC = const(3)
_POWER = const(4)
_RANGE = const(5)


class DS18B20(Digital):
    """A 1-Wire temperature probe with its own supply; parasite power is not supported. y is in Celsius.

    One sample starts a conversion and a later one reads it. A reading takes the processor for 10 ms, or 20 ms
    with `rom`. So the loop uses a soft timer, and `dt` must be at least twice that time. The other parameters
    are as in `Sensor`.

    Args:
        pin (machine.Pin): The data pin, or a `onewire.OneWire`.
        rom (bytes): One of several probes, from `onewire.OneWire(pin).scan()`. Default: the only one.
        bits (bits): 9 to 12. Each bit less doubles the step and halves the conversion time. Default: 12.
    """

    FAULTS = (
        "no DS18B20 answers, so check its wires and the 4.7 kohm pull-up",
        "the 1-Wire bus reads all ones, so check the probe's wires and its rom",
        "the 1-Wire bus reads all zeros, so it is shorted to ground or lacks its pull-up",
        "the DS18B20's data has a bad CRC, from noise, a long cable or a second probe",
        "the DS18B20 gives the 85 C of power-up, so check its supply",
        "the temperature is outside the DS18B20's range",
    )
    step = 0.0625
    _hard = False

    def __init__(
        self, pin: "Any", *, rom: "bytes | None" = None, bits: int = 12, period: "float | None" = None
    ) -> None:
        if bits not in (9, 10, 11, 12):
            raise ValueError(f"bits must be from 9 to 12, not {bits!r}")
        if not (rom is None or (isinstance(rom, (bytes, bytearray)) and len(rom) == 8)):
            raise ValueError(f"rom must be 8 bytes, as OneWire.scan() gives them, not {rom!r}")
        if not (hasattr(pin, "OPEN_DRAIN") or hasattr(pin, "crc8")):
            raise ValueError(f"pin must be a machine.Pin or a onewire.OneWire, not {pin!r}")
        self._busy = 0.02 if rom else 0.01  # The next conversion starts this late in the sample.
        self.conversion = conversion_time(bits) + self._busy
        super().__init__(period)
        self._bus = pin if hasattr(pin, "crc8") else __import__("onewire").OneWire(pin)
        self._address = bytes([_MATCH_ROM]) + rom if rom else bytes([_SKIP_ROM])
        self._setting, self._mask = (bits - 9) << 5 | 0x1F, -1 << 12 - bits  # The low bits are undefined.
        self._pad = bytearray(9)
        self._before = 0  # the last good reading
        self._configured = self._converting = False

    def _suit(self, loop: "Any") -> None:
        if loop._dt < 2 * self._busy:
            raise ValueError(f"dt must be at least {2 * self._busy:g}, which is twice a DS18B20's reading")
        super()._suit(loop)

    def _send(self, command: int) -> bool:
        """Whether any probe is there to hear it."""
        bus = self._bus
        if not bus.reset():
            return False
        bus.write(self._address)
        bus.writebyte(command)
        return True

    def _convert(self) -> None:
        if not self._configured and self._send(_WRITE):
            self._bus.writebyte(0x7F)  # no alarm, high
            self._bus.writebyte(0x80)  # or low
            self._bus.writebyte(self._setting)
            self._configured = True
        self._converting = self._send(_CONVERT)

    def _steps(self) -> "int | None":
        fault = self._fault()
        pad = self._pad
        steps = (((pad[1] << 8 | pad[0]) ^ 0x8000) - 0x8000) & self._mask
        if fault is None:
            # A true 85 is told from that of power-up by byte 6, or on a clone by the reading before it.
            if steps == _AT_POWER_UP and pad[6] == _UNCONVERTED and abs(steps - self._before) > _NEAR:
                fault = _POWER
            elif not -880 <= steps <= 2000:
                fault = _RANGE
        if fault is not None:
            self._configured = False  # It may have lost its power.
            return self._fail(fault)
        self._before = steps
        return steps

    def _fault(self) -> "int | None":
        """Read the scratchpad."""
        pad = self._pad
        # If the probe missed the command to convert, it still holds an old reading.
        if not (self._converting and self._send(_READ)):
            return _ABSENT
        self._bus.readinto(pad)
        if pad[4] == 0:  # Nine zeros have a good CRC.
            return _ZEROS
        if self._bus.crc8(pad):
            return _ONES if pad[4] == 0xFF else _CRC
        # A probe that has lost its setting is slower than was allowed for. Some clones have only 12 bits.
        return _POWER if pad[4] != self._setting and pad[2] != 0x7F else None


def conversion_time(bits: int) -> float:
    """The data sheet's longest, in seconds."""
    return 0.75 / (1 << 12 - bits)
