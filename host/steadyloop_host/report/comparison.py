"""Several runs as one table and one plot."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rich.text import Text

from steadyloop_host.report import terminal, traces
from steadyloop_host.report._braille import LABEL_WIDTH, MAX_WIDTH, RESET, Strip, draw
from steadyloop_host.report.html import Page
from steadyloop_host.report.labels import labels
from steadyloop_host.report.margins import margin_rows
from steadyloop_host.report.run import (
    DEFINITIONS,
    EVENT_KINDS,
    INTEGRALS,
    controller_name,
    figure_cell,
    timing_source,
)
from steadyloop_host.report.table import Cell, Table, number, printable, verdict
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.runs import metrics
from steadyloop_sim.runs.metrics import EventMetrics
from steadyloop_sim.runs.result import Run

__all__ = ["print_comparison", "write_comparison_report"]

_MOST_EVENTS = 12
_NO_SETTINGS = ("law", "base", "class", "file", "at", "y_range", "u_range")
_CHART_ROWS = 10
_COLORS = tuple(f"\x1b[{code}m" for code in (36, 33, 35, 32, 34, 31))


def print_comparison(runs: Mapping[str, Run]) -> None:
    """Print a table with a column for each run; in a terminal, also a small chart.

    Args:
        runs (dict): The runs by label, from `compare`.
    """
    _print_chart(runs)
    terminal.print_table(_table(runs))
    terminal.warn_each(_cautions(runs))


def write_comparison_report(runs: Mapping[str, Run], path: StrPath, *, force: bool = False) -> Path:
    """Write the plot and the table as one HTML file. The other parameters are as in `write_run_report`.

    Args:
        runs (dict): The runs by label, from `compare`.
    """
    page = Page("Comparison", ", ".join(runs))
    page.callouts(warnings=_cautions(runs))
    page.figure(traces.overlay_figure(runs))
    page.table(_table(runs))
    page.text(DEFINITIONS, "dim")
    page.heading("Scenarios")
    for label, run in runs.items():
        page.code(run.scenario.to_toml(Path(path).parent), folded_under=label)
    return page.write(path, force=force)


def _print_chart(runs: Mapping[str, Run]) -> None:
    screen = terminal.console()
    end = max(run.steps * run.scenario.dt for run in runs.values())
    # Without colour, or with more runs than colours, the curves could not be told apart.
    legible = (
        screen.file.isatty() and screen.color_system and not screen.no_color and len(runs) <= len(_COLORS)
    )
    if not (legible and end and screen.encoding.startswith("utf")):
        return
    width = min(screen.width - 1, MAX_WIDTH) - LABEL_WIDTH
    strips, key = [], []
    for (label, run), color in zip(runs.items(), _COLORS, strict=False):
        strips.append(Strip(color))
        for t, y in zip(run.t.tolist(), np.clip(run.y, *run.scenario.y_span).tolist(), strict=True):
            strips[-1].add(int(2 * width * t / end), y)
        key.append(f"{color}━ {printable(label)}{RESET}")
    lines: list[str] = []
    for _piece in draw("y", strips, _CHART_ROWS, RESET, lines):
        pass
    lines += [
        f"{0:>{LABEL_WIDTH + 1}}{number(end) + ' s':>{max(width - 1, 1)}}",
        " " * LABEL_WIDTH + "   ".join(key),
    ]
    screen.print(Text.from_ansi("\n".join(lines)))


def _table(labelled: Mapping[str, Run]) -> Table:
    runs = list(labelled.values())
    headings = labels(*(run.scenario for run in runs))
    ranked = len(runs) > 1 and _same_task(runs)
    table = Table(["", *labelled], note="* the best of its row" if ranked else "", figures=True)

    def add_figures(name: str, values: Sequence[float | None]) -> None:
        table.add(name, *(_with_best_marked(values, runs) if ranked else map(figure_cell, values)))

    table.add("controller", *map(controller_name, runs))
    settings = [_settings(run.scenario.controller) for run in runs]
    for name in dict.fromkeys(name for column in settings for name in column):
        table.add(name, *(column.get(name) for column in settings))
    table.add("plant", *(run.scenario.plant.type for run in runs))
    table.add("board", *(run.board.get("kind") for run in runs))
    table.add("duration, s", *(run.steps * run.scenario.dt for run in runs))
    for name in (*INTEGRALS, "travel"):
        add_figures(headings[name], [getattr(run, name) for run in runs])
    for label, cells in margin_rows([run.margins for run in runs]).items():
        table.add(label, *cells)
    if any(run.tripped for run in runs):
        table.add(headings["tripped_by"], *(run.tripped and Cell(run.tripped.t, "bad") for run in runs))

    slots = _event_slots(runs)
    for events in slots[:_MOST_EVENTS]:
        first = next(event for event in events if event)
        heading = Cell(f"{first.kind} at {number(first.t, 8)} s", "strong")
        table.add(heading, *(event and event.label for event in events))
        for name in (*EVENT_KINDS[first.kind][1], "iae"):
            add_figures(f"  {headings[name]}", [getattr(event, name, None) for event in events])
    if len(slots) > _MOST_EVENTS:
        table.note = f"The first {_MOST_EVENTS} of {len(slots)} events; --json has all. {table.note}".strip()

    timings = [metrics.statistics(run.step_us) for run in runs]
    if any(timings):
        times = (
            timing and f"{timing['median']:,.0f} {timing_source(run)}".strip()
            for timing, run in zip(timings, runs, strict=True)
        )
        table.add("median step, µs", *times)
        table.add(headings["missed_deadlines"], *(run.missed_deadlines for run in runs))
    if any(run.expectations or run.failures for run in runs):
        table.add("verdict", *(verdict(r.passed) if r.expectations or r.failures else None for r in runs))
    return table


def _settings(controller: Mapping[str, Any], place: str = "") -> dict[str, object]:
    """The gains and options of a [controller] table, or of one point of a schedule."""
    found: dict[str, object] = {}
    for key, value in controller.items():
        if key == "points":
            for point in value:
                found |= _settings(point, f" at {Cell(point.get('at')).text}")
        elif key not in _NO_SETTINGS:
            parts = value if isinstance(value, list) else [value]
            found[f"  {key}{place}"] = ", ".join(Cell(part).text for part in parts)
    return found


def _with_best_marked(values: Sequence[float | None], runs: Sequence[Run]) -> list[Cell]:
    cells = [figure_cell(value) for value in values]
    # A run that stopped early gathered less error, and one that tripped made fewer moves: neither is a merit.
    whole = [not (run.stopped or run.tripped) for run in runs]
    rivals = {i: v for i, v in enumerate(values) if v is not None and v < math.inf and whole[i]}
    if rivals and len({cell.text for cell in cells if cell.value is not None}) > 1:
        best = number(min(rivals.values()))
        for i in rivals:
            if cells[i].text == best:
                cells[i] = Cell(f"* {best}", "good")
    return cells


def _event_slots(runs: Sequence[Run]) -> list[list[EventMetrics | None]]:
    """For each event of any run, in order of time, that event in every run that has it."""
    # The same event falls on different samples at different periods.
    slack = max(run.scenario.dt for run in runs) * (1 - 1e-6)
    timeline = sorted(((event.t, i, event) for i, run in enumerate(runs) for event in run.events))
    slots: list[list[EventMetrics | None]] = []
    latest: dict[str, tuple[float, list[EventMetrics | None]]] = {}
    for t, i, event in timeline:
        start, slot = latest.get(event.kind, (-math.inf, []))
        if t - start > slack or slot[i]:
            slot = [None] * len(runs)
            latest[event.kind] = t, slot
            slots.append(slot)
        slot[i] = event
    return slots


def _same_task(runs: Sequence[Run]) -> bool:
    """Whether the runs share their duration, setpoints and loads, so that their figures can be ranked."""
    tasks = {
        (
            run.scenario.duration,
            *((e.t, *e.setpoints, e.load) for e in run.scenario.events if e.setpoints or e.load is not None),
        )
        for run in runs
    }
    return len(tasks) == 1


def _cautions(runs: Mapping[str, Run]) -> list[str]:
    found = [f"{label}: {text}" for label, run in runs.items() for text in (*run.failures, *run.warnings)]
    if not _same_task(list(runs.values())):
        found.insert(0, "the runs differ in duration, setpoints or loads, so their figures are not ranked")
    return found
