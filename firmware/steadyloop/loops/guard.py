"""A watch on a loop's measurement and output, for the faults that no control law can correct.

    guard = Guard(y_limits=(5, 280), stall=(2.0, 60))
    with PinLoop(law, read, write, setpoint=200, guard=guard) as loop:
        loop.wait()  # raises Tripped

Its check of each sample is in kernels/guard.py.
"""

from array import array

from steadyloop.generated.check import check
from steadyloop.generated.guard_words import (
    CAUSE,
    CEILING,
    CHANGE,
    FLOOR,
    PATIENCE,
    SAFE,
    U_HIGH,
    U_LOW,
    WINDOW,
    WORDS,
    WRAP,
    Y_BEFORE,
)
from steadyloop.laws.base import to_counts
from steadyloop.laws.checks import number, numbers
from steadyloop.unloading import seldom
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_SAMPLES = const(5)  # the default patience
_LONGEST = const(0x3FFFFFF0)  # samples; a larger integer would allocate


class Tripped(RuntimeError):
    """A guard has stopped the loop. The message is the cause."""


class Guard:
    """Trips if y stays outside `y_limits`, if it stalls, or if there keeps being no reading.

    With `stall=(change, seconds)`, y must come `change` nearer the setpoint in every `seconds` that u sits at
    a limit. `patience` is for how many seconds y may be outside or missing: by default, five samples.
    """

    check = check  # (r, y, u), in counts: 0, or from a trip on, its cause. It never allocates.

    @seldom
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
        self.w = self.guard_w = array("i", bytes(4 * WORDS))
        bind = getattr(type(self).check, "bind", None)
        if bind:  # It is machine code, which is quickest when it knows its words.
            bind(self)

    @seldom
    def arm(self, dt: float, y_range: "tuple[float, float]", safe: int, wrap: bool = False) -> None:
        """Fit the guard to a loop whose safe output is `safe` counts, and clear any trip."""
        w = array("i", bytes(4 * WORDS))
        low, high = self.y_limits or y_range
        w[FLOOR] = to_counts(number("y_limits", low, *y_range), y_range)
        w[CEILING] = to_counts(number("y_limits", high, *y_range), y_range)
        w[PATIENCE] = _SAMPLES if self.patience is None else _samples("patience", self.patience, dt)
        if self.stall:
            span = y_range[1] - y_range[0]
            w[CHANGE] = max(to_counts(number("stall's change", self.stall[0], 0, span), (0, span)), 1)
            w[WINDOW] = _samples("stall's time", self.stall[1], dt)
        # The two earlier readings start at opposite ends, which makes the first one their median.
        w[Y_BEFORE] = w[U_HIGH] = 0xFFFF
        w[SAFE], w[WRAP] = safe, int(wrap)
        self.w[:] = w

    @seldom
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
        return self.causes()[self.w[CAUSE]]

    @seldom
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


@seldom
def _samples(name: str, seconds: float, dt: float) -> int:
    return max(round(number(name, seconds, 0, _LONGEST * dt) / dt), 2)
