"""One scenario, made ready to run many times with different gains."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from steadyloop import to_counts
from steadyloop.loops.guard import HELD_BACK_TEXT
from steadyloop.loops.link_sample import LinkSample
from steadyloop_sim.inliner import from_parts
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants.base import Floats
from steadyloop_sim.runs.commands import Outputs
from steadyloop_sim.runs.result import Run
from steadyloop_sim.runs.simulation import simulate
from steadyloop_sim.runs.trace import Trip
from steadyloop_sim.scenario import Scenario, controllers
from steadyloop_sim.scenario.sensing import reading
from steadyloop_sim.scenario.steering import Steering, is_steered, with_feed_forward
from steadyloop_sim.scenario.timeline import Conditions, divergence_limits, events_by_step, timeline

Gains = Mapping[str, Any]

_COMMANDS = {"controller", "manual", "automatic", "limits", "feedforward"}
_NONE = np.zeros(0, dtype=np.int32)
_EXTRAS, _FEED = 3, 2  # in a law's layout, and among its extras


class Refused(InputError):
    """The law's constructor would not take a set of gains, or the user's code failed under them."""


class Trace(NamedTuple):
    """A run's arrays, which are short if the plant `diverged`."""

    r: Floats
    y: Floats
    u: Floats
    diverged: bool
    tripped: Trip | None


def loop_for(scenario: Scenario) -> "PlainLoop":
    """The compiled loop, unless Numba is missing or cannot read the user's plant or law."""
    if scenario.instance is not None or (
        scenario.law == "python" and not from_parts(controllers.class_of(scenario.controller))
    ):
        return PlainLoop(scenario, "the law is your own Python code")
    if not scenario.plant.sampled(scenario.dt).compilable:
        return PlainLoop(scenario, "the plant is your own Python code")
    try:
        import numba  # noqa: F401
    except ImportError:  # It has no wheels for some platforms, and lags new releases of NumPy.
        return PlainLoop(scenario, "Numba is not available here")
    return CompiledLoop(scenario)


class PlainLoop:
    """`simulate`, once for each set of gains. `why` it is not compiled."""

    def __init__(self, scenario: Scenario, why: str | None) -> None:
        self.scenario = scenario
        self.compiled = why is None
        self.notes = [f"{why}, so each run is plain Python on one core, and far slower"] if why else []

    def trace(self, gains: Gains) -> Trace:
        """Run with some keys of [controller] changed."""
        try:
            run = simulate(self.scenario.with_controller(**gains) if gains else self.scenario)
        except (ValueError, ArithmeticError) as error:  # Wild gains can take a user's code out of its domain.
            raise Refused(str(error)) from error
        return Trace(run.r, run.y, run.u, run.stopped is not None, run.tripped)

    def as_run(self, trace: Trace) -> Run:
        """The trace with its metrics."""
        stopped = f"the plant diverged at t = {len(trace.y) * self.scenario.dt:g}" if trace.diverged else None
        return Run(
            scenario=self.scenario, r=trace.r, y=trace.y, u=trace.u, stopped=stopped, tripped=trace.tripped
        )


