"""One controller, never retuned, against plants that are off the model."""

import collections
import itertools
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from steadyloop_sim.analysis.mismatch import Factors, off_model, papers_mismatch, uncertain, with_plain_plant
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import StrPath, strict_json
from steadyloop_sim.plants.base import Floats
from steadyloop_sim.runs.result import Run
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.file import load_scenario
from steadyloop_sim.tuning.limits import has_limits
from steadyloop_sim.tuning.loop import loop_for
from steadyloop_sim.tuning.result import figures
from steadyloop_sim.tuning.verdict import instability

__all__ = ["Robustness", "robustness"]

_MOST_CORNERS = 128


@dataclass(frozen=True)
class Trial:
    """One run. `factors` multiply the plant's parameters, and `broken` names the limits it is over."""

    factors: Factors
    figures: dict[str, float | None]
    failures: list[str]
    broken: frozenset[str]

    @property
    def passed(self) -> bool:
        return not self.failures

    def summary(self) -> dict[str, Any]:
        return {"factors": self.factors, **self.figures, "passed": self.passed, "failures": self.failures}


@dataclass(frozen=True, kw_only=True)
class Robustness:
    """Returned by `robustness`.

    Attributes:
        scenario (Scenario): The loop.
        spread (%): The largest change of a parameter.
        seed (integer): The seed of the sweep.
        cases (dict): The figures of "nominal", "mismatch" and "worst".
        runs (dict): The `Run` of each of those.
        trials (list): The figures of each run of the Monte Carlo sweep.
        y_envelope (y): The sweep's lowest and highest output at each sample.
        u_envelope (u): The same for the input.
        warnings (texts): What needs attention.
        notes (texts): Why any factor is further off than the spread.
        share_passed (ratio): The share of the sweep that is stable, settles and meets [expect].
        passed (flag): Whether every run does.
    """

    scenario: Scenario
    spread: float
    seed: int
    cases: dict[str, Trial]
    runs: dict[str, Run]
    trials: list[Trial]
    y_envelope: Floats
    u_envelope: Floats
    warnings: list[str]
    notes: list[str] = field(default_factory=list)

    @property
    def share_passed(self) -> float:
        """The share of the sweep, 0 to 1, that is stable, settles and meets [expect]."""
        return sum(trial.passed for trial in self.trials) / len(self.trials)

    @property
    def passed(self) -> bool:
        return all(case.passed for case in self.cases.values())

    @property
    def broken(self) -> dict[str, int]:
        """How many runs of the sweep break each limit."""
        counts = collections.Counter(name for trial in self.trials for name in sorted(trial.broken))
        return dict(counts.most_common())

    def quantile(self, share: float) -> dict[str, float | None]:
        """Each figure's quantile over the sweep: 0.5 is its median and 1 its worst, or least margin."""
        found: dict[str, float | None] = {}
        for name in self.trials[0].figures:
            known = (value for trial in self.trials if (value := trial.figures[name]) is not None)
            values = sorted(known, reverse=name.endswith("_margin"))
            found[name] = values[max(math.ceil(share * len(values)) - 1, 0)] if values else None
        return found

    def summary(self) -> dict[str, Any]:
        """All but the traces, as strict JSON."""
        return strict_json(
            {
                "name": self.scenario.name,
                "spread": self.spread,
                "seed": self.seed,
                "runs": len(self.trials),
                "share_passed": self.share_passed,
                "passed": self.passed,
                "broken": self.broken,
                **{name: case.summary() for name, case in self.cases.items()},
                "sweep": {"median": self.quantile(0.5), "p95": self.quantile(0.95), "max": self.quantile(1)},
                "warnings": self.warnings,
                "notes": self.notes,
            }
        )


