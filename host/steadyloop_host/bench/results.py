"""The figures of one run of the bench. Times are in microseconds, net of the calling loop."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Platform:
    kind: str  # as `open_board` has it
    runtime: str
    clock_hz: int | None  # None on a desktop
    emulated: bool
    arch: str  # what the .mpy sizes are for
    collection_us: float | None  # to collect a full heap; None under CPython
    machine_code: bool = False  # whether the laws are installed as that

    @property
    def desktop(self) -> bool:
        return self.clock_hz is None


@dataclass(frozen=True)
class Timing:
    """One controller. The mean, median, p99 and worst are of its running steps; the others stand beside."""

    name: str
    kind: str  # "law", "tenfold", "viper", "own", "float", "rival" or "floor"
    law: str | None
    mean_us: float
    median_us: float
    p99_us: float
    worst_us: float
    hand_over_us: float  # the slowest first step after a start, `resume` or `adopt`
    switch_us: float | None  # the slowest step at which a schedule changes its gains
    passes: int  # over the inputs
    allocated_bytes: float | None  # by a step, on average; None under CPython
    ram_bytes: int | None  # with the delay line; of the laws, your controllers and simple-pid
    line_bytes: int
    mpy_bytes: int | None  # None if mpy-cross cannot compile it
    longest_us: float  # the slowest step of any sort, plus a collection if it allocates
    form: str | None = None  # of a kernel under MicroPython: "machine code" or "viper"

    @property
    def max_rate_hz(self) -> float | None:
        return 1e6 / self.longest_us if self.longest_us > 0 else None


@dataclass(frozen=True)
class Average:
    """A row of Lee's Table 5.7: one form of each of his two laws, the second averaged over `runs` steps."""

    form: str
    npid_us: float
    korkmaz_us: float
    runs: int

    @property
    def ratio(self) -> float | None:
        return ratio(self.korkmaz_us, self.npid_us)


@dataclass(frozen=True)
class Target:
    """A figure that the laws are held to. `met` is None on boards that the targets were not set for."""

    name: str
    what: str
    value: float | None
    unit: str
    limit: float
    at_least: bool
    aim: float | None
    met: bool | None


@dataclass(frozen=True)
class Timings:
    """Returned by `time_laws`. `timings["pid"]` is one row.

    Attributes:
        board (platform): Where they were measured.
        rows (list): For each controller: `mean_us`, `median_us`, `p99_us`, `worst_us`, `hand_over_us` and
            more.
        table_5_7 (list): The times for Lee's Table 5.7.
        targets (list): The project's speed targets, as ratios between these rows.
        dt (s): The period that was asked for, or None.
        passed (flag): Whether the laws and your own controllers fit in `dt`.
    """

    board: Platform
    rows: list[Timing]
    table_5_7: list[Average]
    targets: list[Target]
    dt: float | None

    def __getitem__(self, name: str) -> Timing:
        return {row.name: row for row in self.rows}[name]

    def speedup(self, row: Timing) -> float | None:
        """How many times as fast as simple-pid it is, by their means."""
        return ratio(next(one for one in self.rows if one.kind == "rival").mean_us, row.mean_us)

    def share(self, row: Timing) -> float | None:
        """The share of `dt` that its longest step takes; 1 is all of it."""
        return row.longest_us / 1e6 / self.dt if self.dt else None

    def fits(self, row: Timing) -> bool | None:
        share = self.share(row)
        return None if share is None else share <= 1

    @property
    def failures(self) -> list[Timing]:
        """The laws and the user's controllers that do not fit in `dt`. Rivals do not count."""
        return [row for row in self.rows if row.kind in ("law", "own") and self.fits(row) is False]

    @property
    def passed(self) -> bool:
        return not self.failures

    def summary(self) -> dict[str, Any]:
        """What `steadyloop bench --json` prints."""
        return {
            "board": {**asdict(self.board), "desktop": self.board.desktop},
            "method": METHOD,
            "dt": self.dt,
            "passed": self.passed,
            "rows": [
                {
                    **asdict(row),
                    "max_rate_hz": row.max_rate_hz,
                    "speedup": self.speedup(row),
                    "share": self.share(row),
                    "fits": self.fits(row),
                }
                for row in self.rows
            ],
            "table_5_7": [{**asdict(row), "ratio": row.ratio} for row in self.table_5_7],
            "targets": [asdict(target) for target in self.targets],
        }


PUBLISHED = Average("the thesis: MATLAB, Core 2 Duo", 346.3, 34_484.2, 500)  # Lee (2015), Table 5.7

METHOD = (
    "100 steps (settled, large error, saturated both ways), each timed with ticks_us and averaged over "
    "repeated passes; the calling loop is subtracted, and garbage collection is timed apart"
)


def ratio(over: float, under: float) -> float | None:
    """None where the divisor is lost in a desktop's noise."""
    return over / under if under > 0 else None
