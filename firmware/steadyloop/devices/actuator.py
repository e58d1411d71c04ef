"""Any driver's output, as a loop's `write`."""

from steadyloop.laws.base import from_counts, to_counts
from steadyloop.laws.checks import number
from steadyloop.viper import const, micropython

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


class Actuator:
    """Makes any driver the output of a loop.

    Args:
        function (u): It is called with u as a float. That allocates, so the loop uses a soft timer. Or a
            `machine.PWM`, which gets a duty of 0 to 100 % over `u_range` with no allocation.
        min_drive (u): The output is 0, or at least this. It goes on when u reaches half of this, and off when
            u falls to a quarter. Default: 0.
    """

    def __init__(self, function: "Any", *, min_drive: float = 0) -> None:
        self._hard = hasattr(function, "duty_u16")
        self._write = function.duty_u16 if self._hard else function
        if not callable(self._write):
            raise ValueError(f"function must be a function that takes u, or a machine.PWM, not {function!r}")
        self._min_drive = number("min_drive", min_drive, 0)
        self._least: Any = None
        self._span: Any = None
        self._zero = -1  # the count that is exactly 0

    def _suit(self, loop: "Any") -> None:
        self._span = span = loop._u_range
        if span[0] < 0 < span[1]:
            self._zero = to_counts(0, span)
        if self._min_drive:
            from steadyloop.devices.min_drive import MinDrive

            self._least = MinDrive(self._min_drive, span)

    @micropython.native
    def __call__(self, u: int) -> None:
        if not self._span:
            raise ValueError("give the actuator itself to the loop, as its write")
        if self._least:
            u = self._least.shape(u)
        self._write(u if self._hard else 0.0 if u == self._zero else from_counts(u, self._span))
