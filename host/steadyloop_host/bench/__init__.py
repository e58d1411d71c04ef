"""The computation time of the laws, their rivals and your own controllers, measured on a board.

timings = time_laws("pid", "my_law.py", board="pico-emu", dt=0.001)
timings["pid"].median_us
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack

from steadyloop_host import boards
from steadyloop_host.bench import subjects
from steadyloop_host.bench.measure import Bench, open_bench
from steadyloop_host.bench.results import Average, Timing, Timings
from steadyloop_host.bench.subjects import Subject
from steadyloop_host.bench.targets import judge
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.files import StrPath

__all__ = ["Timing", "Timings", "time_laws"]

# Table 5.7. Ten intervals give erf to 1e-4; the thesis does not say how many it took.
_FINE, _COARSE = subjects.simpson(500), subjects.simpson(10)
_TABLE = {  # each form, and its subjects for Lee's law and for Korkmaz's
    _FINE.name: ("npid, float", _FINE.name),
    _COARSE.name: ("npid, float", _COARSE.name),
    "float, math.erf": ("npid, float", "npid-korkmaz, float"),
    "integer (Steadyloop)": ("npid", "npid-korkmaz"),
}
_AVERAGED = {name for pair in _TABLE.values() for name in pair}
_WEIGHED = ("law", "own", "rival")
_MOST_EMULATORS = 4


def time_laws(
    *names: StrPath,
    board: str = "virtual",
    dt: float | None = None,
    image: StrPath | None = None,
    progress: Callable[[float, float, str], None] = lambda done, total, note: None,
) -> Timings:
    """Measure the computation time of controllers on a board, and return `Timings`.

    Args:
        *names (texts): Laws, scenarios, and files as "FILE.py" or "FILE.py:Class". With none, every law.
        board (text): As for `open_board`. It is soft-reset, and nothing is written to it. Default: "virtual".
        dt (s): A controller passes if its longest step fits in this period. Default: none.
        image (path): As for `open_board`. Default: the usual one.
        progress (function): Called with the work done, its total and a note. Default: none.
    """
    if dt is not None:
        dt = checks.number("dt", dt, above=0)
    chosen = subjects.choose(names)
    with_table = _AVERAGED.issubset(one.name for one in (*chosen, _COARSE, _FINE))
    extra = [_COARSE, _FINE] if with_table else []
    timed: dict[str, Timing] = {}
    means: dict[str, tuple[float, int]] = {}
    done: list[int] = []  # Threads may append safely.

    def run(bench: Bench, share: Sequence[Subject]) -> None:
        for subject in (one for one in share if one.kind in _WEIGHED):
            progress(sum(done), total, subject.name)
            bench.weigh(subject)
            done.append(1)
        bench.begin()
        # Rivals first, since allocating is quickest in an empty heap.
        for subject in sorted(share, key=lambda one: one.kind in ("law", "tenfold", "viper", "own")):
            progress(sum(done), total, subject.name)
            bench.load(subject)
            if subject.kind != "simpson":
                timed[subject.name] = bench.time(subject)
            if with_table and subject.name in _AVERAGED:
                means[subject.name] = bench.average(costly=subject is _FINE)
            done.append(_work(subject) - (subject.kind in _WEIGHED))

    progress(0, sum(map(_work, chosen + extra)), "starting the board")
    # The emulator is slow, and its figures do not depend on this computer's load: several share the work.
    count = (
        min(os.cpu_count() or 1, _MOST_EMULATORS, len(chosen + extra) // 3) if board == boards.EMULATED else 1
    )
    with ThreadPoolExecutor() as pool, ExitStack() as stack:  # Closing the boards ends the threads.
        benches = [stack.enter_context(open_bench(str(board), image)) for _ in range(count)]
        if benches[0].board.machine_code:
            chosen = subjects.in_both_forms(chosen, benches[0].board.arch)
        jobs = chosen + extra
        total = sum(map(_work, jobs))
        if count == 1:
            run(benches[0], jobs)
        else:
            for future in as_completed(map(pool.submit, [run] * count, benches, _deal(jobs, count))):
                future.result()

    rows = [timed[subject.name] for subject in chosen]
    table = [Average(form, means[lee][0], *means[other]) for form, (lee, other) in _TABLE.items() if means]
    return Timings(benches[0].board, rows, table, judge(benches[0].board, rows), dt)


def _work(subject: Subject) -> int:
    """Roughly how long the emulator takes over it."""
    if subject is _COARSE:
        return 9
    return 2 + (subject.kind in _WEIGHED) + 2 * (subject.kind == "float" and subject.name in _AVERAGED)


def _deal(jobs: Sequence[Subject], count: int) -> list[list[Subject]]:
    shares: list[list[Subject]] = [[] for _ in range(count)]
    for job in sorted(jobs, key=_work, reverse=True):
        min(shares, key=lambda share: sum(map(_work, share))).append(job)
    return shares
