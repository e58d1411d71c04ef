"""Korkmaz's nonlinear PID law. Its equations and its sample are in kernels/korkmaz.py."""

from steadyloop.generated.korkmaz import LAYOUT, step
from steadyloop.laws.base import IntegerLaw


class KorkmazNPID(IntegerLaw):
    """Korkmaz's nonlinear PID: the gains of `NPID` with f = erf(|e| / scale), and no derivative filter.

    The other parameters are as in `NPID`.

    Args:
        c2 (u s/y): The extra derivative gain at a large error.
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
        from steadyloop.laws.nonlinear_coefficients import korkmaz

        ratio = units(self, dt, y_range, u_range)
        build(
            self, korkmaz([a1, a2, c1, c2], b, anti_windup, dt, y_range, ratio, scale), slew, deadband, wrap
        )
