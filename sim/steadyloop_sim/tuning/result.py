"""What a tuning found."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from steadyloop_sim.analysis.margins import Margins
from steadyloop_sim.inputs.files import strict_json
from steadyloop_sim.runs.result import Run
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.tuning.limits import Bounds

MARGINS = ("ms", "gain_margin", "phase_margin", "delay_margin", "u_noise")


@dataclass(frozen=True)
class Parameter:
    """One number that was searched. None stands for a default that the law works out."""

    name: str
    start: float | None
    value: float | None
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Returned by `tune`.

    Attributes:
        scenario (Scenario): The scenario with the tuned gains.
        before (Run): The run with the starting gains.
        after (Run): The run with the tuned gains.
        score (as the objective): The objective with the tuned gains. It is infinite if the plant diverges.
        start_score (as the objective): The same with the starting gains.
        parameters (list): What was searched, with its bounds.
        method (text): The search method.
        objective (text): What was minimised.
        seed (integer): The seed.
        runs (count): The candidates that were tried.
        compiled (flag): Whether Numba ran them.
        passed (flag): Whether there are no failures.
        failures (texts): Each limit that even the best gains break, and a loop that does not settle.
        warnings (texts): What needs attention.
        margins (Margins): With the tuned gains. None for a loop with no linear model.
        start_margins (Margins): With the starting gains.
        limits (limits): The upper limits on `ms` and `u_noise`.
        within_limits (flag): Whether both are kept, even if they are only the defaults.
    """

    scenario: Scenario
    before: Run
    after: Run
    parameters: list[Parameter]
    method: str
    objective: str
    seed: int
    runs: int
    compiled: bool
    failures: list[str]
    warnings: list[str]
    margins: Margins | None = None
    start_margins: Margins | None = None
    limits: Bounds = dataclasses.field(default_factory=Bounds)

    @property
    def score(self) -> float:
        """The objective with the tuned gains: infinite if the plant diverges."""
        return _integral(self.after, self.objective)

    @property
    def start_score(self) -> float:
        return _integral(self.before, self.objective)

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def within_limits(self) -> bool:
        """Ms and the noise on u are within `limits`, even where those are only the defaults."""
        return not (self.margins and self.limits.broken(self.margins))

    def summary(self) -> dict[str, Any]:
        """All but the traces, as strict JSON."""
        plain = ("method", "objective", "seed", "runs", "compiled", "score", "start_score")
        return strict_json(
            {
                "name": self.scenario.name,
                "law": self.scenario.law,
                **{name: getattr(self, name) for name in plain},
                "gains": {parameter.name: parameter.value for parameter in self.parameters},
                "parameters": [dataclasses.asdict(parameter) for parameter in self.parameters],
                "before": figures(self.before, self.start_margins),
                "after": figures(self.after, self.margins),
                "margins": self.margins and self.margins.summary(),
                "limits": dataclasses.asdict(self.limits),
                "within_limits": self.within_limits,
                "passed": self.passed,
                "failures": self.failures,
                "warnings": self.warnings,
                "controller": self.scenario.controller,
            }
        )


def figures(run: Run, margins: Margins | None = None) -> dict[str, float | None]:
    """A run in a few numbers: its integrals, the worst of its events, the actuator's travel, the margins."""
    found: dict[str, float | None] = {name: _integral(run, name) for name in ("iae", "ise", "itae")}
    for name in ("overshoot", "undershoot", "settling", "peak", "recovery"):
        values = [value for event in run.events if (value := getattr(event, name)) is not None]
        found[name] = float("inf") if run.stopped and values else max(values, default=None)
    found["travel"] = float("inf") if run.stopped else run.travel
    return found | {name: getattr(margins, name, None) for name in MARGINS}


def _integral(run: Run, name: str) -> float:
    return float("inf") if run.stopped else getattr(run, name)
