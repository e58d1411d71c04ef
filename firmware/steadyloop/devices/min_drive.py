"""A least drive, for a fan or a motor that stalls under it."""

from array import array

from steadyloop.laws.base import to_counts
from steadyloop.laws.checks import number
from steadyloop.viper import const, micropython

_ZERO = const(0)  # in counts
_LEAST = const(1)
_WAY = const(2)  # in which it drives: 1, -1, or 0 while it is off


class MinDrive:
    """Rounds a smaller u up to `min_drive` or down to 0: up from half of it, and down from a quarter.

    So the plant never gets more than three quarters of `min_drive` away from the law's u, and at the law's
    limits it gets just that u. The integrator has nothing to wind up against. The gap prevents chatter.
    """

    def __init__(self, min_drive: float, u_range: "tuple[float, float]") -> None:
        low, high = u_range
        if not low <= 0 < high:
            raise ValueError(f"min_drive needs a u_range with a 0 that is off, not {u_range!r}")
        zero = to_counts(0, u_range)
        least = number("min_drive", min_drive, 0, min(high, -low or high)) / (high - low) * 65535
        self.w = array("i", (zero, int(least + 1.499), 0))  # Up, and for the rounding of zero.

    @micropython.native
    def shape(self, u: int) -> int:
        """One sample, in counts."""
        w = self.w
        way = 1 if u > w[_ZERO] else -1
        size = (u - w[_ZERO]) * way
        if size <= w[_LEAST] >> (2 if way == w[_WAY] else 1):
            way = 0
        w[_WAY] = way
        return min(max(w[_ZERO] + way * max(size, w[_LEAST]), 0), 0xFFFF)
