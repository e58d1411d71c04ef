"""Lee's nonlinear PID law. Its equations and its sample are in kernels/npid.py."""

from steadyloop.generated.npid import LAYOUT, step
from steadyloop.laws.base import IntegerLaw


class NPID(IntegerLaw):
    """Lee's nonlinear PID: Kp = a1 + a2 f, Ki = b (1 - f), Kd = c1 + c2 f, f = 1 - exp(-4 (e / scale)^2).

    `a1`, `a2`, `c1` and `c2` have one sign. The other parameters are as in `IntegerLaw`.

    Args:
        a1 (u/y): The proportional gain at the setpoint.
        a2 (u/y): The extra proportional gain at a large error.
        b (u/y/s): The integral gain at the setpoint.
        c1 (u s/y): The derivative gain at the setpoint.
        c2 (u s/y): The extra derivative gain at a large error. It acts only while the error grows.
        n (ratio): The derivative filter's time constant is Kd / (n Kp). From 1 to 500. Default: 10.
        scale (y): The error from which f is near 1. Default: 1, as in the papers.
    """

    step = step
    _layout = LAYOUT

    def __init__(
        self,
        *,
        a1: float,
        a2: float,
        b: float,
        c1: float,
        c2: float,
        n: float = 10.0,
        scale: float = 1.0,
        anti_windup: str = "conditional",
        slew: "float | None" = None,
        deadband: float = 0.0,
        wrap: bool = False,
        dt: float,
        y_range: "tuple[float, float]",
        u_range: "tuple[float, float]",
    ) -> None:
        from steadyloop.laws.fixed_point import build, units
        from steadyloop.laws.nonlinear_coefficients import lee

        ratio = units(self, dt, y_range, u_range)
        build(self, lee([a1, a2, c1, c2], b, n, anti_windup, dt, y_range, ratio, scale), slew, deadband, wrap)
