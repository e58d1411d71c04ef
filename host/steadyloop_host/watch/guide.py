"""From a step test to a model, new gains and files, by the functions behind `identify`, `tune` and `export`.

They run in a process of their own, so that a long search takes no time from the loop or its stop button.
"""

import asyncio
import json
import math
import multiprocessing
import multiprocessing.pool
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

import steadyloop
from steadyloop_host.pins.export import export, part_of
from steadyloop_host.watch.facts import Facts
from steadyloop_host.watch.step_test import StepTest
from steadyloop_sim.analysis.margins import Margins
from steadyloop_sim.identify import Fit, Log, fit
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.runs.result import Run
from steadyloop_sim.runs.simulation import simulate
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.controllers import RANGES
from steadyloop_sim.tuning import tune
from steadyloop_sim.tuning.result import figures

LAWS = tuple(row[0] for row in steadyloop.LAWS if row[0] != "schedule")  # One test shows one operating point.

# Smaller than `tune`'s own, since someone is waiting.
_SEARCH: dict[str, Any] = {"population": 20, "generations": 30}
_POINTS = 300  # of a curve, for the page
_DESIGNS = 64  # kept, so that the slider can go back at once


class Guide:
    """A context manager, for one event loop. `noise` stands in for that of an ideal, simulated sensor."""

    def __init__(self, noise: float = 0.0) -> None:
        self._noise = noise
        self._pool: multiprocessing.pool.Pool | None = None
        self._fit: Fit | None = None
        self._fitted: tuple[StepTest, int | None] | None = None
        self._designs: dict[str, dict[str, Any]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.terminate()

    def warm_up(self) -> multiprocessing.pool.Pool:
        """Start the process, whose imports then pass while the test runs."""
        self._pool = self._pool or multiprocessing.get_context("spawn").Pool(1, _prepare)
        return self._pool

    def forget(self) -> None:
        self._fit = None

    async def fit(self, test: StepTest, order: int | None) -> dict[str, Any]:
        checks.optional(checks.whole)("order", order, least=1, most=2)
        if self._fit is None or self._fitted != (test, order):
            self._fit = None
            self._fit, self._fitted = await self._apart(_fit, test.log(), order), (test, order)
            self._designs.clear()
        found = self._fit
        assert found
        log, shown = found.log, _some(len(found.log.t))
        curves = {"t": log.t[shown], "y": log.y[shown], "model": found.y_model[shown]}
        return {**found.summary(), "parameters": found.model.parameters, "curves": curves}

    async def design(self, facts: Facts, law: str, ms: float) -> dict[str, Any]:
        """Gains for `law` with a peak sensitivity of at most `ms`, beside the loop's present ones."""
        checks.choice("law", law, LAWS)
        checks.number("ms", ms, least=1.05, most=4)
        scenario = self.scenario(facts).replace(guard=None)
        key = json.dumps([scenario.to_dict(), law, ms])
        if (design := self._designs.get(key)) is None:
            design = await self._apart(_design, scenario, law, ms)
            self._designs = dict([*self._designs.items()][-_DESIGNS:]) | {key: design}
        return (
            design
            | {"assumed_noise": self._noise}
            | ({} if facts.controller else {"present": None, "cautions": []})
        )

    def scenario(self, facts: Facts) -> Scenario:
        """What `identify --out` writes from the test's log, with the gains that are now in force."""
        if self._fit is None:
            raise InputError("there is no model yet; run a step test first")
        log = self._fit.log
        loop = facts.tables() | {"setpoint": (log.loop or {}).get("setpoint")}
        found = replace(self._fit, log=replace(log, loop=loop)).scenario()
        sensor = facts.sensor | {"noise": self._noise} if self._noise else found.sensor
        return found.replace(name=facts.name, sensor=sensor)

    async def program(self, facts: Facts, setpoint: float) -> str:
        """A main.py that holds the present setpoint with the present gains."""
        if facts.controller is None:
            raise InputError(f"{facts.law} is a law of your own; save the scenario, and export that")
        return await self._apart(_program, self.scenario(facts), setpoint)

    async def _apart(self, function: Callable[..., Any], *arguments: Any) -> Any:
        future: Future = Future()
        future.set_running_or_notify_cancel()
        self.warm_up().apply_async(function, arguments, {}, future.set_result, future.set_exception)
        return await asyncio.wrap_future(future)


def _prepare() -> None:
    def die_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends this process.
    threading.Thread(target=die_with_parent, daemon=True).start()


def _fit(log: Log, order: int | None) -> Fit:
    """With no order given, a second lag must halve the error."""
    fits = [fit(log, order=each) for each in ([order] if order else [1, 2])]
    return fits[-1] if fits[-1].rms_error < fits[0].rms_error / 2 else fits[0]


def _design(scenario: Scenario, law: str, ms: float) -> dict[str, Any]:
    noise = float(f"{((ms - 1) / 0.6) ** 1.3:.2g}")  # On a plant with no dead time, Ms alone limits nothing.
    tuning = tune(scenario, law=law, max_ms=ms, max_noise=noise, **_SEARCH)
    # Noise would hide the shapes. What it does to u is among the margins.
    before, after = (simulate(_quiet(each)) for each in (scenario, tuning.scenario))
    windows, table = _windows(before, after), tuning.scenario.controller

    def side(run: Run, margins: Margins | None) -> dict[str, Any]:
        curves = []
        for start, end in windows:
            shown = start + _some(max(min(end, run.steps) - start, 0))
            curves.append(
                {name: getattr(run, name)[shown] for name in "ryu"} | {"t": (shown - start) * scenario.dt}
            )
        return {
            "curves": curves,
            "figures": figures(run) | {"swing": np.ptp(run.u)},
            "margins": margins and margins.summary(),
        }

    return {
        "controller": {key: value for key, value in table.items() if key not in (*RANGES, "limits")},
        "limits": {"ms": ms, "u_noise": noise},
        "present": side(before, tuning.start_margins),
        "new": side(after, tuning.margins),
        "failures": tuning.failures,
        "warnings": tuning.warnings,
        "cautions": tuning.start_margins.cautions if tuning.start_margins else [],
    }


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


def _program(scenario: Scenario, setpoint: float) -> str:
    return export(scenario.replace(events=[{"t": 0.0, "setpoint": setpoint}], expect={}))


def _some(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, _POINTS).astype(int)) if count else np.arange(0)
