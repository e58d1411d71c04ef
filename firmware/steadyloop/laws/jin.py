"""The nonlinear PID law of Jin and Son. Its equations and its sample are in kernels/jin.py."""

from steadyloop.generated.jin import LAYOUT, step
from steadyloop.laws.base import IntegerLaw


class JinNPID(IntegerLaw):
    """Jin and Son's nonlinear PID. It integrates e exp(-e^2 / 2 D^2), where D is the last setpoint change.

    The other parameters are as in `PID`.

    Args:
        width (y): D until the setpoint first changes. Default: the first error, or the span of `y_range` if
            that error is under 1 % of it.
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
        width: "float | None" = None,
        anti_windup: str = "conditional",
        slew: "float | None" = None,
        deadband: float = 0.0,
        wrap: bool = False,
        dt: float,
        y_range: "tuple[float, float]",
        u_range: "tuple[float, float]",
    ) -> None:
        from steadyloop.laws.fixed_point import build, units
        from steadyloop.laws.nonlinear_coefficients import bell
        from steadyloop.laws.pid_coefficients import plain_pid

        scale = units(self, dt, y_range, u_range)
        settings = plain_pid(kp, ki, kd, tf, weight, kick, anti_windup, wrap, dt, scale)
        build(self, settings + bell(width, y_range), slew, deadband, wrap)
