"""Lee's nonlinear PID law. Its equations and its sample are in kernels/npid.py."""

from steadyloop.generated.npid import LAYOUT, step
from steadyloop.laws.base import IntegerLaw


class NPID(IntegerLaw):
    """Lee's law. `scale` is the error that counts as 1 in f, so f is near 1 once |e| passes it."""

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
