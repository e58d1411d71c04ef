"""Sensors whose reading is a whole number of equal steps, and its conversion to counts.

    counts = (steps - origin) x gain + offset

The gain has 24 bits, in two halves, so that each product is a small integer and the result is within a count.
"""

from array import array

from steadyloop.devices.driver import Driver
from steadyloop.viper import const, micropython

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_ORIGIN = const(0)  # the step nearest the low end of y_range
_TURN = const(1)  # the steps in y_range, if that is a circle
_LEAST = const(2)  # steps from the origin: a sixteenth of y_range beyond each end
_MOST = const(3)
_SHIFT = const(4)  # bits that are dropped, where y_range has more than 2^17 steps
_GAIN = const(5)  # counts a step, in Q12,
_FINE = const(6)  # and the next 12 bits
_OFFSET = const(7)  # Q12

_FEWEST = const(4)  # steps in y_range
_FURTHEST = const(0x10000000)  # steps from 0


class Digital(Driver):
    """A subclass has `_steps()`, which gives the reading as a multiple of `step`, or else calls `_fail`."""

    step = 1.0  # in y's units

    def __init__(self, period: "float | None") -> None:
        super().__init__(period)
        self.w = array("i", bytes(32))

    def _suit(self, loop: "Any") -> None:
        low, high = loop._y_range
        w, step = self.w, self.step
        steps = (high - low) / step
        if steps < _FEWEST or max(-low, high) / step > _FURTHEST:
            raise ValueError(f"y_range must hold from 4 to 2^28 of the sensor's steps, which are {step:g}")
        whole, shift = round(steps), 0
        wraps = getattr(loop.law, "wrap", False) is True
        if wraps and abs(steps - whole) > 0.01 + steps / 1e6:
            raise ValueError(f"y_range wraps, so it must hold a whole number of steps of {step:g}")
        while whole >> shift > 0x20000:
            shift += 1
        gain = 65535 * 4096 / steps
        w[_ORIGIN], w[_TURN], w[_SHIFT] = round(low / step), whole * wraps, shift
        w[_LEAST], w[_MOST] = -1 - (whole >> 4), whole + 2 + (whole >> 4)
        w[_OFFSET] = round((w[_ORIGIN] - low / step) * gain) + 2048
        gain *= 1 << shift
        w[_GAIN], w[_FINE] = int(gain), int(gain % 1 * 4096)

    @micropython.native
    def _measure(self) -> "int | None":
        steps, w = self._steps(), self.w
        if steps is None:
            return None
        steps -= w[_ORIGIN]
        if w[_TURN]:
            steps %= w[_TURN]
        steps = min(max(steps, w[_LEAST]), w[_MOST]) >> w[_SHIFT]
        return (steps * w[_GAIN] + (steps * w[_FINE] >> 12) + w[_OFFSET]) >> 12

    def _value(self) -> "float | None":
        steps = self._steps()
        return None if steps is None else steps * self.step

    def _steps(self) -> "int | None":
        raise NotImplementedError
