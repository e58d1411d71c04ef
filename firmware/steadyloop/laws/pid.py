"""The parallel PID law. Its equations and its sample are in kernels/pid.py."""

from steadyloop.generated.pid import LAYOUT, step
from steadyloop.laws.base import IntegerLaw


class PID(IntegerLaw):
    """A PID controller in parallel form, with a derivative filter and setpoint weighting.

    Negative gains give reverse action. The other parameters are as in `IntegerLaw`.

    Args:
        kp (u/y): The proportional gain.
        ki (u/y/s): The integral gain. Default: 0.
        kd (u s/y): The derivative gain. Default: 0.
        tf (s): The time constant of the derivative filter; 0 for none. Default: kd / kp / 10, or none if kp
            is 0.
        weight (ratio): The setpoint weight in the P term. It scales the setpoint's distance from the low end
            of `y_range`. Default: 1.
        kick (flag): Differentiate the error, and not only the measurement. Default: False.
    """

    step = step
    _layout = LAYOUT

    def __init__(
        self,
        *,
        kp: float,
        ki: float = 0.0,
        kd: float = 0.0,
        tf: "float | None" = None,
        weight: float = 1.0,
        kick: bool = False,
        anti_windup: str = "conditional",
        slew: "float | None" = None,
        deadband: float = 0.0,
        wrap: bool = False,
        dt: float,
        y_range: "tuple[float, float]",
        u_range: "tuple[float, float]",
    ) -> None:
        from steadyloop.laws.fixed_point import build, units
        from steadyloop.laws.pid_coefficients import plain_pid

        scale = units(self, dt, y_range, u_range)
        build(
            self, plain_pid(kp, ki, kd, tf, weight, kick, anti_windup, wrap, dt, scale), slew, deadband, wrap
        )
