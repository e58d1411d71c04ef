"""The operating points that a scenario visits, each with the plant's response there."""

import dataclasses
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from steadyloop_sim.analysis.probe import probed
from steadyloop_sim.laws import RECORDS
from steadyloop_sim.laws.record import Feedback, Keywords
from steadyloop_sim.laws.schedule import in_force
from steadyloop_sim.linear.frequency import Spectrum
from steadyloop_sim.linear.small_signal import NotLinear, small_signal
from steadyloop_sim.plants import Plant
from steadyloop_sim.scenario import Scenario, controllers
from steadyloop_sim.scenario.actuating import steepest
from steadyloop_sim.scenario.timeline import Conditions, events_by_step


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """From time `t` the loop is to rest at `setpoint`, where the controller gives `u`.

    `changes` are the keys of [controller] that events have set by then.
    """

    t: float
    setpoint: float
    u: float
    changes: dict[str, Any]
    spectrum: Spectrum

    def loop(self, scenario: Scenario) -> Hashable:
        """The same for points that make the same loop, whatever the gains."""
        varies = scenario.law == "python" or RECORDS[scenario.law].varies
        return self.spectrum, repr(self.changes), varies and (self.setpoint, self.u)

    def feedback(self, scenario: Scenario, keywords: Keywords) -> Feedback:
        """For the scenario's law, starting with these constructor arguments."""
        if scenario.law != "python":
            if "levels" in scenario.controller and self.changes:
                keywords = scenario.with_controller(**self.changes).controller_keywords()
            law, keys = in_force(scenario.law, {**keywords, **self.changes}, self.setpoint)
            return RECORDS[law].feedback(keys, self.spectrum, self.u)

        def build() -> Any:
            if scenario.instance is not None:
                return scenario.build_controller()
            return controllers.class_of(scenario.controller)(**{**keywords, **self.changes})

        rest = self.setpoint, self.u
        return Feedback(probed(build, self.spectrum, rest, scenario.y_range, scenario.u_range))


def operating_points(scenario: Scenario) -> tuple[list[OperatingPoint], list[str]]:
    """The points in order of time, and why any other has no small-signal model."""
    points, skipped = [], []
    linear: dict[int, OperatingPoint] = {}  # A linear plant responds alike at every setpoint.
    for t, plant, setpoint, load, changes in list(_stretches(scenario)):
        try:
            known = linear.get(id(plant)) or operating_point(scenario, plant, setpoint)
        except NotLinear as error:
            skipped.append(str(error))
            continue
        model = known.spectrum.model
        if model.exact:
            linear[id(plant)] = known
        u = known.u + model.hold * (setpoint - known.setpoint) - load
        points.append(OperatingPoint(t, setpoint, u, changes, known.spectrum))
    if not points:
        raise NotLinear(skipped[0] if skipped else "the loop is in manual throughout")
    return points, list(dict.fromkeys(skipped))


def operating_point(scenario: Scenario, plant: Plant, setpoint: float) -> OperatingPoint:
    """With no load, and the starting gains."""
    model = small_signal(plant, scenario.dt, setpoint, scenario.u_range)
    push = model.push * steepest(scenario.wiring, scenario.u_range)
    model = dataclasses.replace(
        model, push=push, delay=model.delay + round(scenario.device_delay / scenario.dt)
    )
    longest = round(scenario.longest_model_delay / scenario.dt) if scenario.law != "python" else 0
    return OperatingPoint(0.0, setpoint, model.u, {}, Spectrum(model, longest))


def uncertain_points(scenario: Scenario, points: Sequence[OperatingPoint]) -> list[OperatingPoint]:
    """The same points, on each plant of [[uncertainty]] that can rest there."""
    found = []
    for plant in scenario.uncertain_plants:
        known = None
        for point in points:
            try:
                if not (known and known.spectrum.model.exact):
                    known = operating_point(scenario, plant, point.setpoint)
            except NotLinear:
                continue
            found.append(dataclasses.replace(point, spectrum=known.spectrum))
    return found


def sensor_noise(scenario: Scenario) -> float:
    """The rms error of a reading, from noise and quantisation, in the units of y."""
    return math.hypot(scenario.sensor.noise, scenario.resolution / math.sqrt(12))


def noise_scale(scenario: Scenario) -> float:
    """The noise on u, in per cent of `u_range`, that a noise gain of 1 gives."""
    low, high = scenario.u_range
    return 100 * sensor_noise(scenario) / (high - low)


def _stretches(scenario: Scenario) -> Iterator[tuple[float, Plant, float, float, dict[str, Any]]]:
    """Each new set of conditions in automatic: its time, plant, setpoint, load and changes of gains."""
    plant, setpoint, load, manual = scenario.plant, Conditions(scenario).setpoint, 0.0, False
    changes: dict[str, Any] = {}
    seen: dict[Hashable, list[Plant]] = {}
    due = events_by_step(scenario)
    for k in sorted({0, *due}):
        passed: list[float] = []  # by a profile
        for event in due.get(k, ()):
            plant = plant.changed(event.plant) if event.plant else plant
            *passed, setpoint = event.setpoints or [*passed, setpoint]
            load = load if event.load is None else event.load
            changes = {**changes, **event.controller}
            manual = event.manual is not None or (manual and not event.automatic)
        for each in (*sorted({min(passed), max(passed)} if passed else ()), setpoint):
            if manual:
                continue
            alike = seen.setdefault((repr(plant), each, load, repr(sorted(changes.items()))), [])
            if plant not in alike:
                alike.append(plant)
                yield round(k * scenario.dt, 12), plant, each, load, changes
