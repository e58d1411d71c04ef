"""Several scenarios or saved runs, side by side."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.runs.loading import load_run
from steadyloop_sim.runs.result import Run
from steadyloop_sim.runs.simulation import Simulation
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.file import built_in_scenarios, load_scenario

if TYPE_CHECKING:
    from steadyloop_host.session.board import Board

__all__ = ["compare", "gather"]

Source = Run | Scenario | StrPath

_IN_A_RUN = (".csv", ".json", ".html")  # Any file of a saved run stands for its folder.
_STEPS_PER_REPORT = 2000


def compare(
    sources: Iterable[Source] | Mapping[str, Source],
    *,
    board: "Board | None" = None,
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Run]:
    """Run or load several loops, and return each `Run` by a label.

    Args:
        sources (list): Scenarios, runs, run folders or built-in names. A dict gives its own labels.
        board (Board): Run the scenarios there, in lockstep. Default: in this process.
        progress (function): Called with the steps done and their total. Default: none.
    """
    gathered = gather(sources)
    total = sum(each.steps for each in gathered.values() if isinstance(each, Scenario))
    runs, done = {}, 0
    for label, each in gathered.items():
        if isinstance(each, Run):
            runs[label] = each
            continue
        loop = board.session(each) if board else Simulation(each)
        while not loop.done:
            loop.step(_STEPS_PER_REPORT)
            if progress:
                progress(done + loop.k, total)
        runs[label] = loop.result()
        done += each.steps
    return runs


def gather(sources: Iterable[Source] | Mapping[str, Source]) -> dict[str, Run | Scenario]:
    """Open and label every source, so that a bad one is refused before anything runs."""
    if isinstance(sources, Mapping):
        gathered = {str(label): _open(source) for label, source in sources.items()}
    else:
        given: list[Source] = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
        gathered = dict(zip(_labels(given), map(_open, given), strict=True))
    if not gathered:
        raise InputError("nothing to compare; name some scenarios or saved runs")
    return gathered


def _open(source: Source) -> Run | Scenario:
    if isinstance(source, Run | Scenario):
        return source
    path = Path(source)
    # `tank` may be both a built-in scenario and the folder of a saved run: the run was put there on purpose.
    built_in = os.fspath(source) in built_in_scenarios() and not (path / "summary.json").exists()
    if path.suffix in _IN_A_RUN or (path.is_dir() and not built_in):
        return load_run(path)
    return load_scenario(source)


def _labels(sources: list[Source]) -> list[str]:
    """The short name of each; where two agree, the path as given; where those agree too, a number."""
    names = [_names(source) for source in sources]
    short_counts = Counter(short for short, _ in names)
    labels: list[str] = []
    for short, full in names:
        label = stem = short if short_counts[short] == 1 else full
        copies = 1
        while label in labels:
            copies += 1
            label = f"{stem} ({copies})"
        labels.append(label)
    return labels


def _names(source: Source) -> tuple[str, str]:
    if isinstance(source, Run | Scenario):
        name = (source.scenario if isinstance(source, Run) else source).name
        return name, name
    path = Path(source)
    if path.suffix in _IN_A_RUN and not path.is_dir():
        path = path.parent
    return (path.resolve().name if path.is_dir() else path.stem), str(path)
