"""The result of a run: its figures and its verdict."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from steadyloop import __version__
from steadyloop_sim.analysis.margins import Margins, margins_if_any
from steadyloop_sim.inputs.files import StrPath, strict_json
from steadyloop_sim.runs import metrics
from steadyloop_sim.runs.metrics import EventMetrics
from steadyloop_sim.runs.saving import save_run
from steadyloop_sim.runs.stability import instability
from steadyloop_sim.runs.trace import Trace
from steadyloop_sim.runs.windows import figures, windows
from steadyloop_sim.scenario.document import FORMAT

__all__ = ["Expectation", "Run"]

_OF_THE_WHOLE_RUN = ("iae", "ise", "itae", "missed_deadlines")
_IN_PER_CENT = ("overshoot", "undershoot", "u_noise")
OF_THE_DESIGN = ("ms", "u_noise")
NO_MARGINS = "no_margins"  # the key of `details` that says why there are none
BESIDE = "beside"  # and the one that has the summaries of `beside`
_WHEN_INFINITE = {"tripped_by": "the guard never tripped"} | dict.fromkeys(
    OF_THE_DESIGN, "the loop is unstable"
)
_TIMINGS = ("step_us", "round_trip_us")


@dataclass(frozen=True)
class Expectation:
    """One limit against its figure. `t` is the event's time, or None for a figure of the whole run."""

    metric: str
    limit: float
    value: float | None
    t: float | None = None

    @property
    def passed(self) -> bool:
        return self.value is not None and self.value <= self.limit

    def __str__(self) -> str:
        name = self.metric if self.t is None else f"{self.metric} after the event at t = {self.t:g}"
        if self.value is None:
            return f"{name} has a limit of {self.limit:g}, but nothing in this run measures it"
        if math.isinf(self.value) and self.metric in _WHEN_INFINITE:
            return f"{_WHEN_INFINITE[self.metric]}; the limit on {name} is {self.limit:g}"
        unit = " %" if self.metric in _IN_PER_CENT else ""
        value = "was never reached" if math.isinf(self.value) else f"is {self.value:.4g}{unit}"
        return f"{name} {value}; the limit is {self.limit:g}{unit}"


