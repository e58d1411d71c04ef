"""Everything that acts on a loop from outside: setpoint, load, the plant's parameters, noise and faults.

None of it depends on the controller, but for the setpoint of steering.py. So `timeline` can lay
a whole run out in advance.
"""

import math
import random
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import steadyloop_sim.scenario.controllers as controllers
from steadyloop.kernels.sample import State, advance
from steadyloop.loops.sample import Sample
from steadyloop.parts.words import View, lay_out
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants.base import Floats, Plant, Sampled
from steadyloop_sim.scenario.faults import KINDS, REPORTED, Effect, Part
from steadyloop_sim.scenario.model import ScenarioModel
from steadyloop_sim.scenario.sensing import read_counts, wrapped
from steadyloop_sim.scenario.tables import Event

# An output this many widths of y_range outside it has diverged, and the run stops.
_DIVERGED = 1000.0


def check_controller_takes(event: Event, controller: Any) -> None:
    for key, method in (("limits", "limit_counts"), ("feedforward", "feed_counts")):
        if getattr(event, key) is not None:
            controllers.require(controller, key, method)


def divergence_limits(scenario: ScenarioModel) -> tuple[float, float]:
    low, high = scenario.y_span
    return low - _DIVERGED * (high - low), high + _DIVERGED * (high - low)


class _Setup(NamedTuple):
    plant: Plant
    model: Sampled
    gains: dict[str, Any]
    law: Any = None


class Conditions:
    """The conditions in force. Until an event sets it, the setpoint is the plant's starting output."""

    def __init__(self, scenario: ScenarioModel) -> None:
        self._scenario = scenario
        place = scenario._place
        with checks.within(f"{place}plant."):
            self.model = scenario.plant.sampled(scenario.dt)
            self.start = start = float(self.model.output(self.model.x, self.model.p))
        least, most = divergence_limits(scenario)
        if not least <= start <= most:
            raise InputError(f"{place}plant starts at y = {start:g}, far outside y_range; check both")
        low, high = scenario.y_span
        self.setpoint = wrapped(start, low, high) if scenario.wraps else min(max(start, low), high)
        self._ramp = (0, 0, 0.0)  # its last sample, its length, and how far it moves
        self._sample = Sample(wraps=scenario.wraps)  # for the setpoint in counts, as a board moves it
        self._sample.aim(read_counts(self.setpoint, *scenario.y_range, 16))
        self._words: Any = View(self._sample.w, lay_out(State)[0])
        self._counts, self._counted = self._words.r, 0  # that setpoint, and the sample that it is for
        self.load = 0.0
        self.manual: float | None = None
        self.stuck_until = 0
        self._setup = _Setup(scenario.plant, self.model, scenario.controller)
        defaults = {"lowest y": low, "highest y": high, "first y": start}
        defaults["least drive"] = min(max(0.0, scenario.u_range[0]), scenario.u_range[1])
        defaults["most drive"] = max(scenario.u_range[::-1], key=abs)
        self._parts = {name: Part(scenario.dt, defaults) for name in ("sensor", "actuator")}
        self.actuator = self._parts["actuator"].at
        self.reported = self._parts["sensor"].reported
        self.pace = scenario.sensing
        self._dropout_until = 0
        self._spike = 0.0
        self._noise = random.Random(f"sensor {scenario.sensor.seed}").gauss
        self._chance = random.Random(f"faults {scenario.faults.seed}").random

        # Sampling a plant or building a law takes milliseconds, which a real-time run cannot spare.
        self._ready: dict[int, tuple[_Setup, _Setup]] = {}
        setup = self._setup
        for index, event in sorted(enumerate(scenario.events, 1), key=lambda numbered: numbered[1].t):
            with checks.within(f"{place}event {index}: "):
                before, setup = setup, self._after(event, setup)
            self._ready[id(event)] = before, setup

    def change(self, event: Event, k: int) -> Any:
        """Apply an event at sample k, wholly or not at all. Return a law with its new gains, if any."""
        scenario = self._scenario
        before, after = self._ready.pop(id(event), (None, self._setup))
        self._setup = after if before is self._setup else self._after(event, self._setup)
        self.model = self._setup.model
        if event.setpoint is not None:
            self.counts_at(k)
            length = scenario.step_at(event.ramp or 0)
            way = event.setpoint - self.setpoint_at(k)
            if scenario.wraps:
                half = (scenario.y_range[1] - scenario.y_range[0]) / 2
                way = wrapped(way, -half, half)
            self.setpoint, self._ramp = event.setpoint, (k + length, length, way)
            self._sample.aim(read_counts(event.setpoint, *scenario.y_range, 16), length)
            self._counts, self._counted = self._words.r, k
        if event.load is not None:
            self.load = event.load
        if event.manual is not None or event.automatic:
            self.manual = event.manual
        if event.dropout is not None:
            self._dropout_until = max(self._dropout_until, k + max(1, scenario.step_at(event.dropout)))
        if event.stuck is not None:
            self.stuck_until = max(self.stuck_until, k + max(1, scenario.step_at(event.stuck)))
        if fault := dict(event.fault):
            own = "value" not in fault  # With that, the part fails as it is told to.
            reported = own and fault["type"] in scenario.sensing.reasons
            if own and not reported:
                fault |= scenario.sensing.instead.get(fault["type"], {})
            self._parts[KINDS[fault["type"]].part].fail(fault, k, reported=reported)
        self._spike += event.spike or 0.0
        return self._setup.law if event.controller else None

    def end_faults(self) -> None:
        self._dropout_until = self.stuck_until = 0
        for part in self._parts.values():
            part.mend()

    def setpoint_at(self, k: int) -> float:
        """The setpoint at sample k, which during a ramp is on its way to `setpoint`."""
        end, length, way = self._ramp
        if k >= end:
            return self.setpoint
        value = self.setpoint - way * (end - k) / length
        return wrapped(value, *self._scenario.y_range) if self._scenario.wraps else value

    def counts_at(self, k: int) -> int:
        """That setpoint in counts. k must never go back."""
        if self._counted < min(k, self._ramp[0]):
            advance(self._words, k - self._counted)
            self._counts, self._counted = self._words.r, k
        return self._counts

    def ramp_words(self, k: int) -> Any:
        """The words of a sample whose setpoint, and any ramp, are those at k."""
        self.counts_at(k)
        return self._sample.w

    def sensor(self, k: int) -> Effect:
        """What the sensor makes of y at sample k. Call it once a sample."""
        if k < self.pace.first:
            return REPORTED
        if not self.pace.reads_at(k):
            return 0.0, math.nan
        noise, faults = self._scenario.sensor.noise, self._scenario.faults
        gain, error = self._parts["sensor"].at(k)
        error, self._spike = error + self._spike, 0.0
        if noise:
            error += self._noise(0.0, noise)
        if faults.spike_rate and self._chance() < faults.spike_rate:
            error += math.copysign(faults.spike_size, self._chance() - 0.5)
        if (faults.dropout_rate and self._chance() < faults.dropout_rate) or k < self._dropout_until:
            return 0.0, math.nan if faults.dropout_value is None else faults.dropout_value
        return gain, error

    def _after(self, event: Event, setup: _Setup) -> _Setup:
        scenario = self._scenario
        if event.plant:
            with checks.within("plant."):
                plant = setup.plant.changed(event.plant)
                setup = setup._replace(plant=plant, model=plant.sampled(scenario.dt))
        if event.controller:
            if scenario.instance is not None:
                raise InputError("controller: gains by name need a [controller] table; give a new law")
            with checks.within("controller."):
                gains = controllers.with_gains(setup.gains, event.controller)
                setup = setup._replace(gains=gains, law=controllers.build(gains, scenario.dt, scenario.plant))
            if not hasattr(setup.law, "adopt"):
                raise InputError("controller: to change gains during a run, give the class adopt(other)")
        return setup


