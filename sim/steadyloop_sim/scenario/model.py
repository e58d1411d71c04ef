"""The values of a scenario, and what follows from them."""

import copy
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import steadyloop_sim.scenario.controllers as controllers
from steadyloop import Guard, SlowPWM, to_counts
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants import Plant, as_plant
from steadyloop_sim.scenario.actuating import Actuating, actuating_of
from steadyloop_sim.scenario.faults import OF_A_BUS
from steadyloop_sim.scenario.sensing import Sensing, sensing_of
from steadyloop_sim.scenario.sensors import BUSES, TYPES
from steadyloop_sim.scenario.steering import check_steering, with_feed_forward
from steadyloop_sim.scenario.tables import Event, Faults, GuardTable, Sensor, limits
from steadyloop_sim.scenario.wiring import SENSOR_PINS, WiringTable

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
    uncertainty: tuple[dict[str, Any], ...]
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
        uncertainty: Sequence[Mapping[str, Any]] = (),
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
                wiring=self._parse_wiring(wiring),
            )
            self._check_sensor()
            if not isinstance(uncertainty, list | tuple):
                raise InputError("uncertainty is not a list; start each plant with [[uncertainty]]")
            fields["uncertainty"] = tuple(checks.plain(checks.table("uncertainty", x)) for x in uncertainty)
            self.uncertain_plants  # noqa: B018 - Each is checked as it is made.
            fields["events"] = self._parse_events(events)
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
    def y_span(self) -> tuple[float, float]:
        """Where y and the setpoint may be: an encoder's `travel`, or else `y_range`."""
        return self.sensing.travel.limits if self.sensing.travel else self.y_range

    @property
    def setpoints(self) -> list[float]:
        """Each that the events aim at, in turn."""
        return [value for event in sorted(self.events, key=lambda each: each.t) for value in event.setpoints]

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

    @cached_property
    def uncertain_plants(self) -> list[Plant]:
        """What else the plant may be. A table with a `type` is a whole one; any other changes `plant`."""
        plants = []
        for index, table in enumerate(self.uncertainty, 1):
            with checks.within(f"uncertainty {index}: "):
                if "file" in table:
                    raise InputError("file belongs in [plant]; give only the parameters that differ")
                plants.append(as_plant(table) if "type" in table else self.plant.replace(**table))
                plants[-1].delay_steps(self.dt)
        return plants

    @cached_property
    def sensing(self) -> Sensing:
        with checks.within("sensor.", ValueError):
            return sensing_of(self.sensor, self.dt, self.y_range, self.wraps)

    @cached_property
    def resolution(self) -> float:
        """One step of the sensor: where that varies, the largest at any setpoint."""
        low, high = self.y_range
        own = max(map(self.sensing.step_near, self.setpoints or [(low + high) / 2]))
        return max(own, (high - low) / ((1 << self.sensing.bits) - 1))

    @cached_property
    def longest_model_delay(self) -> float:
        """The longest `delay` that the controller's table, its points or any event gives the law."""
        tables = [self.controller, *self.controller.get("points", ())]
        tables += [event.controller for event in self.events]
        return max((each["delay"] for each in tables if type(each.get("delay")) in (int, float)), default=0)

    @property
    def sensor_period(self) -> float:
        """The seconds between readings; or 0 if every sample has a new one."""
        return self.sensing.every * self.dt * (self.sensing.every > 1)

    @property
    def device_delay(self) -> float:
        """The dead time that the sensor and the actuator add. A relay holds u for its window."""
        return self.sensing.delay * self.dt + self.wiring.longest_window / 2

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
        """A new guard, armed for this loop. Without [guard], only a sensor's driver brings one."""
        if self.guard is None and self.sensing.driver is None:
            return None
        with checks.within("guard.", ValueError):
            guard = Guard(**(self.guard or GuardTable()).to_dict())
            guard.u_range, guard.units = self.u_range, (self.y_unit, self.u_unit)
            guard.period = self.sensor_period * (TYPES[self.sensor.type].bus != "adc")
            guard.travel = self.sensing.travel and self.y_span
            for end in guard.y_limits or () if guard.travel else ():
                checks.number("y_limits", end, least=self.y_span[0], most=self.y_span[1])
            safe = to_counts(self.safe_output, self.u_range)
            guard.arm(self.dt, self.y_range, safe, self.wraps or bool(guard.travel))
        return guard

    def build_actuator(self) -> Actuating | None:
        """A new one; None if the plant gets u as it is."""
        with checks.within("wiring.", ValueError):
            return actuating_of(self.wiring, self.dt, self.u_range)

    def build_relay(self, pin: Callable[[int], object]) -> SlowPWM | None:
        """What switches `pin` in the relay's window; None for any other output."""
        return SlowPWM(pin, **self.wiring.sides[0], dt=self.dt) if self.wiring.output == "relay" else None

    def check_event(self, event: Event) -> None:
        """Refuse an event that lies outside this scenario's time or ranges."""
        if event.t > self.duration or self.step_at(event.t) >= self.steps:
            last = (self.steps - 1) * self.dt
            raise InputError(f"t is {event.t:g}, after the last sample at {last:g}; lengthen duration")
        self.check_values(event)

    def check_values(self, event: Event) -> None:
        """Refuse an event that lies outside this scenario's ranges, whatever its time."""
        (low, high), part = self.sensing.span, self.sensor.type
        for setpoint in event.setpoints:
            self._check_inside("setpoint", setpoint, "sensor.travel" if self.sensing.travel else "y_range")
            if not low <= setpoint <= high:
                reach = f"from {low:.5g}" * (low > -1e99) + f" up to {high:.5g}" * (high < 1e99)
                raise InputError(f"setpoint is {setpoint:g}, and this {part} reads only {reach.strip()}")
        check_steering(self, event)
        if (fault := event.fault.get("type")) in OF_A_BUS and fault not in self.sensing.reasons:
            parts = ", ".join(name for name, kind in TYPES.items() if fault in kind.faults)
            raise InputError(f"fault is '{fault}', which goes with a [sensor] type of {parts}, not {part}")
        self._check_inside("manual", event.manual, "u_range")
        for end in event.limits or ():
            self._check_inside("limits", end, "u_range")
        span = self.u_range[1] - self.u_range[0]
        checks.optional(checks.number)("feedforward", event.feedforward, least=-span, most=span)

    def replace(self, **changes: Any) -> Self:
        """A copy with whole fields replaced.

        Args:
            **changes (keywords): Keywords of the constructor.
        """
        if "controller" in changes:
            changes.setdefault("instance", None)
        checks.keys(changes, [own.name for own in dataclasses.fields(self)])
        return dataclasses.replace(self, **changes)

    def with_controller(self, **changes: Any) -> Self:
        """A copy with some keys of [controller] changed.

        Args:
            **changes (keywords): The keys. None removes one.
        """
        table = {key: value for key, value in (self.controller | changes).items() if value is not None}
        return self.replace(controller=table)

    def with_plant(self, **changes: Any) -> Self:
        """A copy with some of the plant's parameters changed. The controller and its model stay the same.

        Args:
            **changes (keywords): The parameters.
        """
        table = dict(self.controller)
        if self.law == "schedule" and "levels" in table:
            table["points"] = self.controller_keywords()["points"]
            table = {key: value for key, value in table.items() if key not in ("levels", "response")}
        with checks.within(f"{self._place}plant."):
            plant = self.plant.replace(**changes)
        events = [with_feed_forward(self, event) for event in self.events]
        return self.replace(plant=plant, controller=table, events=events, instance=self.instance)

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

    def _parse_wiring(self, given: Any) -> WiringTable:
        wiring = WiringTable.parse("wiring", {} if given is None else given)
        low, high = self.u_range
        if wiring.output == "relay" and low < 0 < high and not wiring.safe:  # One relay has no u of 0.
            return dataclasses.replace(wiring, output="heat-cool")
        return wiring

    def _check_sensor(self) -> None:
        self.sensing  # noqa: B018 - The part's driver checks its settings.
        for key in self.wiring.to_dict():
            if key in SENSOR_PINS and key not in BUSES[TYPES[self.sensor.type].bus]:
                parts = " or ".join(f'"{name}"' for name, kind in TYPES.items() if key in BUSES[kind.bus])
                raise InputError(
                    f"wiring.{key} is a pin of a [sensor] type of {parts}, not {self.sensor.type}"
                )

    def _check_safety(self) -> None:
        (low, high), wiring, safe = self.u_range, self.wiring, self.safe_output
        self._check_inside("wiring.safe", wiring.safe, "u_range")
        if wiring.output in ("h-bridge", "heat-cool") and not low < 0 < high:
            raise InputError(
                f'wiring.output is "{wiring.output}", which drives both ways; let u_range span 0'
            )
        self.build_actuator()
        rests = {"relay": (low, high), "heat-cool": (low, 0, high)}.get(wiring.output)
        if rests and safe not in rests:
            ends = " or ".join(f"{end:g}" for end in rests)
            raise InputError(f"wiring.safe is {safe:g}; a relay rests at {ends}")
        if 0 < abs(safe) < (wiring.min_drive or 0):
            raise InputError(f"wiring.safe is {safe:g}; make it 0, or at least min_drive")
        if wiring.min_drive and wiring.output == "pwm" and low:
            raise InputError('wiring.min_drive needs a u_range from 0, or output = "h-bridge"')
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
        low, high = self.controller.get(span, self.y_span)
        if value is not None and not low <= value <= high:
            encoder = span == "y_range" and self.sensor.type == "quadrature"
            remedy = "give the [sensor] a travel" if encoder else "widen the range"
            raise InputError(
                f"{key} is {value:g}, outside {span} [{low:g}, {high:g}]; move it inside, or {remedy}"
            )
