"""The adaptive law of Chen and Peng. Its equations and its sample are in kernels/chen.py."""

from steadyloop.generated.chen import LAYOUT, step
from steadyloop.laws.base import IntegerLaw


class ChenAdaptive(IntegerLaw):
    """Chen and Peng's adaptive controller: u = middle + span / 2 x tanh(m (e - bias) / 2), over `u_range`.

    The other parameters are as in `IntegerLaw`.

    Args:
        eta (y/s): The rate at which the bias learns. About ki / (kp m) for a PI law's gains.
        m (1/y): The slope. About 4 kp divided by the span of `u_range`.
    """

    step = step
    _layout = LAYOUT

    def __init__(
        self,
        *,
        eta: float,
        m: float,
        slew: "float | None" = None,
        deadband: float = 0.0,
        wrap: bool = False,
        dt: float,
        y_range: "tuple[float, float]",
        u_range: "tuple[float, float]",
    ) -> None:
        from steadyloop.laws.fixed_point import build, units
        from steadyloop.laws.nonlinear_coefficients import chen

        units(self, dt, y_range, u_range)
        build(self, chen(eta, m, dt, y_range), slew, deadband, wrap)
