"""An armature-controlled DC motor (Bagyaveereswaran and Arulmozhivarman 2019, Table 2), with dry friction.

    l di/dt = u - r i - kb w        j dw/dt = kt i - b w - torque - coulomb sign(w)        d(angle)/dt = w

At rest the shaft sticks until kt i - torque passes the stiction (Karnopp 1985).
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from steadyloop_sim.inputs import checks
from steadyloop_sim.plants.base import Floats, Plant, Sampled, Vector
from steadyloop_sim.plants.linear import advance, output, zero_order_hold

_PIECES = 10  # of a period. In each the shaft either sticks or turns one way.

# With friction, x is as in linear.py, and p is that of one piece. These follow it:
_FRICTION = 20  # what a coulomb's torque adds to each state in a piece
_STICTION, _TORQUE, _KT, _R, _DECAY = range(
    23, 28
)  # The last is the share of a gap in i that a piece leaves.


def advance_with_friction(x: Vector, p: Vector, u: float, dt: float) -> None:
    for _ in range(_PIECES):
        angle, speed, push = x[0], x[1], x[1]
        if speed == 0:
            current = u / p[_R] + (x[2] - u / p[_R]) * p[_DECAY]
            push = p[_KT] * current - p[_TORQUE]
            if abs(push) <= p[_STICTION]:
                x[2], x[3] = current, u
                continue
        way = 1.0 if push > 0 else -1.0
        advance(x, p, u, dt)
        for i in range(3):
            x[i] += way * p[_FRICTION + i]
        if x[1] * way <= 0:  # It has come to rest on the way.
            share = speed / (speed - x[1]) if speed else 0.0
            x[0], x[1] = angle + speed * share * dt / (2 * _PIECES), 0.0


@dataclass(frozen=True, kw_only=True)
class DCMotor(Plant):
    """A DC motor that starts at rest. u is the armature voltage, and y is in rad or rad/s.

    Sticking is checked ten times a sample. Margins leave dry friction out. The other parameters are as in
    `Plant`.

    Args:
        j (kg m^2): The inertia. Default: 0.022.
        b (N m s): The viscous friction. Default: 0.0005.
        kt (N m/A): The torque constant. Default: 0.06.
        kb (V s): The back-EMF constant. Default: 1.
        r (ohm): The armature's resistance. Default: 2.45.
        l (H): Its inductance. Default: 0.035.
        torque (N m): The load torque. Default: 0.
        output (text): "position" or "speed". Default: "position".
        coulomb (N m): The dry friction while it turns. Default: 0.
        stiction (N m): The torque that it needs to start, if that is more. Default: 0.
    """

    type = "dc-motor"
    fixed = ("output",)

    j: float = 0.022
    b: float = 0.0005
    kt: float = 0.06
    kb: float = 1.0
    r: float = 2.45
    l: float = 0.035  # noqa: E741
    torque: float = 0.0
    output: str = "position"
    coulomb: float = 0.0
    stiction: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.number, "j", "kt", "r", above=0)
        self._check(checks.number, "b", "kb", "l", "coulomb", "stiction", least=0)
        self._check(checks.number, "torque")
        self._check(checks.choice, "output", options=("position", "speed"))

    def to_dict(self) -> dict[str, Any]:
        table = super().to_dict()
        return {key: value for key, value in table.items() if value or key not in ("coulomb", "stiction")}

    def without_friction(self) -> "DCMotor":
        return replace(self, coulomb=0.0, stiction=0.0)

    def sampled(self, dt: float) -> Sampled:
        if not (self.coulomb or self.stiction):
            return self._linear(dt, self.torque)
        free, braked = (self._piece(dt, self.torque + more) for more in (0, self.coulomb))
        decay = math.exp(-self.r * dt / _PIECES / self.l) if self.l else 0.0
        own = [max(self.stiction, self.coulomb), self.torque, self.kt, self.r, decay]
        p = np.concatenate([free, (braked - free)[9::5], own])
        return Sampled(advance_with_friction, output, self._linear(dt, 0).x, p, self.delay_steps(dt))

    def _piece(self, dt: float, torque: float) -> Floats:
        return replace(self, delay=0.0)._linear(dt / _PIECES, torque).p

    def _linear(self, dt: float, torque: float) -> Sampled:
        angle, speed, current, u, one = np.eye(5)
        with np.errstate(all="ignore"):
            if self.l:
                current_rate = (u - self.r * current - self.kb * speed) / self.l
            else:
                current, current_rate = (u - self.kb * speed) / self.r, 0 * one
            acceleration = (self.kt * current - self.b * speed - torque * one) / self.j
        rows = np.array([speed, acceleration, current_rate])
        return zero_order_hold(self, dt, rows, angle if self.output == "position" else speed)
