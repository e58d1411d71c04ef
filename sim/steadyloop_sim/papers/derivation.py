"""Derive a tuning rule as Jin and Son (2019, section 4) do.

The tuner finds a law's best gains for a setpoint step on  exp(-x s) / (s + 1),  over a grid of x = L/tau.
Their Eq. 13 is then fitted to those gains, once for each range of x:

    K kp = a1 x^b1,    ti/tau = a2 + b2 x,    td/tau = a3 x^b3

A gain that is a little off costs far more at some x than at others, which a fit to the gains cannot know. So
that fit is only the start of a second one, for the least sum of the squared losses against the optimum.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from steadyloop_sim.analysis.operating import operating_points
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.linear.frequency import OpenLoop
from steadyloop_sim.rules.formulas import Coefficients, equation_13, simc
from steadyloop_sim.rules.gains import Gains
from steadyloop_sim.runs.metrics import error_integrals
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.tuning import tune
from steadyloop_sim.tuning.loop import Refused, loop_for

NAMES = ("a1", "b1", "a2", "b2", "a3", "b3")
GRIDS = (
    (0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
    (1.0, 1.25, 1.5, 1.75, 2.0, 2.25, 2.5, 2.75, 3.0),
)

_SAMPLES = 50  # to the delay. At 20, the sampling moves a short delay's ITAE by 2 %.
_SEARCH: dict[str, Any] = {"population": 20, "generations": 60}
# An integer loop's score is a staircase with narrow valleys, so the second fit uses no gradient.
_FIT: dict[str, Any] = {"popsize": 5, "maxiter": 80, "recombination": 0.95, "polish": False, "rng": 0}
_REACH = 0.08  # of each coefficient, from the first fit
_DECIMALS = 4


@dataclass(frozen=True)
class Point:
    """The `best` gains at one `ratio` of L/tau, and their `score`. The rule scores `loss` per cent more."""

    ratio: float
    best: Gains
    score: float
    loss: float
    ms: float  # under the rule


@dataclass(frozen=True)
class Piece:
    """The rule over one range of L/tau."""

    coefficients: Coefficients
    points: tuple[Point, ...]

    @property
    def worst_loss(self) -> float:
        return max(point.loss for point in self.points)

    @property
    def worst_ms(self) -> float:
        return max(point.ms for point in self.points)


@dataclass(frozen=True)
class Derivation:
    law: str
    objective: str
    max_ms: float | None
    pieces: tuple[Piece, ...]

    def gains(self, gain: float, tau: float, delay: float) -> Gains:
        """The rule, for any model."""
        return equation_13(gain, tau, delay, [piece.coefficients for piece in self.pieces])

    def summary(self) -> dict[str, Any]:
        """What `rules --derive --json` prints."""
        ranges = [
            {
                "range": [piece.points[0].ratio, piece.points[-1].ratio],
                "coefficients": dict(zip(NAMES, piece.coefficients, strict=True)),
                "worst_loss": piece.worst_loss,
                "worst_ms": piece.worst_ms,
                "points": [{**vars(p), "best": p.best.standard()._asdict()} for p in piece.points],
            }
            for piece in self.pieces
        ]
        worst = max(piece.worst_loss for piece in self.pieces)
        return {
            "law": self.law,
            "objective": self.objective,
            "max_ms": self.max_ms,
            "worst_loss": worst,
            "ranges": ranges,
        }


def derive_rule(
    law: str = "npid-jin",
    *,
    objective: str = "iae",
    max_ms: float | None = None,
    grids: Sequence[Sequence[float]] = GRIDS,
    progress: Callable[[int, int], object] | None = None,
) -> Derivation:
    """Derive a tuning rule as Jin and Son do. The result's `gains(gain, tau, delay)` applies it.

    Args:
        law (text): "npid-jin" or "pid". Default: "npid-jin".
        objective (text): "iae", "ise" or "itae". Default: "iae".
        max_ms (ratio): A limit on the peak sensitivity. The derivative then has the law's usual filter.
            Default: none, which is the paper's set-up.
        grids (ratios): The values of delay / tau, for each range of the rule. Default: 23, from 0.01 to 3.
        progress (function): Called with the searches and fits done, and their total. Default: none.
    """
    checks.choice("law", law, ("npid-jin", "pid"))
    max_ms = checks.optional(checks.number)("max_ms", max_ms, least=1.1, most=10)
    ranges = [sorted(set(checks.number_list("grids", grid, least=0.001, most=10))) for grid in grids]
    if len(ranges) not in (1, 2) or min(map(len, ranges)) < 3:
        raise InputError("grids must hold one or two ranges, each with three or more values of L/tau")
    pieces, done, total = [], 0, sum(len(ratios) + 1 for ratios in ranges)
    for ratios in ranges:
        cases: list[_Case] = []
        for ratio in ratios:
            if progress:
                progress(done + len(cases), total)
            cases.append(_Case(law, ratio, objective, max_ms))
        pieces.append(_fit(cases, max_ms))
        done += len(cases) + 1
    return Derivation(law, objective, max_ms, tuple(pieces))


def step_test(law: str, ratio: float, gains: Gains, *, filtered: bool) -> Scenario:
    """A unit step on the dimensionless model. The paper's derivative is not `filtered`; u has no limit."""
    dt = ratio / (_SAMPLES + 0.5)  # The hold adds the half.
    effort = 2 + 1.5 / ratio
    controller = {"law": law, **gains.keywords(), "y_range": [-0.25, 1.625], "u_range": [-effort / 3, effort]}
    return Scenario(
        dt=dt,
        duration=20 * ratio + 5,
        plant={"type": "lags", "gain": 1.0, "taus": [1.0], "delay": _SAMPLES * dt},
        controller=controller if filtered else {**controller, "tf": 0.0},
        events=[{"t": 0.0, "setpoint": 1.0}],
        tune={"kp": [0.0, 1 + 1.3 / ratio], "ki": [0.0, 0.5 + 1.5 / ratio], "kd": [0.0, 1.2]},
    )


