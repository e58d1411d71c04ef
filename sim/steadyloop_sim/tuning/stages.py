"""Split a tuning into searches that each move a few parameters."""

import contextlib
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from steadyloop_sim.analysis.operating import OperatingPoint, operating_point
from steadyloop_sim.laws.schedule import in_force
from steadyloop_sim.linear.small_signal import NotLinear
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.tables import OF_THE_SETPOINT, Event
from steadyloop_sim.scenario.timeline import Conditions
from steadyloop_sim.tuning.knobs import Knob


@dataclass(frozen=True)
class Stage:
    """One search: its knobs, the scenario that scores them, and the points at which margins are limited.

    Without `inner`, its knobs do not set the loop inside the law.
    """

    name: str
    knobs: list[Knob]
    scenario: Scenario
    points: Sequence[OperatingPoint]
    inner: bool = True


def stages_of(scenario: Scenario, knobs: list[Knob], points: Sequence[OperatingPoint]) -> list[Stage]:
    if scenario.law == "two-dof":
        # So (2021), 3.2. Rejection goes first: off the model it shapes tracking, and never the reverse.
        # The filter that both share goes with it wherever margins are limited, since it sets the noise.
        rejection = [k for k in knobs if k.path[0] == "rejection" or (points and k.path[0] == "tf")]
        tracking = [knob for knob in knobs if knob not in rejection]
        stages = [
            Stage("rejection", rejection, _disturbances_only(scenario), points, inner=False),
            Stage("tracking", tracking, _setpoints_only(scenario), points),
        ]
    elif scenario.law == "schedule":
        stages = [
            Stage(
                f"point at {point['at']:g}",
                [knob for knob in knobs if knob.path[1] == index],
                scenario,
                points and _served(scenario, point["at"], points),
            )
            for index, point in enumerate(scenario.controller["points"])
        ]
    else:
        stages = [Stage("gains", knobs, scenario, points)]
    return [stage for stage in stages if stage.knobs]


def _served(scenario: Scenario, at: float, points: Sequence[OperatingPoint]) -> list[OperatingPoint]:
    """The operating points that get a schedule's gains for `at`. If the loop only passes by, `at` itself."""
    keywords = scenario.controller_keywords()
    served = [point for point in points if in_force("schedule", keywords, point.setpoint)[1]["at"] == at]
    with contextlib.suppress(NotLinear):
        return served or [operating_point(scenario, scenario.plant, at)]
    return []


def _setpoints_only(scenario: Scenario) -> Scenario:
    """The scenario's setpoint changes, or else a step across a tenth of `y_range`."""
    kept = ("t", "expect", *OF_THE_SETPOINT)
    events = [
        Event(**{key: getattr(each, key) for key in kept}) for each in scenario.events if each.setpoints
    ]
    rest, (low, high) = Conditions(scenario).setpoint, scenario.y_range
    if all(abs(setpoint - rest) < (high - low) / 1000 for setpoint in scenario.setpoints):
        events = [Event(t=0, setpoint=rest + (high - low) / (10 if 2 * rest < low + high else -10))]
    return scenario.replace(events=events)


def _disturbances_only(scenario: Scenario) -> Scenario:
    """The scenario's loads and faults, at a steady setpoint. Without a load, one is added.

    That setpoint is the starting one, as in the paper, if the plant is linear and u has room both ways.
    """
    (low, high), rest = scenario.u_range, scenario.resting_input
    free = (
        scenario.plant.type in ("lags", "transfer-function")
        and min(rest - low, high - rest) > (high - low) / 4
    )
    events = list(scenario.events)
    if free:
        steady: dict[str, Any] = dict.fromkeys(OF_THE_SETPOINT)
        events = [
            dataclasses.replace(event, **steady, expect={} if event.setpoints else event.expect)
            for event in events
            if event.to_dict().keys() - {"t", "expect", *OF_THE_SETPOINT}
        ]
    if not any(event.load for event in events):
        start = 0 if free else (scenario.steps - 1) // 2 * scenario.dt
        events.append(Event(t=start, load=(high - low) / (-20 if 2 * rest <= low + high else 20)))
    return scenario.replace(events=events)
