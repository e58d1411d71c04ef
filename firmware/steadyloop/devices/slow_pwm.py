"""Time-proportioning output, as a loop's `write` function. It takes u in counts, and allocates nothing."""

from array import array

from steadyloop.devices import samples_in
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
    """Time-proportional output for a relay or an SSR: on once in each window, for u's share of that time.

    Time that `least` or the sampling leaves over is added to later windows, so the mean is right. When the
    loop stops, the pin goes off at once, or on if `safe` is the top of `u_range`.

    Args:
        pin (machine.Pin): The output.
        window (s): The cycle time: 2 to 30,000 samples.
        dt (s): Needed only outside a loop, where you call the object with counts. Default: the loop's.
        least (s): The minimum on time and off time. Default: 0.
    """

    def __init__(
        self, pin: "Callable[[int], object]", *, window: float, dt: "float | None" = None, least: float = 0
    ) -> None:
        if not callable(pin):
            raise ValueError(f"pin must be a machine.Pin or a function, not {pin!r}")
        self._pin, self._window = pin, number("window", window, 1e-9)
        self._least, self._dt = number("least", least, 0, window / 2), 0.0
        self.w = array("i", bytes(20))
        if dt is not None:
            self._count_in(number("dt", dt, 1e-9))
        self.halt(0)

    @property
    def shortest(self) -> int:
        """`least`, in samples."""
        return self.w[_LEAST]

    def _count_in(self, dt: float) -> None:
        self.w[_WINDOW] = round(number("window", self._window, 2 * dt, _LONGEST * dt) / dt)
        self.w[_LEAST], self._dt = max(samples_in(self._least, dt), 1), dt

    def _suit(self, loop: "Any") -> None:
        if not self._dt:
            self._count_in(loop._dt)
        elif abs(self._dt - loop._dt) > self._dt / 1000:
            raise ValueError(
                f"dt is {self._dt:g} in SlowPWM and {loop._dt:g} in the loop; leave SlowPWM's out"
            )

    @micropython.native
    def __call__(self, u: int) -> None:
        if not self._dt:
            raise ValueError("give the SlowPWM itself to the loop, as its write; or give it dt")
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
    def owe(self, samples: int) -> None:
        """The pin has been on for so many samples fewer than `switch` said. Make that up later."""
        self.w[_OWED] += samples * _FULL

    @micropython.native
    def halt(self, u: int) -> None:
        """For a loop that stops: off at once, whatever `least` is; or on, if u is full."""
        self.w[_LEFT] = self.w[_OWED] = 0
        self._pin(int(u >= 0xFFFF))
