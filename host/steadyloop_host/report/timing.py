"""The bench's figures in the terminal, as Markdown and as an HTML page."""

from pathlib import Path

from steadyloop_host.bench.results import METHOD, PUBLISHED, Timing, Timings
from steadyloop_host.boards import counts_cycles
from steadyloop_host.report import plots
from steadyloop_host.report.html import Page
from steadyloop_host.report.table import Cell, Table, escape_markdown, number, verdict
from steadyloop_host.report.terminal import print_report
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.laws.record import DEAD_SAMPLES
from steadyloop_sim.laws.rtda import HORIZON

__all__ = ["print_timings", "timings_markdown", "write_timings_report"]

_TITLE = "Computation time"
_OURS = ("law", "tenfold", "viper", "own")


def print_timings(timings: Timings) -> None:
    print_report(_facts(timings), _tables(timings), _verdicts(timings))


def timings_markdown(timings: Timings) -> str:
    head = Table(["", "This run"], list(_facts(timings).items()))
    verdicts = [escape_markdown(line.text) + "\n" for line in _verdicts(timings)]
    return "\n".join([f"# {_TITLE}\n", head.markdown(), *verdicts, *(t.markdown() for t in _tables(timings))])


def write_timings_report(timings: Timings, path: StrPath) -> Path:
    page = Page(_TITLE)
    page.facts(_facts(timings))
    page.callouts(_verdicts(timings))
    page.figure(_chart(timings), "A dot is the mean step. Its line runs on to the worst running step.")
    page.tables(_tables(timings))
    return page.write(path)


def _where(timings: Timings) -> str:
    board = timings.board
    if board.emulated and not counts_cycles(board.runtime):
        return "Emulated figures, and not a chip's times: QEMU counts 8 ns for every instruction"
    if board.emulated:
        return "Emulated figures: instruction cycles, without a real chip's flash-cache misses"
    if board.desktop:
        return "Desktop figures: they say little about a microcontroller (try --board pico-emu)"
    return "Measured on the board"


def _facts(timings: Timings) -> dict[str, object]:
    board = timings.board
    facts: dict[str, object] = {
        "Board": f"{board.kind}: {board.runtime}",
        "Clock": f"{board.clock_hz / 1e6:g} MHz" if board.clock_hz else "this computer's",
        "Figures": Cell(_where(timings), "warn" if board.emulated or board.desktop else "plain"),
        "Method": METHOD,
    }
    if board.collection_us is not None:
        both = "machine code; for comparison, the rows named viper are sent along"
        facts["Laws"] = both if board.machine_code else "viper"
        facts["Collection"] = f"{number(board.collection_us / 1000, 3)} ms for a full heap"
    if timings.dt:
        facts["Period"] = f"{number(timings.dt * 1e6)} µs"
    return facts


def _verdicts(timings: Timings) -> list[Cell]:
    if not timings.dt:
        return []
    if timings.passed:
        return [Cell(f"Pass: every step fits in {timings.dt:g} s. The baselines are not judged.", "good")]
    collects = " (which allocates, so must wait for the collector)"
    names = ", ".join(row.name + collects * bool(row.allocated_bytes) for row in timings.failures)
    return [Cell(f"FAIL: {timings.dt:g} s is too short for {names}.", "bad")]


def _tables(timings: Timings) -> list[Table]:
    return [_times(timings), _costs(timings), *([_table_5_7(timings)] if timings.table_5_7 else [])]


def _us(value: float | None, timings: Timings) -> str | None:
    """With no more digits than the method gives."""
    if value is None:
        return None
    decimals = 0 if value >= 100 else 1 if value >= 10 or not timings.board.desktop else 2 + (value < 1)
    return f"{value:,.{decimals}f}"


def _factor(value: float | None) -> str | None:
    return None if value is None else f"{value:,.{0 if value >= 100 else 1 if value >= 10 else 2}f}x"


def _name(row: Timing) -> Cell:
    return Cell(row.name, "plain" if row.kind in _OURS else "dim")


