"""What the rig sees of the emulated chip: the drive on its output pins, and when its first sample was due."""

from collections.abc import Callable
from typing import Any

import numpy as np
from rp2040py.gpio_pin import GPIOPinState
from rp2040py.peripherals.pwm import CHN_CC, CHN_CTR, CSR_EN
from rp2040py.sio import GPIO_OUT_CLR, GPIO_OUT_SET

from steadyloop.generated import sample_words as words
from steadyloop_host.pins.wiring import Wiring

_TICKS = 0x40054028  # the timer's count of microseconds
_HEAP_BLOCK = 4  # words


class Outputs:
    """`on_write` is called before each write to one of them, and given what makes that write."""

    def __init__(self, mcu: Any, wiring: Wiring, on_write: Callable[[Callable[[], None]], None]) -> None:
        self._mcu, self._on_write = mcu, on_write
        self._pins = list(zip(wiring.output_pins.values(), wiring.switched, strict=True))
        self.latched: float | None = None  # under a FastLoop: the duty that was set a period ago
        for number in {gpio >> 1 & 7 for gpio, switched in self._pins if not switched}:
            self._tap_pwm(mcu.pwm.channels[number])
        if relays := sum(1 << gpio for gpio, switched in self._pins if switched):
            self._tap_relays(relays)

    @property
    def sides(self) -> list[float]:
        """Each pin's mean, from 0 to 1."""
        return [self._level(gpio, switched) for gpio, switched in self._pins]

    @property
    def duty(self) -> float:
        """The first pin's, less any second one's."""
        first, *second = self.sides
        return first - sum(second)

    def _level(self, gpio: int, switched: bool) -> float:
        if switched:
            return float(self._mcu.gpio[gpio].value == GPIOPinState.HIGH)
        pwm = self._mcu.pwm.channels[gpio >> 1 & 7]
        return min((pwm.cc >> 16 * (gpio & 1) & 0xFFFF) / (pwm.top + 1), 1.0) if pwm.csr & CSR_EN else 0.0

    def _tap_pwm(self, pwm: Any) -> None:
        write_register = pwm.write_register

        def on_write(offset: int, value: int) -> None:
            if offset == CHN_CC:
                return self._on_write(lambda: write_register(offset, value))
            if offset == CHN_CTR and value:  # Only a FastLoop does that. Its samples are the wraps.
                pwm.alarm_bottom.enable, self.latched = True, self.duty
            return write_register(offset, value)

        pwm.write_register = on_write
        # Only the mean matters, and emulating each edge would take most of the time.
        for alarm in (pwm.alarm_a, pwm.alarm_b, pwm.alarm_bottom):
            alarm.enable = False

    def _tap_relays(self, mask: int) -> None:
        write = self._mcu.sio.write_uint32

        def on_write(offset: int, value: int) -> None:
            if offset in (GPIO_OUT_SET, GPIO_OUT_CLR) and value & mask:
                return self._on_write(lambda: write(offset, value))
            return write(offset, value)

        self._mcu.sio.write_uint32 = on_write


def first_sample_age(mcu: Any, dt: float) -> float | None:
    """If a `PinLoop` with this period is in its first sample, the seconds since that was due.

    No pin shows when a loop starts: an encoder is read unseen, and a driver's set-up looks like a reading.
    So this looks through the chip's memory for the loop's words.
    """
    memory = np.frombuffer(mcu.sram, dtype="<i4")
    starts = _HEAP_BLOCK * np.flatnonzero(
        memory[words.PERIOD : -words.WORDS : _HEAP_BLOCK] == round(dt * 1e6)
    )
    for w in (memory[start : start + words.WORDS] for start in starts):
        age = ((mcu.read_uint32(_TICKS) - int(w[words.DUE]) + 1000) & words.MASK) - 1000
        if w[words.STATE] == words.RUNNING and not w[words.PERIODS] and age < dt * 1e6:
            return max(age, 0) / 1e6
    return None