class CompiledLoop(PlainLoop):
    """The same run, to the last bit, in machine code. `trace` may be called from several threads at once."""

    def __init__(self, scenario: Scenario) -> None:
        from steadyloop_sim.tuning.kernel import kernel_for

        super().__init__(scenario, None)
        laid_out = timeline(scenario)
        self._models, self._r = laid_out.models, laid_out.setpoint
        self._keywords = scenario.controller_keywords()
        self._due = {
            k: [with_feed_forward(scenario, event) for event in events]
            for k, events in events_by_step(scenario).items()
        }

        law = scenario.build_controller()
        self._class = controllers.class_of(scenario.controller)
        driven: Any = type(getattr(law, "law", law))
        self._guard, actuator = scenario.build_guard(), scenario.build_actuator()
        self._steered = is_steered(scenario)
        self._kernels = {  # An event may give a motor friction.
            each.advance: kernel_for(
                self._class, driven, each.advance, each.output, actuator and actuator.deliver, self._steered
            )
            for each in self._models.values()
        }
        sample = LinkSample(to_counts(scenario.safe_output, scenario.u_range))
        sample.use(law, self._guard)
        if self._guard:
            self._guard.follow(law)
        words = (sample.bounds, sample.w, *(actuator.words if actuator else [[]] * 3))
        self._extras = [np.array(w, dtype=np.int32) for w in words]
        self._outputs = Outputs(scenario)

        columns = (
            "setpoint_counts",
            "sensor_gain",
            "sensor_error",
            "actuator_gain",
            "load",
            "manual",
            "stuck",
        )
        self._timeline = tuple(getattr(laid_out, name) for name in columns)
        self._finite = divergence_limits(scenario)
        self._rig = (scenario.dt, scenario.plant.u0, scenario.safe_output, *scenario.u_range, *self._finite)
        sensing = scenario.sensing
        self._sensor = (
            float(sensing.age),
            sensing.levels,
            sensing.settings(scenario.y_range, scenario.wraps),
        )

        # An event at t = 0 may replace the plant, but only after its first output has been read.
        start = Conditions(scenario)
        self._x0, self._y0, self._first_r = start.model.x, start.start, start.setpoint
        self._held = (reading(self._y0, [0.0], *self._sensor[1:]), scenario.resting_input, -1)

        # The kernel runs from one change of plant, or command to the law, to the next.
        told = _COMMANDS | ({"setpoint", "profile"} if self._steered else set())
        commands = [k for k, due in self._due.items() if any(told & e.to_dict().keys() for e in due)]
        cuts = sorted({*self._models, *commands, *(k for k in self._outputs.steps if k < scenario.steps)})
        self._stretches = list(zip(cuts, [*cuts[1:], scenario.steps], strict=True))

    def trace(self, gains: Gains) -> Trace:
        scenario, steps = self.scenario, len(self._r)
        law = self._build({**self._keywords, **gains})
        guard_w, sample_w, *actuator_w = (words.copy() for words in self._extras)
        steering, r, laid_out, steering_w = None, self._r, self._timeline, [_NONE] * 4
        if self._steered:
            steering = Steering(scenario, self._y0, self._first_r)
            r, laid_out = np.empty(steps), (np.empty(steps, dtype=np.int64), *laid_out[1:])
            sample_w = steering.words_for(sample_w)
        outputs = copy.copy(self._outputs)
        guard: Any = copy.copy(self._guard)
        y, u, held = np.empty(steps + 1), np.empty(steps), np.array(self._held, dtype=float)
        y[0] = self._y0
        run = (self._x0.copy(), y, u, np.empty(steps), held, np.zeros(1))

        model, manual, table = self._models[0], None, {**scenario.controller, **gains}
        for first, end in self._stretches:
            model = self._models.get(first, model)
            for event in self._due.get(first, ()):
                if steering:
                    steering.change(event)
                for command in outputs.of_event(event, first):
                    command.send(law)
                if event.controller:
                    table = controllers.with_gains(table, event.controller)
                    law.adopt(self._build(controllers.keywords(table, scenario.dt, scenario.plant)))
                if event.automatic and manual is not None:
                    law.resume(to_counts(u[first - 1] if first else self._held[1], scenario.u_range))
                if event.automatic or event.manual is not None:
                    manual = event.manual
            if first in outputs.steps:
                outputs.limit_at(first).send(law)
            if guard:
                guard.w = guard_w
                guard.limit_counts(*getattr(law, "_limits", (0, 65535)))
            if steering:
                outputs.feed_with(steering.fed).send(law)
                steering_w = _words_of(steering, law, outputs.feed_with(0).u)
            laws = np.asarray(law.w), np.asarray(getattr(law, "law", law).w)
            words = *laws, guard_w, sample_w, *actuator_w, *steering_w
            k = self._kernels[model.advance](
                first, end, words, model.p, model.delay, run, laid_out, self._rig, self._sensor
            )
            if steering:
                r[first:k] = steering.in_units(laid_out[0][first:k])
            if diverged := not self._finite[0] <= y[k] <= self._finite[1]:
                break
        tripped = None
        if held[2] >= 0:
            tripped = Trip(round(int(held[2]) * scenario.dt, 12), guard.cause if guard else HELD_BACK_TEXT)
        return Trace(r[:k], y[:k], u[:k], diverged, tripped)

    def _build(self, keywords: Gains) -> Any:
        try:
            law = self._class(**keywords)
        except (ValueError, ArithmeticError) as error:
            raise Refused(str(error)) from None
        return controllers.started(law, self.scenario.controller, self.scenario.plant)


def _words_of(steering: Steering, law: Any, fed: int) -> list[Any]:
    """For the kernel: a profile's words and rows, the move's words, and where to add its feed to `fed`."""
    profile = steering.sample.steering
    own = [np.asarray(profile.w), np.asarray(profile.rows)] if hasattr(profile, "rows") else [_NONE] * 2
    at = getattr(law, "law", law)._layout[_EXTRAS] + _FEED
    return [*own, np.asarray(steering.move.w), np.array([at, fed], dtype=np.int32)]
