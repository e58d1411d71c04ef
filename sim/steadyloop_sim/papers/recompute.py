"""Recompute the papers' tables with the firmware's integer laws, our plants and our rules."""

import dataclasses
import math
import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from steadyloop_sim.inputs import checks
from steadyloop_sim.papers import formulas
from steadyloop_sim.papers.catalogue import PAPERS, Row, load_paper
from steadyloop_sim.papers.cells import Cell, Tally
from steadyloop_sim.papers.quirks import Reading
from steadyloop_sim.plants.base import Floats
from steadyloop_sim.runs.simulation import Simulation
from steadyloop_sim.scenario import Scenario

_PLOT_POINTS = 1500
_STEPS_PER_COUNT = 200
_STEPS_PER_WORKER = 200_000  # fewer are done sooner than a process starts


@dataclass(frozen=True)
class Response:
    """A loop's trace, thinned for plotting, and the whole trace's extremes of y and u."""

    t: Floats
    r: Floats
    y: Floats
    y_extremes: tuple[float, float]
    u_extremes: tuple[float, float]
    events: tuple[tuple[float, str], ...] = ()  # the time and label of each


@dataclass(frozen=True)
class RowResult:
    row: Row
    cells: tuple[Cell, ...]
    response: Response | None


@dataclass(frozen=True)
class Reproduction:
    """Returned by `reproduce`.

    Attributes:
        rows (list): The result of each row of a table.
        cells (list): Each value, with `controller`, `metric`, `published`, `measured` and `verdict`.
        tally (tally): The count of each verdict.
    """

    rows: tuple[RowResult, ...]

    @property
    def cells(self) -> list[Cell]:
        return [cell for result in self.rows for cell in result.cells]

    @property
    def tally(self) -> Tally:
        return Tally.of(self.cells)

    def by_paper(self) -> dict[str, "Reproduction"]:
        papers = dict.fromkeys(result.row.paper for result in self.rows)
        return {key: Reproduction(tuple(r for r in self.rows if r.row.paper == key)) for key in papers}


def reproduce(
    paper: str | None = None,
    table: str | None = None,
    *,
    board: Any = None,
    workers: int = 1,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Reproduction:
    """Compute the papers' tables again, and return a `Reproduction`.

    Args:
        paper (text): One of `PAPERS`, such as "lee2015". Default: all.
        table (text): One table of that paper, such as "5.4". Default: all.
        board (Board): An open board, which then runs every step. Default: this process.
        workers (count): The most processes to use, with no board. Default: 1.
        progress (function): Called with the steps done and their total. Default: none.
    """
    rows = select_rows(paper, table)
    # Several tables often read the same loop: run it once. The longest go first, to share the work evenly.
    loops: dict[str, list[Row]] = {}
    for row in sorted((row for row in rows if row.setup), key=_steps, reverse=True):
        loops.setdefault(repr(row.scenario()), []).append(row)
    done, total = 0, sum(_steps(group[0]) for group in loops.values())

    def count(steps: int) -> None:
        nonlocal done
        done += steps
        progress(done, total)

    count(0)
    results = {_key(row): _judge(row, formulas.compute(row) if row.formula else None) for row in rows}
    for group in _run_all(list(loops.values()), board, min(workers, total // _STEPS_PER_WORKER), count):
        results |= {_key(result.row): result for result in group}
    return Reproduction(tuple(results.values()))


def select_rows(paper: str | None, table: str | None) -> list[Row]:
    rows = [row for key in (PAPERS if paper is None else [paper]) for row in load_paper(key).rows]
    if table is None:
        return rows
    checks.choice("paper", paper, PAPERS)
    checks.choice("table", table, dict.fromkeys(row.table for row in rows))
    return [row for row in rows if row.table == table]


def _run_all(
    loops: list[list[Row]], board: Any, workers: int, count: Callable[[int], None]
) -> Iterator[list[RowResult]]:
    if board is not None or workers <= 1:
        yield from (_run(rows, board, count) for rows in loops)
        return
    # Ctrl-C is the parent's to handle: leaving the block ends the workers.
    context = multiprocessing.get_context("spawn")
    with context.Pool(workers, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        for group in pool.imap_unordered(_run, loops):
            count(_steps(group[0].row))
            yield group


def _run(
    rows: Sequence[Row], board: Any = None, count: Callable[[int], None] = lambda steps: None
) -> list[RowResult]:
    """Run the loop that `rows` share, and read each row's figures off it."""
    setup = rows[0].scenario()
    setup["duration"] += setup["dt"]  # the papers also sample the run's last instant
    scenario = Scenario.from_dict(setup, source=" / ".join(_key(rows[0])))
    law = scenario.build_controller()
    simulation = Simulation(scenario, law if board is None else board.controller(law))
    while not simulation.done:
        before = simulation.k
        simulation.step(_STEPS_PER_COUNT)
        count(simulation.k - before)
    run = simulation.result()

    keep = slice(None, None, math.ceil(len(run.t) / _PLOT_POINTS))
    t, r, y = (trace[keep].copy() for trace in (run.t, run.r, run.y))
    events = tuple((event.t, event.label) for event in run.scenario.events)
    response = Response(t, r, y, (run.y.min(), run.y.max()), (run.u.min(), run.u.max()), events)
    return [
        _judge(row, Reading(**row.setup.get("reading", {})).figures(run.t, run.r, run.y), response)
        for row in rows
    ]


def _judge(row: Row, figures: dict[str, float] | None, response: Response | None = None) -> RowResult:
    cells = tuple(
        Cell(
            *_key(row),
            metric,
            figures[metric] if figures else math.nan,
            conventions=row.conventions,
            **dataclasses.asdict(value),
        )
        for metric, value in row.values.items()
    )
    return RowResult(row, cells, response)


def _key(row: Row) -> tuple[str, str, str, str]:
    return row.paper, row.table, row.case, row.controller


def _steps(row: Row) -> int:
    return round(row.setup["duration"] / row.setup["dt"]) + 1
