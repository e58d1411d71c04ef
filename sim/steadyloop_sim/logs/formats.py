"""Logs in the formats of other tools, read as they were saved. A new format is one function in `_TEXT`.

Each gives its signals by name, in rows of one time each. A signal is NaN in a row that does not have it. A
name may end with the tool's own word in square brackets, which --input and --output accept too.
"""

import csv
import json
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants.base import Floats

Signals = dict[str, Floats]
Reader = Callable[[list[str], str | None, list[str]], Signals | None]  # lines, --sheet, and notes to add to

_HEAD = 2000  # lines in which a format must show itself
_TIME = "time (s)"
_NUMBER = r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?"
_HEATER = re.compile(rf"(?<![\w@])(T\d?|[BC]):\s*({_NUMBER})\s*/\s*({_NUMBER})")
_POWER = re.compile(rf"(?<![\w@])([BC]?@\d?):\s*({_NUMBER})")
_CLOCK = re.compile(r"(?:(\d{4}-\d\d-\d\d)[ T])?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")
_PLOTTED = re.compile(r">([^:>]+):([^|§]*)(?:§([^|]*))?(?:\|(.*))?")
_ENTITIES = re.compile(r"entity[_ ]id", re.IGNORECASE)
_STATES = {"on": 1.0, "heating": 1.0, "open": 1.0, "off": 0.0, "idle": 0.0, "closed": 0.0, "cooling": -1.0}
_TESTS = ("fast-forward", "fast-backward", "slow-forward", "slow-backward")
_MECHANISM = ("command (V) [voltage]", "position", "velocity")
_DRIVETRAIN = (
    *(f"{side}.command (V)" for side in ("left", "right")),
    *(f"{side}.{name}" for name in ("position", "velocity") for side in ("left", "right")),
    "gyro.angle",
    "gyro.velocity",
)


def signals_of(path: Path, lines: list[str], part: str | None, notes: list[str]) -> Signals | None:
    """None if the lines are in none of these formats."""
    for name, reader in _TEXT.items():
        try:
            found = reader(lines, part, notes)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (
            ValueError,
            LookupError,
            TypeError,
            SyntaxError,
            OverflowError,
            RecursionError,
            csv.Error,
        ) as error:
            raise InputError(f"{path}: this {name} file is damaged ({error}); save it again") from None
        if found is not None:
            notes.insert(0, f"Read the file as a log of {name}.")
            return found
    return None


def matlab_signals(path: Path) -> Signals:
    """A MAT-file's longest vectors, also those in structs and the columns of a matrix."""
    from scipy.io import loadmat

    try:
        variables = loadmat(path, simplify_cells=True, appendmat=False)
    except NotImplementedError:
        raise InputError(f"{path}: this MAT-file is of version 7.3; save it with the option '-v7'") from None
    except Exception as error:  # SciPy raises many kinds.
        raise InputError(f"{path}: not a readable MAT-file ({error}); save it again, or as CSV") from None
    vectors = dict(_vectors("", {name: x for name, x in variables.items() if not name.startswith("__")}))
    longest = max(map(len, vectors.values()), default=0)
    return {name: values for name, values in vectors.items() if len(values) == longest}


