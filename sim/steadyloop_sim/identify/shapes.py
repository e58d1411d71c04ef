"""Which shape of model a record bears out: one to three lags, with or without a lead.

Gains depend on the first moments of a response, which are few rows among many. A plain fit gives them up to
follow a slow drift. So shapes are judged by their errors less a running mean, the prediction errors of a
plant with a drifting disturbance (Ljung, System Identification, 1999, section 7.2). Where the errors are only
noise, that is the plain fit.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from steadyloop_sim.identify.search import LEAST_M, Problem, independent_samples
from steadyloop_sim.plants.base import Floats

_ROWS = 1500  # that a long record is averaged down to, if its plant is slow enough
_MOST_ROWS = 20_000
_WANDERS = (0.0, *np.geomspace(0.003, 1, 14).tolist())
_PRICE = 14.0  # of a parameter, in chi squared. Noise alone gains so much about once in 5,000 records.
_RESOLVED = 1e-7  # the variance under which an error is only rounding, on a span of 1
_LEAST_CHANGE = 0.002  # of the span: a richer shape that moves the curve by less is not worth its parameters


@dataclass(frozen=True)
class Solution:
    """A problem, the parameters that were searched, and the weights that go with them."""

    problem: Problem
    theta: Floats
    weights: Floats

    @classmethod
    def at(cls, problem: Problem, theta: Floats) -> "Solution":
        return cls(problem, theta, problem.solve(theta)[0])

    @property
    def size(self) -> int:
        return len(self.theta) + self.problem.lead

    def curve(self, t: Floats) -> Floats:
        return self.problem.basis(self.theta, t) @ self.weights

    def refitted(self, **changes: float) -> "Solution":
        problem = replace(self.problem, **changes)  # type: ignore[arg-type]
        return Solution.at(problem, problem.refine(self.theta))


def choose(first: Solution, first_step: float, delays: list[float]) -> tuple[Solution, Solution]:
    """The simplest shape from `first` up that explains the record; and the richest, fitted under drift."""
    lag = math.exp(first.theta[0]) if len(first.theta) > 1 else 1.0
    problem = replace(_averaged(first.problem, lag, first_step), longest=max(1.0, 2 * lag))
    fits = [Solution.at(problem, first.theta)]
    fits += [each for each in _richer(fits[0], delays) if 1 / 3 < each.weights[0] / first.weights[0] < 3]

    left = min((each.problem.solve(each.theta)[1] for each in fits), key=lambda each: each @ each)
    drift = min(_WANDERS, key=lambda share: np.sum(replace(problem, wander=share).whitened(left) ** 2))
    judged = [each.refitted(wander=drift) for each in fits] if drift else fits
    errors = [each.problem.solve(each.theta)[1] for each in judged]
    variances = [float(np.mean(each**2)) + _RESOLVED for each in errors]
    count = independent_samples(errors[int(np.argmin(variances))])
    scores = [count * math.log(v) + _PRICE * each.size for v, each in zip(variances, fits, strict=True)]
    best = fits[int(np.argmin(scores))]
    if np.abs(best.curve(problem.t) - fits[0].curve(problem.t)).max() < _LEAST_CHANGE:
        best = first
    return best, judged[-1]


def _richer(first: Solution, delays: list[float]) -> Iterator[Solution]:
    """Each shape after the first, in order of size."""
    problem, theta = first.problem, first.theta
    if len(theta) < 3 - problem.integrating:
        theta = problem.refine(problem.search(2, delays))
        yield Solution.at(problem, theta)
    if problem.integrating:
        return
    problem = replace(problem, lead=True)
    total, _, delay = theta
    splits = [(total + math.log(k), m, delay) for k in (1, 2, 4) for m in (0.02, 0.15)]
    theta = _descend(problem, [theta, *map(np.array, splits), np.array([total, 0.2, delay / 3])])
    yield Solution.at(problem, theta)
    total, m, delay = theta
    fast = math.exp(total) * min(max(m, LEAST_M), 0.5)
    thirds = [problem.period / 10, fast / 8, fast / 2, max(delay / 2, problem.period)]
    starts = [np.array([total, m, math.log(lag), max(delay - lag, 0)]) for lag in thirds]
    # Two lags may fit the rise so well that the lead has found no tail.
    slow, sum_of_two = min(4 * math.exp(first.theta[0]), problem.longest / 2), math.exp(first.theta[0])
    starts += [np.array([math.log(sum_of_two / k), 0.15, math.log(slow / k), delay]) for k in (1, 3)]
    yield Solution.at(problem, _descend(problem, starts))


def _descend(problem: Problem, starts: list[Floats]) -> Floats:
    return problem.refine(min((problem.refine(theta, roughly=True) for theta in starts), key=problem.cost))


def _averaged(problem: Problem, lag: float, first_step: float) -> Problem:
    """With fewer rows, but none that spans over a hundredth of the lag. A very long record loses its end."""
    size = max(1, min(int(lag / problem.period / 100), math.ceil(problem.t.size / _ROWS)))
    start = max(int(np.searchsorted(problem.t, first_step)) - size * _MOST_ROWS // 10, 0)
    end = start + min((problem.t.size - start) // size, _MOST_ROWS) * size
    t, y = (values[start:end].reshape(-1, size).mean(axis=1) for values in (problem.t, problem.y))
    return replace(problem, t=t, y=y, period=problem.period * size)
