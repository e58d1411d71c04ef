"""Output-error least squares: the lags and the delay are searched; the gain and the offsets then follow.

The parameters searched are theta = (*shape, delay). The record comes scaled to a length and span of 1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.optimize import least_squares
from scipy.signal import lfilter
from scipy.special import stdtrit

from steadyloop_sim.identify.response import HeldInput, drifts, free_responses
from steadyloop_sim.plants.base import Floats

LONGEST_LAG = 100.0  # records; a plant slower than this is an integrator, as far as the record shows
LEAST_M = 1e-6

_COARSE_POINTS = 600
_STARTS = 4
_BANK = 6


@dataclass(frozen=True)
class Problem:
    input: HeldInput
    t: Floats  # when the output was measured
    y: Floats
    period: float
    integrating: bool = False
    moving: bool = False  # The plant may start away from rest,
    # and the input may have been something else until the first row, which shows for a delay, up to this:
    unknown_past: float = 0.0
    lead: bool = False
    longest: float = LONGEST_LAG
    most_m: float = 1e4
    others: tuple[HeldInput, ...] = ()  # further inputs, which move the output too
    wander: float = 0.0  # the share of each error that is taken to last, as a drift of the room does

    def basis(self, theta: Floats, t: Floats) -> Floats:
        """The columns that y is a sum of: the response, a constant, the start's transients, and so on."""
        shape, delay = tuple(theta[:-1]), theta[-1]
        forced, free = (
            (self.input.integral, drifts) if self.integrating else (self.input.response, free_responses)
        )
        both = self.input.response_and_slope(shape, t - delay) if self.lead else [forced(shape, t - delay)]
        columns = [both[0], np.ones(t.size)]
        if self.moving:
            columns += free(shape, t)
        columns += [*(self._of_others if t is self.t else self._responses_of_others(t)), *both[1:]]
        if self.unknown_past:
            columns.append(free(shape, np.maximum(t - min(delay, self.unknown_past), 0))[0])
        return np.array(columns).T

    @property
    def lead_index(self) -> int:
        """Among the weights. That weight is the lead times the gain."""
        return -1 - bool(self.unknown_past)

    def whitened(self, rows: Floats) -> Floats:
        """Each row less a running mean of those before: the innovations of a random walk under noise."""
        if not self.wander:
            return rows
        return lfilter([1, -1], [1, self.wander - 1], rows, axis=0)

    def solve(self, theta: Floats) -> tuple[Floats, Floats]:
        """The best weights of the basis (gain, offset, ...), and the residuals."""
        basis, y = self.whitened(self.basis(theta, self.t)), self.whitened(self.y)
        weights = inverse_gram(basis) @ (y @ basis)
        return weights, y - basis @ weights

    def cost(self, theta: Floats) -> float:
        return float(np.sum(self.solve(theta)[1] ** 2))

    def bounds(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The least and the most of each parameter, and a unit for it, so that one step size suits all."""
        lags, shortest, longest = len(theta) - 1, math.log(self.period / 100), math.log(self.longest)
        low, high = (
            [*[shortest, LEAST_M, shortest][:lags], 0.0],
            [*[longest, self.most_m, longest][:lags], 1.0],
        )
        units = [*[1.0] * lags, min(1.0, max(self.period, math.exp(theta[0]))) if lags else 1.0]
        return np.array(low), np.array(high), np.array(units)

    def refine(self, theta: Floats, *, roughly: bool = False) -> Floats:
        """Descend to the nearest minimum."""
        low, high, units = self.bounds(theta)
        found = least_squares(
            lambda x: self.solve(x * units)[1],
            np.clip(theta, low, high) / units,
            bounds=(low / units, high / units),
            xtol=1e-4 if roughly else 1e-8,
            ftol=1e-4 if roughly else 1e-4 / self.t.size,
            gtol=1e-14,
            max_nfev=20 if roughly or self.t.size > 100_000 else 100,
        )
        return found.x * units

    def search(self, order: int, delays: list[float]) -> Floats:
        """The lowest minimum: try a grid on a thinned record, and descend from its best few delays."""
        coarse, lags = self._thinned(), order - self.integrating
        best: dict[float, tuple[float, Floats]] = {}
        for theta in _grid(lags, self.period, delays):
            trial = coarse.cost(theta), theta
            best[theta[-1]] = min(best.get(theta[-1], trial), trial, key=lambda pair: pair[0])
        starts = [theta for _, theta in sorted(best.values(), key=lambda pair: pair[0])[:_STARTS]]
        if lags == 2:
            total, delay = self.search(1, delays)
            starts += [np.array([total, 0.01, delay]), np.array([total, 0.2, delay / 2])]
        return min((coarse.refine(theta, roughly=True) for theta in starts), key=coarse.cost)

    def covariance(self, theta: Floats) -> Floats:
        """Of (gain, *theta), widened so that the roots of its diagonal are 95 % half-widths.

        A real residual wanders, and holds far fewer independent samples than rows: count only those.
        """
        weights, residuals = self.solve(theta)
        basis = self.basis(theta, self.t)
        steps = np.diag([1e-5] * (len(theta) - 1) + [1e-3 * self.period])
        slopes = [(self.basis(theta + step, self.t) - basis) @ weights / step.sum() for step in steps]
        jacobian = np.column_stack([basis[:, 0], *slopes, basis[:, 1:]])
        size, count = 1 + len(theta), residuals.size
        inverse = inverse_gram(jacobian)[:size]
        memory = _memory(residuals)
        # What counts for a parameter is the wander at the pace of that parameter's own influence.
        influences = (_correlation(*[jacobian @ row] * 2)[: memory.size] for row in inverse)
        widening = np.sqrt([max(1.0, float(memory @ each / (each[0] or 1))) for each in influences])
        freedom = max(count / memory.sum() - jacobian.shape[1], 2.0)
        variance = stdtrit(freedom, 0.975) ** 2 * (residuals @ residuals) / max(count - jacobian.shape[1], 1)
        return variance * inverse[:, :size] * np.outer(widening, widening)

    @cached_property
    def _of_others(self) -> list[Floats]:
        return self._responses_of_others(self.t)

    def _responses_of_others(self, t: Floats) -> list[Floats]:
        """Their own dynamics are of no interest, so each gets a bank of fixed lags."""
        lags = np.log(np.geomspace(max(self.period, 0.003), 0.3, _BANK)).tolist()
        return [other.response((lag,), t) for other in self.others for lag in lags]

    def _thinned(self) -> "Problem":
        """Samples spread over both the record's time and the output's travel: no transient is lost."""
        count = self.t.size
        if count <= _COARSE_POINTS:
            return self
        size = max(1, count // 5000)
        means = self.y[: count - count % size].reshape(-1, size).mean(axis=1)
        travel = np.cumsum(np.diff(means, prepend=means[0]) ** 2)
        shares = (np.arange(_COARSE_POINTS // 2) + 0.5) / (_COARSE_POINTS // 2)
        blocks = np.searchsorted(travel, shares * travel[-1])
        busy = np.maximum(blocks * size + np.arange(shares.size) * 7919 % (2 * size) - size, 0)
        picks = np.unique(np.concatenate([(shares * count).astype(int), busy]))
        return replace(self, t=self.t[picks], y=self.y[picks])


def likely_delays(t: Floats, u: Floats, problem: Problem) -> list[float]:
    """Delays worth a try: a geometric series, and the lag at which the output's changes match the input's."""
    count = int(min(1 / problem.period, 2**20)) + 2
    grid = np.linspace(0, 1, count)
    changes = np.diff(u[np.maximum(np.searchsorted(t, grid, side="right") - 1, 0)])
    match = np.abs(_correlation(changes, np.diff(np.interp(grid, problem.t, problem.y))))
    series = np.geomspace(problem.period, 0.8, min(36, int(3.5 * math.log(1 / problem.period)) + 2))
    return [0.0, *series, float(grid[np.argmax(match)])]


def independent_samples(residuals: Floats) -> float:
    return residuals.size / float(_memory(residuals).sum())


def _memory(residuals: Floats) -> Floats:
    """The autocorrelation while it stays positive, weighted so that it sums to the rows in one sample."""
    correlation = _correlation(residuals, residuals)
    if correlation[0] <= 0:
        return np.ones(1)
    # A lag counts twice, once each way; and twice again, since the fit has absorbed the slowest wander.
    return np.append(1.0, 4 * correlation[1 : max(1, np.argmax(correlation <= 0))] / correlation[0])


def _correlation(early: Floats, late: Floats) -> Floats:
    size = next_fast_len(2 * early.size, real=True)
    return irfft(rfft(early, size).conj() * rfft(late, size), size)[: early.size]


def _grid(lags: int, period: float, delays: list[float]) -> Iterator[Floats]:
    span = math.log(3 / period)
    if lags == 0:
        shapes: list[list[float]] = [[]]
    elif lags == 1:
        shapes = [[lag] for lag in np.linspace(math.log(period), math.log(3), int(span) + 2)]
    else:
        # Overdamped shapes lie near the first-order fit. Those that ring need a finer comb of frequencies.
        natural = np.linspace(math.log(period), math.log(0.3), 2 * int(span) + 2)
        shapes = [[math.log(2 * 0.3) + lag, 1 / (4 * 0.3**2)] for lag in natural]
    return (np.array([*shape, delay]) for shape in shapes for delay in delays)


def inverse_gram(columns: Floats) -> Floats:
    """(A'A)^-1, with a ridge so slight that it acts only on what the columns cannot tell apart."""
    gram = columns.T @ columns
    norms = np.sqrt(np.diag(gram)) + 1e-12
    scale = np.outer(norms, norms)
    return np.linalg.inv(gram / scale + 1e-13 * np.eye(len(gram))) / scale
