"""Play a healthy run through the guard's own check, to find how much time the guard must allow it."""

import math

import numpy as np
from numpy.typing import NDArray

from steadyloop.generated import guard_words as words
from steadyloop.kernels.progress import DRIVING
from steadyloop.loops.guard import Guard
from steadyloop_sim.runs.result import Run
from steadyloop_sim.scenario.tables import GuardTable
from steadyloop_sim.scenario.timeline import limits_by_step

__all__ = ["longest_unanswered", "longest_wait"]

_PROOF = 4  # periods, so that noise does not pass for an answer


def longest_wait(run: Run, table: GuardTable, *, between: bool) -> float:
    """The most seconds that y takes to answer a u at a limit; with `between`, any u that drives."""
    guard, samples = _armed(run, GuardTable(stall=table.stall, band=table.band)), _counts(run)
    w, longest = guard.w, 0
    w[words.PERIODS] = w[words.ALLOWED] = words.LONGEST
    w[words.HEAVY], w[words.LIGHT], w[words.PROOF] = 1, between, _PROOF
    # Deep inside the band there is nothing to wait for.
    outside = abs(samples[:, 0] - samples[:, 1]) > w[words.BAND]
    near = np.convolve(outside, np.ones(8 * _PROOF + 1))[4 * _PROOF :][: len(outside)] > 0
    limits = None
    for r, y, u, *ends in samples[near].tolist():
        if ends != limits:
            guard.limit_counts(*(limits := ends))
        guard.check(r, y, u)
        if w[words.WAITED] > longest and w[words.PUSH] & DRIVING:
            longest = w[words.WAITED]
    return longest * run.scenario.dt


def longest_unanswered(run: Run, table: GuardTable) -> float:
    """The most seconds that the reading stands still after u has moved. Infinite if no time would do."""
    guard = _armed(run, GuardTable(stall=table.stall, band=table.band, frozen=table.frozen))
    w, longest = guard.w, 0
    w[words.PERIODS] = w[words.ALLOWED] = 0  # Progress is not judged here.
    w[words.FROZEN_PERIODS] = words.LONGEST
    for r, y, u, _, _ in _counts(run).tolist():
        if guard.check(r, y, u):
            return math.inf
        longest = max(longest, w[words.FROZEN_UNANSWERED])
    return longest * run.scenario.dt


def _armed(run: Run, table: GuardTable) -> Guard:
    guard = run.scenario.replace(guard=table).build_guard()
    assert guard
    return guard


def _counts(run: Run) -> NDArray[np.int64]:
    """r, y, u and the limits of u at each sample, as the guard is given them."""
    scenario = run.scenario
    limits, manual = np.empty((run.steps, 2)), np.zeros(run.steps, dtype=bool)
    for k, ends in limits_by_step(scenario).items():
        limits[k:] = ends
    for event in sorted(scenario.events, key=lambda event: event.t):
        if event.manual is not None or event.automatic:
            manual[scenario.step_at(event.t) :] = not event.automatic
    ys, us = np.column_stack([run.r, run.measured]), np.column_stack([run.u, limits])
    counts = np.hstack(
        [np.interp(ys, scenario.y_range, (0, 65535)), np.interp(us, scenario.u_range, (0, 65535))]
    )
    if scenario.wiring.output == "heat-cool" and (actuator := scenario.build_actuator()):
        counts[:, 3:] = np.clip(counts[:, 3:], *(actuator.device.within(end, False) for end in (0, 65535)))
    counts[manual, 2] = -1
    return counts.round().astype(np.int64)
