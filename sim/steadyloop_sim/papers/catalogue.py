"""The papers' tables and set-ups, read from data/<paper>.toml.

A file names its `plants`, `setups` and `notes` once, and `options` holds the keywords that all of the paper's
controllers of one law share. Each `[[row]]` has a `key` (table, case, controller), a `plant`, and either a
`setup` with a `law`, or a `formula`, or neither where the paper leaves out what a run would need.
A value is [published, reference, tolerance], with inf for "never reached" and nan for "cannot be computed".
"""

import copy
import functools
import itertools
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from typing import Any

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.rules.gains import Gains

PAPERS = ("jin2019", "bagyaveereswaran2019", "gireesh2014", "so2021", "lee2015")


@dataclass(frozen=True)
class Value:
    """One printed figure. `reference` is from a separate double-precision simulation of the same set-up."""

    published: float
    reference: float
    tol: float
    fragile: bool  # a time that jumps when the 2 % band moves by a twentieth
    note: str


@dataclass(frozen=True)
class Row:
    """One controller on one plant in one table."""

    paper: str
    table: str
    case: str
    controller: str
    plant: Mapping[str, Any]
    values: Mapping[str, Value]
    law: Mapping[str, Any]
    setup: Mapping[str, Any]
    formula: Mapping[str, Any]
    conventions: tuple[str, ...]  # where the set-up departs from the paper's words, or adds to them

    def scenario(self) -> dict[str, Any]:
        """The row's closed loop, with the published gains, as `Scenario.from_dict` takes it."""
        if not self.setup:
            raise InputError(
                f"{self.paper} Table {self.table} describes no closed loop; choose another table"
            )
        controller = dict(self.law)
        if "ti" in controller:
            controller |= Gains.from_standard(*(controller.pop(key) for key in ("kp", "ti", "td"))).keywords()
        start = {"x0": self.setup["x0"]} if "x0" in self.setup else {}
        return copy.deepcopy(
            {
                "dt": self.setup["dt"],
                "duration": self.setup["duration"],
                "plant": {**self.plant, **start},
                "controller": {**controller, **self._ranges()},
                "event": self.setup["events"],
            }
        )

    def _ranges(self) -> dict[str, list[float]]:
        """The papers' signals are unbounded and ours are 16 bits, so one rule gives every row its ranges.

        y spans its start and the setpoints, with a margin of 1.25 steps on each side. Unless the paper limits
        u, it has room for twice the first proportional kick and the load.
        """
        events = self.setup["events"]
        start = self.setup["x0"][1] if "x0" in self.setup else 0.0
        levels = [start, *(event["setpoint"] for event in events if "setpoint" in event)]
        step = max(1.0, *(abs(after - before) for before, after in itertools.pairwise(levels)))
        low, high = min(levels) - 1.25 * step, max(levels) + 1.25 * step
        # Slide the range by under a count, so that the first setpoint is not rounded.
        slide = (levels[1] - low) % ((high - low) / 65535)

        kp = self.law.get("kp") or self.law.get("tracking", [0])[0]
        effort = max(kp, 2.0) * step + max(abs(event.get("load", 0)) for event in events)
        return {
            "y_range": [low + slide, high + slide],
            "u_range": self.setup.get("limits", [-effort, 2 * effort]),
        }


@dataclass(frozen=True)
class Paper:
    key: str
    citation: str
    subject: str
    rows: tuple[Row, ...]

    def row(self, table: str, controller: str, case: str | None = None) -> Row:
        """A table's row for a controller: its first, unless `case` names another."""
        for row in self.rows:
            if (row.table, row.controller) == (table, controller) and case in (None, row.case):
                return row
        raise InputError(f"{self.key} has no row {(table, controller, case)}; its `rows` list what it has")


@functools.cache
def load_paper(key: str) -> Paper:
    """A paper's tables. `row(table, controller).scenario()` gives the tables of any row's loop.

    Args:
        key (text): One of `PAPERS`.
    """
    checks.choice("paper", key, PAPERS)
    data = tomllib.loads(resources.files(__package__).joinpath("data", f"{key}.toml").read_text("utf-8"))
    return Paper(key, data["citation"], data["subject"], tuple(_row(key, data, row) for row in data["row"]))


def _row(paper: str, data: Mapping[str, Any], row: Mapping[str, Any]) -> Row:
    table, case, controller = row["key"]
    notes = {metric: data["notes"][name] for metric, name in row.get("notes", {}).items()}
    values = {
        metric: Value(published, reference, tol, metric in row.get("fragile", ()), notes.get(metric, ""))
        for metric, (published, reference, tol) in row["values"].items()
    }
    law = row.get("law", {})
    return Row(
        paper,
        table,
        case,
        controller,
        plant=data["plants"][row["plant"]],
        values=values,
        law={**law, **{k: v for k, v in data["options"].get(law.get("law"), {}).items() if k not in law}},
        setup=data["setups"].get(row.get("setup"), {}),
        formula=row.get("formula", {}),
        conventions=tuple(data["notes"][name] for name in row.get("conventions", ())),
    )
