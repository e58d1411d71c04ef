"""The exact response of up to three lags to a held input, at any times.

A shape is (ln T,) for 1 / (T s + 1), or (ln T, m) for 1 / (m T^2 s^2 + T s + 1). So T is the sum of the
lags, m = 0 is first order, and past m = 1/4 the plant rings: one smooth family, with no special case.
A third entry, ln T3, puts 1 / (T3 s + 1) in series. An integrator's shape is that of the lag in
series with it: () or (ln T,).
"""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from steadyloop_sim.plants.base import Floats

Shape = tuple[float, ...]


def poles(shape: Shape) -> tuple[Any, ...]:
    """The poles, slow one first."""
    total = math.exp(shape[0])
    if len(shape) == 1:
        return (-1 / total,)
    # Partial fractions need two distinct poles; a part in 10^4 apart is as good as a double one.
    gap = 1 - 4 * shape[1]
    root = math.sqrt(max(gap, 1e-8)) if gap > -1e-8 else 1j * math.sqrt(-gap)
    pair = -2 / (total * (1 + root)), -(1 + root) / (2 * shape[1] * total)
    if len(shape) == 2:
        return pair
    third = -math.exp(-shape[2])
    return *pair, third * (1.001 if min(abs(pole / third - 1) for pole in pair) < 1e-4 else 1)


def _shares(roots: tuple[Any, ...]) -> list[Any]:
    """The partial fractions: the plant is the sum of one lag for each pole, with these gains."""
    return [
        math.prod(other / (other - pole) for other in roots[:k] + roots[k + 1 :])
        for k, pole in enumerate(roots)
    ]


class HeldInput:
    """An input that was `before` until t[0], and is u[k] from t[k] until the next sample."""

    def __init__(self, t: Floats, u: Floats, before: float) -> None:
        jumps = np.diff(u, prepend=before)
        kept = jumps != 0
        kept[0] = True
        self._times, self._jumps, self._levels = t[kept], jumps[kept], u[kept] - before
        self._gaps = lru_cache(maxsize=4)(self._solve_gaps)

    def response(self, shape: Shape, at: Floats) -> Floats:
        """The output of a plant of unit gain that starts at rest."""
        return self.response_and_slope(shape, at)[0]

    def response_and_slope(self, shape: Shape, at: Floats) -> tuple[Floats, Floats]:
        """A lead of L adds L times the slope."""
        last, since, started = self._latest(at)
        roots = poles(shape)
        gap = slope = np.zeros(1)
        for pole, share in zip(roots, _shares(roots), strict=True):
            own = share * self._gaps(pole)[last] * np.exp(pole * since)
            gap, slope = gap + own.real, slope + (pole * own).real
        return (self._levels[last] + gap) * started, slope * started

    def integral(self, shape: Shape, at: Floats) -> Floats:
        """The output of an integrator of unit slope. Behind a lag it trails by T times that lag's output."""
        last, since, _ = self._latest(at)
        area = self._areas[last] + self._levels[last] * since
        return area - math.exp(shape[0]) * self.response(shape, at) if shape else area

    @cached_property
    def _areas(self) -> Floats:
        return np.append(0.0, np.cumsum(self._levels[:-1] * np.diff(self._times)))

    def _latest(self, at: Floats) -> tuple[Any, Floats, Any]:
        """The last change before each time, how long ago that was, and whether there has been one."""
        found = np.searchsorted(self._times, at, side="right") - 1
        last = np.maximum(found, 0)
        return last, np.maximum(at - self._times[last], 0), found >= 0

    def _solve_gaps(self, pole: complex) -> Any:
        """How far a lag trails the input just after each change: gap[k] = decay[k] gap[k-1] - jump[k].

        The decay varies with the spacing, so this is no filter; as a bidiagonal system it runs as fast.
        """
        bands = np.ones((2, self._times.size), dtype=type(pole), order="F")
        bands[1, :-1] = -np.exp(pole * np.diff(self._times))
        gaps, _ = get_lapack_funcs("tbtrs", (bands,))(bands, -self._jumps[:, None], uplo="L", diag="U")
        return gaps[:, 0]


def drifts(shape: Shape, since: Floats) -> list[Floats]:
    """The motions of an integrator under a steady input. The first is also its response to a unit step."""
    if not shape:
        return [since]
    lag = math.exp(shape[0])
    return [since + lag * np.expm1(-since / lag), np.exp(-since / lag)]


def free_responses(shape: Shape, since: Floats) -> list[Floats]:
    """The motions of a plant left to itself. The first is also what remains of a unit step."""
    roots = poles(shape)
    modes = [np.exp(pole * since) for pole in roots]
    if len(roots) == 1:
        return modes
    remains = sum(share * mode for share, mode in zip(_shares(roots), modes, strict=True))
    second = abs(roots[0]) * (modes[1] - modes[0]) / (roots[1] - roots[0])
    return [np.real(mode) for mode in (remains, second, *modes[2:])]
