"""Find the table in a log: where its rows begin, what its columns are called, and their values."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.logs.cells import Clock, Dates, Numbers, are_dates, decimal_mark, is_empty, is_value
from steadyloop_sim.logs.lines import Labels, Split, is_comment, load, sample_of, splitters
from steadyloop_sim.logs.names import role_of, unit_in
from steadyloop_sim.plants.base import Floats

_CHUNK = 20_000  # rows held as strings at one time
_HEADER_REACH = 40  # lines either side of the first row in which a header is sought
_SWITCH = {"on": 1.0, "true": 1.0, "high": 1.0, "off": 0.0, "false": 0.0, "low": 0.0}


@dataclass(eq=False)
class Column:
    number: int  # from 1, as the user counts
    name: str
    read: Callable[[str], float]
    values: Floats = field(default_factory=lambda: np.empty(0))  # NaN where a row has none
    unreadable: int = 0
    first_unreadable: str = ""  # where, and what it held
    doubt: str = ""  # a cell such as 1,234, when nothing shows what its comma means

    def __str__(self) -> str:
        return f"column {self.number}" + (f" ({self.name})" if self.name else "")

    @property
    def known(self) -> Floats:
        return self.values[~np.isnan(self.values)]


@dataclass
class Table:
    """The columns that hold values. What the reading had to assume or leave out gathers here too."""

    source: str
    columns: list[Column]
    line_numbers: NDArray[np.int64]
    notes: list[str]
    warnings: list[str]
    preamble: list[str]  # the lines above the first row
    sparse: bool = False  # Each signal has its own times, so an empty cell is no gap.

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.source}: {problem}")


def read_table(path: Path, *, sheet: str | None, decimal: str | None) -> Table:
    lines, notes = load(path, sheet)
    if isinstance(lines, dict):
        finite = {name: np.where(np.abs(values) < 1e30, values, np.nan) for name, values in lines.items()}
        known = [(name, values) for name, values in finite.items() if not np.isnan(values).all()]
        columns = [Column(number, name, float, values) for number, (name, values) in enumerate(known, 1)]
        count = columns[0].values.size if columns else 0
        return Table(str(path), columns, np.arange(1, count + 1), notes, [], [], sparse=True)
    sample = sample_of(lines)
    ways = splitters(sample)
    rows = [row for row in map(ways[0], sample) if sum(map(is_value, row)) > 1]
    if not rows:
        raise InputError(
            f"{path}: found no rows of numbers; a log has a row for each sample, with its time, input and"
            " output separated by commas, semicolons, tabs or spaces"
        )
    shape = _Shape(rows)
    start = next((i for i, line in enumerate(lines) if shape.is_clean(ways[0](line))), 0)
    names, header_lines = _names(path, lines, start, ways, shape)
    if labels := Labels(sample).names:
        names = [""] * (shape.width - len(labels)) + labels if shape.width >= len(labels) else names

    table = Table(str(path), _columns(names, shape, decimal), np.empty(0, np.int64), notes, [], lines[:start])
    # Damaged rows just above the first clean one are rows all the same, and are reported with the rest.
    while start and start - 1 not in header_lines and shape.is_row(ways[0](lines[start - 1])):
        start -= 1
    _fill(table, lines, start, ways[0], shape, header_lines)
    return table


class _Shape:
    """What a row of this table looks like, from a sample of its rows."""

    def __init__(self, rows: list[list[str]]) -> None:
        self.width = Counter(map(len, rows)).most_common(1)[0][0]
        rows = [row for row in rows if len(row) == self.width]
        self.cells = [[row[i] for row in rows if not is_empty(row[i])] for i in range(self.width)]
        self.filled = [i for i, cells in enumerate(self.cells) if cells]
        self.dense = [i for i in self.filled if 2 * sum(map(is_value, self.cells[i])) > len(rows)]
        self.least = max(self.dense, default=1) + 1

    def is_whole(self, row: list[str]) -> bool:
        """False for a line that was cut short, or that ran into the next."""
        return len(row) >= self.least and not any(map(is_value, row[self.width :]))

    def is_row(self, row: list[str]) -> bool:
        return self.is_whole(row) and sum(is_value(row[i]) for i in self.dense) >= min(2, len(self.dense))

    def is_clean(self, row: list[str]) -> bool:
        return self.is_row(row) and all(is_value(row[i]) or is_empty(row[i]) for i in self.dense)

    def align(self, cells: list[str]) -> list[str] | None:
        """Set a header's cells over the columns, if they fit."""
        cells = [" ".join(cell.split()).strip("'") for cell in cells]
        given = [cell for cell in cells if cell]
        if len(cells) != self.width and len(given) == len(self.filled):
            placed = dict(zip(self.filled, given, strict=True))
            return [placed.get(i, "") for i in range(self.width)]
        return (cells + [""] * self.width)[: self.width] if len(cells) >= self.least else None


