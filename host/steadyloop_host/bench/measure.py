"""Time one subject on a board, through its raw REPL. Nothing is written to the board's flash."""

import inspect
import math
from base64 import b64decode
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from steadyloop_host import boards
from steadyloop_host.bench import stopwatch
from steadyloop_host.bench.results import Platform, Timing
from steadyloop_host.bench.script import LAW_SAMPLES, SAMPLES
from steadyloop_host.bench.subjects import Subject, encode_words, lean
from steadyloop_host.boards.ports import open_port
from steadyloop_host.compiler import thumb
from steadyloop_host.compiler.forms import MACHINE_CODE
from steadyloop_host.compiler.mpy import Format, compile_machine_code, compile_module
from steadyloop_host.errors import BoardError
from steadyloop_host.flash.survey import ask
from steadyloop_host.link.connect import connect, disconnect
from steadyloop_host.link.repl import Repl
from steadyloop_host.link.requests import PATIENCE
from steadyloop_host.session.board import is_emulated
from steadyloop_sim.inputs.files import StrPath

RUNS = 500  # of Table 5.7

_TICK_ERROR = 0.4  # microseconds: the standard deviation of one reading
_PRECISION = 0.008  # the standard deviation wanted for each step's figure, as a share of it
_MOST_PASSES = 300
_MOST_EMULATED_PASSES = 16
_ROUNDS = 5  # Each step's figure is the median of these. The emulator needs just one.
_ENOUGH_US = 3e6  # A slow controller gets no more rounds once it has run this long.
_SILENCE = 60.0  # seconds that a board may work without a word
_EMULATOR_SLOWNESS = 10
_CUES = {"": 0, "start": 0, "resume": stopwatch.RESUME, "adopt": stopwatch.ADOPT}

_SURVEY = """
import sys
clock = None
if sys.implementation.name == "micropython" and sys.platform not in ("linux", "darwin", "win32"):
    import machine
    clock = machine.freq()
from steadyloop import PID
answer = (clock[0] if isinstance(clock, tuple) else clock, getattr(sys.implementation, "_mpy", 0),
          hasattr(PID.step, "bind"))
"""
# A program of its own, so that no stale word on the stack keeps a constructor's garbage alive.
_HEAP = "import gc\ngc.collect()\nanswer = gc.mem_alloc()"
_INPUTS = """
from binascii import a2b_base64
import steadyloop
steadyloop.LAWS = steadyloop.LAWS  # which is otherwise parsed at each use
def words(text):
    return array("i", a2b_base64(text))
def load(text):
    return steadyloop.load(list(words(text)))
def with_steps(steps, make):
    from steadyloop import loader
    usual = [(getattr(steadyloop, name), getattr(steadyloop, name).step) for name in steps]
    for kind, _ in usual:
        kind.step = loader.load(steps[kind.__name__]).step
    made = make()
    for kind, step in usual:
        kind.step = step
    return made
samples = words({!r})
samples = [tuple(samples[k : k + 3]) for k in range(0, len(samples), 3)]
kept = None
kept = set(globals())
def clear():
    for name in list(globals()):
        if name not in kept and name != "clear":
            del globals()[name]
"""


@contextmanager
def open_bench(name: str, image: StrPath | None) -> Iterator["Bench"]:
    """Start or open a board that has this release's firmware, and leave it at its prompt afterwards."""
    with boards.start(name, image) as (kind, address), open_port(address) as port:
        slowness = _EMULATOR_SLOWNESS if kind in boards.EMULATORS else 1
        link, runtime = connect(port, patience=slowness * PATIENCE)
        emulated = is_emulated(kind, port.name, link, runtime)
        disconnect(link)
        repl = Repl(port, timeout=slowness * _SILENCE)
        repl.enter(patience=slowness * 10)
        try:
            yield Bench(repl, kind, runtime, emulated=emulated)
        finally:
            with suppress(BoardError):
                if kind == boards.SERIAL:  # Any other ends here.
                    repl.enter()  # It may be in the middle of a pass.
                    repl.soft_reset()
                    repl.leave()


