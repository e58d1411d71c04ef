"""A finished run as tables in the terminal, and as an HTML report."""

import math
from pathlib import Path

from steadyloop_host.boards import EMULATORS, KINDS, counts_cycles
from steadyloop_host.report import terminal, traces
from steadyloop_host.report.html import Page
from steadyloop_host.report.labels import labels, pins_in_words
from steadyloop_host.report.margins import margin_rows
from steadyloop_host.report.table import Cell, Table, number, verdict
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.runs import metrics
from steadyloop_sim.runs.result import Run

__all__ = ["print_run", "write_run_report"]

# Each kind of event: its table's title, and its own figures.
EVENT_KINDS = {
    "setpoint": ("Setpoint steps", ("rise", "overshoot", "undershoot", "settling")),
    "profile": ("Profiles", ()),
    "disturbance": ("Disturbances and other changes", ("peak", "recovery")),
    "manual": ("In manual", ()),
}
INTEGRALS = ("iae", "ise", "itae")
DEFINITIONS = (
    "Each event is measured up to the next, and times count from the event. Rise is from 10 % to 90 % of the "
    "step; settling is the last entry into 2 % of the step, and recovery into 2 % of the peak, or into the "
    "noise if that is wider. Undershoot is a move the wrong way, and travel the sum of the moves of u."
)


def print_run(run: Run) -> None:
    """Print the figures of each event, the timing, the verdict, and on standard error the warnings.

    Args:
        run (Run): The run.
    """
    tables = [*_event_tables(run, *INTEGRALS), _margins_table(run), _timing_table(run)]
    terminal.print_report({"scenario": run.scenario.name, **_facts(run)}, tables)
    if run.warnings or run.failures or run.expectations:
        terminal.say()
    terminal.warn_each(run.warnings)
    for line in _verdicts(run):
        terminal.say(line.text, line.tone)


def write_run_report(run: Run, path: StrPath, *, force: bool = False) -> Path:
    """Write a run as one self-contained HTML file.

    Args:
        run (Run): The run.
        path (path): Where to write.
        force (flag): Replace an existing file. Default: False.
    """
    return run_page(run, Path(path).parent).write(path, force=force)


def run_page(run: Run, folder: Path) -> Page:
    page = Page(run.scenario.name, run.scenario.description)
    page.callouts(_verdicts(run), (f"Warning: {warning}" for warning in run.warnings))
    page.facts(_facts(run))
    if run.steps:
        page.figure(traces.response_figure(run))
    if run.events:
        page.heading("Events")
        page.tables(_event_tables(run, "final_error", *INTEGRALS))
        page.text(DEFINITIONS, "dim")
    page.tables([_margins_table(run), _limits_table(run)])
    if (timing := _timing_table(run)).rows:
        page.heading(timing.title)
        timing.title = ""
        page.table(timing)
        page.figure(traces.timing_figure(run, _step_name(run)))
    page.heading("Scenario")
    page.code(run.scenario.to_toml(folder))
    return page


def figure_cell(value: float | None) -> Cell:
    """A metric's value. An infinite one is a time that was never reached."""
    return Cell("never", "warn") if value == math.inf else Cell(value)


def timing_source(run: Run) -> str:
    """The mark for times that are not a real chip's: "emulated", "desktop" or nothing."""
    kind = run.board.get("kind")
    runtime = str(run.board.get("runtime", "")).lower()
    if kind in EMULATORS or "emulated" in runtime:
        return "emulated"
    # `steadyloop serve` puts a desktop board behind a port like any other.
    desktop = any(name in runtime for name in ("cpython", "unix port"))
    return "desktop" if desktop or str(kind) in KINDS else ""


def controller_name(run: Run) -> str:
    table = run.scenario.controller
    return str(table.get("class") or (f"schedule of {table['base']}" if "base" in table else table["law"]))


def _step_name(run: Run) -> str:
    """What `step_us` measures: on pins it takes in the reading and the writing."""
    return (
        ("ADC to PWM" if "adc" in pins else "sensor to output")
        if (pins := run.details.get("pins"))
        else "step time"
    )


