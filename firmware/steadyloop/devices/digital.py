"""Sensors whose reading is a whole number of equal steps, and its conversion to counts.

    counts = (steps - origin) x gain + offset

The gain has 24 bits, in two halves, so that each product fits 31 bits and the result is within a count.
"""

from steadyloop.devices.driver import FAILED, Driver
from steadyloop.viper import const, micropython

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_NONE = const((None,))  # as an object, since viper cannot compare an object with a literal
_FEWEST = const(4)  # steps in y_range
_FURTHEST = const(0x10000000)  # steps from 0


class Digital(Driver):
    """A subclass has `_steps()`, which gives the reading as a multiple of `step`, or else calls `_fail`."""

    step = 1.0  # in y's units

    def __init__(self, period: "float | None") -> None:
        super().__init__(period)
        self._turn = 0  # the steps in y_range, if that is a circle
        self._scale: Any = None

    def _suit(self, loop: "Any") -> None:
        low, high = loop._y_range
        step = self.step
        steps = (high - low) / step
        if steps < _FEWEST or max(-low, high) / step > _FURTHEST:
            raise ValueError(f"y_range must hold from 4 to 2^28 of the sensor's steps, which are {step:g}")
        whole, shift = round(steps), 0
        wraps = getattr(loop.law, "wrap", False) is True
        if wraps and abs(steps - whole) > 0.01 + steps / 1e6:
            raise ValueError(f"y_range wraps, so it must hold a whole number of steps of {step:g}")
        while whole >> shift > 0x20000:  # Those bits are far below a count.
            shift += 1
        # From here in Q12. The origin is the step nearest the low end.
        gain, origin = 65535 * 4096 / steps, round(low / step)
        offset = round((origin - low / step) * gain) + 2048
        gain *= 1 << shift
        self._turn = whole * wraps
        least, most = -1 - (whole >> 4), whole + 2 + (whole >> 4)  # a sixteenth beyond each end
        self._scale = (
            self._steps,
            origin,
            self._turn,
            least,
            most,
            shift,
            int(gain),
            int(gain % 1 * 4096),
            offset,
        )

    @micropython.viper
    def _measure(self) -> int:
        read, origin, turn, least, most, shift, gain, fine, offset = self._scale
        reading = read()
        if reading is _NONE[0]:
            return int(FAILED)
        steps = int(reading) - int(origin)
        if turn:
            steps %= int(turn)
        if steps < int(least):
            steps = int(least)
        if steps > int(most):
            steps = int(most)
        steps >>= int(shift)
        return (steps * int(gain) + (steps * int(fine) >> 12) + int(offset)) >> 12

    def _value(self) -> "float | None":
        steps = self._steps()
        return None if steps is None else steps * self.step

    def _steps(self) -> "int | None":
        raise NotImplementedError
