"""Time-proportioning output, as a loop's `write` function. It takes u in counts, and allocates nothing."""

from array import array

from steadyloop.laws.checks import number
from steadyloop.viper import const, micropython

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable  # noqa: UP035

_FULL = const(0x3FFF)  # SlowPWM keeps 14 bits of u,
_LONGEST = const(30000)  # so that twice this many samples of it make a small integer.

# SlowPWM's words, in samples
_WINDOW = const(0)
_LEAST = const(1)
_LEFT = const(2)  # of this window
_ON = const(3)
_OWED = const(4)  # times _FULL, and signed


class SlowPWM:
    """Switches `pin`, a relay or an SSR, on once in every `window` seconds, for u's share of that time.

    It counts the loop's samples, so it needs the loop's `dt`. No pulse and no gap is shorter than `least`
    seconds. What that or the sampling leaves over is made up in later windows, so the mean is u's.
    """

    def __init__(self, pin: "Callable[[int], object]", *, window: float, dt: float, least: float = 0) -> None:
        if not callable(pin):
            raise ValueError(f"pin must be a machine.Pin or a function, not {pin!r}")
        dt = number("dt", dt, 1e-9)
        samples = round(number("window", window, 2 * dt, _LONGEST * dt) / dt)
        # Rounded up, but not for the last digit of a board's float.
        shortest = max(int(number("least", least, 0, window / 2) / dt + 0.999), 1)
        self.w = array("i", (samples, shortest, 0, 0, 0))
        self._pin, self._dt = pin, dt
        self.halt(0)

    def _suit(self, loop: "Any") -> None:
        if abs(self._dt - loop._dt) > self._dt / 1000:
            raise ValueError(
                f"dt is {self._dt:g} in SlowPWM and {loop._dt:g} in the loop; give it the loop's"
            )

    @micropython.native
    def __call__(self, u: int) -> None:
        self._pin(self.switch(u))

    @micropython.native
    def switch(self, u: int) -> int:
        """One sample: 1 if the pin is to be on."""
        w = self.w
        window, least = w[_WINDOW], w[_LEAST]
        left = w[_LEFT] or window
        u >>= 2
        if u == 0 or u == _FULL:  # Off means off, whatever is owed; and full, full.
            w[_OWED] = 0
        wanted = (w[_OWED] + u * left + (_FULL >> 1)) // _FULL  # samples, if u stays as it is
        if left == window:
            w[_ON] = int(wanted >= least)
        elif wanted < 1 and least <= left <= window - least:
            w[_ON] = 0
        w[_OWED] = min(max(w[_OWED] + u - w[_ON] * _FULL, -window * _FULL), window * _FULL)
        w[_LEFT] = left - 1
        return w[_ON]

    @micropython.native
    def halt(self, u: int) -> None:
        """For a loop that stops: off at once, whatever `least` is; or on, if u is full."""
        self.w[_LEFT] = self.w[_OWED] = 0
        self._pin(int(u >= 0xFFFF))
