"""Turn a time column into seconds that run forward from zero."""

import numpy as np
from numpy.typing import NDArray

from steadyloop_sim.logs.cells import Clock, Dates
from steadyloop_sim.logs.names import SECONDS, unit_in
from steadyloop_sim.logs.table import Column, Floats, Table, counted

Rows = NDArray[np.intp]

_EPOCH = (6e8, 4.2e9)  # seconds since 1970, from 1989 to 2103
_SPREADSHEET_DAYS = (32_000, 74_000)  # the same years, in days since 1900
_CLOCK_WRAPS = (3600.0, 43200.0, 86400.0)
_COUNTER_WRAPS = (2.0**16, 2.0**30, 2.0**32)  # MicroPython's ticks wrap at 2^30, Arduino's at 2^32.
_JOSTLE = 5  # A row this few periods out of place arrived late; one further out is damaged.


def seconds(table: Table, column: Column, unit: str | None) -> tuple[Floats, Rows]:
    """The stamps in seconds, in order, and the row of the table that each belongs to."""
    rows = np.flatnonzero(~np.isnan(column.values))
    t = column.values[rows]
    steps = np.diff(t)
    if not steps.any():
        raise table.error(f"the time, {column}, never changes; use --time, or give the period with --dt")
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        table.notes.append("The newest row comes first; read the log from the bottom up.")
        t, rows = t[::-1], rows[::-1]
    period = float(np.median(np.abs(steps[steps != 0])))
    scale = _scale(table, column, unit, period)
    t = _unwrap(t, _CLOCK_WRAPS if isinstance(column.read, Clock) else _COUNTER_WRAPS, period)
    keep = _forward(table, t, table.line_numbers[rows], period)
    t, rows = t[keep], rows[keep]
    # An epoch or a clock time spends most of a float's digits on its start. Round off the dust that is left.
    digits = int(np.floor(-np.log10(4 * np.spacing(np.abs(t).max()) * scale)))
    return np.round((t - t[0]) * scale, digits), rows


def spread(t: Floats) -> Floats:
    """Space evenly the rows that share a stamp because the clock is coarser than the sampling."""
    ticks, first, counts = np.unique(t, return_index=True, return_counts=True)
    widths = np.diff(ticks)
    usual = np.median(widths)
    period = usual / np.median(counts)
    steps = np.append(np.where(widths < 2 * usual, widths, usual) / counts[:-1], period)
    # The log begins and ends part of the way through a tick.
    steps[0] = min(steps[0], period)
    ticks[0] = ticks[1] - counts[0] * steps[0]
    within_tick = np.arange(t.size) - np.repeat(first, counts)
    even = np.repeat(ticks, counts) + within_tick * np.repeat(steps, counts)
    return even - even[0]


def _scale(table: Table, column: Column, unit: str | None, period: float) -> float:
    """Seconds for each unit of the column."""
    if isinstance(column.read, Clock):
        if not column.read.ambiguous:
            return 1.0
        name = column.name.casefold()
        unit = unit or ("s" if "mm:ss" in name else "min" if "h:mm" in name else None)
        if unit not in ("s", "min"):
            raise table.error(
                f"the times in {column} may be minutes:seconds or hours:minutes;"
                " give the unit of the last part with --time-unit s or --time-unit min"
            )
        return SECONDS[unit]
    if isinstance(column.read, Dates):
        return 1.0
    named = unit_in(column.name)
    if unit and named and unit != named:
        table.warnings.append(
            f"The header gives the time in {named}; read it in {unit}, as --time-unit says."
        )
    if unit := unit or named:
        return SECONDS[unit]
    if unit := unit_by_clock(table, column):
        table.notes.append(f"The time has no unit; the clock beside it shows that it counts in {unit}.")
        return SECONDS[unit]

    middle, whole = float(np.median(column.known)), bool(np.all(column.known % 1 == 0))
    ticks = whole and period >= 100  # as millis() and micros() give
    for unit in ("ms", "us", "ns") if ticks else ("s", "ms", "us", "ns"):
        if _EPOCH[0] < middle * SECONDS[unit] < _EPOCH[1]:
            table.notes.append(f"Read the time as Unix epoch time in {unit}.")
            return SECONDS[unit]
    if ticks or (_SPREADSHEET_DAYS[0] < middle < _SPREADSHEET_DAYS[1] and np.ptp(column.known) < 2):
        raise table.error(
            f"the time, {column}, has no unit and advances by {period:g} a row, which suggests"
            f" {'milliseconds' if ticks else 'days'}; give --time-unit ({', '.join(SECONDS)})"
        )
    doubtful = period >= 5 and (whole or period >= 100)
    (table.warnings if doubtful else table.notes).append(
        f"The time has no unit; read it as seconds, {period:.4g} a row. If it is not, give --time-unit."
    )
    return 1.0


def unit_by_clock(table: Table, column: Column) -> str | None:
    """The unit in which a column keeps pace with a clock in the same table, if it does."""
    for clock in (other for other in table.columns if isinstance(other.read, Clock)):
        both = ~np.isnan(clock.values + column.values)
        elapsed, counts = np.diff(clock.values[both]), np.diff(column.values[both])
        usual = (elapsed >= 0) & (counts >= 0)  # not across midnight or a restart
        for unit, scale in SECONDS.items():
            if abs(counts[usual].sum() * scale - elapsed[usual].sum()) < 0.1 * elapsed[usual].sum():
                return unit
    return None


def _unwrap(t: Floats, wraps: tuple[float, ...], period: float) -> Floats:
    """Carry on counting past midnight, or past a counter's overflow."""
    steps = np.diff(t, prepend=t[0])
    for wrap in wraps:
        t = t + wrap * np.cumsum(np.abs(steps + wrap - period) < min(10 * period, wrap / 20))
    return t


def _forward(table: Table, t: Floats, lines: NDArray[np.int64], period: float) -> Rows:
    """The positions in `t` to keep, in the order that makes time run forward."""
    keep = np.arange(t.size)
    slack = _JOSTLE * period
    before, here, after = t[:-2], t[1:-1], t[2:]
    stray = (before <= after) & ((here < before - slack) | (here > after + slack))
    stray &= after - before < 2 * slack
    if stray.any():
        table.warnings.append(
            f"Left out {counted(int(stray.sum()), 'row')} with a time far from its neighbours'"
            f" (line {lines[1:-1][stray][0]})."
        )
        keep = keep[np.concatenate(([True], ~stray, [True]))]

    restarts = np.flatnonzero(np.diff(t[keep]) < -slack) + 1
    if restarts.size:
        edges = np.concatenate(([0], restarts, [keep.size]))
        longest = int(np.argmax(np.diff(edges)))
        run = keep[edges[longest] : edges[longest + 1]]
        problem = f"time goes back at line {lines[keep[restarts[0]]]}"
        if run.size < 0.8 * keep.size:
            raise table.error(f"{problem}; keep one test in the file, in order, or name the time with --time")
        table.warnings.append(
            f"The {problem}, as after a restart; used lines {lines[run[0]]} to {lines[run[-1]]}."
        )
        keep = run

    if late := np.count_nonzero(np.diff(t[keep]) < 0):
        table.notes.append(f"Put {counted(int(late), 'row')} back in order of time.")
    return keep[np.argsort(t[keep], kind="stable")]
