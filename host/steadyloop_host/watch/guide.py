"""From a step test to a model, new gains and files, by the functions behind `identify`, `tune` and `export`.

They run in a process of their own, so that a long search takes no time from the loop or its stop button.
"""

import asyncio
import json
import multiprocessing
import multiprocessing.pool
import os
import signal
import threading
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from steadyloop_host.watch import designs
from steadyloop_host.watch.facts import Facts
from steadyloop_host.watch.step_test import StepTest
from steadyloop_sim.identify import Fit, fit
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.controllers import SIMPLE_LAWS, required_gains

LAWS = SIMPLE_LAWS  # One test shows one operating point.

_DESIGNS = 64  # kept, so that the slider can go back at once
_GOOD = 0.9  # R²: a fit under this does not take the place of a better one


@dataclass
class _Work:
    """What is known of one loop's plant."""

    fit: Fit | None = None
    test: StepTest | None = None  # that the fit is of
    order: int | None = None
    refused: dict[StepTest, str] = field(default_factory=dict)  # later tests, and why each was not taken


class Guide:
    """A context manager, for one event loop. `noise` stands in for that of an ideal, simulated sensor."""

    def __init__(self, noise: float = 0.0) -> None:
        self._noise = noise
        self._pool: multiprocessing.pool.Pool | None = None
        self._works: dict[int, _Work] = defaultdict(_Work)
        self._work = self._works[0]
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

    def select(self, loop: int) -> None:
        self._work = self._works[loop]

    def better_of(self, test: StepTest) -> StepTest:
        """That test, unless it gave a worse model than the one before."""
        work = self._work
        return work.test if work.test and test in work.refused else test

    async def fit(self, test: StepTest, order: int | None) -> dict[str, Any]:
        """The model from that test; or the one before, with the reason under "kept", if that is better."""
        checks.optional(checks.whole)("order", order, least=1, most=2)
        work = self._work
        if (chosen := self.better_of(test), order) != (work.test, work.order):
            older = work.fit if chosen is not work.test else None
            try:
                new = await self._apart(partial(fit, order=order or 1, fixed_order=bool(order)), chosen.log())
                if older and new.best.r_squared < min(older.best.r_squared, _GOOD):
                    raise InputError(f"its fit has an R² of only {new.best.r_squared:.2f}")
                work.fit, work.test, work.order = new, chosen, order
            except InputError as error:
                if not older:
                    raise
                work.refused[test] = str(error)
        found = work.fit
        assert found
        log, shown = found.log, designs.some(len(found.log.t))
        curves = {"t": log.t[shown], "y": log.y[shown], "model": found.best.y_model[shown]}
        own = {
            "parameters": found.best.model.parameters,
            "curves": curves,
            "kept": work.refused.get(test, ""),
        }
        return found.summary() | own

    async def design(self, facts: Facts, law: str, ms: float) -> dict[str, Any]:
        """Gains for `law` with a peak sensitivity of at most `ms`, beside the loop's present ones.

        Both are tried on a step within the range that was tested, where the model is known to hold.
        """
        checks.choice("law", law, LAWS)
        checks.number("ms", ms, least=1.05, most=4)
        found = self._fit()
        scenario = self._fitted(facts, setpoint=None).replace(guard=None)
        key = json.dumps([scenario.to_dict(), law, ms])
        if (design := self._designs.get(key)) is None:
            design = await self._apart(designs.design, scenario, law, ms)
            self._designs = dict([*self._designs.items()][-_DESIGNS:]) | {key: design}
        tested = [np.nanmin(found.best.y_model), np.nanmax(found.best.y_model)]
        return (
            design
            | {"assumed_noise": self._noise, "tested": tested, "spread": found.spread}
            | ({} if facts.controller else {"present": None, "cautions": [], "verdict": None})
        )

    async def rough(self, facts: Facts, law: str, own: Scenario | None) -> dict[str, Any]:
        """A table for `law` with slow gains, for a simulation's `own` plant or else the model."""
        checks.choice("law", law, LAWS)
        if not (own or self._work.fit):
            kept = {
                key: x for key, x in (facts.controller or {}).items() if key in ("slew", "deadband", "wrap")
            }
            return {"law": law, **dict.fromkeys(required_gains(law)), **kept}
        scenario = self._noisy(own, facts) if own else self.scenario(facts)
        return await self._apart(designs.rough, scenario, law)

    def scenario(self, facts: Facts, own: Scenario | None = None) -> Scenario:
        """What `identify --out` writes from the test's log, with the gains that are now in force.

        Before any test, that is a simulation's `own` scenario.
        """
        if own and not self._work.fit:
            events = [replace(event, controller={}) for event in own.events]
            return (
                own.replace(controller=facts.tables()["controller"], events=events, tune={})
                if facts.controller
                else own
            )
        return self._fitted(facts, (self._fit().log.loop or {}).get("setpoint"))

    async def program(
        self, facts: Facts, setpoint: float, own: Scenario | None = None
    ) -> tuple[str, list[str]]:
        """A main.py that holds the present setpoint with the present gains, and the warnings about it."""
        if facts.controller is None:
            raise InputError(f"{facts.law} is a law of your own; save the scenario, and export that")
        if modelled := bool(own or self._work.fit):
            scenario = self.scenario(facts, own)
        else:
            stand_in = {
                "duration": 10 * facts.dt,
                "plant": {"type": "lags", "y0": setpoint},
                "name": facts.name,
            }
            scenario = Scenario.from_dict(facts.tables() | stand_in).replace(
                y_unit=facts.y_unit, u_unit=facts.u_unit
            )
        return await self._apart(designs.program, scenario, setpoint, modelled)

    def _fit(self) -> Fit:
        if self._work.fit is None:
            raise InputError("there is no model yet; run a step test first")
        return self._work.fit

    def _fitted(self, facts: Facts, setpoint: float | None) -> Scenario:
        found = self._fit()
        log = replace(found.log, loop=facts.tables() | {"setpoint": setpoint})
        return self._noisy(replace(found, log=log).scenario(), facts).replace(name=facts.name)

    def _noisy(self, scenario: Scenario, facts: Facts) -> Scenario:
        return scenario.replace(sensor=facts.sensor | {"noise": self._noise}) if self._noise else scenario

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