def _names(
    path: Path, lines: list[str], start: int, ways: list[Split], shape: _Shape
) -> tuple[list[str], set[int]]:
    """The columns' names, each with its unit, and the lines that gave them."""
    # A serial monitor shows stale rows before the board restarts and prints its header: so look below too.
    near = range(max(0, start - _HEADER_REACH), min(len(lines), start + _HEADER_REACH))
    headers: dict[int, list[str]] = {}
    too_short = None
    for i in (i for i in near if not shape.is_row(ways[0](lines[i]))):
        text = lines[i].lstrip(" #/%") if is_comment(lines[i]) else lines[i]
        for way in ways:
            cells = way(text)
            names = shape.align(cells)
            # Prose splits at its spaces into any number of cells; a header, into just the right number.
            exact = sum(bool(cell.strip()) for cell in cells) == len(shape.filled)
            if names and (exact or (way is ways[0] and len(way("a b")) == len(way("a")))):
                names = ["" if is_value(name) else name for name in names]
                if sum(map(bool, names)) > 1 and (_recognised(names) > 1 or (i < start and way is ways[0])):
                    headers[i] = names
                    break
            elif way is ways[0] and not names and i == start - 1 and _recognised(cells) == len(cells) > 1:
                too_short = i, len(cells)
    if too_short and not headers:
        raise InputError(
            f"{path}: the header on line {too_short[0] + 1} names {too_short[1]} columns but the rows have"
            f" {shape.least}; if commas are both separator and decimal mark, save it again with semicolons"
        )
    if not headers:
        return [""] * shape.width, set()
    best = max(headers, key=lambda i: (not _are_units(headers[i]), _recognised(headers[i]), -abs(i - start)))
    units = headers.get(best + 1, [])
    if not _are_units(units):
        return headers[best], {best}
    units = [unit.strip("()[]-") for unit in units]
    names = [f"{name} ({unit})" if unit else name for name, unit in zip(headers[best], units, strict=True)]
    return names, {best, best + 1}


def _recognised(names: list[str]) -> int:
    return sum(role_of(name) is not None for name in names)


def _are_units(cells: list[str]) -> bool:
    given = [cell for cell in cells if cell]
    if any(re.fullmatch(r"[(\[]?\w+[)\]]?", cell) and unit_in(cell) and "_" not in cell for cell in given):
        return not any(role_of(cell) in ("input", "output") for cell in given if cell.casefold() != "rpm")
    return bool(given) and all(re.fullmatch(r"[(\[].*[)\]]|-|%|°.|[hms:]{5,}", cell) for cell in given)


def _columns(names: list[str], shape: _Shape, decimal: str | None) -> list[Column]:
    usual = decimal_mark(cell for cells in shape.cells for cell in cells)
    columns = []
    for number, (name, cells) in enumerate(zip(names, shape.cells, strict=True), 1):
        if (clock := Clock(cells)).fits:
            columns.append(Column(number, name, clock))
        elif are_dates(cells):
            columns.append(Column(number, name, Dates()))
        elif cells and all(cell.strip().casefold() in _SWITCH for cell in cells):
            columns.append(Column(number, name, lambda cell: _SWITCH.get(cell.strip().casefold(), np.nan)))
        elif 2 * sum(map(is_value, cells)) >= len(cells):
            mark = decimal or decimal_mark(cells) or usual
            numbers = Numbers(cells, mark or ".")
            name = f"{name} ({numbers.unit})".strip() if numbers.unit not in name else name
            # A mark that only the other columns rule out is a thousands mark, unless every cell has it.
            other = "." if mark == "," else ","
            marked = [cell.strip() for cell in cells if other in cell]
            unproved = not (decimal or decimal_mark(cells)) and (not usual or len(marked) == len(cells))
            columns.append(Column(number, name, numbers, doubt=marked[0] if marked and unproved else ""))
    return columns


def _fill(table: Table, lines: list[str], start: int, split: Split, shape: _Shape, header: set[int]) -> None:
    """Read every row into the columns, and report the lines that are not rows."""
    parts: dict[Column, list[Floats]] = {column: [] for column in table.columns}
    kept, skipped = [], []
    for first in range(start, len(lines), _CHUNK):
        rows, numbers = [], []
        for i, line in enumerate(lines[first : first + _CHUNK], first):
            if i in header or not line.strip(' \t,;"') or is_comment(line):
                continue
            row = split(line)
            if len(row) == shape.width or shape.is_whole(row):
                rows.append(row + [""] * (shape.width - len(row)))
                numbers.append(i + 1)
            else:
                skipped.append(i)
        kept.append(np.array(numbers, np.int64))
        for column, values in parts.items():
            values.append(_read(column, [row[column.number - 1] for row in rows], numbers))
    table.line_numbers = np.concatenate(kept)
    for column in table.columns:
        column.values = np.concatenate(parts.pop(column))
    table.columns = [column for column in table.columns if column.known.size]
    if skipped:
        table.warnings.append(
            f"Left out {counted(len(skipped), 'line')} with too few or too many cells"
            f" (line {skipped[0] + 1}: {lines[skipped[0]].strip()[:40]!r})."
        )


def _read(column: Column, cells: list[str], numbers: list[int]) -> Floats:
    values = np.fromiter(map(column.read, cells), float, len(cells))
    for i in np.flatnonzero(~(np.abs(values) < 1e30)):  # Instruments write 9.9e37 for "over range".
        values[i] = np.nan
        if not is_empty(cells[i]):
            column.unreadable += 1
            column.first_unreadable = column.first_unreadable or f"line {numbers[i]}: {cells[i][:40]!r}"
    return values


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
