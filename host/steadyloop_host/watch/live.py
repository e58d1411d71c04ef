"""What every running loop offers, on a rig or a simulated plant, and the checks on what it is told."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from steadyloop import from_counts, law_class, to_counts
from steadyloop_host.watch.samples import TERMS, R, T, U, Y
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants import Lags
from steadyloop_sim.plants.base import Floats
from steadyloop_sim.scenario import controllers

Mode = Literal["automatic", "manual", "stopped", "testing"]

_ANY_PLANT = Lags(1.0, [1.0])  # A law's gains are checked against its ranges alone.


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

    @property
    def y_limits(self) -> tuple[float, float]:
        """The guard's, or else the sensor's span."""
        return (self.guard or {}).get("y_limits") or self.y_range

    def limited(self, low: int, high: int) -> Self:
        """With the law's limits, given in counts."""
        ends = tuple(tidy(from_counts(end, self.u_range), self.u_range) for end in (low, high))
        return replace(self, limits=None if (low, high) == (0, 0xFFFF) else (ends[0], ends[1]))

    def tables(self) -> dict[str, Any]:
        """What a scenario for this loop must hold, whatever its plant."""
        low, high = self.u_range
        wiring = self.wiring | ({} if self.safe == min(max(0.0, low), high) else {"safe": self.safe})
        controller = (self.controller or {}) | {"y_range": self.y_range, "u_range": self.u_range}
        controller |= {"limits": self.limits} if self.limits else {}
        tables = {"dt": self.dt, "controller": controller, "guard": self.guard, "wiring": wiring}
        return checks.plain({key: value for key, value in tables.items() if value})

    def to_units(self, rows: Floats) -> None:
        """Scale rows from periods and counts, in place."""
        (y_low, y_high), (u_low, u_high) = self.y_range, self.u_range
        rows[:, T] *= self.dt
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
    lost: int = 0
    thinning: int = 1  # periods to a row

    def follow(self, rows: Floats) -> None:
        if len(rows) and not math.isnan(rows[-1, Y]):
            self.t, self.r, self.y, self.u = rows[-1, [T, R, Y, U]].tolist()


class LiveLoop(ABC):
    """Values are in engineering units. A loop is for one thread, which must keep calling `poll`."""

    facts: Facts
    state: State

    @abstractmethod
    def poll(self) -> Floats:
        """Wait a moment, and return the rows since the last call. Raises BoardError if the loop has gone."""

    def aim(self, setpoint: float) -> None:
        low, high = self.facts.y_limits
        if not low <= checks.number("setpoint", setpoint) <= high:
            whose = "y_range" if (low, high) == self.facts.y_range else "the guard's limits"
            raise InputError(f"setpoint is {setpoint:g}, outside {whose} of {low:g} to {high:g}")
        self._aim(setpoint)

    def manual(self, u: float | None = None) -> None:
        """Hold `u`, or by default the present output."""
        safe = self.state.mode == "stopped" or math.isnan(self.state.u)
        present = self.facts.safe if safe else self.state.u
        self._set_mode("manual", present if u is None else self.check_output("u", u))

    def automatic(self) -> None:
        self._set_mode("automatic", self.facts.safe)

    def stop(self) -> None:
        """Hold the safe output, until `manual` or `automatic`. The loop goes on measuring."""
        self._set_mode("stopped", self.facts.safe)

    def test(self, u: float) -> None:
        """Hold `u` until `restore`, which a board calls by itself if this process goes."""
        self._set_mode("testing", self.check_output("u", u))

    @abstractmethod
    def restore(self) -> None:
        """Go back to the mode from before the test."""

    def change(self, controller: Mapping[str, Any]) -> None:
        """Take over with this [controller] table, of any built-in law, without a bump."""
        facts = self.facts
        if facts.controller is None:
            raise InputError(f"{facts.law} is a law of your own, so its gains cannot be changed from here")
        table = checks.table("controller", controller)
        if "limits" in table:
            raise InputError("limits are the program's to set, and outlast a change of gains; leave them out")
        table = controllers.check_table(table | {"y_range": facts.y_range, "u_range": facts.u_range})
        if table["law"] == "python":
            raise InputError("law is 'python'; only a built-in law can take over a running loop")
        if controllers.build(table, facts.dt, _ANY_PLANT).wrap != facts.controller.get("wrap", False):
            raise InputError("wrap cannot change while the law runs")
        self._change(table, controllers.keywords(table, facts.dt, _ANY_PLANT))

    def check_output(self, name: str, u: float) -> float:
        """Limits that were set on the law may be there to spare the plant, so they hold for the operator."""
        low, high = self.facts.limits or self.facts.u_range
        return (
            u if checks.number(name, u) == self.facts.safe else checks.number(name, u, least=low, most=high)
        )

    @abstractmethod
    def _aim(self, setpoint: float) -> None: ...

    @abstractmethod
    def _set_mode(self, mode: Mode, u: float) -> None: ...

    @abstractmethod
    def _change(self, table: dict[str, Any], keywords: dict[str, Any]) -> None: ...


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


def table_of(law: str, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The [controller] table, less its ranges, of a law that was built with these keywords."""
    gains = {key: value for key, value in keywords.items() if key not in ("dt", *controllers.RANGES)}
    base = {"base": gains.pop("law")} if "law" in gains else {}
    return checks.plain({"law": law, **base} | {key: x for key, x in gains.items() if x is not None})
