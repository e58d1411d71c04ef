"""A PID controller's gains, in the three forms that textbooks and controllers use.

parallel   kp + ki/s + kd s                  what the firmware takes
standard   kp (1 + 1/(ti s) + td s)          what most rules give
series     kp (1 + 1/(ti s)) (1 + td s)      So (2021), Eq. 4
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from steadyloop_sim.inputs.errors import InputError


class TimeForm(NamedTuple):
    """A gain and two times. `ti` is infinite where there is no integral action."""

    kp: float
    ti: float
    td: float


@dataclass(frozen=True)
class Gains:
    """PID gains in parallel form, kp + ki / s + kd s, named as `PID` takes them.

    The parameters are as in `steadyloop.PID`.
    """

    kp: float
    ki: float = 0.0
    kd: float = 0.0
    weight: float = 1.0

    @classmethod
    def from_standard(cls, kp: float, ti: float = math.inf, td: float = 0.0, weight: float = 1.0) -> "Gains":
        """From the standard (ISA) form, kp (1 + 1 / (ti s) + td s).

        Args:
            kp (u/y): The gain.
            ti (s): The integral time. Default: inf.
            td (s): The derivative time. Default: 0.
            weight (ratio): The setpoint weight. Default: 1.
        """
        _check_times(ti, td)
        return cls(kp, kp / ti + 0.0, kp * td + 0.0, weight)  # adding 0.0 turns -0.0 into 0.0

    @classmethod
    def from_series(cls, kp: float, ti: float = math.inf, td: float = 0.0) -> "Gains":
        """From the series form, kp (1 + 1 / (ti s)) (1 + td s). The parameters are as in `from_standard`."""
        _check_times(ti, td)
        factor = 1 + td / ti
        return cls.from_standard(kp * factor, ti * factor, td / factor)

    def standard(self) -> TimeForm:
        """kp, ti and td of the standard form."""
        if self.kp == 0:
            raise InputError("kp is 0, so these gains have no standard or series form: keep them parallel")
        return TimeForm(self.kp, self.kp / self.ki if self.ki else math.inf, self.kd / self.kp + 0.0)

    def series(self) -> TimeForm:
        """kp, ti and td of the series form, with ti >= td. It exists only if the standard ti >= 4 td."""
        kp, ti, td = self.standard()
        discriminant = 1 - 4 * td / ti
        if discriminant < -1e-12:  # Ziegler-Nichols sits exactly on ti = 4 td
            raise InputError(
                f"ti = {ti:.4g} is less than 4 td = {4 * td:.4g}, so these gains have no series form: "
                "use the standard or the parallel form"
            )
        factor = (1 + math.sqrt(max(discriminant, 0.0))) / 2
        return TimeForm(kp * factor, ti * factor, td / factor)

    def keywords(self) -> dict[str, float]:
        """For `PID(**gains.keywords(), ...)` or a scenario's `[controller]`."""
        gains = {"kp": self.kp, "ki": self.ki, "kd": self.kd}
        return gains if self.weight == 1 else {**gains, "weight": self.weight}


def _check_times(ti: float, td: float) -> None:
    if not ti > 0:
        raise InputError(f"ti must be above 0, or math.inf for no integral action, not {ti}")
    if not 0 <= td < math.inf:
        raise InputError(f"td must be 0 or more, not {td}")
