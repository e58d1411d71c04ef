"""The values of a scenario, and what follows from them."""

import copy
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import steadyloop_sim.scenario.controllers as controllers
from steadyloop import Guard, SlowPWM, to_counts
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants import Plant, as_plant
from steadyloop_sim.scenario.tables import Event, Faults, GuardTable, Sensor, WiringTable, limits

MAX_STEPS = 10_000_000


@dataclass(frozen=True, init=False)
class ScenarioModel(checks.Record):
    """A scenario's values, each checked against the others. `Scenario` adds its file."""

    dt: float
    duration: float
    plant: Plant
    controller: dict[str, Any]
    events: tuple[Event, ...]
    sensor: Sensor
    faults: Faults
    expect: dict[str, float]
    tune: dict[str, Any]
    name: str
    description: str
    speed: float
    y_unit: str
    u_unit: str
    guard: GuardTable | None
    wiring: WiringTable
    source: str = field(compare=False)
    instance: Any = field(compare=False, repr=False)

    def __init__(
        self,
        *,
        dt: float,
        duration: float,
        plant: Any,
        controller: Any,
        events: Sequence[Event | Mapping[str, Any]] = (),
        sensor: Sensor | Mapping[str, Any] | None = None,
        faults: Faults | Mapping[str, Any] | None = None,
        expect: Mapping[str, float] | None = None,
        tune: Mapping[str, Any] | None = None,
        name: str = "scenario",
        description: str = "",
        speed: float = 1.0,
        y_unit: str = "",
        u_unit: str = "",
        guard: GuardTable | Mapping[str, Any] | None = None,
        wiring: WiringTable | Mapping[str, Any] | None = None,
        source: str = "",
        instance: Any = None,
    ) -> None:
        fields = vars(self)
        fields["source"] = source
        with checks.within(self._place):
            fields["dt"] = checks.number("dt", dt, above=0, least=1e-9)
            fields["duration"] = checks.number("duration", duration, above=0)
            self._check_length()
            if not isinstance(controller, Mapping):
                instance, controller = controller, controllers.describe(controller)
            with checks.within("plant." if isinstance(plant, Mapping) else "plant: "):
                fields["plant"] = as_plant(plant)
                self.plant.delay_steps(self.dt)
            with checks.within("controller."):
                fields["controller"] = controllers.check_table(controller)
            fields.update(
                instance=instance,
                sensor=Sensor.parse("sensor", {} if sensor is None else sensor),
                faults=Faults.parse("faults", {} if faults is None else faults),
                expect=limits("expect", {} if expect is None else expect),
                tune=checks.plain(checks.table("tune", {} if tune is None else tune)),
                name=checks.string("name", name),
                description=checks.string("description", description),
                speed=checks.number("speed", speed, above=0),
                y_unit=checks.string("y_unit", y_unit),
                u_unit=checks.string("u_unit", u_unit),
                guard=None if guard is None else GuardTable.parse("guard", guard),
                wiring=WiringTable.parse("wiring", {} if wiring is None else wiring),
                events=self._parse_events(events),
            )
            checks.finite("tune", self.tune)
            for end in self.controller.get("limits", ()):
                self._check_inside("controller.limits", end, "u_range")
            if self.plant.u0:
                self._check_inside("plant.u0", self.plant.u0, "u_range")
            self._check_safety()
            if not math.isclose(getattr(instance, "dt", None) or self.dt, self.dt):
                raise InputError(
                    f"dt is {self.dt:g}, but the controller's is {instance.dt:g}; make them agree"
                )

    @property
    def steps(self) -> int:
        return round(self.duration / self.dt)

    @property
    def law(self) -> str:
        return self.controller["law"]

    @property
    def y_range(self) -> tuple[float, float]:
        return tuple(self.controller["y_range"])

    @property
    def u_range(self) -> tuple[float, float]:
        return tuple(self.controller["u_range"])

    @property
    def wraps(self) -> bool:
        """`y_range` is a circle, as for an angle."""
        return self.controller.get("wrap") is True

    @property
    def safe_output(self) -> float:
        """u while the loop is stopped or tripped: `wiring.safe`, or the nearest to 0."""
        low, high = self.u_range
        return min(max(0.0, low), high) if self.wiring.safe is None else self.wiring.safe

    @property
    def resting_input(self) -> float:
        """What the actuator delivers before t = 0."""
        low, high = self.u_range
        return min(max(self.plant.u0, low), high)

    @property
    def missing_gains(self) -> tuple[str, ...]:
        """The keys that [controller] lacks. Such a scenario can be tuned, but not run."""
        with checks.within(f"{self._place}controller."):
            return controllers.missing_gains(self.controller, self.dt, self.plant)

    def step_at(self, t: float) -> int:
        """The first sample at or after `t`."""
        return math.ceil(t / self.dt - 1e-6)

    def controller_keywords(self) -> dict[str, Any]:
        """The arguments of the controller's constructor, with a tank's `levels` turned into `points`."""
        with checks.within(f"{self._place}controller."):
            return controllers.keywords(self.controller, self.dt, self.plant)

    def build_controller(self) -> Any:
        """A new controller, ready for the first sample."""
        if self.instance is not None:
            return copy.deepcopy(self.instance)
        with checks.within(f"{self._place}controller."):
            return controllers.build(self.controller, self.dt, self.plant)

    def build_guard(self) -> Guard | None:
        """A new guard, armed for this loop; None without [guard]."""
        if self.guard is None:
            return None
        with checks.within("guard.", ValueError):
            guard = Guard(**self.guard.to_dict())
            guard.u_range, guard.units = self.u_range, (self.y_unit, self.u_unit)
            guard.arm(self.dt, self.y_range, to_counts(self.safe_output, self.u_range), self.wraps)
        return guard

    def build_relay(self, pin: Callable[[int], object]) -> SlowPWM | None:
        """What switches `pin` in the relay's window; None for any other output."""
        if self.wiring.window is None:
            return None
        with checks.within("wiring.", ValueError):
            return SlowPWM(pin, window=self.wiring.window, least=self.wiring.least or 0, dt=self.dt)

    def check_event(self, event: Event) -> None:
        """Refuse an event that lies outside this scenario's time or ranges."""
        if event.t > self.duration or self.step_at(event.t) >= self.steps:
            last = (self.steps - 1) * self.dt
            raise InputError(f"t is {event.t:g}, after the last sample at {last:g}; lengthen duration")
        self.check_values(event)

    def check_values(self, event: Event) -> None:
        """Refuse an event that lies outside this scenario's ranges, whatever its time."""
        self._check_inside("setpoint", event.setpoint, "y_range")
        self._check_inside("manual", event.manual, "u_range")
        for end in event.limits or ():
            self._check_inside("limits", end, "u_range")
        span = self.u_range[1] - self.u_range[0]
        checks.optional(checks.number)("feedforward", event.feedforward, least=-span, most=span)

    def replace(self, **changes: Any) -> Self:
        """A copy with whole fields replaced."""
        if "controller" in changes:
            changes.setdefault("instance", None)
        checks.keys(changes, [own.name for own in dataclasses.fields(self)])
        return dataclasses.replace(self, **changes)

    def with_controller(self, **changes: Any) -> Self:
        """A copy with some keys of [controller] changed. None removes a key."""
        table = {key: value for key, value in (self.controller | changes).items() if value is not None}
        return self.replace(controller=table)

    def with_plant(self, **changes: Any) -> Self:
        """A copy with some of the plant's parameters changed, of which the controller learns nothing."""
        table = dict(self.controller)
        if self.law == "schedule" and "levels" in table:
            table["points"] = self.controller_keywords()["points"]
            table = {key: value for key, value in table.items() if key not in ("levels", "response")}
        with checks.within(f"{self._place}plant."):
            plant = self.plant.replace(**changes)
        return self.replace(plant=plant, controller=table, instance=self.instance)

    @property
    def _place(self) -> str:
        return f"{self.source}: " if self.source else ""

    def _check_length(self) -> None:
        steps = self.duration / self.dt
        if steps > MAX_STEPS + 0.5:
            raise InputError(
                f"duration is {steps:.6g} steps, past the limit of {MAX_STEPS:,}; "
                f"keep it within {MAX_STEPS * self.dt:g} s, or lengthen dt"
            )
        if self.steps < 1:
            raise InputError(f"duration is {self.duration:g}; make it at least dt, {self.dt:g}")

    def _check_safety(self) -> None:
        low, high = self.u_range
        self._check_inside("wiring.safe", self.wiring.safe, "u_range")
        if self.wiring.output == "h-bridge" and not low < 0 < high:
            raise InputError('wiring.output is "h-bridge", which drives both ways; let u_range span 0')
        if self.build_relay(bool) and self.safe_output not in self.u_range:
            raise InputError(f"wiring.safe is {self.safe_output:g}; a relay rests at {low:g} or {high:g}")
        if self.build_guard() is None and "tripped_by" in self.expect:
            raise InputError("expect.tripped_by waits for a guard to trip; add a [guard] table")

    def _parse_events(self, given: Any) -> tuple[Event, ...]:
        if not isinstance(given, list | tuple):
            raise InputError("event is not a list; start each event with [[event]], in double brackets")
        events = []
        for index, item in enumerate(given, 1):
            keys = item if isinstance(item, Event) else checks.table(f"event {index}", item)
            with checks.within(f"event {index}: "):
                events.append(keys if isinstance(keys, Event) else Event.from_keys(keys))
                self.check_event(events[-1])
        return tuple(events)

    def _check_inside(self, key: str, value: float | None, span: str) -> None:
        low, high = self.controller[span]
        if value is not None and not low <= value <= high:
            raise InputError(
                f"{key} is {value:g}, outside {span} [{low:g}, {high:g}]; move it inside, or widen the range"
            )
