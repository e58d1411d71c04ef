"""The exothermic stirred-tank reactor, without dimensions (Lee 2015, Eq. 2.1).

    dx1/dt = -x1 + rate + d1                            rate = da (1 - x1) exp(x2 / (1 + x2 / gamma))
    dx2/dt = -(1 + beta) x2 + h rate + beta u + d2      y = x2

With the defaults and u = 0 it rests at y = 0.886 and y = 4.705, and is unstable at y = 2.752.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants.base import Plant, Sampled, Vector


def advance(x: Vector, p: Vector, u: float, dt: float) -> None:
    """Runge-Kutta steps: one a sample at the thesis's period, more when the reaction runs fast."""
    da, gamma, heat, beta, d1, d2 = p[0], p[1], p[2], p[3], p[4], p[5]

    # Each stage waits for the one before, so a division on that path is what the tuner's time goes on.
    def slopes(x1: float, x2: float) -> tuple[float, float, float]:
        """Both derivatives, and a bound on the fastest mode."""
        fastest, rate = 1.0 + beta, 0.0
        if gamma + x2 > 1e-3 * gamma:
            cold = gamma / (gamma + x2)  # the feed's absolute temperature over the reactor's
            k = math.exp(x2 * cold)
            rate = da * (1.0 - x1) * k
            fastest += da * k + abs(heat * rate) * cold * cold
        return rate + (d1 - x1), heat * rate + (beta * u + d2 - (1.0 + beta) * x2), fastest

    x1, x2, left = x[0], x[1], dt
    while left > 0.0:
        a1, a2, fastest = slopes(x1, x2)
        h = left
        if h * fastest > 0.2:
            h = min(left, max(0.2 / fastest, dt * 1e-4))
        b1, b2, _ = slopes(x1 + 0.5 * h * a1, x2 + 0.5 * h * a2)
        c1, c2, _ = slopes(x1 + 0.5 * h * b1, x2 + 0.5 * h * b2)
        e1, e2, _ = slopes(x1 + h * c1, x2 + h * c2)
        x1 += h / 6.0 * (a1 + 2.0 * (b1 + c1) + e1)
        x2 += h / 6.0 * (a2 + 2.0 * (b2 + c2) + e2)
        left -= h
    x[0], x[1] = x1, x2


def output(x: Vector, p: Vector) -> float:
    return x[1]


@dataclass(frozen=True, kw_only=True)
class CSTR(Plant):
    """A continuous stirred-tank reactor. u is the coolant's temperature and y the reactor's, both scaled.

    The other parameters are as in `Plant`.

    Args:
        da (ratio): The Damkohler number. Default: 0.072.
        gamma (ratio): The activation energy. Default: 20.
        h (ratio): The heat of reaction. Default: 8.
        beta (ratio): The heat transfer coefficient. Default: 0.3.
        d1 (ratio): A disturbance of the feed's concentration. Default: 0.
        d2 (ratio): A disturbance of the feed's temperature. Default: 0.
        x0 (ratios): The conversion and the temperature at the start. Default: 0.144 and 0.886.
    """

    type = "cstr"
    fixed = ("x0",)

    da: float = 0.072
    gamma: float = 20.0
    h: float = 8.0
    beta: float = 0.3
    d1: float = 0.0
    d2: float = 0.0
    x0: Sequence[float] = (0.144, 0.886)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.number, "da", "beta", least=0)
        self._check(checks.number, "gamma", above=0, most=500)  # exp(gamma) must be a float
        self._check(checks.number, "h", "d1", "d2")
        self._check(checks.number_list, "x0")
        if len(self.x0) != 2:
            raise InputError(f"x0 is {list(self.x0)}; write two numbers, [conversion, temperature]")

    def sampled(self, dt: float) -> Sampled:
        p = np.array([self.da, self.gamma, self.h, self.beta, self.d1, self.d2])
        return Sampled(advance, output, np.array(self.x0), p, self.delay_steps(dt))
