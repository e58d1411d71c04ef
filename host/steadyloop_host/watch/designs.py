"""The guide's long jobs: new gains beside the present ones, gains to start from, and a main.py."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from steadyloop_host.pins.doubts import doubts
from steadyloop_host.pins.export import part_of, write_program
from steadyloop_sim.analysis import mismatch
from steadyloop_sim.analysis.margins import Margins
from steadyloop_sim.plants import Lags, TransferFunction
from steadyloop_sim.runs.result import Run
from steadyloop_sim.runs.simulation import simulate
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.controllers import RANGES
from steadyloop_sim.tuning import Tuning, tune
from steadyloop_sim.tuning.limits import Bounds
from steadyloop_sim.tuning.result import figures
from steadyloop_sim.tuning.starts import completed, under_law

# Smaller than `tune`'s own, since someone is waiting.
_SEARCH: dict[str, Any] = {"population": 20, "generations": 30}
_POINTS = 300  # of a curve, for the page
_OFF = 0.2  # of the gain, each lag and the dead time
_ALIKE = 0.05  # of a figure
_ROUGH = Bounds(ms=1.4, u_noise=0.1)


def design(scenario: Scenario, law: str, ms: float) -> dict[str, Any]:
    noise = float(f"{((ms - 1) / 0.6) ** 1.3:.2g}")  # On a plant with no dead time, Ms alone limits nothing.
    tuning = tune(scenario, law=law, max_ms=ms, max_noise=noise, **_SEARCH)
    # Noise would hide the shapes. What it does to u is among the margins.
    before, after = (simulate(_quiet(each)) for each in (scenario, tuning.scenario))
    windows = _windows(before, after)

    def side(run: Run, margins: Margins | None) -> dict[str, Any]:
        curves = []
        for start, end in windows:
            shown = start + some(max(min(end, run.steps) - start, 0))
            curves.append(
                {name: getattr(run, name)[shown] for name in "ryu"} | {"t": (shown - start) * scenario.dt}
            )
        return {
            "curves": curves,
            "figures": figures(run) | {"swing": np.ptp(run.u), "off_overshoot": _off_overshoot(run.scenario)},
            "margins": margins and margins.summary(),
        }

    return {
        "controller": _gains(tuning.scenario),
        "step": [float(after.y[0]), scenario.events[0].setpoint],
        "verdict": _verdict(tuning, before, after),
        "limits": {"ms": ms, "u_noise": noise},
        "present": side(before, tuning.start_margins),
        "new": side(after, tuning.margins),
        "failures": tuning.failures,
        "warnings": tuning.warnings,
        "cautions": tuning.start_margins.cautions if tuning.start_margins else [],
    }


def _verdict(tuning: Tuning, before: Run, after: Run) -> str:
    """Whether the new gains are "better", only "safer", or "worse" than the present ones, or the "same"."""
    if tuning.failures:
        return "worse"
    if before.stopped or after.iae < (1 - _ALIKE) * before.iae:
        return "better"
    eased = Bounds(tuning.limits.ms * (1 + _ALIKE), tuning.limits.u_noise * (1 + _ALIKE))
    if tuning.start_margins and eased.broken(tuning.start_margins):
        return "safer"
    return "worse" if after.iae > (1 + _ALIKE) * before.iae else "same"


def _off_overshoot(scenario: Scenario) -> float:
    """The most overshoot if the plant is faster or slower, as a nonlinear one is even within its test."""
    plant, names = scenario.plant, mismatch.uncertain(scenario.plant)
    ways = filter(None, (mismatch.papers_mismatch(plant, names, share) for share in (_OFF, -_OFF)))
    runs = [simulate(mismatch.off_model(scenario, factors)) for factors in ways]
    return max(figures(run)["overshoot"] or 0.0 for run in runs)


def _quiet(scenario: Scenario) -> Scenario:
    return scenario.replace(sensor=part_of(scenario))


def _windows(before: Run, after: Run) -> list[tuple[int, int]]:
    """The samples that show each event: until both loops have settled, within reason, and then some."""
    scenario = after.scenario

    def takes(run: Run, t: float) -> float:
        """An event that never leaves its band gets as long as the one before."""
        times = [event.settling or event.recovery for event in run.events if event.t <= t + scenario.dt]
        return next(filter(None, reversed(times)), math.inf)

    windows = []
    for t, end in pairwise([*(event.t for event in scenario.events), scenario.duration]):
        length = 1.5 * min(max(takes(before, t), takes(after, t)), 3 * takes(after, t))
        windows.append((scenario.step_at(t), scenario.step_at(min(t + length, end))))
    return windows


def rough(scenario: Scenario, law: str) -> dict[str, Any]:
    """Gains that are stable on the scenario's plant, and slow."""
    events = [replace(event, controller={}) for event in scenario.events]
    return _gains(completed(under_law(scenario.replace(events=events), law), _ROUGH))


def program(scenario: Scenario, setpoint: float, modelled: bool) -> tuple[str, list[str]]:
    """A main.py that holds `setpoint`, and `export`'s warnings. Only a `modelled` plant is real."""
    scenario = _cold(scenario.replace(events=[{"t": 0.0, "setpoint": setpoint}], expect={}))
    written = write_program(scenario, guard=modelled or bool(scenario.guard))
    if modelled:
        return written.source, doubts(scenario, written.guard, fast=False) + written.cautions
    unchecked = "there is no model of the plant, so these gains were not checked"
    return written.source, [
        unchecked + ", and the file has no guard" * (not written.guard),
        *written.cautions,
    ]


def _cold(scenario: Scenario) -> Scenario:
    """With a fitted plant at rest under the safe output, as after a reset, and not as in the test."""
    plant, safe = scenario.plant, scenario.safe_output
    if isinstance(plant, Lags):
        gain = plant.gain
    elif isinstance(plant, TransferFunction) and plant.den[-1]:
        gain = plant.num[-1] / plant.den[-1]
    else:
        return scenario
    # A linear model may not hold so far from its test.
    low, high = (scenario.guard and scenario.guard.y_limits) or scenario.y_range
    y = plant.y0 + gain * (safe - plant.u0)
    inside = min(max(y, min(low + (high - low) / 50, plant.y0)), max(high - (high - low) / 50, plant.y0))
    return scenario.with_plant(u0=safe, y0=inside)


def _gains(scenario: Scenario) -> dict[str, Any]:
    return {key: value for key, value in scenario.controller.items() if key not in (*RANGES, "limits")}


def some(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, _POINTS).astype(int)) if count else np.arange(0)
