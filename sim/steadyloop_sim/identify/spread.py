"""The worst plants that a record cannot rule out.

A loop loses its margins to more gain or more phase lag near its crossover. For each of those, this finds the
plant that has most of it among all whose squared error is within the 95 % limit: the end of a profile
likelihood interval (Venzon and Moolgavkar, 1988). The plant's response at one frequency is linear in the gain
and the lead, so only the lags and the delay are searched.
"""

import cmath
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from steadyloop_sim.identify.response import poles
from steadyloop_sim.identify.search import independent_samples, inverse_gram
from steadyloop_sim.identify.shapes import Solution
from steadyloop_sim.plants.base import Floats

# Where the plant lags by so many degrees, and the direction of harm there: 0 is more gain, and -90 more lag.
_HARMS = ((110, -90), (110, 0), (160, -45), (210, 0))
_CHI_SQUARED = 3.84
_FIRST_TRY = 0.05  # of the response
_FURTHEST = 1.0
_SAME = 0.01  # A plant that is this close to the model adds nothing.


def extremes(best: Solution, richest: Solution, resolution: float) -> tuple[list[Solution], float]:
    """Those plants; and by what share they differ from `best` near the crossover.

    `resolution` is one step of the sensor, whose rounding is an error even where the record lies still.
    """
    problem = richest.problem
    errors = problem.solve(richest.theta)[1]
    seen = float(np.mean(errors**2))
    variance = (
        max(seen, min(resolution**2 / 12, 25 * seen), 1e-12) * errors.size / independent_samples(errors)
    )
    if len(richest.theta) > 2:  # A resonance too fine to see would fit any record.
        ringing = best.theta[1] if len(best.theta) > 2 else 0
        problem = replace(problem, most_m=max(0.25, 2 * ringing))
        richest = Solution.at(problem, problem.refine(richest.theta, roughly=True))
    limit = problem.cost(richest.theta) + _CHI_SQUARED * variance
    places = [_frequency(best, lag) for lag, _ in _HARMS]
    found = [
        _furthest(richest, w, cmath.rect(1, -math.radians(way)) / _response(richest, w), limit)
        for w, (_, way) in zip(places, _HARMS, strict=True)
    ]

    def apart(one: Solution, other: Solution) -> list[float]:
        return [float(abs(_response(one, w) / _response(other, w) - 1)) for w in places]

    kept: list[Solution] = []
    for each in found:
        if each.weights[0] * best.weights[0] > 0 and all(max(apart(each, x)) > _SAME for x in (best, *kept)):
            kept.append(each)
    return kept, max((apart(each, best)[0] for each in found), default=0.0)


def mismatch(one: Solution, best: Solution) -> float:
    """By what share `one` differs from `best` near the crossover."""
    w = _frequency(best, _HARMS[0][0])
    return float(abs(_response(one, w) / _response(best, w) - 1))


def _factors(solution: Solution, theta: Floats, w: Any) -> Any:
    """The response at each frequency `w`, for each unit of each weight."""
    problem, s = solution.problem, 1j * w
    lags = math.prod(1 - s / pole for pole in poles(tuple(theta[:-1]))) if len(theta) > 1 else 1
    factors = np.zeros((solution.weights.size, *np.shape(w)), complex)
    factors[0] = np.exp(-s * theta[-1]) / lags / (s if problem.integrating else 1)
    if problem.lead:
        factors[problem.lead_index] = s * factors[0]
    return factors


def _response(solution: Solution, w: Any) -> Any:
    return solution.weights @ _factors(solution, solution.theta, w)


def _frequency(solution: Solution, lag: float) -> float:
    """Where the plant, with the half sample that a hold adds, first lags by that many degrees."""
    period, delay = solution.problem.period, solution.theta[-1]
    w = np.geomspace(0.01, 1 / period, 200)
    phase = np.unwrap(np.angle(_response(solution, w) * np.exp(1j * w * delay) / solution.weights[0]))
    return float(w[np.argmax(w * (delay + period / 2) - phase >= math.radians(lag)) or -1])


def _furthest(start: Solution, w: float, scale: complex, limit: float) -> Solution:
    """Within a squared error of `limit`, the plant with the most real part of `scale` times its response."""
    problem = start.problem
    y = problem.whitened(problem.y)
    low, high, units = problem.bounds(start.theta)

    def solved(theta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The best weights, the errors, the harm for each weight, and the cheapest way to add to the harm."""
        basis = problem.whitened(problem.basis(theta, problem.t))
        inverse, harms = inverse_gram(basis), (scale * _factors(start, theta, w)).real
        weights, way = inverse @ (y @ basis), inverse @ harms
        return weights, y - basis @ weights, harms, way / math.sqrt(abs(harms @ way) + 1e-300)

    def misses(x: Floats, goal: float) -> Floats:
        weights, errors, harms, way = solved(x * units)
        return np.append(errors, (goal - harms @ weights) / (harms @ way + 1e-300))

    weights, errors, harms, _ = solved(start.theta)
    least, base = float(errors @ errors), float(harms @ weights)
    thetas, extra = [start.theta], _FIRST_TRY
    for _ in range(3):
        found = least_squares(
            misses,
            np.clip(thetas[-1], low, high) / units,
            bounds=(low / units, high / units),
            args=(base + extra,),
            ftol=0.01 * (limit - least) / limit,
            max_nfev=25,
        )
        thetas.append(found.x * units)
        # The error grows about as the square of the harm. Aim a little short, so as to stay within the limit.
        extra = min(
            extra * min(0.95 * math.sqrt((limit - least) / max(2 * found.cost - least, 1e-300)), 5), _FURTHEST
        )

    ends = []
    for theta in thetas:
        weights, errors, harms, way = solved(theta)
        if (room := limit - errors @ errors) >= 0:
            reach = min(math.sqrt(room), float((base + _FURTHEST - harms @ weights) / (harms @ way + 1e-300)))
            ends.append(
                (float(harms @ (weights + reach * way)), Solution(problem, theta, weights + reach * way))
            )
    return max(ends, key=lambda each: each[0])[1]