def robustness(
    scenario: Scenario | StrPath,
    *,
    spread: float = 10.0,
    runs: int = 200,
    seed: int = 0,
    vary: Collection[str] = (),
    progress: Callable[[int, int], object] | None = None,
) -> Robustness:
    """Run the same controller on plants that differ from its model, and return a `Robustness`.

    The other parameters are as in `tune`.

    Args:
        spread (%): The largest change of a parameter. Default: 10.
        runs (count): The runs of the Monte Carlo sweep. Default: 200.
        seed (integer): The same seed gives the same sweep. Default: 0.
        vary (texts): The keys of [plant] to vary. Default: all, except the starting state and those that are
            0.
        progress (function): Called with the runs done and their total. Default: none.
    """
    scenario = with_plain_plant(load_scenario(scenario).check())
    share = checks.number("spread", spread, above=0, most=99) / 100
    runs, seed = checks.whole("runs", runs, least=1, most=1_000_000), checks.whole("seed", seed)
    with checks.within(scenario._place):
        if not scenario.events:
            raise InputError("event is missing, so nothing tests the loop; add a setpoint or a load")
        names = uncertain(scenario.plant, [vary] if isinstance(vary, str) else vary)

    rng = np.random.default_rng(seed)
    draws = [
        dict(zip(names, row, strict=True))
        for row in (1 + rng.uniform(-share, share, (runs, len(names)))).tolist()
    ]
    mismatch = papers_mismatch(scenario.plant, names, share)
    corners = [mismatch] if mismatch else _corners(names, share, rng)
    done = itertools.count(1)

    def attempt(factors: Factors) -> tuple[Trial, Run]:
        loop = loop_for(off_model(scenario, factors))
        run = loop.as_run(loop.trace({}))
        found = run._margins
        trouble = None if run.stopped else instability(run)
        broken = {each.metric for each in run.expectations if not each.passed}
        if trouble:
            broken.add("unstable" if found and not found.stable else "unsettled")
        if run._trip_failure:
            broken.add("guard")
        if run.stopped:
            broken = {"diverged"}
        if progress:
            progress(next(done), 1 + len(corners) + runs)
        failures = [*filter(None, [trouble]), *run.failures]
        return Trial(factors, figures(run, found), failures, frozenset(broken)), run

    kept = {"nominal": attempt({}), "mismatch": max(map(attempt, corners), key=_badness)}
    kept["worst"] = kept["mismatch"]
    trials = []
    envelopes = np.full((2, 2, scenario.steps), math.nan)
    for factors in draws:
        trial, run = attempt(factors)
        trials.append(trial)
        kept["worst"] = max(kept["worst"], (trial, run), key=_badness)
        for (low, high), values in zip(envelopes[:, :, : run.steps], (run.y, run.u), strict=True):
            np.fmin(low, values, out=low)
            np.fmax(high, values, out=high)

    return Robustness(
        scenario=scenario,
        spread=float(spread),
        seed=seed,
        cases={name: trial for name, (trial, _) in kept.items()},
        runs={name: run for name, (_, run) in kept.items()},
        trials=trials,
        y_envelope=envelopes[0],
        u_envelope=envelopes[1],
        warnings=[*loop_for(scenario).notes, *_cautions(scenario, names, share), *_out_of_reach(kept)],
        notes=_explanations(kept["mismatch"][0].factors, share),
    )


def _corners(names: list[str], share: float, rng: np.random.Generator) -> list[dict[str, float]]:
    """Every way to put each parameter at one end of its range, or a sample of them if there are too many."""
    ends = (1 - share, 1 + share)
    few = 2 ** len(names) <= _MOST_CORNERS
    rows = (
        itertools.product(ends, repeat=len(names))
        if few
        else rng.choice(ends, (_MOST_CORNERS, len(names))).tolist()
    )
    return [dict(zip(names, row, strict=True)) for row in rows]


def _badness(attempt: tuple[Trial, Run]) -> tuple[bool, bool, bool, float]:
    """Worst is a run that diverges, the sooner the more so; then one that is unstable, or fails; then IAE."""
    trial, run = attempt
    return (
        bool(run.stopped),
        bool({"unstable", "unsettled"} & trial.broken),
        not trial.passed,
        -run.steps if run.stopped else run.iae,
    )


def _explanations(factors: Factors, share: float) -> list[str]:
    """Only `papers_mismatch` goes past the spread, and only in a denominator."""
    return [
        f"{name} is {100 * (1 - factor):.3g} % low in the mismatch, not {100 * share:g} %: it goes as "
        f"the product of {round(math.log(factor, 1 - share))} time constants, each {100 * share:g} % shorter"
        for name, factor in factors.items()
        if factor < (1 - share) * (1 - share / 2)
    ]


def _out_of_reach(cases: dict[str, tuple[Trial, Run]]) -> list[str]:
    """A loop that rests short of its setpoint has settled, and passes. `margins` knows why it is short."""
    for name, (_, run) in cases.items():
        if (found := run._margins) and found.warnings:
            return [f"in the {name} case, {warning}" for warning in found.warnings]
    return []


def _cautions(scenario: Scenario, names: list[str], share: float) -> list[str]:
    found = []
    if not has_limits(scenario):
        found.append("the scenario has no [expect] limits, so any loop that settles passes; add some")
    if "delay" in names and scenario.plant.delay * share < scenario.dt / 2:
        found.append("the dead time runs in whole samples, and its spread is under half of one; shorten dt")
    return found
