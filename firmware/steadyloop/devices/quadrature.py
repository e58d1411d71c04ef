"""An incremental encoder: its position or its speed, from all four edges of each cycle."""

import sys
import time
from array import array

from steadyloop.devices.digital import Digital
from steadyloop.laws.checks import flag, number
from steadyloop.loops.ticks import ticks_diff, ticks_us
from steadyloop.viper import const, micropython, ptr32

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_HALF = const(0x400000)  # Only 23 bits of a counter are used, so a move between readings must be less.
_FURTHEST = const(0x20000000)  # edges. The position stops here, where it is still a small integer.

# Its words
_SEEN = const(0)  # the counter, at the last reading
_EDGES = const(1)  # the position, plus _FURTHEST

_LOOK = 0.1  # seconds over which `read` takes a speed

_units = [8]  # The ESP32's pulse counters from this one up are taken. Other programs take the first.


class Quadrature(Digital):
    """An incremental encoder. y rises while A leads B, so swap the pins to reverse it.

    The other parameters are as in `Sensor`.

    Args:
        a (machine.Pin): Phase A.
        b (machine.Pin): Phase B.
        counts (edges/y): The edges in one unit of y. All four edges of a cycle count. Default: 1.
        speed (flag): y is the change of position per second. A longer `period` makes it finer. Default:
            False.
        position (y): The position at the start. A restart of the loop keeps the count. Default: 0.
        travel (y): The lowest and the highest position, for more edges than 16 bits hold. The law's `y_range`
            is then only a width, which moves with the setpoint. Default: none.

    Attributes:
        counter (text): What counts the edges: "pio", "pcnt" or "irq".
    """

    def __init__(
        self,
        a: "Any",
        b: "Any",
        *,
        counts: float = 1,
        speed: bool = False,
        position: float = 0,
        period: "float | None" = None,
        travel: "tuple[float, float] | None" = None,
    ) -> None:
        for name, pin in (("a", a), ("b", b)):
            if not hasattr(pin, "PULL_UP"):
                raise ValueError(f"{name} must be a machine.Pin, not {pin!r}")
        if a is b:
            raise ValueError(f"a and b are both {a!r}; an encoder needs two pins")
        super().__init__(period)
        self._per_unit, self._speed = number("counts", counts, 1e-9), flag("speed", speed)
        if speed and travel is not None:
            raise ValueError("travel goes with a position; leave out speed")
        self.step, self.travel = 1 / self._per_unit, travel
        furthest = _FURTHEST * self.step
        edges = round(number("position", position, -0.99 * furthest, 0.99 * furthest) * self._per_unit)
        for pin in (a, b):
            pin.init(pin.IN, pin.PULL_UP)  # for an encoder with open collectors, or with contacts
        self.counter, self._count = _counter(a, b)
        self.w = array("i", (self._count() & (2 * _HALF - 1), edges + _FURTHEST))
        # For a speed: the last reading's time, and the time between readings as `_nominal` times `_tick` us.
        self._at, self._tick, self._nominal = ticks_us(), 1, 1

    def position(self) -> float:
        """The position at the last reading, also with `speed`."""
        return (self.w[_EDGES] - _FURTHEST) / self._per_unit

    def _value(self) -> float:
        self._moved()
        if not self._speed:
            return self.position()
        time.sleep(_LOOK)
        return self._moved() / self._per_unit / _LOOK

    def _restart(self, dt: float, loop: "Any" = None) -> float:
        period = super()._restart(dt, loop)
        if self._speed and period:
            self.step, micros = 1 / (self._per_unit * period), round(period * 1e6)
            self._tick = max(micros >> 6, 1)
            self._nominal = micros // self._tick
            self._moved()
            self._at = ticks_us()
        return period

    def _travel_under(self, law: "Any", y_range: "Any") -> "Any":
        from steadyloop.loops.travel import Travel

        if getattr(law, "wrap", False) is True:
            raise ValueError("travel goes with a law that does not wrap; leave out one of the two")
        y_range = y_range or getattr(law, "y_range", (0, 0xFFFF))
        return Travel(self.travel or (0, 0), self._per_unit, y_range, self.position())

    def _suit(self, loop: "Any") -> None:
        if self.travel:
            self._measure = self._take = self._low_edges  # type: ignore[method-assign]
        else:
            super()._suit(loop)

    @micropython.native
    def _low_edges(self) -> int:
        return self._steps() & 0xFFFFFFF

    def _first(self, every: int, lead: int) -> int:
        return every * self._speed

    @micropython.viper
    def _moved(self) -> int:
        w = ptr32(self.w)
        count = int(self._count()) & (2 * _HALF - 1)
        moved = ((count - w[_SEEN] + _HALF) & (2 * _HALF - 1)) - _HALF
        edges = w[_EDGES] - _FURTHEST + moved
        turn = int(self._turn)
        if turn:
            edges %= turn
        if edges < 0 - _FURTHEST or edges >= _FURTHEST:
            edges -= moved
        w[_SEEN] = count
        w[_EDGES] = edges + _FURTHEST
        return moved

    @micropython.native
    def _steps(self) -> int:
        moved = self._moved()
        if not self._speed:
            return self.w[_EDGES] - _FURTHEST
        now, nominal = ticks_us(), self._nominal
        took, self._at = ticks_diff(now, self._at) // self._tick or 1, now
        # A sample that is late, or that follows an overrun, has had longer to count. Small jitter is ignored.
        return moved if abs(took - nominal) <= 2 else (moved * nominal + (took >> 1)) // took


def _counter(a: "Any", b: "Any") -> "tuple[str, Any]":
    """The best that this board has free: its name, and a function that gives its count."""
    if sys.platform == "rp2":
        from steadyloop.devices.quadrature_pio import counter

        count = counter(a, b)
        if count:
            return "pio", count
    encoder = getattr(__import__("machine"), "Encoder", None) if sys.platform == "esp32" else None
    while encoder and _units[0]:
        _units[0] -= 1
        try:
            return "pcnt", encoder(_units[0], a, b, phases=4, filter_ns=100).value
        except ValueError:  # This chip has fewer, or a `machine.Counter` has it.
            pass
    from steadyloop.devices.quadrature_irq import Counter

    return "irq", Counter(a, b).count
