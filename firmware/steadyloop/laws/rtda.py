"""The RTD-A predictive law. Its equations and its sample are in kernels/rtda.py."""

from steadyloop.generated.rtda import LAYOUT, step
from steadyloop.laws.base import IntegerLaw


class RTDA(IntegerLaw):
    """RTD-A, a predictive controller with a FOPDT model and four settings from 0 to 1.

    Only `theta_d` may be 1. `theta_r`, `theta_t` and `theta_d` act per sample, so tune them again if `dt`
    changes. The other parameters are as in `IntegerLaw`.

    Args:
        gain (y/u): The model's gain.
        tau (s): The model's time constant.
        delay (s): The model's dead time. Default: 0.
        theta_r (ratio): Robustness. Raise it for a wrong model, or for less noise.
        theta_t (ratio): Tracking. Raise it for a slower approach to a new setpoint.
        theta_d (ratio): Disturbance rejection. Raise it for a milder response to disturbances.
        theta_a (ratio): Aggressiveness. Raise it for a longer horizon, and so a gentler controller.
    """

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
