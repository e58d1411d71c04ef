"""Decide which columns are the time, the input and the output, or say why that cannot be known."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.logs.cells import Clock, Dates
from steadyloop_sim.logs.lines import STAMP
from steadyloop_sim.logs.names import Role, bare, role_of, section_of
from steadyloop_sim.logs.stamps import unit_by_clock
from steadyloop_sim.logs.table import Column, Table

Choice = str | int | None


@dataclass
class Roles:
    time: Column | None
    input: Column | None
    output: Column
    setpoint: Column | None
    other_inputs: list[Column]


def assign(
    table: Table, time: Choice, inputs: Sequence[Choice], output: Choice, *, timed: bool, driven: bool
) -> Roles:
    """Columns for each role. No time column is sought unless `timed`, and no input unless `driven`."""
    t, y = _find(table, time, "--time"), _find(table, output, "--output")
    u, *more = (_find(table, each, "--input") for each in inputs or [None])
    others = [column for column in more if column]
    chosen = [column for column in (t, u, y, *others) if column]
    if len(set(chosen)) < len(chosen):
        raise _ask(table, "one column is named twice; --time, --input and --output must differ")
    free = [column for column in table.columns if column not in chosen]
    if t is None and timed:
        t = _time(table, free)
    free = [column for column in free if column is not t and _may_be_signal(column)]
    setpoints = _named(free, "setpoint")
    free = [column for column in free if role_of(column.name) not in ("setpoint", "other")]

    if y is None or (u is None and driven):
        u, y = _signals(table, free, u, y, driven=driven, regulated=bool(setpoints))
    if u and not others:
        others = [column for column in _named(free, "input") if _is_sibling(column, u) and column is not y]
    others = [column for column in others if u and _tells_apart(table, column, u)]
    for column in (t, u, y, *others):
        if column and column.doubt:
            raise table.error(
                f"{column} has numbers like {column.doubt!r}, where the mark may separate decimals or"
                " thousands; give the decimal mark with --decimal comma or --decimal point"
            )
    return Roles(t, u, y, next(iter(_beside(setpoints, [y])), None), others)


def _is_sibling(column: Column, u: Column) -> bool:
    """As Q2 is of Q1: the same kind of actuator, which may well move the same output."""
    stems = {re.sub(r"\d+", "#", bare(each.name)) for each in (column, u)}
    return column is not u and len(stems) == 1 and not section_of(u.name)


def _tells_apart(table: Table, column: Column, u: Column) -> bool:
    """Whether a further input moves, and does so unlike the first. The table is told either way."""
    if not np.ptp(column.known):
        return False
    both = ~np.isnan(column.values + u.values)
    pair = column.values[both], u.values[both]
    if both.any() and all(map(np.ptp, pair)) and abs(np.corrcoef(*pair)[0, 1]) > 0.99:
        table.warnings.append(
            f"The inputs {u} and {column} move together, so the model is for both at once;"
            " step one at a time to tell them apart."
        )
        return False
    table.notes.append(f"Fitted the effect of {column} too; the model is for {u} alone.")
    return True


def _find(table: Table, choice: Choice, flag: str) -> Column | None:
    if choice is None:
        return None
    text = str(choice).strip()
    for same in (
        lambda column: str(column.number) == text,
        lambda column: column.name == text,
        lambda column: column.name.casefold() == text.casefold(),
        lambda column: column.name.endswith(f" [{text}]") and table.sparse,
        lambda column: bare(column.name) == bare(text) != "",
    ):
        found = list(filter(same, table.columns))
        if len(found) > 1:
            raise _ask(table, f"several columns are called {text!r}; give {flag} the number of one")
        if found:
            return found[0]
    raise _ask(table, f"{flag} {text}: no column of numbers has that name or number")


def _time(table: Table, free: list[Column]) -> Column:
    running = [column for column in free if _runs(column) and not isinstance(column.read, Dates)]
    clocks = [column for column in running if isinstance(column.read, Clock)]
    # A board's own stamps are more exact than the clock of the computer that received them.
    named = [column for column in _named(running, "time") if column not in clocks]
    named = named or [c for c in running if not role_of(c.name) and _is_steady(c) and _keeps_time(table, c)]
    # A number that leads each line may only count the lines.
    named = [c for c in named if not (c.name == STAMP and _counts(c) and c.known[0].is_integer())] or named
    if named or clocks:
        return max(named or clocks, key=lambda column: np.count_nonzero(np.diff(column.known)))
    if misfits := [column for column in _named(free, "time") if column.name != "T"]:
        return misfits[0]  # What is wrong with it is told when it is read.
    unnamed = [column for column in running if role_of(column.name) is None and _is_steady(column)]
    if len(unnamed) > 1:
        unnamed = [column for column in unnamed if not _counts(column)] or unnamed
    if len(unnamed) == 1:
        table.notes.append(f"No column is named as the time; {unnamed[0]} is the one that runs steadily.")
        return unnamed[0]
    raise _ask(
        table, "cannot tell which column is the time; name it with --time, or give the period with --dt"
    )


def _signals(
    table: Table, free: list[Column], u: Column | None, y: Column | None, *, driven: bool, regulated: bool
) -> tuple[Column | None, Column]:
    """The input and the output: by their names, or else as the only columns that could be."""
    moving = [column for column in free if np.ptp(column.known) > 0]
    # Under the name T, a column that is not the time is a temperature.
    outputs = [y] if y else _named(moving, "output") + _named(moving, "time")
    inputs = [u] if u else _named(moving, "input") or [c for c in _named(free, "input") if c.known[0]]
    inputs = inputs or _named(free, "input")
    unnamed = [column for column in moving if role_of(column.name) is None]
    by_name = len(outputs) == 1 and (len(inputs) == 1 or not driven)
    outputs = _beside(outputs, inputs)
    inputs = _beside(inputs, outputs)
    if not (inputs or outputs) and len(unnamed) == 2 and driven:
        smooth, abrupt = sorted(unnamed, key=_abruptness)
        if _steps_more(abrupt, smooth):
            inputs, outputs = [abrupt], [smooth]
    outputs = outputs or unnamed
    if driven and not inputs:
        rest = [column for column in free if column not in outputs and role_of(column.name) is None]
        inputs = [column for column in rest if column in moving] or rest
        if len(outputs) > 1:
            inputs = inputs or outputs

    if not outputs:
        still = [column for column in _named(free, "output") if column not in inputs]
        if still:
            raise table.error(f"the output, {still[0]}, never changes; check the sensor, or use --output")
        raise _ask(table, "found no output that changes; name its column with --output")
    if driven and not inputs:
        raise _ask(
            table,
            "found no input; name its column with --input or, if the input was stepped at the first row"
            " and not logged, give --initial-input and --final-input",
        )
    flags = [flag for flag, found in (("input", inputs if driven else []), ("output", outputs)) if found[1:]]
    if flags:
        steady = driven and not any(np.ptp(column.known) for column in inputs)
        raise _ask(
            table,
            f"cannot tell which column is the {' and which the '.join(flags)};"
            f" choose with {' and '.join(f'--{flag}' for flag in flags)}"
            + " (and, as the input never changes, give its earlier value with --initial-input)"
            * steady,
        )
    if not driven:
        return None, outputs[0]

    if not (u or y):
        # Arduino's PID library calls the measurement Input, and the actuator Output.
        swapped = regulated and bare(inputs[0].name) == "input" and not _steps_more(inputs[0], outputs[0])
        if swapped or (inputs[0] in moving and _steps_more(outputs[0], inputs[0]) and _is_held(outputs[0])):
            raise _ask(
                table,
                f"{outputs[0]} may be what drives the plant, whatever its name; say which is which with"
                " --input (the actuator) and --output (the measurement)",
            )
    if not by_name:
        table.notes.append(
            f"Took {inputs[0]} as the input and {outputs[0]} as the output, from their values;"
            " --input and --output choose otherwise."
        )
    return inputs[0], outputs[0]


def _named(columns: list[Column], role: Role) -> list[Column]:
    return [column for column in columns if role_of(column.name) == role]


def _beside(columns: list[Column], partners: list[Column]) -> list[Column]:
    """Those in the section of the one partner, as extruder.temp is of extruder.pwm; or else all."""
    section = section_of(partners[0].name) if len(partners) == 1 else ""
    return [column for column in columns if column.name.startswith(section)] or columns


def _may_be_signal(column: Column) -> bool:
    role = role_of(column.name)
    if isinstance(column.read, Clock | Dates) or (role == "time" and column.name != "T"):
        return False
    if role is None and 20 * column.known.size < column.values.size:
        return False  # a sum or a remark beside the table
    return role in ("input", "output", "setpoint") or not (_runs(column) and _is_steady(column))


def _runs(column: Column) -> bool:
    """Whether a column goes one way, but for a rare wrap or fault."""
    steps = np.diff(column.known)
    forward, back = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    return bool(forward >= max(3, 10 * back) or back >= max(3, 10 * forward))


def _is_steady(column: Column) -> bool:
    """Whether a column gains about as much in each eighth of the log, as a clock does and no response."""
    marks = column.known[np.linspace(0, column.known.size - 1, 9).astype(int)]
    gains = np.sort(np.abs(np.diff(marks)))
    return bool(gains[-2] < 1.5 * gains[1])


def _keeps_time(table: Table, column: Column) -> bool:
    return not (isinstance(column.read, Clock) or _counts(column)) and bool(unit_by_clock(table, column))


def _counts(column: Column) -> bool:
    return bool(np.all(np.diff(column.known) == 1))


def _is_held(column: Column) -> bool:
    return bool(10 * np.count_nonzero(np.diff(column.known)) < column.known.size)


def _abruptness(column: Column) -> float:
    """The size of a column's telling changes, as a share of its range: 1 for a step, little for a lag."""
    values = median_filter(column.known, 3, mode="nearest")
    if not np.ptp(values):
        return 0.0
    jumps = np.abs(np.diff(values)) / np.ptp(values)
    return float(np.sum(jumps**4) / np.sum(jumps**3))


def _steps_more(one: Column, other: Column) -> bool:
    changes = [np.count_nonzero(np.diff(column.known)) for column in (one, other)]
    ratio = 1.2 if 2 * changes[0] < changes[1] else 3
    return _abruptness(one) > max(0.1, ratio * _abruptness(other))


def _ask(table: Table, problem: str) -> InputError:
    """An error that lists the columns."""
    width = max((len(column.name) for column in table.columns), default=0)
    listing = (f"\n  {c.number:>2}  {c.name:<{width}}  {_summary(c)}" for c in table.columns)
    return table.error(f"{problem}. The columns are:{''.join(listing)}")


def _summary(column: Column) -> str:
    if isinstance(column.read, Clock | Dates):
        return "clock times" if isinstance(column.read, Clock) else "dates"
    low, high = column.known.min(), column.known.max()
    return f"always {low:g}" if low == high else f"from {low:g} to {high:g}"
