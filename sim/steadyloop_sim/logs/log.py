"""A record of a plant's input and output, and reading one from a file."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.logs.names import SECONDS, unit_in
from steadyloop_sim.logs.roles import Choice, assign
from steadyloop_sim.logs.stamps import seconds, spread
from steadyloop_sim.logs.table import Column, Floats, Table, counted, read_table

_LEAST_ROWS = 8
_LOOP = re.compile(r"\s*#\s*loop:\s*(\{.*)")
_OF_A_LOOP = ("dt", "controller", "guard", "sensor", "wiring", "y_unit", "u_unit", "setpoint")
_TURNS = (2 * math.pi, 360, 1024, 4096, 16384, 65536)
_ANGLE = re.compile(r"angle|heading|yaw|pos|theta|encoder|deg|rad", re.IGNORECASE)
_MARKS = {"point": ".", "comma": ","}


@dataclass(eq=False)
class Log:
    """A record of a plant's input and output.

    Args:
        t (s): The time of each row, in order.
        u (u): The input, which is held until the next row.
        y (y): The output. It is NaN where it was not measured.
        setpoint (y): Used to detect a closed loop. Default: none.
        source (text): The name for messages. Default: "log".
        columns (dict): The names of "time", "input" and "output". Default: none.
        notes (texts): How the file was read. Default: none.
        warnings (texts): What needs attention. Default: none.
        loop (dict): The rig's scenario keys and its setpoint, from `record`. Default: none.
        other_inputs (arrays): Inputs that also move the output. The model is for `u` alone. Default: none.
    """

    t: Floats
    u: Floats
    y: Floats
    setpoint: Floats | None = None
    source: str = "log"
    columns: dict[str, str] = field(default_factory=dict)  # "time", "input", "output": the name of each
    notes: list[str] = field(default_factory=list)  # how the file was read
    warnings: list[str] = field(default_factory=list)
    loop: dict[str, Any] | None = None  # the rig's keys of a scenario and its setpoint, from `record`
    other_inputs: tuple[Floats, ...] = ()  # that move the output too. The model is for `u` alone.

    def __post_init__(self) -> None:
        self.t, self.u, self.y = (np.asarray(values, dtype=float) for values in (self.t, self.u, self.y))
        if not (self.t.ndim == 1 and self.t.shape == self.u.shape == self.y.shape):
            raise InputError(f"{self.source}: t, u and y must be flat arrays of one length")
        if not (np.isfinite(self.t).all() and np.isfinite(self.u).all()) or np.isinf(self.y).any():
            raise InputError(f"{self.source}: t and u must be finite, and y finite or NaN")
        self.other_inputs = tuple(np.asarray(values, dtype=float) for values in self.other_inputs)
        if not all(each.shape == self.t.shape and np.isfinite(each).all() for each in self.other_inputs):
            raise InputError(f"{self.source}: each of other_inputs must be finite, and as long as t")
        if np.any(np.diff(self.t) < 0):
            raise InputError(f"{self.source}: t must not decrease; sort the samples by time")
        if (count := np.unique(self.t[~np.isnan(self.y)]).size) < _LEAST_ROWS:
            raise InputError(
                f"{self.source}: a fit needs the output at {_LEAST_ROWS} or more times, and the log has"
                f" {count}; record for longer, or sample faster"
            )

    @property
    def period(self) -> float:
        """The usual time between two readings of the output."""
        return float(np.median(np.diff(np.unique(self.t[~np.isnan(self.y)]))))


def read_log(
    path: str | PathLike[str],
    *,
    time: Choice = None,
    input: Choice | Sequence[Choice] = None,
    output: Choice = None,
    time_unit: str | None = None,
    dt: float | None = None,
    final_input: float | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Log:
    """Read a log file. Each assumption is in the log's `notes` or `warnings`, or raises `InputError`.

    Args:
        path (path): The file.
        time (column): A name, or a number from 1. Default: found by its name or its values.
        input (column): The same. It may be a list: all are fitted, and the model is for the first. Default:
            found.
        output (column): The same. Default: found.
        time_unit (text): "ns", "us", "ms", "s", "min", "h" or "d". Default: from the header.
        dt (s): The time between rows, if there is no time column. Default: none.
        final_input (u): The input in every row, if there is no input column. Default: none.
        decimal (text): "point" or "comma". Default: found from the numbers.
        sheet (text): A workbook's sheet by name or number, or a test of SysId. Default: the one with data.
    """
    if time_unit is not None:
        time_unit = checks.choice("--time-unit", unit_in(time_unit) or time_unit, SECONDS)
    if decimal is not None:
        checks.choice("--decimal", decimal, _MARKS)
    checks.optional(checks.number)("--dt", dt, above=0)
    checks.optional(checks.number)("--final-input", final_input)
    if dt is not None and time is not None:
        raise InputError("--dt is for a log with no time column; give it or --time, not both")
    if final_input is not None and input is not None:
        raise InputError("--final-input is for a log with no input column; give it or --input, not both")

    if Path(path).suffix.lower() == ".toml":
        raise InputError(f"{path}: that is a scenario, not a log; add --reduce to fit a model to its plant")

    table = read_table(Path(path), sheet=sheet, decimal=_MARKS.get(decimal or ""))
    if (count := table.line_numbers.size) < _LEAST_ROWS:
        raise table.error(f"found {counted(count, 'row')} of numbers; a fit needs {_LEAST_ROWS} or more")
    inputs = [input] if isinstance(input, str) or not isinstance(input, Sequence) else input
    roles = assign(table, time, inputs, output, timed=dt is None, driven=final_input is None)
    used = {"time": roles.time, "input": roles.input, "output": roles.output}
    _report_gaps(table, {role: column for role, column in used.items() if column})

    if roles.time:
        t, rows = seconds(table, roles.time, time_unit)
    else:
        filled = ~np.isnan([column.values for column in table.columns]).all(axis=0)
        rows = np.flatnonzero(filled)
        t = np.arange(rows.size) * (dt or 0.0) * SECONDS[time_unit or "s"]
    u = _held(roles.input.values[rows]) if roles.input else np.full(rows.size, final_input)
    y = roles.output.values[rows]

    repeated = np.diff(t, prepend=-1.0) == 0
    copies = repeated & (np.diff(u, prepend=0) == 0) & ~(np.abs(np.diff(y, prepend=0)) > 0)
    if repeated.any() and np.array_equal(copies, repeated) and not np.isnan(y).any():
        table.notes.append(f"Left out {counted(int(copies.sum()), 'row')} that only repeated the row above.")
        t, u, y, rows = (values[~copies] for values in (t, u, y, rows))
    elif 3 * repeated.sum() > t.size and t[-1] > 0:
        table.notes.append("The clock is coarser than the sampling; spaced the rows evenly within each tick.")
        stays = np.unique(t, return_counts=True)[1]
        if stays.max() > 2 * np.median(stays) + 1:
            table.warnings.append(
                f"The time, {roles.time}, stands still for up to {stays.max():,} rows, so it may be no clock;"
                " name the clock with --time, or give the period with --dt."
            )
        t = spread(t)

    setpoint = _held(roles.setpoint.values[rows]) if roles.setpoint else None
    names = {role: column.name or str(column) for role, column in used.items() if column}
    others = tuple(_held(column.values[rows]) for column in roles.other_inputs)
    y = _unwrapped(y, roles.output.name, table.notes)
    return Log(t, u, y, setpoint, table.source, names, table.notes, table.warnings, _loop(table), others)


def _unwrapped(y: Floats, name: str, notes: list[str]) -> Floats:
    """An angle that jumps by a turn, and goes on at the pace that it had, is counted on through the jump."""
    known = ~np.isnan(y)
    steps, span = np.diff(y[known]), float(np.ptp(y[known])) if known.any() else 0.0
    turn = next((each for each in _TURNS if 0.7 * each < span <= each), None)
    if turn is None or steps.size < 4:
        return y
    wraps = np.round(steps / turn)
    mended = steps - turn * wraps
    smooth = np.abs(mended - median_filter(mended, 5, mode="nearest"))[wraps != 0] < turn / 20
    if not (wraps.any() and smooth.all() and (abs(wraps.sum()) > 1 or _ANGLE.search(name))):
        return y
    notes.append(f"The output wraps around at {turn:g}, as an angle does; it was unwrapped.")
    y = y.copy()
    y[known] = np.unwrap(y[known], period=turn)
    return y


def _loop(table: Table) -> dict[str, Any] | None:
    """What a line such as  # loop: {"dt": 0.05, "controller": {...}}  says of the rig."""
    for match in filter(None, map(_LOOP.match, table.preamble)):
        try:
            given = json.JSONDecoder().raw_decode(match[1])[0]
            checks.number("dt", given["dt"], above=0)
            checks.optional(checks.number)("setpoint", given.get("setpoint"))
            for key in ("y_range", "u_range"):
                checks.interval(key, given["controller"][key])
        except (ValueError, LookupError, TypeError, RecursionError):
            break
        if given.get("stepped") is False:
            table.warnings.append(
                "The test was cut short before its step, so the log shows only the way to the first level,"
                " and the model may be far off; record it again."
            )
        return {key: given[key] for key in _OF_A_LOOP if given.get(key) is not None}
    if any("# loop:" in line for line in table.preamble):
        table.warnings.append(
            "The '# loop:' line is damaged, so the rig's period, ranges and guard are unknown."
        )
    return None


def _held(values: Floats) -> Floats:
    """Fill each gap with the value before it, and a gap at the start with the first value."""
    known = ~np.isnan(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(values.size), np.argmax(known)))]


def _report_gaps(table: Table, used: dict[str, Column]) -> None:
    remedies = {
        "time": "left the row out",
        "input": "held the last input",
        "output": "left it out of the fit",
    }
    for role, column in used.items():
        if column.unreadable:
            table.warnings.append(
                f"Could not read {counted(column.unreadable, 'cell')} of {column}"
                f" ({column.first_unreadable}); {remedies[role]}."
            )
        if not table.sparse and (empty := column.values.size - column.known.size - column.unreadable):
            table.notes.append(f"Found {counted(empty, 'empty cell')} in {column}; {remedies[role]}.")
