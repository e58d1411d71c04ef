"""Split-range control: a heater for u above 0 and a cooler for u below, as a loop's `write`.

    a side's drive = gain x (|u| - dead_zone) / (its end of u_range - dead_zone),  from 0 to 1

Anti-windup: the law's limits are moved in to where a side reaches full drive, and to 0 while the cooler waits
for its first start. Time that a least on or off time adds or takes is made up in a relay's later windows.
"""

from array import array

from steadyloop.devices import samples_in
from steadyloop.devices.slow_pwm import SlowPWM
from steadyloop.laws.base import to_counts
from steadyloop.laws.checks import number, numbers
from steadyloop.viper import const, micropython

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# Each side's words: the heater's from 0, and the cooler's from _COOL. Times are in samples.
_LEVEL = const(0)  # its drive, 0 to 65535
_FULL = const(1)  # the counts of u past the dead zone that give full drive
_MIN_ON = const(2)
_MIN_OFF = const(3)
_WAIT = const(4)  # until it may switch
_END = const(5)  # the u of full drive, in counts
_OWN = const(6)  # the limit that the program gave the law on this side,
_SET = const(7)  # and the one that it has now
_COOL = const(8)
_ZERO = const(16)
_DEAD = const(17)
_DELAY = const(18)  # what is left of `start_delay`
_WORDS = const(19)

_LONGEST = const(0x20000000)

# As functions, which the tuner can compile.
_switch, _owe = SlowPWM.switch, SlowPWM.owe


