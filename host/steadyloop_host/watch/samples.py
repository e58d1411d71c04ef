"""Samples as rows of one array, in engineering units, and a history of them in bounded memory.

A row may stand for several periods. It then has their mean time, y and u, and their extremes. A row whose
values are all NaN marks a gap.
"""

import math

import numpy as np

from steadyloop.link.protocol import TERMS_MAX
from steadyloop_sim.plants.base import Floats

T, R, Y, Y_LOW, Y_HIGH, U, U_LOW, U_HIGH, TERMS = range(9)
WIDTH = TERMS + TERMS_MAX

_KEPT = 32_768  # rows of each level, at least
_LEVELS = 6
_MERGED = 8  # rows of one level to a row of the next


def empty(count: int = 0) -> Floats:
    return np.full((count, WIDTH), math.nan)


def gap(t: float) -> Floats:
    row = empty(1)
    row[0, T] = t
    return row


def merge(rows: Floats, starts: np.ndarray) -> Floats:
    """One row for each run of rows that begins at an index in `starts`."""
    merged = np.add.reduceat(rows, starts) / np.diff(starts, append=len(rows))[:, None]
    for low, high in ((Y_LOW, Y_HIGH), (U_LOW, U_HIGH)):
        merged[:, low] = np.fmin.reduceat(rows[:, low], starts)
        merged[:, high] = np.fmax.reduceat(rows[:, high], starts)
    return merged


class History:
    """The latest rows as they came, and older ones ever more merged. No extreme is dropped in merging."""

    def __init__(self) -> None:
        self._levels = [_Level() for _ in range(_LEVELS)]

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last time."""
        filled = [level.rows for level in self._levels if len(level.rows)]
        return (min(rows[0, T] for rows in filled), filled[0][-1, T]) if filled else (0.0, 0.0)

    def add(self, rows: Floats) -> None:
        for start in range(0, len(rows), _KEPT // 2):
            passed = rows[start : start + _KEPT // 2]
            for level in self._levels:
                if len(passed):
                    passed = level.add(passed)

    def view(self, start: float, end: float, columns: int) -> Floats:
        """About `columns` rows at most for that time, with one beyond each end so that lines reach them."""
        chosen = 0
        for index, level in enumerate(self._levels[1:], 1):
            finer_is_short = self._levels[index - 1].begins > start
            if not (finer_is_short or len(_between(level.rows, start, end)) > 2 * columns):
                break
            chosen = index
        recent = [level.unmerged for level in reversed(self._levels[:chosen])]
        rows = _between(
            np.concatenate([_between(self._levels[chosen].rows, start, end), *recent]), start, end
        )
        if len(rows) <= columns or end <= start:
            return rows
        # Columns keep their place in time as the window moves on, or noise would shimmer.
        width = 2 ** (math.ceil(4 * math.log2((end - start) / columns)) / 4)
        return merge(rows, np.flatnonzero(np.diff(rows[:, T] // width, prepend=-math.inf)))

    def everything(self) -> Floats:
        """Each stretch of time at the best resolution that is left of it."""
        parts, until = [], math.inf
        for level in self._levels:
            parts.append(level.rows[level.rows[:, T] < until])
            until = level.begins
        return np.concatenate(parts[::-1])


class _Level:
    def __init__(self) -> None:
        self.begins = -math.inf  # the time before which it has dropped its rows
        self._store = np.empty((2 * _KEPT, WIDTH))
        self._count = self._merged = 0

    @property
    def rows(self) -> Floats:
        return self._store[: self._count]

    @property
    def unmerged(self) -> Floats:
        return self._store[self._merged : self._count]

    def add(self, rows: Floats) -> Floats:
        """Returns the rows that these complete for the next level."""
        if self._count + len(rows) > len(self._store):
            dropped = self._count - _KEPT
            self._store[:_KEPT] = self._store[dropped : self._count]
            self._count, self._merged = _KEPT, self._merged - dropped
            self.begins = self._store[0, T]
        self._store[self._count : self._count + len(rows)] = rows
        self._count += len(rows)
        whole = self.unmerged[: len(self.unmerged) // _MERGED * _MERGED]
        self._merged += len(whole)
        return merge(whole, np.arange(0, len(whole), _MERGED)) if len(whole) else whole


def _between(rows: Floats, start: float, end: float) -> Floats:
    first, last = np.searchsorted(rows[:, T], (start, end))
    return rows[max(first - 1, 0) : last + 1]
