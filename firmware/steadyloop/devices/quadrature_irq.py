"""Count an encoder's edges with pin interrupts, on a board that has nothing better."""

from steadyloop.viper import const, micropython

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


class Counter:
    def __init__(self, a: "Any", b: "Any") -> None:
        self._a, self._b = a, b
        self._edges, self._way = self._phase(), 0
        handler = self._on_edge
        for pin in (a, b):
            try:
                pin.irq(handler, pin.IRQ_RISING | pin.IRQ_FALLING, hard=True)
            except (TypeError, ValueError):  # An ESP32 has only soft ones.
                pin.irq(handler, pin.IRQ_RISING | pin.IRQ_FALLING)

    @micropython.native
    def count(self) -> int:
        """Modulo 2^23."""
        return self._edges

    @micropython.native
    def _phase(self) -> int:
        """0 to 3 in each cycle, from its Gray code."""
        b = self._b()
        return b << 1 | self._a() ^ b

    @micropython.native
    def _on_edge(self, pin: object) -> None:
        # It goes by the pins as they are now, so a bounce or a late call counts nothing twice.
        move = (self._phase() - self._edges) & 3
        if move == 2:  # It has missed one, most likely of the same direction as the last.
            move = 2 * self._way or 2
        elif move:
            move = self._way = 2 - move
        self._edges = (self._edges + move) & 0x7FFFFF
