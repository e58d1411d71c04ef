"""Open a run folder, also one that a spreadsheet or an editor has saved again."""

import csv
import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.file_sets import finish
from steadyloop_sim.inputs.files import StrPath, read_text
from steadyloop_sim.plants import FMU, PythonPlant
from steadyloop_sim.plants.base import Floats
from steadyloop_sim.runs.result import OF_THE_DESIGN, Run
from steadyloop_sim.runs.saving import COLUMNS, FILES, SUMMARY
from steadyloop_sim.runs.trace import Trip
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.document import check_format

__all__ = ["load_run"]


def load_run(folder: StrPath) -> Run:
    """Open a saved run of this or any earlier release. No Python file that its scenario names is run.

    Args:
        folder (path): The run folder, or a file in it.
    """
    folder = Path(folder)
    if folder.name in FILES and not folder.is_dir():
        folder = folder.parent
    finish(folder, SUMMARY)
    path = folder / SUMMARY
    if not path.exists():
        raise InputError(f"{folder}: holds no summary.json; name a folder written by `steadyloop run --out`")
    text = read_text(path)
    with checks.within(f"{path}: "):
        try:
            summary = checks.table("its content", json.loads(text))
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"not valid JSON ({error}); save the run again") from None
        check_format(summary.get("format", 1))
        checks.keys(summary, summary, required=("scenario", "steps"))
        steps = checks.whole("steps", summary["steps"])
        with checks.within("scenario: "):
            scenario = Scenario.from_dict(checks.table("it", summary["scenario"]), folder=folder, check=False)
        warnings = summary.get("warnings") or []
        if not isinstance(warnings, list):
            raise InputError("warnings is not a list; save the run again")
        notes: dict[str, Any] = {
            "board": checks.table("board", summary.get("board") or {}),
            "warnings": [str(warning) for warning in warnings],
            "stopped": checks.optional(checks.string)("stopped", summary.get("stopped")),
            "tripped": checks.optional(_trip)("tripped", summary.get("tripped")),
            "bad_readings": checks.optional(checks.whole)("bad_readings", summary.get("bad_readings")),
        }
        design = _design(summary.get("expectations"))
    _, r, y, u, step_us, round_trip_us, missed = _read_csv(folder / "trace.csv", COLUMNS, steps, scenario.dt)
    run = Run(
        scenario=scenario,
        r=r,
        y=y,
        u=u,
        step_us=step_us,
        round_trip_us=round_trip_us,
        missed=missed > 0,
        **notes,
    )
    if (folder / "measured.csv").exists():
        run.measured = _read_csv(folder / "measured.csv", ("t", "measured"), steps, scenario.dt)[1]
    run._design = design  # To work these out again might run a Python file.
    if isinstance(scenario.plant, PythonPlant | FMU):
        run.margins = None
    own = run.summary()
    run.details = {key: value for key, value in summary.items() if key not in own}
    return run


def _trip(key: str, value: Any) -> Trip:
    trip = checks.table(key, value)
    return Trip(checks.number(f"{key}.t", trip.get("t")), checks.string(f"{key}.cause", trip.get("cause")))


def _design(expectations: Any) -> dict[str, float]:
    """The stored figures of the loop's design. JSON holds an unstable loop's as null."""
    rows = [row for row in expectations if isinstance(row, dict)] if isinstance(expectations, list) else []
    return {
        row["metric"]: math.inf if row.get("value") is None else checks.number(row["metric"], row["value"])
        for row in rows
        if row.get("metric") in OF_THE_DESIGN
    }


def _read_csv(path: Path, columns: Sequence[str], steps: int, dt: float) -> Floats:
    """The named columns, also from a file that a spreadsheet has saved again."""
    lines = (match[0] for match in re.finditer(r".*\n|.+", read_text(path)))
    header: list[str] = []
    skipped, separator = 0, ","
    with checks.within(f"{path}: "):
        while not set(columns) <= set(header):
            line = next(lines, None)
            if line is None:
                raise InputError(f"has no header with the columns {','.join(columns)}; save the run again")
            separator = max(",;\t|", key=line.count)
            header = [name.strip().strip('"').strip().lower() for name in line.split(separator)]
            skipped += 1
        places = [header.index(name) for name in columns]
        table, count = np.empty((len(columns), min(steps, path.stat().st_size))), 0
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            for cells in reader:
                if any(map(str.strip, cells)):
                    if count < steps:
                        table[:, count] = [_cell(cells[place]) for place in places]
                    count += 1
        except (ValueError, IndexError, csv.Error):
            line_number = skipped + reader.line_num
            raise InputError(f"line {line_number} is not a full row of numbers; save the run again") from None
        if count != steps:
            raise InputError(f"has {count:,} rows where summary.json has {steps:,} steps; save the run again")
        for name, values in zip(columns, table, strict=True):
            wrong = ~np.isfinite(values)
            if name == "t":
                wrong |= np.abs(values - np.arange(steps) * dt) > dt / 2
            if wrong.any() and not name.endswith("_us"):
                raise InputError(
                    f"{name} is empty or out of place in row {np.argmax(wrong) + 1}; save the run again"
                )
    return table


def _cell(text: str) -> float:
    return float(text.replace(",", ".")) if text.strip() else math.nan
