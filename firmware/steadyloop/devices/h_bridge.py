"""Two PWM pins for a signed u, as a loop's `write` function. It takes u in counts, and allocates nothing."""

from steadyloop.laws.base import to_counts
from steadyloop.laws.checks import numbers
from steadyloop.viper import const, micropython

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


class HBridge:
    """Drives `forward` for u above 0 and `backward` for u below; each is a `machine.PWM`. At 0 both are low.

    A duty of 100 % is the larger end of `u_range`, which by default is the same on both sides.
    """

    def __init__(self, forward: "Any", backward: "Any", *, u_range: "tuple[float, float]" = (-1, 1)) -> None:
        low, high = numbers("u_range", u_range, 2, 2)
        if not low < 0 < high:
            raise ValueError(f"u_range must run from below 0 to above it for an H-bridge, not {u_range!r}")
        for name, pwm in (("forward", forward), ("backward", backward)):
            if not hasattr(pwm, "duty_u16"):
                raise ValueError(f"{name} must be a machine.PWM, not {pwm!r}")
        self._forward, self._backward = forward.duty_u16, backward.duty_u16
        self._zero = to_counts(0, u_range)
        self._gain = -(-(0xFFFF << 13) // max(self._zero, 0xFFFF - self._zero))  # duty a count, in Q13
        self(self._zero)

    def _suit(self, loop: "Any") -> None:
        """Or the motor would turn at u = 0, and while the loop is stopped."""
        if min(abs(self._zero - to_counts(0, loop._u_range)), abs(self._zero - loop._safe)) > 1:
            raise ValueError("u_range has its 0 elsewhere in HBridge than in the law; give it the law's")

    @micropython.native
    def __call__(self, u: int) -> None:
        u -= self._zero
        duty = min(abs(u) * self._gain >> 13, 0xFFFF)
        # The side that lets go comes first.
        if u > 0:
            self._backward(0)
            self._forward(duty)
        else:
            self._forward(0)
            self._backward(duty)
