"""So's modified two-degrees-of-freedom law. Its equations and its sample are in kernels/two_dof.py."""

from steadyloop.generated.two_dof import LAYOUT, step
from steadyloop.laws.base import IntegerLaw


class TwoDOF(IntegerLaw):
    """So's 2-DOF controller: one PID for setpoint tracking, one for load rejection, and a model.

    If it adopts another model, that starts at rest. The other parameters are as in `PID`.

    Args:
        tracking (u/y, u/y/s, u s/y): kp, ki and kd for the setpoint response.
        rejection (u/y, u/y/s, u s/y): kp, ki and kd for the response to loads.
        gain (y/u): The model's gain.
        taus (s): The model's time constants: one to four.
        delay (s): The model's dead time. Default: 0.
        tf (s): The time constant of both derivative filters. Default: kd / kp / 10 for each.
    """

    step = step
    _layout = LAYOUT

    def __init__(
        self,
        *,
        tracking: "tuple[float, float, float]",
        rejection: "tuple[float, float, float]",
        weight: float = 1.0,
        gain: float,
        taus: "tuple[float, ...]",
        delay: float = 0.0,
        tf: "float | None" = None,
        anti_windup: str = "conditional",
        slew: "float | None" = None,
        deadband: float = 0.0,
        dt: float,
        y_range: "tuple[float, float]",
        u_range: "tuple[float, float]",
    ) -> None:
        from steadyloop.laws.fixed_point import build, units
        from steadyloop.laws.two_dof_coefficients import model, pid_pair

        scale = units(self, dt, y_range, u_range)
        pair = pid_pair(tracking, rejection, weight, tf, anti_windup, dt, scale)
        build(self, pair + model(gain, taus, delay, dt, scale), slew, deadband)
