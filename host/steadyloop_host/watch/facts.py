"""What a live loop is, and how it is doing."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from steadyloop import from_counts, law_class, to_counts
from steadyloop_host.watch.samples import TERMS, R, T, U, Y
from steadyloop_sim.inputs import checks
from steadyloop_sim.plants.base import Floats
from steadyloop_sim.scenario.sensing import sensing_of
from steadyloop_sim.scenario.tables import Sensor

Mode = Literal["automatic", "manual", "stopped", "testing"]


@dataclass(frozen=True, kw_only=True)
class Facts:
    """What a loop is. `controller` is its [controller] table, or None for a law of the user's own."""

    name: str
    board: str
    dt: float
    y_range: tuple[float, float]
    u_range: tuple[float, float]
    safe: float
    law: str
    controller: dict[str, Any] | None
    limits: tuple[float, float] | None = None  # the law's, where they are narrower than `u_range`
    terms: tuple[str, ...] = ()
    y_unit: str = ""
    u_unit: str = ""
    guard: dict[str, Any] | None = None
    wiring: dict[str, Any] = field(default_factory=dict)
    sensor: dict[str, Any] = field(default_factory=dict)
    store: str | None = None  # the file on the board
    moves: bool = False  # A new setpoint is reached as the last move's was.
    travel: tuple[float, float] | None = (
        None  # an encoder's. Then these are the sizes of a count and an edge:
    )
    travel_unit: float = 0.0
    edge: float = 0.0

    @property
    def y_limits(self) -> tuple[float, float]:
        """The guard's, or else the sensor's span."""
        return (self.guard or {}).get("y_limits") or self.travel or self.y_range

    @property
    def sensor_period(self) -> float:
        """The seconds between readings, as far as `sensor` says."""
        with checks.within("in the board's main.py, loop.about's sensor.", ValueError):
            return self.dt * sensing_of(Sensor.from_keys(self.sensor), self.dt, self.y_range, False).every

    def limited(self, low: int, high: int) -> Self:
        """With the law's limits, given in counts."""
        ends = tuple(tidy(from_counts(end, self.u_range), self.u_range) for end in (low, high))
        return replace(self, limits=None if (low, high) == (0, 0xFFFF) else (ends[0], ends[1]))

    def tables(self) -> dict[str, Any]:
        """What a scenario for this loop must hold, whatever its plant."""
        low, high = self.u_range
        wiring = self.wiring | ({} if self.safe == min(max(0.0, low), high) else {"safe": self.safe})
        controller = (self.controller or {}) | {"y_range": self.y_range, "u_range": self.u_range}
        limits = self.limits
        if (
            limits and wiring.get("output") == "heat-cool" and not limits[0]
        ):  # only until the cooler may start
            limits = (low, limits[1])
        controller |= {"limits": limits} if limits else {}
        tables = {"dt": self.dt, "controller": controller, "guard": self.guard, "wiring": wiring}
        tables["sensor"] = self.sensor
        return checks.plain({key: value for key, value in tables.items() if value})

    def to_units(self, rows: Floats) -> None:
        """Scale rows from periods and counts, in place."""
        (y_low, y_high), (u_low, u_high) = self.y_range, self.u_range
        rows[:, T] *= self.dt
        if self.travel:
            rows[:, R:U] *= self.travel_unit
        else:
            rows[:, R:U] = y_low + rows[:, R:U] / 65535 * (y_high - y_low)
        rows[:, U:] *= (u_high - u_low) / 65535
        rows[:, U:TERMS] += u_low
        rows[:, TERMS + (self.terms.index("i") if "i" in self.terms else 0)] += u_low


@dataclass
class State:
    """How a loop is doing. `tripped` is the guard's cause, and `lost` counts samples that never arrived."""

    mode: Mode = "automatic"
    tripped: str | None = None
    ended: bool = False  # The board has said that its loop is over, with the safe output.
    t: float = 0.0
    r: float = math.nan
    y: float = math.nan
    u: float = math.nan
    step_us: float = math.nan
    overruns: int = 0
    bad_readings: int = 0  # that the guard kept from the law
    lost: int = 0
    thinning: int = 1  # periods to a row
    running: bool = True  # A loop beside others may have stopped, while its board goes on answering.
    failed: str | None = None  # the error that stopped such a loop, if that was no trip
    segment: int | None = None  # of a profile, from 0, and how many it has
    segments: int = 0
    held_back: bool = False
    ahead: list[tuple[float, float]] = field(
        default_factory=list
    )  # its next corners: seconds from now, and r
    unsaved: bool = False  # A change has yet to reach the store.
    store_note: str = ""

    def follow(self, rows: Floats) -> None:
        if len(rows) and not math.isnan(rows[-1, Y]):
            self.t, self.r, self.y, self.u = rows[-1, [T, R, Y, U]].tolist()


def tidy(value: float, span: tuple[float, float]) -> float:
    """The shortest decimal number that is the same count."""
    if value != value:
        return value
    counts = to_counts(value, span)
    near = (round(value, digits) + 0.0 for digits in range(-6, 16))
    return next((x for x in near if span[0] <= x <= span[1] and to_counts(x, span) == counts), value)


def settings_of(table: Mapping[str, Any] | None) -> dict[str, Any]:
    """A table's gains, and the defaults of its law's other keywords. None is one that the law works out."""
    if table is None:
        return {}
    given = {key: value for key, value in table.items() if key not in ("law", "base")}
    if table["law"] == "schedule":
        return given
    parameters = inspect.signature(law_class(table["law"])).parameters.values()
    return {
        each.name: each.default for each in parameters if each.name in given or each.default is not each.empty
    } | given