class HeatCool:
    """Split-range control: u above 0 heats, and u below 0 cools.

    The two are never on together, and one sample passes between them. A pair of numbers is for the heater and
    the cooler; one number is for both.

    Args:
        heat (actuator): A `SlowPWM`, a `machine.PWM`, an `Actuator`, or a `machine.Pin` for on and off.
        cool (actuator): The same, for the cooler.
        gain (ratio): A side's drive is gain (|u| - dead_zone) / (its end of `u_range` - dead_zone). Give the
            weaker side more. Default: 1.
        dead_zone (u): Both are off while |u| is under this. Default: 0.
        min_on (s): The minimum on time. Only a stop or a trip shortens it. Default: 0, or a `SlowPWM`'s
            `least`.
        min_off (s): The minimum off time, also across a restart. Default: 0, or a `SlowPWM`'s `least`.
        start_delay (s): The wait before the cooler first starts, since a power cut may just have stopped a
            compressor. Default: the cooler's `min_off`.
    """

    def __init__(
        self,
        heat: "Any",
        cool: "Any",
        *,
        gain: "Any" = 1,
        dead_zone: float = 0,
        min_on: "Any" = 0,
        min_off: "Any" = 0,
        start_delay: "float | None" = None,
    ) -> None:
        self.heat, self.cool = _Side("heat", heat), _Side("cool", cool)
        if heat is cool:
            raise ValueError("heat and cool are the same actuator; give each its own")
        self._hard = getattr(heat, "_hard", True) and getattr(cool, "_hard", True)
        self._settings = (_pair("gain", gain, 0.01), _pair("min_on", min_on, 0), _pair("min_off", min_off, 0))
        self._dead_zone = dead_zone
        self._start_delay = None if start_delay is None else number("start_delay", start_delay, 0)
        self.w = array("i", bytes(4 * _WORDS))
        self._law: Any = None

    def _suit(self, loop: "Any") -> None:
        (low, high), dt, w = loop._u_range, loop._dt, self.w
        if not low < 0 < high:
            raise ValueError(f"u_range must run from below 0 to above it for HeatCool, not {(low, high)!r}")
        w[_ZERO] = zero = to_counts(0, (low, high))
        dead_zone = number("dead_zone", self._dead_zone, 0, 0.9 * min(-low, high))
        w[_DEAD] = dead = round(dead_zone / (high - low) * 65535)
        for at, side, end, room in ((0, self.heat, high, 0xFFFF - zero), (_COOL, self.cool, -low, zero)):
            gain, min_on, min_off = (pair[at // _COOL] for pair in self._settings)
            least = side.suit(dt, end)
            w[at + _MIN_ON] = max(min(samples_in(min_on, dt), _LONGEST), least)
            w[at + _MIN_OFF] = max(min(samples_in(min_off, dt), _LONGEST), least)
            w[at + _FULL] = max(round((room - dead) / gain), 1)
            reach = min(dead + w[at + _FULL], room)
            w[at + _END] = zero - reach if at else zero + reach
            if loop.law is not self._law:  # Otherwise the limits that it has are not the program's own.
                w[at + _SET] = -1
        if self._start_delay is not None:
            w[_DELAY] = min(samples_in(self._start_delay, dt), _LONGEST)
        elif w[_COOL + _MIN_OFF] > 1:
            w[_DELAY] = w[_COOL + _MIN_OFF]
        if hasattr(loop.law, "_limits"):
            self._law = loop.law
            self._limit()

    @micropython.native
    def __call__(self, u: int) -> None:
        w = self.w
        if not w[_FULL]:
            raise ValueError("give the HeatCool itself to the loop, as its write")
        waiting, law = w[_DELAY], self._law
        self.divide(u)
        self.heat.write(w[_LEVEL])
        self.cool.write(w[_COOL + _LEVEL])
        if law and (waiting or law._limits[0] != w[_COOL + _SET] or law._limits[1] != w[_SET]):
            self._limit()

    @micropython.native
    def divide(self, u: int) -> int:
        """One sample: the heater's drive less the cooler's."""
        w = self.w
        heating, cooling = w[_LEVEL], w[_COOL + _LEVEL]
        u -= w[_ZERO]
        level = _drive(w, 0, self.heat, u, cooling)
        if w[_DELAY] and not cooling:  # The cooler's first window begins when this ends.
            w[_DELAY] -= 1
            return level
        return level - _drive(w, _COOL, self.cool, -u, heating)

    @micropython.native
    def halt(self, u: int) -> None:
        """For a loop that stops. The side that goes off is written first, and the other whatever happens."""
        u -= self.w[_ZERO]
        first = 0 if u <= 0 else _COOL
        try:
            self._halt(first, 0)
        finally:
            self._halt(_COOL - first, abs(u))

    @micropython.native
    def _halt(self, at: int, u: int) -> None:
        w, side = self.w, self.cool if at else self.heat
        level = 0xFFFF if u == abs(w[_ZERO] - (0 if at else 0xFFFF)) else _demand(w, at, u)
        if w[at + _LEVEL] and not level:
            w[at + _WAIT] = w[at + _MIN_OFF]
        w[at + _LEVEL] = level  # First, or a sample in between would keep the side on for its `min_on`.
        side.halt(level)

    @micropython.native
    def _limit(self) -> None:
        """Keep the law's limits within what the sides can do, and within the program's own."""
        w, limits = self.w, self._law._limits
        if limits[0] != w[_COOL + _SET]:
            w[_COOL + _OWN] = limits[0]
        if limits[1] != w[_SET]:
            w[_OWN] = limits[1]
        w[_COOL + _SET] = low = self.within(w[_COOL + _OWN], w[_DELAY])
        w[_SET] = high = max(self.within(w[_OWN], w[_DELAY]), low)
        if low != limits[0] or high != limits[1]:
            self._law.limit_counts(low, high)

    @micropython.native
    def within(self, u: int, waiting: int) -> int:
        """The nearest u, in counts, that the sides can follow; while `waiting`, without the cooler."""
        w = self.w
        return min(max(u, w[_ZERO if waiting else _COOL + _END]), w[_END])

    @property
    def delay(self) -> int:
        """The samples that are left of `start_delay`."""
        return self.w[_DELAY]


class _Side:
    """One actuator, which takes this for its loop. `w` is a SlowPWM's words, and empty for any other."""

    def __init__(self, name: str, actuator: "Any") -> None:
        self._actuator, self._switched = actuator, isinstance(actuator, SlowPWM)
        self.w = actuator.w if self._switched else array("i")
        self._write = getattr(actuator, "duty_u16", actuator._pin if self._switched else actuator)
        if not callable(self._write):
            raise ValueError(f"{name} must be a SlowPWM, a PWM, an Actuator or a Pin, not {actuator!r}")
        self._dt, self._u_range = 0.0, (0.0, 1.0)
        if not hasattr(actuator, "_suit"):  # The others are off already, or have no range yet.
            self.write(0)

    def suit(self, dt: float, end: float) -> int:
        """Returns its own least on and off time, in samples."""
        self._dt, self._u_range = dt, (0.0, end)
        if hasattr(self._actuator, "_suit"):
            self._actuator._suit(self)
        return self._actuator.shortest if self._switched else 0

    @micropython.native
    def write(self, level: int) -> None:
        self._write(level & 1 if self._switched else level)

    @micropython.native
    def halt(self, level: int) -> None:
        if self._switched:
            self._actuator.halt(level)
        else:
            self._write(level)


@micropython.native
def _drive(w: "Any", at: int, side: "Any", u: int, other: int) -> int:
    """A side's drive for this sample. `other` is that of the other side in the last."""
    wanted = _demand(w, at, u)
    if len(side.w):
        wanted = 0xFFFF * _switch(side, wanted)
    level, before = wanted, w[at + _LEVEL]
    w[at + _WAIT] = max(w[at + _WAIT] - 1, 0)
    if (level > 0) != (before > 0):
        if w[at + _WAIT] or other:
            level = before
            if len(side.w):
                _owe(side, 1 if wanted else -1)
        else:
            w[at + _WAIT] = w[at + (_MIN_ON if level else _MIN_OFF)]
    w[at + _LEVEL] = level
    return level


@micropython.native
def _demand(w: "Any", at: int, u: int) -> int:
    u = max(u - w[_DEAD], 0)
    return 0xFFFF if u >= w[at + _FULL] else (u << 14) // w[at + _FULL] << 2


def _pair(name: str, value: "Any", least: float) -> "list[float]":
    both = numbers(name, tuple(value) if isinstance(value, (list, tuple)) else (value, value), 2, 2)
    return [number(name, each, least) for each in both]
