"""One search after another, each over a few of a scenario's gains."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from steadyloop_sim.analysis.operating import OperatingPoint
from steadyloop_sim.plants.base import Floats
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.tuning.knobs import Knob, with_values
from steadyloop_sim.tuning.limits import Goal
from steadyloop_sim.tuning.scoring import Scorer, keeps_margins, objective_of
from steadyloop_sim.tuning.searches import METHODS, first_population
from steadyloop_sim.tuning.stages import Stage, stages_of

Progress = Callable[[int, int, str], object]
Values = dict[Knob, float | None]

_NO_DIFFERENCE = 1e-4  # of the objective
_PATIENCE = 0.25  # the share of a search after which default limits that nothing has met are given up


class _Hopeless(Exception):
    """Ends a search early."""


def gains_of(scenario: Scenario, values: Values) -> dict[str, Any]:
    return with_values(scenario.controller, list(values), list(values.values()))


@dataclass
class Search:
    """`hints` are values to try beside the start. `points` are where the limits on margins apply."""

    scenario: Scenario
    points: Sequence[OperatingPoint]
    hints: list[Values]
    method: str
    seed: int
    population: int
    generations: int
    progress: Progress | None
    runs: int = 0
    _stages: int = 0

    def best(self, whole: Scorer, start: Values) -> Values:
        """The values that do best on the whole scenario, which `whole` scores."""

        def cost(choice: Values) -> float:
            return whole.cost(gains_of(self.scenario, choice))

        stages, values = stages_of(self.scenario, list(start), self.points), dict(start)
        self._stages += len(stages)
        for stage in stages:
            values |= self._run(stage, whole.goal, values)
        # A stage with a scenario of its own can win there and lose on the user's, which has the last word.
        # Under limits on margins the stages also share a filter, which neither can set alone.
        apart = any(stage.scenario is not self.scenario for stage in stages)
        if apart and (self.points or cost(values) > cost(start) or objective_of(cost(values)) is None):
            self._stages += 1
            together = Stage("together", list(start), self.scenario, self.points)
            values = self._run(together, whole.goal, min(values, start, key=cost))
        return values

    def _run(self, stage: Stage, goal: Goal, values: Values) -> Values:
        """The best values for a stage's knobs, with the others at `values`."""
        scorer, knobs = Scorer(stage.scenario, goal, stage.points, inner=stage.inner), stage.knobs
        settled = gains_of(stage.scenario, values)
        table = stage.scenario.controller | settled

        def gains(row: Sequence[float | None]) -> dict[str, Any]:
            return settled | with_values(table, knobs, row)

        best = start = [values[knob] for knob in knobs]
        least = start_cost = scorer.cost(gains(start))

        patience = self.runs + _PATIENCE * self.population * self.generations

        def cost(places: Floats) -> Floats:
            nonlocal best, least
            rows: list[Any] = [list(map(Knob.value, knobs, row)) for row in places.tolist()]
            costs = np.array(score_all([gains(row) for row in rows], least))
            if costs.min() < least:
                best, least = rows[costs.argmin()], costs.min()
            self._report(len(rows), stage, scorer, least)
            if goal.usual and not goal.eased and not keeps_margins(least) and self.runs > patience:
                raise _Hopeless
            return costs

        rng = np.random.default_rng(self.seed)
        known = [[knob.place(each[knob]) for knob in knobs] for each in (values, *self.hints)]
        first = first_population(self.population, np.array(known), rng)
        with scorer.on_all_cores() as score_all, contextlib.suppress(_Hopeless):
            METHODS[self.method](cost, first, self.generations, rng)

        # A parameter that this scenario does not test has drifted at random: put it back.
        # And a logarithmic axis only nears 0, where a term is best left out.
        zeros = [(index, 0.0) for index, knob in enumerate(knobs) if knob.reaches_zero]
        for index, value in [*zeros, *enumerate(start)]:
            undone = [*best[:index], value, *best[index + 1 :]]
            if scorer.cost(gains(undone)) <= min(least + _NO_DIFFERENCE, start_cost):
                best = undone
        return dict(zip(knobs, best, strict=True))

    def _report(self, runs: int, stage: Stage, scorer: Scorer, cost: float) -> None:
        self.runs += runs
        if self.progress:
            value = objective_of(cost)
            best = "limits not met yet" if value is None else f"{scorer.goal.objective.upper()} {value:.5g}"
            name = "relaxing the default limits" if scorer.goal.eased else stage.name * (self._stages > 1)
            note = f"{name}: " * bool(name) + best + " (plain Python)" * (not scorer.loop.compiled)
            self.progress(self.runs, self._stages * self.population * self.generations, note)