def _facts(run: Run) -> dict[str, object]:
    scenario, board = run.scenario, run.board
    steps = f"{run.steps:,}" if run.steps == scenario.steps else f"{run.steps:,} of {scenario.steps:,}"
    mode, speed = run.details.get("mode"), run.details.get("speed", 1)
    pace = f", {mode}" if mode else ""
    if mode != "lockstep" and speed != 1:
        pace += f" at {Cell(speed).text}x speed"
    place = board.get("port") or board.get("kind", "unknown")
    facts: dict[str, object] = {
        "loop": f"{controller_name(run)} on {scenario.plant.type}",
        "board": f"{place} ({board['runtime']})" if board.get("runtime") else place,
        "steps": f"{steps}, dt = {number(scenario.dt)} s{pace}",
    }
    if pins := run.details.get("pins"):
        facts["pins"] = f"{pins_in_words(pins)}; main.py on the chip's own timer"
    judge = ", by the emulated chip's clock, not the real time" if mode == "emulated time" else ""
    if missed := run.missed_deadlines:
        facts["deadlines"] = Cell(
            f"{missed:,} missed ({number(100 * missed / run.steps, 3)} %){judge}", "warn"
        )
    elif mode not in (None, "lockstep"):
        facts["deadlines"] = f"none missed{judge}"
    facts["error"] = ", ".join(_in_words(run, name) for name in INTEGRALS)
    facts["actuator"] = _in_words(run, "travel")
    if run.bad_readings:
        facts["bad readings"] = Cell(f"{run.bad_readings:,}, which the guard rejected", "warn")
    if run.tripped:
        facts["guard"] = Cell(f"tripped at t = {number(run.tripped.t, 8)} s: {run.tripped.cause}", "bad")
    elif scenario.guard:
        facts["guard"] = "not tripped"
    return facts


def _in_words(run: Run, figure: str) -> str:
    name, _, unit = labels(run.scenario)[figure].partition(", ")
    return f"{name} {number(getattr(run, figure))} {unit}".rstrip()


def _margins_table(run: Run) -> Table:
    figures = {label: cell for label, (cell,) in margin_rows([run.margins]).items()}
    title = "Margins, for small signals at the worst operating point"
    table = Table(list(figures), title=title, keys=0, figures=True)
    if figures:
        table.add(*figures.values())
    return table


def _event_tables(run: Run, *more: str) -> list[Table]:
    tables, headings = [], labels(run.scenario)
    for kind, (title, own) in EVENT_KINDS.items():
        tracks = any(event.kind == kind and event.tracking is not None for event in run.events)
        names = (*own, *["tracking"] * tracks, "travel", *more)
        table = Table(
            ["t, s", "event", *(headings[name] for name in names)], title=title, keys=2, figures=True
        )
        for event in run.events:
            if event.kind == kind:
                table.add(number(event.t, 8), event.label, *(figure_cell(getattr(event, n)) for n in names))
        tables.append(table)
    return tables


def _timing_table(run: Run) -> Table:
    source = timing_source(run)
    notes = {
        "emulated": "Counted in an emulated RP2040's instruction cycles, without flash-cache misses."
        if counts_cycles(str(run.board.get("runtime")))
        else "These are not a chip's times: QEMU counts 8 ns for every instruction.",
        "desktop": "These are a desktop computer's times, not a chip's.",
    }
    title = f"Timing ({source})" if source else "Timing"
    table = Table(["µs", "median", "p99", "max"], title=title, note=notes.get(source, ""))
    rows = {
        _step_name(run): metrics.statistics(run.step_us),
        "round trip": metrics.statistics(run.round_trip_us),
        "sampling jitter": run.details.get("jitter_us"),
    }
    for name, figures in rows.items():
        if figures:
            table.add(name, *(f"{figures[key]:,.0f}" for key in table.columns[1:]))
    return table


def _limits_table(run: Run) -> Table:
    table = Table(["metric", "of", "value", "limit", "verdict"], title="Expectations", keys=2, figures=True)
    headings = labels(run.scenario)
    for each in run.expectations:
        where = "the run" if each.t is None else f"t = {number(each.t, 8)}"
        table.add(headings[each.metric], where, figure_cell(each.value), each.limit, verdict(each.passed))
    return table


def _verdicts(run: Run) -> list[Cell]:
    if run.failures:
        return [
            Cell(f"{'Stopped' if why == run.stopped else 'Failed'}: {why}", "bad") for why in run.failures
        ]
    return [Cell("Passed: every expectation is met.", "good")] if run.expectations else []