class Bench:
    def __init__(self, repl: Repl, kind: str, runtime: str, *, emulated: bool) -> None:
        self._repl = repl
        self._held: dict[str, int] = {}
        self._loop_us = 0.0
        self._counts_bytes = runtime.startswith("MicroPython")
        # Of the subject on the board: which rows are steps, and whether they allocate.
        self._steps: list[int] = []
        self._litters = False

        clock, mpy, machine_code = ask(repl, _SURVEY)
        if emulated:
            repl.timeout = _EMULATOR_SLOWNESS * _SILENCE
        self._rounds = 1 if emulated else _ROUNDS
        native = Format.decode(mpy)
        arch = native.arch if native.arch and native.buildable else "armv6m"

        self.board = Platform(kind, runtime, clock, emulated, arch, None, machine_code)

    def weigh(self, subject: Subject) -> None:
        """Note the RAM that importing and building `subject` holds, from a soft reset. Before `begin`."""
        if self._counts_bytes:
            self._restart()
            before = ask(self._repl, _HEAP)
            self._repl.exec(f"{subject.definition}\nlaw = {subject.make}")
            self._held[subject.name] = ask(self._repl, _HEAP) - before

    def begin(self) -> None:
        """Put the stopwatch and the inputs on the board, and time the calling loop and a collection."""
        words = [word for r, y, after in LAW_SAMPLES for word in (r, y, _CUES[after])]
        self._restart()
        self._repl.exec(lean(inspect.getsource(stopwatch)) + _INPUTS.format(encode_words(words)))
        self._loop_us = self._loop_cost()
        if self._counts_bytes:
            pauses = [ask(self._repl, "answer = collection()") for _ in range(self._rounds)]
            self.board = replace(self.board, collection_us=float(np.median(pauses)))

    def time(self, subject: Subject) -> Timing:
        """Every figure of `subject`, which has been loaded."""
        tally, allocated = ask(self._repl, "answer = pilot(start, rows)")
        first = _microseconds(tally)
        seen = first[[k for k in self._steps if k < len(first)]] - self._loop_us
        self._litters = allocated > 0

        typical = max(float(np.median(seen)), 1e-3)
        most = _MOST_EMULATED_PASSES if self.board.emulated else _MOST_PASSES
        passes = min(math.ceil((_TICK_ERROR / _PRECISION / typical) ** 2), most)
        if self.board.emulated and passes == 1 and len(seen) == len(self._steps):
            times = seen
        else:
            rounds = self._laps(passes)
            times, passes = np.median(rounds, axis=0), passes * len(rounds)
        times = np.maximum(times, 0)

        first_steps = np.array([bool(sample.after) for sample in subject.samples])
        switches = np.array([k in subject.switches for k in range(len(times))])
        running = times[~first_steps & ~switches]
        pause = (self.board.collection_us or 0) if allocated else 0
        return Timing(
            subject.name,
            subject.kind,
            subject.law,
            mean_us=float(running.mean()),
            median_us=float(np.median(running)),
            p99_us=float(np.percentile(running, 99)),
            worst_us=float(running.max()),
            hand_over_us=float(times[first_steps].max()),
            switch_us=float(times[switches].max()) if switches.any() else None,
            passes=passes,
            allocated_bytes=allocated / len(seen) if self._counts_bytes else None,
            ram_bytes=self._held.get(subject.name),
            line_bytes=subject.line_bytes,
            mpy_bytes=self._mpy_size(subject),
            longest_us=float(times.max()) + pause,
            form=subject.form if self._counts_bytes else None,
        )

    def average(self, *, costly: bool = False) -> tuple[float, int]:
        """The mean step of the subject that has been loaded, and over how many runs.

        That is `RUNS`; but of a `costly` one the emulator, which would need a quarter of an hour, runs a few.
        """
        running = len(SAMPLES) - 1
        if costly and self.board.emulated:
            self._repl.exec("rows = [(k,) + row[1:] for k, row in enumerate(rows[:1] + rows[15::20])]")
            self._steps = list(range(1, ask(self._repl, "answer = len(rows)")))
            rounds, runs = self._laps(1), len(self._steps)
        else:
            rounds, runs = self._laps(RUNS // running)[:, 1 : running + 1], RUNS
        return max(float(np.median(rounds.mean(axis=1))), 0), runs

    def load(self, subject: Subject) -> None:
        """Replace the last subject with this one."""
        self._litters = self._counts_bytes  # until `time` finds out
        self._repl.exec("clear()")
        if not subject.loaded:
            self._repl.exec(f"{subject.definition}\ndef make():\n return {subject.make}")
        steps = "bytes([row[0] for row in rows if not row[1]])"
        self._steps = list(ask(self._repl, f"start, rows = {subject.harness}\nanswer = {steps}"))

    def _restart(self) -> None:
        self._repl.enter(patience=self._repl.timeout)  # A user's file may have started a loop.
        self._repl.soft_reset()

    def _laps(self, passes: int) -> NDArray[np.float64]:
        """The microseconds of each step (a column) in each round (a row)."""
        rounds: list[NDArray[np.float64]] = []
        while len(rounds) < self._rounds and passes * np.sum(rounds) < _ENOUGH_US:
            if self.board.desktop:  # Its speed drifts.
                self._loop_us = self._loop_cost()
            tally = ask(self._repl, f"answer = lap(play, start, rows, {passes}, {self._litters})")
            rounds.append(_microseconds(tally)[self._steps] - self._loop_us)
        return np.array(rounds)

    def _loop_cost(self) -> float:
        rows, passes = f"[(k, None, k, k) for k in range({len(SAMPLES)})]", 3 if self.board.emulated else 50
        return float(
            _microseconds(ask(self._repl, f"answer = lap(mime, int, {rows}, {passes}, False)"))[1:].mean()
        )

    def _mpy_size(self, subject: Subject) -> int | None:
        machine_code = subject.form == MACHINE_CODE and thumb.available()
        build = compile_machine_code if machine_code else compile_module
        try:
            return sum(
                len(build(source.encode(), "module.py", self.board.arch)) for source in subject.modules
            )
        except BoardError:
            return None


def _microseconds(tally: bytes) -> NDArray[np.float64]:
    """Each row's mean reading."""
    total, count, _ = np.frombuffer(b64decode(tally), "<i4").reshape(-1, 3).T
    return total / np.maximum(count, 1)
