"""An encoder's positions as counts, over a travel that is longer than `y_range`.

A count is as large as in `y_range`, and 0 is position 0. Every position goes through its nearest edge, in
whole numbers. So a target is always a position that the encoder can read, however far away it is.
"""

from steadyloop.generated.move_words import FURTHEST
from steadyloop.laws.checks import number, numbers
from steadyloop.viper import const

_MOST_EDGES = const(0x7000000)  # from 0, so that the first reading's 28 bits tell where it is


class Travel:
    """`per_unit` is the edges in a unit of y, and `start` the first position. A reading has `bits`."""

    def __init__(
        self,
        limits: "tuple[float, float]",
        per_unit: float,
        y_range: "tuple[float, float]",
        start: float = 0,
        bits: int = 28,
    ) -> None:
        low, high = numbers("travel", limits, 2, 2)
        if low >= high:
            raise ValueError(f"travel must run from low to high, not {limits!r}")
        self.limits, self.bits, self.per_unit = (low, high), bits, per_unit
        edges = (y_range[1] - y_range[0]) * per_unit
        if not 4 <= edges <= 65536:
            raise ValueError(f"with travel, y_range must hold from 4 to 65536 edges, not {edges:g}")
        self.gain = max(round(65535 * 32768 / edges), 32768)  # the counts in an edge, in Q15
        self.unit = 32768 / self.gain / per_unit  # of a count
        furthest = max(-low, high)
        if furthest * per_unit > _MOST_EDGES:
            raise ValueError(f"travel must stay within {_MOST_EDGES / per_unit:.4g} of 0")
        if furthest > FURTHEST * self.unit:
            raise ValueError(f"travel must stay within {FURTHEST * self.unit:.4g} of 0; or widen y_range")
        self.start = self.edges(start)

    def edges(self, position: float) -> int:
        # A board's floats have 24 bits. So whole units are counted apart, which is exact.
        whole, per_unit = int(position), self.per_unit
        return whole * int(per_unit) + round(whole * (per_unit % 1) + (position - whole) * per_unit)

    def counts(self, name: str, position: float, limits: "tuple[float, float]") -> int:
        number(name, position, *limits)
        return self.edges(position) * self.gain >> 15

    def position(self, counts: int) -> float:
        return ((counts << 15) + 16384 + (self.gain >> 1)) // self.gain / self.per_unit
