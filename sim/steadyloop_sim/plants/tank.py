"""A conical tank that drains through a valve at its tip (Bagyaveereswaran and Arulmozhivarman 2019, Eq. 20).

    pi (radius h / height)^2 dh/dt = u - valve sqrt(h)

That form divides by zero in an empty tank, so the volume is integrated in place of the level.
"""

import math
from dataclasses import dataclass

import numpy as np

from steadyloop_sim.inputs import checks
from steadyloop_sim.plants.base import Plant, Sampled, Vector
from steadyloop_sim.plants.linear import Lags


def advance(x: Vector, p: Vector, u: float, dt: float) -> None:
    """Runge-Kutta steps on the volume, shorter near the tip, where the tank is fast."""
    height, cone, valve = p[0], p[1], p[2]

    def outflow(volume: float) -> float:
        return valve * (max(volume, 0.0) / cone) ** (1.0 / 6.0)

    # The level moves towards the one where the flows balance, or the brim, and never passes it.
    root = min(max(u, 0.0) / valve, math.sqrt(height))
    goal = cone * root**6.0
    volume, left = cone * min(x[0], height) ** 3.0, dt
    while left > 0.0 and volume != goal:
        drain = outflow(volume)
        a = u - drain
        h = min(left, max(0.2 * volume / (abs(a) + drain + 1e-300), dt * 1e-4))
        b = u - outflow(volume + 0.5 * h * a)
        c = u - outflow(volume + 0.5 * h * b)
        d = u - outflow(volume + h * c)
        moved = volume + h * (a + 2.0 * (b + c) + d) / 6.0
        # Within a hair of the tip, the tank settles in less than the shortest step.
        at_tip = max(volume, goal) < 0.5 * h * (abs(u) + drain)
        to_go = goal - moved if volume < goal else moved - goal
        volume = goal if at_tip or to_go <= 1e-13 * goal else moved
        left -= h
    x[0] = min(root * root if volume == goal else (volume / cone) ** (1.0 / 3.0), height)


def output(x: Vector, p: Vector) -> float:
    return x[0]


@dataclass(frozen=True, kw_only=True)
class ConicalTank(Plant):
    """A conical tank. u is the inflow in cm^3/s and y the level in cm. It stops at empty, and can spill.

    The other parameters are as in `Plant`.

    Args:
        height (cm): The height. Default: 100.
        radius (cm): The radius at the top. The paper's linear models need 25. Default: 20, as in its Table 5.
        valve (cm^2.5/s): The outflow divided by the square root of the level. Default: 4.3.
        level (cm): The level at the start. Default: 0.
    """

    type = "conical-tank"
    fixed = ("level", "height")

    height: float = 100.0
    radius: float = 20.0
    valve: float = 4.3
    level: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.number, "height", "radius", least=1e-6, most=1e9)
        self._check(checks.number, "valve", above=0)
        self._check(checks.number, "level", least=0, most=self.height)

    def sampled(self, dt: float) -> Sampled:
        p = np.array([self.height, self._area(1.0) / 3, self.valve])
        return Sampled(advance, output, np.array([self.level]), p, self.delay_steps(dt))

    def linearise(self, level: float) -> Lags:
        """The first-order model at a steady level (Eq. 21), with that level's inflow as `u0`.

        Args:
            level (cm): The operating point.
        """
        level = checks.number("level", level, above=0, most=self.height)
        gain = 2 * math.sqrt(level) / self.valve
        inflow = self.valve * math.sqrt(level)
        return Lags(gain, [gain * self._area(level)], delay=self.delay, u0=inflow, y0=level)

    def _area(self, level: float) -> float:
        return math.pi * (self.radius * level / self.height) ** 2
