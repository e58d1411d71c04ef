"""The plant's side of a loop: sensor, actuator, dead time and recorder. Every kind of run goes through it."""

import math
import sys
from array import array
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from steadyloop import from_counts, to_counts
from steadyloop.generated.guard_words import NO_READING
from steadyloop.generated.sample_words import BAD_READING, MISSING, TRIPPED
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants.base import MAX_DELAY_STEPS
from steadyloop_sim.runs.commands import Adopt, Command, Outputs, Resume
from steadyloop_sim.runs.diagnosis import cautions
from steadyloop_sim.runs.result import NO_MARGINS, Run
from steadyloop_sim.runs.trace import Recorder, Trip
from steadyloop_sim.scenario import Scenario, controllers
from steadyloop_sim.scenario.sensing import aged, read_counts, reading
from steadyloop_sim.scenario.sensors import TOO_HIGH, TOO_LOW
from steadyloop_sim.scenario.steering import Steering, is_steered
from steadyloop_sim.scenario.tables import Event
from steadyloop_sim.scenario.timeline import Conditions, divergence_limits, events_by_step

__all__ = ["Adopt", "Resume", "Rig"]


class Rig:
    """One run of a scenario, whoever does the controlling.

        while not rig.done:
            r, y = rig.sample()
            rig.send_commands(controller)
            rig.apply(controller.step(r, y))

    `k` is the sample in hand and `t` its time. `r`, `y` and `u` are the latest values, in engineering units.
    In manual mode any answer is ignored. An `endless` rig runs past the scenario's duration,
    and records nothing. Whoever steps the controller also checks `guard`, and may report a `trip`.
    """

    _steers = True  # It sets the setpoint of a profile or a move itself.

    def __init__(self, scenario: Scenario, *, endless: bool = False) -> None:
        self.scenario = scenario
        self._now = Conditions(scenario)
        self._due = events_by_step(scenario)
        self._applied: list[Event] = []
        self._commands: list[Command] = []
        self._endless = endless
        self._steps = sys.maxsize if endless else scenario.steps
        self._sensing = sensing = scenario.sensing
        self._converter = ([0.0], sensing.levels.tolist(), sensing.settings(scenario.y_range, scenario.wraps))
        self._outputs = Outputs(scenario)
        self._u_range = scenario.u_range
        self._finite_low, self._finite_high = divergence_limits(scenario)
        self._diverged = False

        model = self._now.model
        self._x, self._p = model.x.tolist(), model.p.tolist()
        # Long enough for any dead time that a live change may ask for.
        self._line = array("d", [scenario.plant.u0]) * (min(self._steps, MAX_DELAY_STEPS) + 1)

        self.k = 0
        self.r = self._now.setpoint
        self.y = float(model.output(self._x, self._p))
        self.u = self._delivered = scenario.resting_input
        self._ys = deque([self.y], int(sensing.age) + 2)
        self._y_counts = reading(self.y, [0.0], *self._converter[1:])  # It may be MISSING,
        self._measured = read_counts(self.y, *scenario.y_range, 16)  # and this is then the last that was not.
        steered = self._steers and is_steered(scenario)
        self._steering = Steering(scenario, self._now.start, self.r) if steered else None
        self._given = (0, 0)  # r and y, as `sample` gives them
        self._frames = False  # whether they are in a sliding frame
        self._effect = (1.0, 0.0)  # of noise and faults on y
        self._why_missing = ""
        self._sampled = -1
        self._notes: list[str] = []
        self._no_margins: str | None = None  # why the scenario's are not those of the controller that runs
        self.guard = scenario.build_guard()
        self.tripped: Trip | None = None
        self.bad_readings = 0 if self.guard else None
        self._actuator = scenario.build_actuator()
        self._recorder = Recorder(0 if endless else scenario.steps)

    @property
    def t(self) -> float:
        return self.k * self.scenario.dt

    @property
    def done(self) -> bool:
        """The scenario has ended, or the plant has diverged."""
        return self.k >= self._steps or self._diverged

    @property
    def manual(self) -> float | None:
        """The output held by hand, or None in automatic."""
        return self._now.manual

    def sample(self) -> tuple[int, int]:
        """Apply the events now due and read the sensor: r and y in counts. Asking again gives the same.

        y is `MISSING` if the sensor's driver would give no reading. From the first move on, both are
        shifted alike, so that the controller sees only the error change.
        """
        k = self.k
        if self._sampled != k:
            self._refuse_if_done()
            for event in self._due.pop(k, ()):
                self._happen(event, k)
            if k in self._outputs.steps:
                self._commands.append(self._outputs.limit_at(k))
            self._effect = self._now.sensor(k)
            if not math.isnan(self._effect[1]):
                self._sense(*self._effect)
            if self._y_counts != MISSING:
                self._measured = self._y_counts
            if self._steering:
                self._steer(self._steering)
            else:
                self.r, self._given = self._now.setpoint_at(k), (self._now.counts_at(k), self._y_counts)
            self._sampled = k
        return self._given

    def take_commands(self) -> Sequence[Command]:
        """What the controller must be told before it answers this sample. Each is handed out once."""
        if not self._commands:
            return ()
        commands, self._commands = self._commands, []
        return commands

    def send_commands(self, controller: Any) -> None:
        """Tell `controller` all that `take_commands` holds."""
        for command in self.take_commands():
            if not isinstance(command, Resume) or getattr(
                controller, "resumes", hasattr(controller, "resume")
            ):
                command.send(controller)
            else:
                self._notes.append(f"the controller has no resume(u), so u may jump at t = {self.t:g}")

    def trip(self, cause: str) -> None:
        """From the sample in hand on, hold the safe output whatever is asked."""
        self.tripped = self.tripped or Trip(round(self.t, 12), cause)

    def heed(self, answer: int | None) -> int | None:
        """The u in the answer of a loop's sample. Takes note of what its guard says in the rest."""
        if answer is None or answer < TRIPPED or not self.guard:
            return answer
        if answer & BAD_READING:
            self.bad_readings = (self.bad_readings or 0) + 1
        if answer & TRIPPED and not self.tripped:
            cause = answer & 0xFFFF
            self.trip(f"{self.guard.causes()[cause]}{self._why_missing * (cause == NO_READING)}")
        return answer & 0xFFFF

    def drop_events(self) -> None:
        """Forget the scenario's events that are still to come."""
        self._due.clear()

    def apply(
        self,
        u: int | None,
        *,
        step_us: float = math.nan,
        round_trip_us: float = math.nan,
        missed: bool = False,
    ) -> None:
        """Record the answer, in counts, and advance one period. None is a miss: the last output holds."""
        k, now = self.k, self._now
        if self._sampled != k:
            self.sample()
        if self.tripped:
            self.u = self.scenario.safe_output
        elif now.manual is not None:
            self.u = now.manual
        elif u is not None:
            self.u = from_counts(min(max(u, 0), 65535), self._u_range)

        if not self._endless:
            missed = (missed or u is None) and not self.tripped
            self._recorder.write(k, self.r, self.y, self.u, self._measured, step_us, round_trip_us, missed)

        driving = self.u
        if self._actuator and not self.tripped:
            device, deliver = self._actuator
            driving = deliver(device, to_counts(driving, self._u_range), *self._u_range)
        if k >= now.stuck_until:
            self._delivered = driving
        line, model = self._line, now.model
        gain, offset = now.actuator(k)
        line[k % len(line)] = gain * self._delivered + (offset + now.load)
        arriving = line[(k - model.delay) % len(line)] if k >= model.delay else self.scenario.plant.u0
        self.k = k + 1
        try:
            model.advance(self._x, self._p, arriving, self.scenario.dt)
            self.y = model.output(self._x, self._p)
        except OverflowError:
            self.y = math.nan
        self._ys.append(self.y)
        self._diverged = not self._finite_low <= self.y <= self._finite_high

    def change(self, **changes: Any) -> None:
        """Make an event happen at the next sample.

        Args:
            **changes (keywords): The keys of an `Event`, without `t`. `manual=True` holds the present output.
                `controller` may also be a law of the same class, `dt` and ranges.
        """
        self._refuse_if_done()
        if self._sampled == self.k:
            raise RuntimeError("this sample has been read: apply its answer before making a change")
        law = changes.get("controller")
        if law is not None and not isinstance(law, Mapping):
            controllers.check_successor(law, self.scenario.controller, self.scenario.dt)
            changes["controller"] = {}
        else:
            law = None
        if changes.get("manual") is True:
            changes["manual"] = self.u
        if not changes:
            raise InputError("no change is named; give a setpoint, a load or another key of an event")
        if law is None or len(changes) > 1:
            checks.keys(changes, [key for key in Event.__dataclass_fields__ if key != "t"])
            event = Event(t=round(self.t, 12), **changes)
            self.scenario.check_values(event)
            # The scenario's own events go first, so that the live change has the last word.
            for due in self._due.pop(self.k, ()):
                self._happen(due, self.k)
            self._happen(event, self.k)
        if law is not None:
            self._commands.append(Adopt(law))
            self._no_margins = f"the gains came from another object at t = {self.t:g}"

    def result(
        self,
        *,
        board: Mapping[str, Any] | None = None,
        warnings: Sequence[str] = (),
        stopped: str | None = None,
        details: Mapping[str, Any] | None = None,
        scenario: Scenario | None = None,
    ) -> Run:
        """The `Run` so far. Each change is one of its events.

        Args:
            board (dict): What ran the controller. Default: this process.
            warnings (texts): Added to the run's own. Default: none.
            stopped (text): Why it ended early. Default: none.
            details (dict): Added to its summary. Default: none.
            scenario (Scenario): For a run in which another controller is known to have run. Default: its own.
        """
        if self._diverged:
            stopped = stopped or f"the plant diverged at t = {self.t:g} (y = {self.y:.4g})"
            stopped += "".join(f"; {note}" for note in self._now.model.notes)
        pending = [event for events in self._due.values() for event in events]
        if len(self._applied) + len(pending) > len(self.scenario.events):
            scenario = (scenario or self.scenario).replace(events=self._applied + pending)
        run = Run(
            scenario=scenario or self.scenario,
            **self._recorder.columns(self.k),
            board=board,
            stopped=stopped,
            details={**(details or {}), **({NO_MARGINS: self._no_margins} if self._no_margins else {})},
            tripped=self.tripped,
            bad_readings=self.bad_readings,
        )
        unfinished = self._steering.unfinished() if self._steering and not (stopped or self.tripped) else []
        run.warnings = [
            *cautions(run),
            *unfinished,
            *self._now.model.notes * (not self._diverged),
            *self._notes,
            *warnings,
        ]
        return run

    def _note_controller(self, controller: Any) -> None:
        """It runs in the place of the scenario's own."""
        if self.scenario.instance is None and controller is not None:
            self._no_margins = "its controller is an object, and the scenario's events change a table's gains"

    def _happen(self, event: Event, k: int) -> None:
        now = self._now
        was_manual = now.manual is not None
        if self._steers and not self._steering and (event.profile or event.speed):  # a live change
            self._steering = Steering(self.scenario, self.y, now.setpoint_at(k))
            self._steering.carry_on(now.ramp_words(k))
        law = now.change(event, k)
        if not self._endless:
            self._applied.append(event)
        self._p = now.model.p.tolist()
        if self._steering:
            self._steering.change(event)
        self.r = self._steering.setpoint if self._steering else now.setpoint_at(k)
        self._commands += self._outputs.of_event(event, k)
        if law is not None:
            self._commands.append(Adopt(law))
        if was_manual and now.manual is None:
            self._commands.append(Resume(to_counts(self.u, self._u_range)))

    def _steer(self, steering: Steering) -> None:
        if slide := steering.take_slide():
            self._slide(*slide)
        self._given = steering.step(self._y_counts, stopped=bool(self.tripped))
        self.r, self._measured = steering.setpoint, steering.measured(self._measured)
        if self._frames and self._given[1] != MISSING:
            self._given = steering.framed(*self._given)
        if steering.fed != self._outputs.moves:
            self._commands.append(self._outputs.feed_with(steering.fed))
        if cause := steering.cause:
            self._steering_trips(cause)

    def _slide(self, r: int, wraps: int) -> None:
        """The first move has begun. A rig that has a loop's sample leaves the sliding frame to that."""
        self._frames = True

    def _steering_trips(self, cause: str) -> None:
        self.trip(cause)

    def _sense(self, gain: float, error: float) -> None:
        sensing = self._sensing
        y = gain * (aged(self._ys, len(self._ys) - 1, sensing.age) if sensing.age else self.y) + error
        self._y_counts = reading(y, *self._converter)
        if self._y_counts == MISSING:
            fault = self._now.reported(self.k) or (TOO_LOW if y < sensing.span[0] else TOO_HIGH)
            self._why_missing = f": {sensing.reasons[fault]}" if fault in sensing.reasons else ""

    def _refuse_if_done(self) -> None:
        if self.done:
            cause = "the plant diverged" if self._diverged else "lengthen duration to go on"
            raise InputError(f"the run ended at t = {self.t:g}; {cause}")
