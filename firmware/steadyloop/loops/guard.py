"""A watch on a loop's measurement and output, for the faults that no control law can correct.

    guard = Guard(y_limits=(5, 280), stall=(2.0, 60))
    with PinLoop(law, read, write, setpoint=200, guard=guard) as loop:
        loop.wait()  # raises Tripped

`check` sees only r, y and u, so it suits any law and either direction of action. Its words are in counts and
samples, and none is ever negative.
"""

from array import array

from steadyloop.laws.base import to_counts
from steadyloop.laws.checks import number, numbers
from steadyloop.viper import const, micropython, ptr32

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# State
_CAUSE = const(0)  # 0, or why it tripped
_MISSING = const(1)  # samples in a row without a reading
_OUTSIDE = const(2)  # samples outside the limits, less those inside since
_WAITED = const(3)  # samples at a limit of u without an answer from y
_PUSH = const(4)  # which limit that is, and on which side of the setpoint y lies
_MARK = const(5)  # the y from which the answer is measured
_FIRST = const(6)  # 1 during the first wait of a push
_Y_LAST = const(7)
_Y_BEFORE = const(8)
# The limits of u now in force: see `follow`.
U_LOW = const(9)
U_HIGH = const(10)
# Settings
_FLOOR = const(11)
_CEILING = const(12)
_PATIENCE = const(13)
_CHANGE = const(14)
_WINDOW = const(15)  # 0 without `stall`
_SAFE = const(16)
_WRAP = const(17)

_NO_READING = const(1)
_TOO_LOW = const(2)
_TOO_HIGH = const(3)
_STALLED = const(4)
_RUNAWAY = const(5)

_SAMPLES = const(5)  # the default patience
_LONGEST = const(0x3FFFFFF0)  # samples; a larger integer would allocate


class Tripped(RuntimeError):
    """A guard has stopped the loop. The message is the cause."""