@dataclass(frozen=True)
class Timeline:
    """The conditions at every sample. `manual` is NaN in automatic.

    The sensor reads `sensor_gain` y + `sensor_error`, or for NaN repeats itself. The plant gets
    `actuator_gain` u + `load`.
    `models` holds each plant by the sample at which it takes over.
    """

    setpoint: Floats
    setpoint_counts: NDArray[np.int64]
    load: Floats
    actuator_gain: Floats
    sensor_gain: Floats
    sensor_error: Floats
    manual: Floats
    stuck: NDArray[np.bool_]
    models: dict[int, Sampled]


def events_by_step(scenario: ScenarioModel) -> dict[int, list[Event]]:
    due: dict[int, list[Event]] = {}
    for event in sorted(scenario.events, key=lambda event: event.t):
        due.setdefault(scenario.step_at(event.t), []).append(event)
    return due


def limits_by_step(scenario: ScenarioModel) -> dict[int, tuple[float, float]]:
    """The limits of u from sample 0, and from each sample at which they move, in order."""
    low, high = scenario.controller.get("limits", scenario.u_range)
    due = events_by_step(scenario).items()
    return {0: (low, high)} | {k: event.limits for k, events in due for event in events if event.limits}


def timeline(scenario: ScenarioModel) -> Timeline:
    now, due = Conditions(scenario), events_by_step(scenario)
    setpoint, load, drive, gain, error, manual = np.empty((6, scenario.steps))
    counts, stuck = np.empty(scenario.steps, dtype=np.int64), np.empty(scenario.steps, dtype=bool)
    models = {0: now.model}
    for k in range(scenario.steps):
        for event in due.get(k, ()):
            now.change(event, k)
            if event.plant:
                models[k] = now.model
        (gain[k], error[k]), (drive[k], offset) = now.sensor(k), now.actuator(k)
        setpoint[k], load[k] = now.setpoint_at(k), offset + now.load
        manual[k] = math.nan if now.manual is None else now.manual
        counts[k], stuck[k] = now.counts_at(k), k < now.stuck_until
    return Timeline(setpoint, counts, load, drive, gain, error, manual, stuck, models)