class Run(Trace):
    """Returned by `simulate` and `Board.run`: a trace, its figures, and the verdict on its limits.

    Element k of an array has the plant's true y at k dt, and the u that was computed from it.

    Attributes:
        t (s): The time of each sample.
        r (y): The setpoint.
        y (y): The plant's true output.
        u (u): The controller's output.
        measured (y): The output as the controller saw it, with noise and faults.
        error (y): r - y; the short way round if `y_range` wraps.
        step_us (µs): The computation time of each step. NaN where nothing was timed.
        round_trip_us (µs): The time from each request to its reply.
        missed (flags): Whether each step missed its deadline.
        missed_deadlines (count): The steps that missed their deadline.
        iae (y s): The integral of the absolute error, over the whole run.
        ise (y^2 s): The integral of the squared error.
        itae (y s^2): The integral of the absolute error times the time.
        travel (u): The sum of the moves of u.
        events (list): An `EventMetrics` for each event. Events at the same sample share one.
        passed (flag): Whether the run ended normally and kept every limit of [expect].
        failures (texts): Why it did not pass.
        warnings (texts): What needs attention.
        stopped (text): Why it ended early, or None.
        tripped (trip): The guard's trip, with `t` and `cause`; or None.
        bad_readings (count): The readings that the guard kept from the law. None with no guard.
        margins (Margins): The margins of the design. None for a law of your own, and after an early stop.
        instability (text): That the loop keeps oscillating or runs away; or None.
        beside (runs): The runs of the other loops on the same emulated board.
    """

    beside: "Sequence[Run]" = ()  # the runs of other plants on the same emulated board

    @property
    def events(self) -> list[EventMetrics]:
        """The response to each event, up to the next. Events at the same sample share one entry."""
        return [each for each, _ in self._windows]

    @cached_property
    def margins(self) -> Margins | None:
        """Those of the loop's design. None under a user's law, and after an early stop."""
        return None if self.scenario.law == "python" or self.stopped else self._margins

    @cached_property
    def instability(self) -> str | None:
        """In plain words, that the loop keeps oscillating or runs away. None if it does neither."""
        return instability(self)

    @property
    def expectations(self) -> list[Expectation]:
        """Every limit of [expect] and of the events, met or not."""
        found = []
        for metric, limit in self.scenario.expect.items():
            if metric in _OF_THE_WHOLE_RUN:
                found.append(Expectation(metric, limit, getattr(self, metric)))
            elif metric in OF_THE_DESIGN:
                found.append(Expectation(metric, limit, self._design.get(metric)))
            elif metric == "tripped_by":
                found.append(Expectation(metric, limit, self.tripped.t if self.tripped else math.inf))
            elif metric in _TIMINGS:
                # Nothing is timed in process, where the same scenario must still be able to pass.
                if timing := metrics.statistics(getattr(self, metric)):
                    found.append(Expectation(metric, limit, timing["p99"]))
            else:
                measured = [(each, own) for each, own in self._windows if getattr(each, metric) is not None]
                found += [
                    Expectation(metric, limit, getattr(each, metric), each.t)
                    for each, own in measured
                    if metric not in own
                ]
                if not measured and not self.stopped:
                    found.append(Expectation(metric, limit, None))
        for each, own in self._windows:
            found += [
                Expectation(metric, limit, getattr(each, metric), each.t) for metric, limit in own.items()
            ]
        return found

    @property
    def failures(self) -> list[str]:
        """Why the run did not pass: an early stop, a trip that was not asked for, and each broken limit."""
        broken = [str(expectation) for expectation in self.expectations if not expectation.passed]
        if (why := self.details.get(NO_MARGINS)) and self.scenario.expect.keys() & OF_THE_DESIGN:
            broken.append(f"this run has no margins, since {why}")
        for other in self.details.get(BESIDE, ()):
            broken += [f"{other['name']}: {failure}" for failure in other["failures"]]
        return [*filter(None, (self.stopped, self._trip_failure)), *broken]

    @property
    def passed(self) -> bool:
        return not self.failures

    def summary(self) -> dict[str, Any]:
        """All but the trace, as strict JSON: a time that was never reached is None."""
        expectations = [{**dataclasses.asdict(each), "passed": each.passed} for each in self.expectations]
        summary = {
            "format": FORMAT,
            "version": __version__,
            "name": self.scenario.name,
            "board": self.board,
            "dt": self.scenario.dt,
            "steps": self.steps,
            "missed_deadlines": self.missed_deadlines,
            **self._integrals,
            "travel": self.travel,
            "events": [dataclasses.asdict(event) for event in self.events],
            **{name: metrics.statistics(getattr(self, name)) for name in _TIMINGS},
            "passed": self.passed,
            "failures": self.failures,
            "expectations": expectations,
            "stopped": self.stopped,
            "tripped": self.tripped and dataclasses.asdict(self.tripped),
            "bad_readings": self.bad_readings,
            "warnings": self.warnings,
        }
        return strict_json({**summary, **self.details, "scenario": self.scenario.to_dict()})

    def save(self, folder: StrPath, *, force: bool = False) -> Path:
        """Write the run folder, which `load_run` opens.

        Args:
            folder (path): Where to write.
            force (flag): Replace an earlier run. Default: False.
        """
        return save_run(self, self.summary(), folder, force=force)

    @cached_property
    def _margins(self) -> Margins | None:
        """Under any law, however the run ended; unless the scenario's controller is not the one that ran."""
        return None if NO_MARGINS in self.details else margins_if_any(self.scenario)

    @property
    def _trip_failure(self) -> str | None:
        """In words, a trip that [expect] did not ask for."""
        if self.tripped and "tripped_by" not in self.scenario.expect:
            return f"the guard tripped at t = {self.tripped.t:g}: {self.tripped.cause}"
        return None

    @cached_property
    def _design(self) -> dict[str, float]:
        """The figures that come from the loop's linear model, if it has one, and not from its trace."""
        found = self._margins
        return {name: getattr(found, name) for name in OF_THE_DESIGN} if found else {}

    @cached_property
    def _windows(self) -> list[tuple[EventMetrics, dict[str, float]]]:
        """Each event's figures, with its own limits."""
        return [
            (
                figures(window, self.scenario),
                {k: v for event in window.events for k, v in event.expect.items()},
            )
            for window in windows(self)
            if window.events
        ]
