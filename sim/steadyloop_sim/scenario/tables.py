"""The small tables of a scenario: [[event]], [sensor], [faults], [guard] and [expect]."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.scenario.faults import KINDS, check_fault
from steadyloop_sim.scenario.sensors import TYPES

__all__ = ["Event", "Faults", "Sensor"]

EVENT_LIMITS = (
    "rise",
    "overshoot",
    "undershoot",
    "settling",
    "peak",
    "recovery",
    "final_error",
    "tracking",
    "iae",
    "ise",
    "itae",
)
FEED_FORWARD = ("kv", "ka", "ks")
# The keys of an event that say how the setpoint changes
OF_THE_SETPOINT = ("setpoint", "ramp", "speed", "accel", *FEED_FORWARD, "profile", "holdback", "timeout")
RUN_LIMITS = (*EVENT_LIMITS, "missed_deadlines", "step_us", "round_trip_us", "ms", "u_noise", "tripped_by")


class Table(checks.Record):
    @classmethod
    def parse(cls, key: str, value: Any) -> Self:
        """Take the table as it stands in a file, or one already built."""
        if type(value) is cls:
            return value
        keys = value.to_dict() if isinstance(value, cls) else checks.table(key, value)
        with checks.within(f"{key}."):
            return cls.from_keys(keys)

    def to_dict(self) -> dict[str, Any]:
        """The keys that differ from their defaults."""
        values = ((own, getattr(self, own.name)) for own in dataclasses.fields(self))
        return {own.name: checks.plain(value) for own, value in values if value not in (own.default, {})}


@dataclass(frozen=True, kw_only=True)
class Sensor(Table):
    """The sensor. A part's own keys, which are the keywords of its driver, stand beside these.

    Args:
        type (text): "analog", "thermistor", "max6675", "max31855", "ds18b20" or "quadrature". A part brings
            its step, its conversion time and its range. Default: "analog".
        noise (y): The standard deviation of Gaussian noise. Default: 0.
        bits (bits): The resolution over `y_range`, from 1. With a `table` or a thermistor it is the ADC's, at
            most 12; for a DS18B20, 9 to 12. Default: 16.
        seed (integer): The same seed gives the same noise. Default: 0.
        period (s): The time between new readings. In between, the last is repeated. Default: `dt`, or the
            part's.
        settings (dict): In Python only: the part's own keys. Default: none.
    """

    type: str = "analog"
    noise: float = 0.0
    bits: int = 16
    seed: int = 0
    period: float | None = None
    settings: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        self._check(checks.choice, "type", options=TYPES)
        self._check(checks.number, "noise", least=0)
        self._check(checks.whole, "bits", least=1, most=16)
        self._check(checks.optional(checks.number), "period", above=0, most=1e12)
        self._check(checks.whole, "seed")
        object.__setattr__(self, "settings", checks.plain(checks.table("settings", self.settings)))
        for key, value in self.settings.items():
            owners = [name for name, kind in TYPES.items() if key in kind.keys]
            if owners and self.type not in owners:
                raise InputError(f'{key} goes with type = "{owners[0]}"; set that, or leave {key} out')
            checks.keys([key], [*_SENSOR_KEYS, *TYPES[self.type].keys])
            (checks.flag if key == "speed" else _numeric)(key, value)
        if self.bits != 16 and TYPES[self.type].bus in ("spi", "encoder"):
            raise InputError(f"bits is {self.bits}, but a {self.type} has its own resolution; leave bits out")
        if self.settings.get("points") and {"r25", "beta"} & self.settings.keys():
            raise InputError("points takes the place of r25 and beta; leave those out")

    @classmethod
    def from_keys(cls, given: Mapping[str, Any]) -> Self:
        checks.misspelling_of("type", [key for key in given if key != "table"])
        own = {key: value for key, value in given.items() if key in _SENSOR_KEYS}
        return cls(**own, settings={key: value for key, value in given.items() if key not in own})

    def to_dict(self) -> dict[str, Any]:
        keys = super().to_dict()
        settings = keys.pop("settings", {})
        return keys | settings

    @property
    def keywords(self) -> dict[str, Any]:
        """For the part's driver. On an ADC, `bits` and `period` are the sensor's own, and no setting."""
        keys = self.to_dict()
        own = ("bits", "period") if TYPES[self.type].bus != "adc" else ()
        return {**self.settings, **{key: keys[key] for key in own if key in keys}}


_SENSOR_KEYS = ("type", "noise", "bits", "seed", "period")


def _numeric(key: str, value: Any) -> None:
    """A number, or lists of them. The driver checks the rest."""
    for item in value if isinstance(value, list) else ():
        _numeric(key, item)
    if not isinstance(value, list):
        checks.number(key, value)


@dataclass(frozen=True, kw_only=True)
class Faults(Table):
    """Random faults of the sensor and the link. `latency` and `loss` act only in a run with deadlines.

    Args:
        dropout_rate (ratio): The share of samples at which the sensor drops out. Default: 0.
        dropout_value (y): What the sensor reads in any dropout. Default: its last reading.
        spike_rate (ratio): The share of readings that have a spike. Default: 0.
        spike_size (y): The size of a spike, of either sign. Default: 0.
        latency (s): Added to each round trip, up to 10. Default: 0.
        loss (ratio): The share of frames that the link loses, up to 0.9. Default: 0.
        seed (integer): The same seed gives the same faults. Default: 0.
    """

    dropout_rate: float = 0.0
    dropout_value: float | None = None
    spike_rate: float = 0.0
    spike_size: float = 0.0
    latency: float = 0.0
    loss: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        self._check(checks.number, "dropout_rate", "spike_rate", least=0, most=1)
        self._check(checks.number, "loss", least=0, most=0.9)
        self._check(checks.number, "latency", least=0, most=10)
        self._check(checks.number, "spike_size")
        self._check(checks.optional(checks.number), "dropout_value")
        self._check(checks.whole, "seed")
        if bool(self.spike_rate) != bool(self.spike_size):
            missing = "spike_size" if self.spike_rate else "spike_rate"
            raise InputError(f"{missing} is missing; spikes need both spike_rate and spike_size")


@dataclass(frozen=True, kw_only=True)
class GuardTable(Table):
    """The loop's guard, in simulation and on the board. The parameters are as in `steadyloop.Guard`."""

    y_limits: tuple[float, float] | None = None
    stall: tuple[float, ...] | None = None
    patience: float | None = None
    max_rate: float | None = None
    max_fall: float | None = None
    noise: float | None = None
    y0: float | None = None
    band: float | None = None
    recovery: float | None = None
    frozen: tuple[float, ...] | None = None
    reverse: bool | None = None

    def __post_init__(self) -> None:
        self._check(checks.optional(checks.interval), "y_limits")
        self._check(checks.optional(checks.number_list), "stall", "frozen", above=0)
        self._check(checks.optional(checks.number), "patience", "noise", "band", "recovery", least=0)
        self._check(checks.optional(checks.number), "max_rate", "max_fall", above=0)
        self._check(checks.optional(checks.number), "y0")
        self._check(checks.optional(checks.flag), "reverse")
        for key, pair, of in (("stall", self.stall, "y"), ("frozen", self.frozen, "u")):
            if pair is not None and len(pair) != 2:
                raise InputError(f"{key} is {list(pair)}; write two numbers, [change of {of}, seconds]")