def _vectors(name: str, value: Any) -> Iterator[tuple[str, Floats]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _vectors(f"{name}.{key}".lstrip("."), item)
    elif isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from _vectors(f"{name}{number}", item)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.ndim == 1:
        yield name, value.astype(float)
    elif isinstance(value, np.ndarray) and value.ndim == 2:
        yield from _vectors(name, list(value.T if value.shape[0] > value.shape[1] else value))


def _marlin(lines: list[str], part: str | None, notes: list[str]) -> Signals | None:
    """The answers to M105 and the reports of M155: T:200.0 /210.0 B:60.0 /60.0 @:127 B@:0"""
    if sum(bool(_HEATER.search(line) and _POWER.search(line)) for line in lines[:_HEAD]) < 2:
        return None

    def heater(label: str) -> str:
        return {"B": "bed", "C": "chamber"}.get(label[0], f"hotend{label[1:]}")

    rows = []
    for line in lines:
        if (first := _HEATER.search(line)) and _POWER.search(line):
            row = {f"{heater(key)}.pwm [{key}]": float(power) for key, power in _POWER.findall(line)}
            for key, now, target in _HEATER.findall(line):
                row[f"{heater(key)}.temp (°C) [{key}]"] = float(now)
                row[f"{heater(key)}.target (°C)"] = float(target)
            if clock := _CLOCK.search(line, 0, first.start()):
                day = datetime.fromisoformat(clock[1]).toordinal() if clock[1] else 0
                seconds = 3600 * int(clock[2]) + 60 * int(clock[3]) + float(clock[4].replace(",", "."))
                row = {_TIME: 86400 * day + seconds} | row
            rows.append(row)
    signals = _columns(rows)
    if _TIME in signals:  # A clock with no date goes back at midnight.
        known = ~np.isnan(signals[_TIME])
        signals[_TIME][known] = np.unwrap(signals[_TIME][known], period=86400) - signals[_TIME][known][0]
    return signals


def _home_assistant(lines: list[str], part: str | None, notes: list[str]) -> Signals | None:
    """The History panel's download: a row for each change of each entity."""
    start = next((at for at, line in enumerate(lines[:40]) if _ENTITIES.search(line)), None)
    if start is None:
        return None
    # A spreadsheet may have saved it again.
    rows = csv.reader(lines[start:], delimiter=max(",;\t", key=lines[start].count), skipinitialspace=True)
    keys = [name.strip().casefold().replace(" ", "_") for name in next(rows)]
    if not {"entity_id", "state", "last_changed"} <= set(keys):
        return None
    points, unread = [], Counter[str]()
    for number, cells in enumerate(rows, start + 2):
        if not "".join(cells).strip(" `"):
            continue
        row = dict.fromkeys(keys, "") | dict(zip(keys, map(str.strip, cells), strict=False))
        entity, stamp = row.pop("entity_id"), row.pop("last_changed")
        try:
            moment = datetime.fromisoformat(stamp)
        except ValueError:
            raise InputError(
                f"row {number} has {stamp[:40]!r} for last_changed; correct or remove it"
            ) from None
        t = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        # A thermostat has more columns. Its "temperature" is the setpoint.
        names = {"state": entity, "temperature": f"{entity} target", "hvac_action": f"{entity} heater"}
        for key, cell in row.items():
            if key and math.isfinite(value := _STATES.get(cell, _float(cell.replace(",", ".")))):
                points.append((t, names.get(key, f"{entity} {key}"), value))
            elif key == "state":
                unread[entity] += 1
    for entity in sorted(unread.keys() & {name for _, name, _ in points}):
        notes.append(f"Left out the states of {entity} that are no number: {unread[entity]:,} of them.")
    return _by_time(points, _TIME)


def _teleplot(lines: list[str], part: str | None, notes: list[str]) -> Signals | None:
    """>name:value or >name:milliseconds:value, with more points after semicolons, then §unit and |flags."""
    if sum(bool(_PLOTTED.match(line)) for line in lines[:_HEAD]) < 2:
        return None
    points: list[tuple[float, str, float]] = []
    rows: list[dict[str, float]] = [{}]
    for match in filter(None, map(_PLOTTED.match, map(str.strip, lines))):
        if {"xy", "t"} & set((match[4] or "").split(",")) or match[1].startswith("3D|"):
            continue
        name = match[1].partition(",")[0] + (f" ({match[3]})" if match[3] else "")  # less its widget
        for *stamp, value in (map(_float, point.split(":")) for point in match[2].split(";")):
            if len(stamp) == 1 and math.isfinite(stamp[0]):
                points.append((stamp[0], name, value))
            elif not stamp:
                rows += [{}] * (name in rows[-1])
                rows[-1][name] = value
    if not points:
        return _columns(rows) if len({name for row in rows for name in row}) > 1 else None
    if untimed := {name for row in rows for name in row}:
        notes.append(f"Left out the values of {', '.join(sorted(untimed))} that have no time stamp.")
    return _by_time(points, "time (ms)")


def _labview(lines: list[str], part: str | None, notes: list[str]) -> Signals | None:
    if not lines[0].startswith("LabVIEW Measurement"):
        return None
    import lvm_read

    file, points = lvm_read.read_str("\n".join(line.rstrip(" ") for line in lines).rstrip() + "\n"), []
    for segment in (file[number] for number in range(file["Segments"])):
        names, data = segment["Channel names"], segment["data"]
        first = file.get("X_Columns") == "No"  # The lists of the header then begin one column later.
        units = ["", *segment.get("Y_Unit_Label", [])][first:] + [""] * len(names)
        t = segment["X0"][0] + segment["Delta_X"][0] * np.arange(len(data)) if first else None
        for name, unit, values in zip(names, units, data.T, strict=False):
            if name == "X_Value":
                t = values
            elif t is not None:
                label = f"{name} ({unit})" if unit else name
                points += [
                    (at, label, x)
                    for at, x in zip(t.tolist(), values.tolist(), strict=True)
                    if at + x == at + x
                ]
    return _by_time(points, _TIME)


def _sysid(lines: list[str], part: str | None, notes: list[str]) -> Signals | None:
    """WPILib's JSON: four tests, each a list of rows that begin with the time and the voltage."""
    text = "\n".join(lines) if lines[0].lstrip().startswith("{") else ""
    if not re.search(r'"sysid"\s*:|"(fast|slow)-forward"\s*:', text):
        return None
    file = json.loads(text)
    tests = [name for name in _TESTS if file.get(name)]
    if not tests or (part and part not in tests):
        raise InputError(f"found no test {part or 'with rows'}; --sheet takes {', '.join(tests or _TESTS)}")
    test = part or tests[0]
    rows = np.array(file[test], dtype=float)
    names = {4: _MECHANISM, 9: _DRIVETRAIN}.get(rows.shape[-1])
    if names is None or rows.ndim != 2:
        raise InputError(f"a row of {test} has {rows.shape[-1]} numbers, where SysId writes 4 or 9")
    if tests[1:]:
        notes.append(f"Read the test {test}; --sheet chooses among {', '.join(tests)}.")
    if rows[0, 1]:  # Each test starts from rest, and is logged from its step on.
        rest = np.where(["command" in name for name in ("", *names)], 0.0, rows[0])
        rest[0] -= rows[1, 0] - rows[0, 0]
        rows = np.vstack([rest, rows])
    return dict(zip((_TIME, *names), rows.T, strict=True))


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _by_time(points: Iterable[tuple[float, str, float]], clock: str) -> Signals:
    rows: dict[float, dict[str, float]] = {}
    for t, name, value in points:
        rows.setdefault(t, {clock: t})[name] = value
    return _columns([rows[t] for t in sorted(rows)])


def _columns(rows: list[dict[str, float]]) -> Signals:
    names = dict.fromkeys(name for row in rows for name in row)
    if len(names) * len(rows) > 20_000_000:
        raise InputError(f"it has {len(names):,} signals in {len(rows):,} rows; save only those of the test")
    return {name: np.array([row.get(name, math.nan) for row in rows]) for name in names}


_TEXT: dict[str, Reader] = {
    "Home Assistant": _home_assistant,
    "LabVIEW": _labview,
    "SysId": _sysid,
    "Teleplot": _teleplot,
    "Marlin": _marlin,
}
