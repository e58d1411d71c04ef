"""Two PWM pins for a signed u, as a loop's `write` function. It takes u in counts, and allocates nothing."""

from steadyloop.laws.base import to_counts
from steadyloop.laws.checks import number, numbers
from steadyloop.viper import const, micropython

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_EVEN = (-1, 1)  # until a loop says otherwise


class HBridge:
    """Drives a motor both ways, on two PWMs. Both are low at u = 0.

    Args:
        forward (machine.PWM): Carries u above 0.
        backward (machine.PWM): Carries u below 0.
        u_range (u): Its larger end is a duty of 100 %. Its 0 must be where the law's is. Default: the loop's.
        min_drive (u): The drive is 0, or at least this. Default: 0.
    """

    def __init__(
        self,
        forward: "Any",
        backward: "Any",
        *,
        u_range: "tuple[float, float]" = _EVEN,
        min_drive: float = 0,
    ) -> None:
        self._given, self._min_drive = u_range is not _EVEN, number("min_drive", min_drive, 0)
        self._least: Any = None
        self._scale(u_range, min_drive * self._given)
        for name, pwm in (("forward", forward), ("backward", backward)):
            if not hasattr(pwm, "duty_u16"):
                raise ValueError(f"{name} must be a machine.PWM, not {pwm!r}")
        self._forward, self._backward = forward.duty_u16, backward.duty_u16
        self(self._zero)

    def _scale(self, u_range: "tuple[float, float]", min_drive: float) -> None:
        low, high = numbers("u_range", u_range, 2, 2)
        if not low < 0 < high:
            raise ValueError(f"u_range must run from below 0 to above it for an H-bridge, not {u_range!r}")
        self._zero = to_counts(0, u_range)
        self._gain = -(-(0xFFFF << 13) // max(self._zero, 0xFFFF - self._zero))  # duty a count, in Q13
        if min_drive:
            from steadyloop.devices.min_drive import MinDrive

            self._least = MinDrive(min_drive, u_range)

    def _suit(self, loop: "Any") -> None:
        span = loop._u_range
        if not self._given and (self._min_drive or span[0] < 0 < span[1]):
            self._scale(span, self._min_drive)
        # Or the motor would turn at u = 0, and while the loop is stopped.
        if min(abs(self._zero - to_counts(0, span)), abs(self._zero - loop._safe)) > 1:
            raise ValueError("u_range has its 0 elsewhere in HBridge than in the law; leave HBridge's out")

    @micropython.native
    def __call__(self, u: int) -> None:
        if self._least:
            u = self._least.shape(u)
        u -= self._zero
        duty = min(abs(u) * self._gain >> 13, 0xFFFF)
        # The side that lets go comes first.
        if u > 0:
            self._backward(0)
            self._forward(duty)
        else:
            self._forward(0)
            self._backward(duty)
