"""The setpoint of a scenario that has profiles or moves. It depends on y, so the firmware's code sets it."""

import dataclasses
from typing import Any

import numpy as np

from steadyloop import to_counts
from steadyloop.generated import move_words
from steadyloop.generated import sample_words as words
from steadyloop.kernels.sample import State, advance, framed
from steadyloop.loops.guard import HELD_BACK_TEXT
from steadyloop.loops.move import Move
from steadyloop.loops.profile import Profile
from steadyloop.loops.sample import Sample
from steadyloop.loops.travel import Travel
from steadyloop.parts.words import BIAS, View, lay_out
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.linear.inverse import feed_forward
from steadyloop_sim.scenario.tables import FEED_FORWARD, Event

ScenarioModel = Any  # model.py has it, and checks its events here.


def is_steered(scenario: ScenarioModel) -> bool:
    return bool(scenario.sensing.travel) or any(event.profile or event.speed for event in scenario.events)


def with_feed_forward(scenario: ScenarioModel, event: Event) -> Event:
    """A move with the gains that it leaves out taken from the plant. A user's law may have no feed."""
    missing = [key for key in FEED_FORWARD if getattr(event, key) is None]
    if not (event.speed and missing):
        return event
    gains = dict.fromkeys(FEED_FORWARD, 0.0)
    if scenario.law != "python" or hasattr(scenario.build_controller(), "feed_counts"):
        gains = feed_forward(scenario.plant, scenario.dt, event.setpoints[0], scenario.u_range)
    changes: dict[str, Any] = {key: gains[key] for key in missing}
    return dataclasses.replace(event, **changes)


def check_steering(scenario: ScenarioModel, event: Event) -> None:
    """Refuse what the board would."""
    if event.speed and scenario.law == "schedule":
        raise InputError("speed makes a move, in which a schedule would not see y; use ramp, or another law")
    if event.profile and scenario.sensing.travel:
        raise InputError("profile stays within y_range, and the sensor has a travel; use moves or ramps")
    if event.profile or event.speed or (event.setpoints and scenario.sensing.travel):
        gains: dict[str, Any] = {key: getattr(event, key) or 0 for key in FEED_FORWARD if event.speed}
        start = event.setpoints[0]
        Steering(scenario, start, start).change(dataclasses.replace(event, **gains))


class _Feed:
    """Stands for the law, whose feed the rig's commands carry."""

    feed_counts = id


class Steering:
    """A loop's sample with no law. `y` is the plant's first output, and `setpoint` the first setpoint."""

    def __init__(self, scenario: ScenarioModel, y: float, setpoint: float) -> None:
        self._scenario, self._target = scenario, setpoint
        self.sample = Sample(wraps=scenario.wraps)
        self._w: Any
        self._w, self._travel = self.sample.w, scenario.sensing.travel
        self._words: Any = View(self._w, lay_out(State)[0])
        self._w[words.STATE] = words.RUNNING
        self._slid = self._due = False
        self._limits = scenario.guard
        travel = self._travel and Travel(scenario.y_span, self._travel.per_unit, scenario.y_range, y)
        self.move = Move(self._w, scenario.dt, scenario.y_range, scenario.u_range, self._limits, travel)
        self.move.use(_Feed)
        if travel:
            self.move.travel_with(self.sample)
            self.move.ramp(min(max(setpoint, self.move.limits[0]), self.move.limits[1]), 0)
        else:
            self.sample.aim(to_counts(setpoint, scenario.y_range))

    @property
    def counts(self) -> int:
        """The setpoint, with all its bits."""
        return self.move.r if self._travel else self._w[words.R]

    @property
    def setpoint(self) -> float:
        return self.in_units(self.counts)

    @property
    def fed(self) -> int:
        return self.move.fed

    @property
    def cause(self) -> str | None:
        """Why the profile or the travel has tripped the loop."""
        cause = self._w[words.CAUSE]
        if not cause:
            return None
        guard = self._scenario.build_guard()
        return guard.causes()[cause] if guard else HELD_BACK_TEXT

    def in_units(self, counts: Any) -> Any:
        """A setpoint, or an array of them. One that has reached its target is that, as it was given."""
        (low, high), travel = self._scenario.y_range, self._travel
        if travel:
            target, value = travel.edges(self._target) * travel.gain >> 15, counts * travel.unit
        else:
            target, value = to_counts(self._target, (low, high)), low + (high - low) * (counts / 65535)
        return value * (counts != target) + self._target * (counts == target)

    def measured(self, reading: int) -> int:
        """With `travel`, the edges that a reading stands for."""
        return self.move.w[move_words.EDGES] - BIAS if self._travel else reading

    def carry_on(self, w: Any) -> None:
        """Take over the setpoint and the ramp in these words of a sample."""
        for at in (words.R, words.LEFT, words.LENGTH, words.RISE, words.FRACTION, words.CARRY):
            self._w[at] = w[at]

    def words_for(self, sample: Any) -> Any:
        """For the tuner, whose sample is steered as a board's is: these words, with that one's settings."""
        self._w[words.OPTIONS] |= int(sample[words.OPTIONS])
        self._w[words.SAFE] = self._w[words.U] = int(sample[words.SAFE])
        return np.asarray(self._w)

    def change(self, event: Event) -> None:
        """Do the event's part in the setpoint and the mode, ahead of the next `step`."""
        scenario, sample = self._scenario, self.sample
        self._catch_up()
        with checks.within("", ValueError):
            if event.profile:
                arguments = (event.holdback, event.timeout, scenario.dt, scenario.y_range, self._limits)
                sample.follow(Profile(self._w, event.profile, *arguments))
            elif event.speed:
                event = with_feed_forward(scenario, event)
                gains = (getattr(event, key) for key in FEED_FORWARD)
                self.move.steer_from(sample, event.setpoints[0], event.speed, event.accel, *gains)
            elif event.setpoint is not None and self._travel:
                self.move.ramp(event.setpoint, scenario.step_at(event.ramp or 0))
            elif event.setpoint is not None:
                sample.aim(to_counts(event.setpoint, scenario.y_range), scenario.step_at(event.ramp or 0))
        self._target = event.setpoints[-1] if event.setpoints else self._target
        if event.manual is not None or event.automatic:
            self._w[words.MODE] = words.AUTO if event.automatic else words.HELD

    def take_slide(self) -> tuple[int, int] | None:
        """Once, when the frame has begun to slide: the arguments of a sample's `slide`."""
        if self._slid or not self._w[words.OPTIONS] & words.SLIDING:
            return None
        self._slid = True
        return self._w[words.LAW_R], int(bool(self._w[words.OPTIONS] & words.WRAPS))

    def step(self, reading: int, *, stopped: bool) -> tuple[int, int]:
        """One period. Returns r and y for a loop's sample."""
        w = self._w
        self._catch_up()
        w[words.STATE], self._due = words.STOPPED if stopped else words.RUNNING, True
        if w[words.OPTIONS] & words.STEERED:
            reading = self.sample.steer(reading, 0)
        return w[words.R], reading

    def framed(self, r: int, y: int) -> tuple[int, int]:
        return framed(self._words, r, y)

    def unfinished(self) -> list[str]:
        """A warning, if the run has ended while a profile waited."""
        profile = self.sample.steering
        if not getattr(profile, "held_back", False):
            return []
        return [
            f"the run ended while segment {profile.segment} of the profile waited for y; lengthen duration"
        ]

    def _catch_up(self) -> None:
        """A ramp moves on at the end of a period."""
        if self._due:
            advance(self._words, 1)
            self._due = False
