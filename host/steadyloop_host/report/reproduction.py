"""The papers' tables beside ours: in the terminal, and as a page with the responses plotted."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from steadyloop_host.report import plots
from steadyloop_host.report.html import Page
from steadyloop_host.report.table import Cell, Table, Tone, number
from steadyloop_host.report.terminal import print_table, say
from steadyloop_sim.papers import Reproduction, load_paper
from steadyloop_sim.papers.cells import VERDICTS
from steadyloop_sim.papers.recompute import RowResult

__all__ = ["print_reproduction", "write_reproduction_report"]

_TONES: dict[str, Tone] = {"reproduced": "good", "miss": "bad", "unspecified": "dim"}
_DIGITS = 5


def print_reproduction(result: Reproduction, where: str) -> None:
    for key, part in result.by_paper().items():
        say(f"{key}: {load_paper(key).citation}", "strong")
        for case in _cases(part):
            print_table(_values(case, ("published", "measured")))
        say()
    print_table(_counts(result))
    print_table(_verdicts(result))
    say()
    say(*_headline(result, where))


def write_reproduction_report(result: Reproduction, path: Path, where: str) -> None:
    page = Page("The papers, recomputed", "Published values beside those of Steadyloop's integer laws")
    page.callout(*_headline(result, where))
    page.table(_counts(result))
    page.table(_verdicts(result))
    for key, part in result.by_paper().items():
        paper = load_paper(key)
        page.heading(paper.subject)
        page.text(f"{paper.citation} ({key})", "dim")
        for case in _cases(part):
            page.table(_values(case, ("published", "measured", "reference", "tol")))
            if any(result.response for result in case):
                page.figure(_plot(case), f"{_title(case)}: our responses.")
    page.write(path)


def _cases(part: Reproduction) -> Iterator[list[RowResult]]:
    """The rows of each case of each table."""
    groups = itertools.groupby(part.rows, lambda result: (result.row.table, result.row.case))
    return (list(case) for _, case in groups)


def _title(case: Sequence[RowResult]) -> str:
    row = case[0].row
    place = row.table.replace("Eq", "Eq. ").replace("Sec", "Section ")
    return f"{'Table ' if place == row.table else ''}{place}, {row.case}"


def _values(case: Sequence[RowResult], figures: Sequence[str]) -> Table:
    headers = ["ours" if name == "measured" else name for name in figures]
    table = Table(["controller", "metric", *headers, "verdict"], title=_title(case), keys=2)
    notes: list[str] = []
    for cell in (cell for result in case for cell in result.cells):
        verdict = cell.verdict
        if cell.note:
            notes += [] if cell.note in notes else [cell.note]
            verdict += f" [{notes.index(cell.note) + 1}]"
        table.add(
            "" if cell.controller == "none" else cell.controller,
            cell.metric,
            *(_figure(getattr(cell, name), 2 if name == "tol" else _DIGITS) for name in figures),
            Cell(verdict, _TONES.get(cell.verdict, "warn")),
        )
    conventions = dict.fromkeys(text for result in case for text in result.row.conventions)
    table.note = "\n".join([*conventions, *(f"[{index}] {note}" for index, note in enumerate(notes, 1))])
    return table


def _figure(value: float, digits: int) -> str:
    return "never" if value == math.inf else number(value, digits)


def _counts(result: Reproduction) -> Table:
    table = Table(
        ["paper", "values", "match the reference", "match the print"],
        title="Summary",
        note="The reference is a separate double-precision simulation. Fragile and unspecified values are "
        "left out of both counts, and values that the reference does not reproduce out of the second.",
    )
    parts = result.by_paper()
    for name, part in ({**parts, "all": result} if len(parts) > 1 else parts).items():
        n = part.tally
        table.add(
            name, n.values, f"{n.match_reference:,} of {n.firm:,}", f"{n.match_print} of {n.reproducible}"
        )
    return table


def _verdicts(result: Reproduction) -> Table:
    counts = result.tally.verdicts
    rows = [(Cell(name, _TONES.get(name, "warn")), counts[name], text) for name, text in VERDICTS.items()]
    return Table(["verdict", "values", "meaning"], [row for row in rows if row[1]])


def _headline(result: Reproduction, where: str) -> tuple[str, Tone]:
    tally = result.tally
    text = (
        f"{tally.match_reference:,} of {tally.firm:,} values match the reference, and {tally.match_print} of "
        f"the {tally.reproducible} that can be reproduced match the print. The laws ran {where}."
    )
    return text, "bad" if tally.verdicts["miss"] else "good"


def _plot(case: Sequence[RowResult]) -> "plots.Figure":
    figure, (axes,) = plots.subplots(height=3.4)
    responses = {result.row.controller: result.response for result in case if result.response}
    longest = max(responses.values(), key=lambda response: response.t[-1])
    plots.line(axes, longest.t, longest.r, label="setpoint", **plots.SETPOINT)
    for controller, response in responses.items():
        plots.line(axes, response.t, response.y, label=controller)
    # Some runs go on long after the last controller has settled.
    settled = max(r.t[abs(r.y - r.r) > 0.01 * abs(r.y - r.r).max()][-1] for r in responses.values())
    axes.set(xlabel="time", ylabel="y", xlim=(0, min(1.5 * settled, longest.t[-1])))
    plots.mark_times([axes], [(t, label, plots.GREY) for t, label in longest.events if t < 1.5 * settled])
    plots.legend(axes, columns=9)
    return figure