class Guard:
    """Trips if y stays outside `y_limits`, if it stalls, or if there keeps being no reading.

    With `stall=(change, seconds)`, y must come `change` nearer the setpoint in every `seconds` that u sits at
    a limit. `patience` is for how many seconds y may be outside or missing: by default, five samples.
    """

    def __init__(
        self,
        *,
        y_limits: "tuple[float, float] | None" = None,
        stall: "tuple[float, float] | None" = None,
        patience: "float | None" = None,
    ) -> None:
        if y_limits is not None:
            low, high = numbers("y_limits", y_limits, 2, 2)
            if low >= high:
                raise ValueError(f"y_limits must run from low to high, not {y_limits!r}")
        if stall is not None and min(numbers("stall", stall, 2, 2)) <= 0:
            raise ValueError(f"stall must be a change of y and a time, both above 0, not {stall!r}")
        self.y_limits, self.stall = y_limits, stall
        self.patience = None if patience is None else number("patience", patience, 0)
        self.w = array("i", bytes(4 * (_WRAP + 1)))
        bind = getattr(type(self).check, "bind", None)
        if bind:  # It is machine code, which is quickest when it knows its words.
            bind(self)

    def arm(self, dt: float, y_range: "tuple[float, float]", safe: int, wrap: bool = False) -> None:
        """Fit the guard to a loop whose safe output is `safe` counts, and clear any trip."""
        floor, ceiling = (
            to_counts(number("y_limits", y, *y_range), y_range) for y in self.y_limits or y_range
        )
        patience = _SAMPLES if self.patience is None else _samples("patience", self.patience, dt)
        change = window = 0
        if self.stall:
            span = y_range[1] - y_range[0]
            change = max(to_counts(number("stall's change", self.stall[0], 0, span), (0, span)), 1)
            window = _samples("stall's time", self.stall[1], dt)
        # The two earlier readings start at opposite ends, which makes the first one their median.
        state = [0] * _Y_BEFORE + [0xFFFF, 0, 0xFFFF]
        self.w[:] = array("i", state + [floor, ceiling, patience, change, window, safe, int(wrap)])

    def follow(self, law: "Any") -> None:
        """Take the limits of u from `law`, now and whenever they move."""
        if hasattr(law, "limit_counts") and hasattr(law, "_limits"):
            self.limit_counts(*law._limits)
            law._guard = self

    def limit_counts(self, low: int, high: int) -> None:
        """The limits of u have moved."""
        self.w[U_LOW], self.w[U_HIGH] = low, high

    @property
    def cause(self) -> "str | None":
        """Why it tripped, or None."""
        return self.causes()[self.w[_CAUSE]]

    def causes(self) -> "tuple[str | None, ...]":
        """In words, each number that `check` returns."""
        low, high = self.y_limits or (0, 0)
        change, seconds = self.stall or (0, 0)
        return (
            None,
            "the sensor keeps giving no reading",
            f"y stayed below its limit of {low:g}: the sensor has come loose, or the plant is out of control",
            f"y stayed above its limit of {high:g}: the sensor has failed, or the plant is out of control",
            # MicroPython 1.23 cannot join an f-string to its neighbour without the plus.
            f"y stalled: u sat at a limit for {seconds:g} s and y did not come {change:g} nearer the "
            + "setpoint. The sensor has frozen or fallen off, or the actuator is dead or too weak",
            f"y ran away: with u at its safe value, y went {change:g} further from the setpoint in "
            + f"{seconds:g} s. The actuator may be stuck on",
        )

    @micropython.viper
    def check(self, r: int, y: int, u: int) -> int:
        """One sample, in counts. Returns 0, or from the trip on, its cause. Never allocates.

        y is -1 if there was no reading. u is -1 if it is held by hand, and so is not steering y to r.
        """
        w = ptr32(self.w)
        if w[_CAUSE]:
            return w[_CAUSE]
        if y < 0:
            w[_MISSING] = w[_MISSING] + 1
            if w[_MISSING] >= w[_PATIENCE]:
                w[_CAUSE] = _NO_READING
            return w[_CAUSE]
        w[_MISSING] = 0

        # A good reading takes back only one bad one, so a contact that is mostly open trips too.
        if y < w[_FLOOR] or y > w[_CEILING]:
            w[_OUTSIDE] = w[_OUTSIDE] + 1
            if w[_OUTSIDE] >= w[_PATIENCE]:
                w[_CAUSE] = _TOO_LOW + int(y > w[_CEILING])
                return w[_CAUSE]
        elif w[_OUTSIDE]:
            w[_OUTSIDE] = w[_OUTSIDE] - 1

        # Some laws only approach their limits, so the last 1/64 counts as there.
        near = (w[U_HIGH] - w[U_LOW]) >> 6
        push = 2
        if u < w[U_HIGH] - near:
            push = 4
            if u > w[U_LOW] + near or u < 0:
                w[_Y_BEFORE] = w[_Y_LAST]
                w[_Y_LAST] = y
                # Noise lifts u off its limit now and then. That only winds the clock back.
                if w[_WAITED]:
                    w[_WAITED] = w[_WAITED] - 1 - int(w[_WAITED] > 1)
                return 0

        # From here on y is the median of three readings, or one spike would set a mark that y cannot pass.
        a = w[_Y_LAST]
        b = w[_Y_BEFORE]
        w[_Y_BEFORE] = a
        w[_Y_LAST] = y
        if a > b:
            a = b
            b = w[_Y_BEFORE]
        if y < a:
            y = a
        elif y > b:
            y = b
        error = r - y
        gained = y - w[_MARK]
        if w[_WRAP]:
            error = ((error + 0x8000) & 0xFFFF) - 0x8000
            gained = ((gained + 0x8000) & 0xFFFF) - 0x8000
        if error == 0 or w[_WINDOW] == 0:
            w[_WAITED] = 0
            return 0
        if error < 0:
            push += 1
            gained = 0 - gained

        if push != w[_PUSH] or w[_WAITED] == 0:
            w[_PUSH] = push
            w[_FIRST] = 1
        elif gained >= w[_CHANGE]:
            w[_FIRST] = 0
        elif w[_WAITED] < w[_WINDOW]:
            w[_WAITED] = w[_WAITED] + 1
            # Through a dead time y may still go the wrong way, so the first answer counts from its worst.
            # Later marks only move forward, or noise would pass for answers without end.
            if gained < 0 and w[_FIRST]:
                w[_MARK] = y
            return 0
        elif u > w[_SAFE] + near or u < w[_SAFE] - near:
            w[_CAUSE] = _STALLED
        elif gained + w[_CHANGE] <= 0 and w[_FIRST] == 0:
            w[_CAUSE] = _RUNAWAY
        else:  # A heater that is off may cool as slowly as it likes.
            w[_FIRST] = 0
        w[_MARK] = y
        w[_WAITED] = 1
        return w[_CAUSE]


def _samples(name: str, seconds: float, dt: float) -> int:
    return max(round(number(name, seconds, 0, _LONGEST * dt) / dt), 2)
