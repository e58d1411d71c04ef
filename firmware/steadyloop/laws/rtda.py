"""The RTD-A predictive law. Its equations and its sample are in kernels/rtda.py."""

from steadyloop.generated.rtda import LAYOUT, step
from steadyloop.laws.base import IntegerLaw


class RTDA(IntegerLaw):
    """RTD-A, with one knob from 0 to 1 each for robustness, tracking, disturbances and aggressiveness."""

    step = step
    _layout = LAYOUT

    def __init__(
        self,
        *,
        gain: float,
        tau: float,
        delay: float = 0.0,
        theta_r: float,
        theta_t: float,
        theta_d: float,
        theta_a: float,
        slew: "float | None" = None,
        deadband: float = 0.0,
        dt: float,
        y_range: "tuple[float, float]",
        u_range: "tuple[float, float]",
    ) -> None:
        from steadyloop.laws.fixed_point import build, units
        from steadyloop.laws.rtda_coefficients import settings

        scale = units(self, dt, y_range, u_range)
        build(self, settings(gain, tau, delay, theta_r, theta_t, theta_d, theta_a, dt, scale), slew, deadband)