@dataclass(frozen=True, kw_only=True)
class Event(Table):
    """What changes at the first sample at or after `t`. A change lasts until another event replaces it.

    Args:
        t (s): The time.
        setpoint (y): The new setpoint, inside `y_range` or the sensor's `travel`. Default: no change; at
            first, the plant's starting output.
        ramp (s): With `setpoint`: the time in which it moves there, in a straight line. Default: a step.
        speed (y/s): With `setpoint` and `accel`: the top speed of a trapezoidal move. Default: no move.
        accel (y/s^2): The acceleration of that move. Default: none.
        kv (u s/y): Its velocity feed-forward gain. Default: from the plant.
        ka (u s^2/y): Its acceleration feed-forward gain. Default: from the plant.
        ks (u): Its feed-forward for dry friction. Default: from the plant.
        profile (y, s, s): Ramp-and-soak segments, such as [[150, 100], [235, 60, 30]]. Default: none.
        holdback (y): The profile's guaranteed soak, as for `PinLoop.profile`. Default: none.
        timeout (s): The longest wait of that holdback. Default: as for `PinLoop.profile`.
        load (u): A disturbance, added to u at the plant's input, before the dead time. Default: no change.
        limits (u): New low and high limits of u, inside `u_range`. Default: no change.
        feedforward (u): Added to the law's output, inside its limits. Default: no change.
        plant (dict): New parameters. The state continues, so the order and the starting values cannot change.
            Default: no change.
        controller (dict): New gains, without a bump. A new `deadband` acts as a step in y. Default: no
            change.
        manual (u): Manual mode, at this output. As on a board, the law is not stepped. Default: no change.
        automatic (flag): Return to automatic mode, with bumpless transfer. Default: False.
        spike (y): Added to one reading. Default: none.
        dropout (s): The sensor drops out for this time. Default: none.
        stuck (s): The actuator stays where it is for this time. The trace has the u that was asked for.
            Default: none.
        fault (dict): A fault of the sensor or the actuator: its `type` and keys, or the type alone. Default:
            none.
        expect (dict): Limits for this event alone. Default: the per-event limits of [expect].
    """

    t: float
    setpoint: float | None = None
    ramp: float | None = None
    speed: float | None = None
    accel: float | None = None
    kv: float | None = None
    ka: float | None = None
    ks: float | None = None
    profile: tuple[tuple[float, ...], ...] | None = None
    holdback: float | None = None
    timeout: float | None = None
    load: float | None = None
    limits: tuple[float, float] | None = None
    feedforward: float | None = None
    plant: Mapping[str, Any] = field(default_factory=dict)
    controller: Mapping[str, Any] = field(default_factory=dict)
    manual: float | None = None
    automatic: bool = False
    spike: float | None = None
    dropout: float | None = None
    stuck: float | None = None
    fault: Mapping[str, Any] = field(default_factory=dict)
    expect: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._check(checks.number, "t", least=0)
        self._check(checks.optional(checks.number), "setpoint", "load", "manual", "spike", "feedforward")
        self._check(checks.optional(checks.interval), "limits")
        self._check(checks.optional(checks.number), "ramp", least=0, most=1e12)
        self._check(checks.optional(checks.number), "dropout", "stuck", above=0, most=1e12)
        self._check(checks.table, "plant", "controller")
        self._check(check_fault, "fault")
        self._check(limits, "expect", names=EVENT_LIMITS)
        self._check(checks.finite, "plant", "controller")
        self._check(checks.flag, "automatic")
        if self.automatic and self.manual is not None:
            raise InputError("manual and automatic are both set; give each its own event")
        self._check(checks.optional(checks.number), "speed", "accel", "holdback", "timeout", above=0)
        self._check(checks.optional(checks.number), *FEED_FORWARD)
        self._check(checks.optional(_segments), "profile")
        self._check_setpoint()
        if not self.label:
            raise InputError("t is all that the event holds; add a setpoint, a load or another change")

    def _check_setpoint(self) -> None:
        given = self.to_dict()
        for key, needed, remedy in (
            ("ramp", "setpoint", "add the one that the ramp ends at"),
            ("speed", "setpoint", "add the one that the move ends at"),
            ("speed", "accel", "a move needs both speed and accel"),
            *((key, "speed", f"{key} belongs to a move") for key in ("accel", *FEED_FORWARD)),
            ("holdback", "profile", "holdback belongs to a profile"),
            ("timeout", "holdback", "timeout is how long a holdback may wait"),
        ):
            if key in given and needed not in given:
                raise checks.missing([needed], remedy)
        for one, other in (("profile", "setpoint"), ("speed", "ramp")):
            if one in given and other in given:
                raise InputError(f"{one} and {other} are both set; give each its own event")

    @property
    def setpoints(self) -> list[float]:
        """Each that it aims at, in turn."""
        if self.profile:
            return [segment[0] for segment in self.profile]
        return [] if self.setpoint is None else [self.setpoint]

    @property
    def label(self) -> str:
        """The change in a few words, such as "load -1, gain 1.1"."""
        return self.label_in("", "")

    def label_in(self, y_unit: str, u_unit: str) -> str:
        """`label`, with these units."""
        units = dict.fromkeys(("setpoint", "spike", "holdback"), y_unit)
        units |= dict.fromkeys(("load", "manual", "feedforward"), u_unit)
        changes = []
        for key, value in self.to_dict().items():
            if key in ("plant", "controller"):
                changes += value.items()
            elif key == "fault":
                changes.append((f"{KINDS[value['type']].part} {value['type'].replace('-', ' ')}", None))
            elif key == "limits":
                changes.append((f"limits {value[0]:g} to {value[1]:g} {u_unit}".rstrip(), None))
            elif key == "profile":
                changes.append((f"profile of {len(value)} segment{'s' * (len(value) > 1)}", None))
            elif units.get(key):
                changes.append((f"{key} {value:g} {units[key]}", None))
            elif key not in ("t", "expect", "timeout", *FEED_FORWARD):
                changes.append((key, value))
        words = (f"{key} {value:g}" if type(value) in (int, float) else key for key, value in changes)
        return ", ".join(words)


def _segments(key: str, value: Any) -> tuple[tuple[float, ...], ...]:
    form = "[setpoint, seconds to reach it], or [setpoint, seconds to reach it, seconds to stay]"
    if not (isinstance(value, list | tuple) and value):
        raise InputError(f"{key} is {checks.shown(value)}; write a list of segments, each {form}")
    segments = []
    for index, row in enumerate(value):
        if not (isinstance(row, list | tuple) and len(row) in (2, 3)):
            raise InputError(f"{key}[{index}] is {checks.shown(row)}; write {form}")
        times = (checks.number(f"{key}[{index}]'s time", each, least=0) for each in row[1:])
        segments.append((checks.number(f"{key}[{index}]'s setpoint", row[0]), *times))
    return tuple(segments)


def limits(key: str, value: Any, names: tuple[str, ...] = RUN_LIMITS) -> dict[str, float]:
    """An [expect] table: an upper limit for each figure named."""
    given = checks.table(key, value)
    with checks.within(f"{key}."):
        checks.keys(given, names)
        return {name: checks.number(name, limit, least=0) for name, limit in given.items()}