def _times(timings: Timings) -> Table:
    notes = ["First step is the slowest one after a start, resume or adopt; worst leaves those out."]
    for row in timings.rows:
        if row.switch_us is not None and row.kind in _OURS:
            switch = _us(row.switch_us, timings)
            notes.append(f"A step of {row.name} that switches gains, also left out, takes {switch} µs.")
    if any(row.kind == "tenfold" for row in timings.rows):
        notes.append(
            f"Tenfold has {10 * DEAD_SAMPLES} samples of dead time for {DEAD_SAMPLES}, "
            f"and for RTD-A a horizon of {10 * HORIZON} for {HORIZON}."
        )
    columns = ["Controller", "Mean", "Median", "p99", "Worst", "First step", "Against simple-pid"]
    table = Table(columns, title="A step, in µs", note=" ".join(notes), figures=True)
    for row in timings.rows:
        times = (row.mean_us, row.median_us, row.p99_us, row.worst_us, row.hand_over_us)
        table.add(_name(row), *(_us(value, timings) for value in times), _factor(timings.speedup(row)))
    return table


def _costs(timings: Timings) -> Table:
    board = timings.board
    note = (
        "At the highest rate no step is late: it counts the longest step of any kind, plus a garbage "
        "collection if it allocates. Reading and writing pins is not included. "
        f"The .mpy is the controller's own code, for {board.arch}."
    )
    if board.collection_us is None:
        note += " CPython's memory is not measured."
    columns = ["Controller", "Allocated a step, B", "RAM held, B", ".mpy, B", "Highest rate, Hz"]
    columns += ["Share of dt", "Fits"] if timings.dt else []
    table = Table(columns, title="Memory and loop rate", note=note, figures=True)
    for row in timings.rows:
        allocated = row.allocated_bytes and number(row.allocated_bytes, 3)
        rate = row.max_rate_hz and f"{float(f'{row.max_rate_hz:.3g}'):,.10g}"
        cells = [_name(row), allocated, row.ram_bytes, row.mpy_bytes, rate]
        if (share := timings.share(row)) is not None:
            fits = bool(timings.fits(row))
            shown = verdict(fits) if row.kind in ("law", "own") else Cell(fits, "dim")
            cells += [f"{number(100 * share, 3)} %", shown]
        table.add(*cells)
    return table


def _table_5_7(timings: Timings) -> Table:
    note = (
        "The thesis integrates erf at every step, in a number of intervals that it does not give, and its "
        "factor is the cost of that. Simpson's rule needs only 10 for erf to 1e-4."
    )
    columns = ["Form", "NPID, µs", "Korkmaz, µs", "Korkmaz / NPID", "Runs"]
    table = Table(columns, title="Lee's Table 5.7: the mean step", note=note, figures=True)
    for row in (PUBLISHED, *timings.table_5_7):
        times = (_us(row.npid_us, timings), _us(row.korkmaz_us, timings))
        table.add(row.form, *times, _factor(row.ratio), row.runs)
    return table


def _chart(timings: Timings) -> "plots.Figure":
    """A line for each law, with its other versions beside it. Dots, since bars mislead on a log scale."""
    lines = [row for row in timings.rows if row.kind not in ("float", "tenfold", "viper")]
    place = {row.name: k for k, row in enumerate(lines)}
    figure, (axes,) = plots.subplots(height=1.3 + 0.34 * len(lines))
    for kind, label, color, marker in (
        ("law", "Steadyloop", plots.COLORS[0], "o"),
        ("own", "yours", plots.COLORS[2], "o"),
        ("viper", "as viper", plots.COLORS[3], "^"),
        ("float", "in floats", plots.COLORS[4], "s"),
        ("rival", "simple-pid", plots.COLORS[1], "D"),
        ("floor", "the floor", plots.GREY, "o"),
    ):
        rows = [row for row in timings.rows if row.kind == kind and row.mean_us > 0]
        at = [place[str(row.law) if kind == "float" else row.name.removesuffix(", viper")] for row in rows]
        means = [row.mean_us for row in rows]
        if rows:
            axes.hlines(at, means, [row.worst_us for row in rows], color=color, linewidth=2)
            axes.plot(means, at, linestyle="", marker=marker, color=color, label=label)
        for mean, y in zip(means, at, strict=True):
            beside = {"xytext": (-7, 0), "textcoords": "offset points", "ha": "right", "va": "center"}
            axes.annotate(_us(mean, timings) or "", (mean, y), fontsize=9, **beside)  # type: ignore[arg-type]
    axes.set_xscale("log")
    axes.margins(x=0.09)
    axes.set_yticks(range(len(lines)), list(place))
    axes.set_ylim(len(lines) - 0.5, -0.5)
    axes.set_xlabel("µs a step")
    plots.legend(axes, columns=6)
    return figure
