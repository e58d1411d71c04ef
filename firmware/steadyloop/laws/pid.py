"""The parallel PID law. Its equations and its sample are in kernels/pid.py."""

from steadyloop.generated.pid import LAYOUT, step
from steadyloop.laws.base import IntegerLaw


class PID(IntegerLaw):
    """A PID law. `tf` defaults to a tenth of kd / kp; 0 turns the filter off."""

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