class _Case:
    """One value of L/tau: its best gains, and how any others compare."""

    def __init__(self, law: str, ratio: float, objective: str, max_ms: float | None) -> None:
        start = step_test(law, ratio, simc(1, 1, ratio), filtered=max_ms is not None)
        tuning = tune(start, objective=objective, max_ms=max_ms, **_SEARCH)
        self.ratio, self.score, self._objective = ratio, tuning.score, objective
        self.best = Gains(*(tuning.scenario.controller[name] for name in ("kp", "ki", "kd")))
        self._scenario, self._keywords, self._loop = start, start.controller_keywords(), loop_for(start)
        self._point = operating_points(start)[0][0]

    def loss(self, coefficients: Coefficients) -> float:
        try:
            trace = self._loop.trace(self._gains(coefficients))
        except Refused:
            return math.inf
        t = np.arange(len(trace.y), dtype=float) * self._scenario.dt
        return 100 * (error_integrals(t, trace.r - trace.y)[self._objective] / self.score - 1)

    def ms(self, coefficients: Coefficients) -> float:
        law = self._point.feedback(self._scenario, self._keywords | self._gains(coefficients))
        return OpenLoop(self._point.spectrum, law.small).ms

    def _gains(self, coefficients: Coefficients) -> dict[str, float]:
        return equation_13(1, 1, self.ratio, [coefficients]).keywords()


def _fit(cases: list[_Case], max_ms: float | None) -> Piece:
    def kept(values: Any) -> Coefficients:
        """To four decimals, and with a1 lowered until every case is within `max_ms`."""
        a1, b1, a2, b2, a3, b3 = (round(float(value), _DECIMALS) for value in values)
        while max_ms and (over := max(case.ms((a1, b1, a2, b2, a3, b3)) for case in cases) / max_ms) > 1:
            a1 = round(min(a1 / min(over, 1.2) ** 2, a1 - 10**-_DECIMALS), _DECIMALS)
        return a1, b1, a2, b2, a3, b3

    def squares(values: Any) -> float:
        if min(values[0], values[2], values[2] + values[3] * cases[-1].ratio, values[4]) <= 0:
            return math.inf
        coefficients = kept(values)
        return sum(max(case.loss(coefficients), 0) ** 2 for case in cases)

    x = np.array([case.ratio for case in cases])
    kp, ti, td = np.array([case.best.standard() for case in cases]).T
    (b1, a1), (b3, a3) = (np.polyfit(np.log(x), np.log(np.maximum(each, 1e-3 * x)), 1) for each in (kp, td))
    b2, a2 = np.polyfit(x, ti, 1)
    start = np.array([math.exp(a1), b1, a2, b2, math.exp(a3), b3])
    bounds = [(value - _REACH, value + _REACH) for value in start]
    found = kept(differential_evolution(squares, bounds, x0=start, **_FIT).x)
    return Piece(found, tuple(Point(c.ratio, c.best, c.score, c.loss(found), c.ms(found)) for c in cases))
