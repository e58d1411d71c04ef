"""The thread that keeps a live loop polled, whatever those who watch it do, and joins it again if it goes."""

import math
import queue
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from typing import Any, Self

from steadyloop_host.errors import BoardError, NoPort
from steadyloop_host.watch import samples
from steadyloop_host.watch.live import LiveLoop
from steadyloop_host.watch.step_test import StepTest
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants.base import Floats

Opener = Callable[[bool], AbstractContextManager[LiveLoop]]  # is told whether this is a later try

_RETRY = 0.5  # seconds
_CLOSING = 5.0  # seconds that the thread gets to end a test and close the board
_OVERDUE = 3.0  # seconds
_SLOW = 0.5  # seconds
_MARKS = 200
_UNDONE = 50


@dataclass
class _Record:
    """What is kept of one loop, through any loss of its board."""

    history: samples.History = field(default_factory=samples.History)
    marks: deque[tuple[float, str]] = field(default_factory=lambda: deque(maxlen=_MARKS))
    earlier: deque[dict[str, Any]] = field(default_factory=lambda: deque(maxlen=_UNDONE))
    terms: tuple[tuple[str, ...], float] = ((), 0.0)  # their names, and since when
    offset: float = 0.0  # of the history's time from the loop's
    test: StepTest | None = None  # the latest
    whole_test: StepTest | None = None  # the last before it that ran to its end


class Station:
    """A context manager. Read its attributes from any thread; change the loop only through `do`.

    It follows all of the board's `loops`, and operates the one that is selected, `loop`.
    With `on_cue` it waits for its first watcher, who then sees a simulation from its start.
    `trouble` says why there is no loop at present, and `news` why there was none before it last came back.

    `stops` grows at each stop, trip, loss and return of the loop. A request names the count that its sender
    had seen, and `do` refuses an old one. The count's last rise comes after the change of state, so
    read `stops` first: a count that is still valid is then never shown with a state from before the stop.
    """

    def __init__(
        self, opener: Opener, *, restart: Callable[[], object] | None = None, on_cue: bool = False
    ) -> None:
        self.loops: list[LiveLoop] = []
        self.selected = 0
        self.tests = self.returns = self.stops = 0
        self.test_began = 0.0
        self.trouble = self.news = ""
        self.restart = restart
        self.port_is_there = True
        self._carried: dict[str, Any] | None = None  # gains for the next loop that is joined
        self._opener = opener
        self._records: dict[int, _Record] = defaultdict(_Record)
        self._lock = threading.Lock()
        self._jobs: queue.SimpleQueue[tuple[Callable[[], None], Future]] = queue.SimpleQueue()
        self._open = ExitStack()
        self._closing, self._cue = threading.Event(), threading.Event()
        if not on_cue:
            self._cue.set()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._heard, self._asked = time.monotonic(), math.inf
        self._halt: tuple[bool, bool] = (False, False)  # stopped and tripped, as last counted
        self._keep_stopped = False  # until the operator chooses a mode, whatever loop is joined

    def __enter__(self) -> Self:
        self.loops = self._open.enter_context(self._opener(False)).loops()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._cue.set()
        self._thread.join(_CLOSING)

    @property
    def loop(self) -> LiveLoop:
        loops = self.loops
        return loops[min(self.selected, len(loops) - 1)]

    @property
    def test(self) -> StepTest | None:
        return self._records[self.selected].test

    @property
    def best_test(self) -> StepTest | None:
        """The last test that ran to its end; or, if none has, the last that has ended."""
        record = self._records[self.selected]
        ended = record.test if record.test and record.test.outcome else None
        return ended if ended and ended.complete else record.whole_test or ended

    @property
    def marks(self) -> deque[tuple[float, str]]:
        """What the operator did, and when."""
        return self._records[self.selected].marks

    @property
    def earlier(self) -> deque[dict[str, Any]]:
        """Controllers, for `undo`."""
        return self._records[self.selected].earlier

    @property
    def now(self) -> float:
        return self.loop.state.t + self._records[self.selected].offset

    @property
    def silent(self) -> bool:
        """Samples are overdue, though the loop has not yet been given up."""
        period = self.loop.facts.dt / getattr(self.loop, "speed", 1)
        return self._cue.is_set() and not self.trouble and time.monotonic() - self._heard > _OVERDUE + period

    @property
    def busy(self) -> bool:
        """The board is taking its time over a request, as the emulated one does over a new law."""
        return time.monotonic() - self._asked > _SLOW

    def do(
        self, job: Callable[[], object], label: str = "", *, seen: int | None = None, needs_loop: bool = True
    ) -> Future:
        """Run `job` on the loop's thread, between two polls, and then mark the plot with any `label`.

        It is refused if `seen` is given, and is no longer the count of stops when its turn comes.
        """

        def checked() -> None:
            if self.trouble and needs_loop:
                raise BoardError(self.trouble)
            if seen not in (None, self.stops):
                raise InputError(
                    "the loop was stopped, tripped or disconnected after you began this command, so it was "
                    "ignored; check the loop's state, and try again"
                )
            try:
                job()
            finally:
                self._notice_halt()
            if label:
                self._mark(label)

        future: Future = Future()
        if self.trouble and needs_loop:
            future.set_exception(BoardError(self.trouble))
        else:
            self._jobs.put((checked, future))
        self._cue.set()  # Last, so that an early stop comes before a simulation's first sample.
        return future

    def stop(self) -> Future:
        """Stop this loop, and any that is joined later. Requests that still wait in the queue are refused."""
        self._count_stop()
        return self.do(self._stop, needs_loop=False)

    def view(self, start: float, end: float, columns: int) -> Floats:
        self._cue.set()
        record = self._records[self.selected]
        with self._lock:
            rows = record.history.view(start, end, columns).copy()
        rows[rows[:, samples.T] < record.terms[1], samples.TERMS :] = math.nan  # They were another law's.
        return rows

    def everything(self) -> Floats:
        with self._lock:
            return self._records[self.selected].history.everything()

    # These are jobs for `do`.

    def select(self, number: int) -> None:
        if self.test and not self.test.outcome:
            raise InputError("a step test is running; end it first")
        self._count_stop()  # So a command that was meant for the last loop is refused,
        self.selected = number
        self._halt = self._halt_now()
        self._count_stop()  # and so is one that began with a frame from in between.

    def set_output(self, u: float) -> None:
        if self.loop.state.mode != "manual":
            raise InputError("the output can be set only in manual mode; choose Manual first")
        self.choose_mode(lambda: self.loop.manual(u))

    def begin_test(self, start: float, end: float, hold: float | None) -> None:
        if self.test and not self.test.outcome:
            raise InputError("a step test is running; end it first")
        record, test = self._records[self.selected], StepTest(self.loop, start, end, hold)
        record.whole_test = record.test if record.test and record.test.complete else record.whole_test
        record.test = test
        self.tests, self.test_began = self.tests + 1, self.now

    def end_test(self) -> None:
        if self.test:
            self.test.finish("interrupted", "the test was ended early")

    def choose_mode(self, choice: Callable[[], object]) -> None:
        """A test that has yet to see its first sample would not notice the choice, and would undo it."""
        choice()
        for other in self.loops:
            if other is not self.loop:
                other.refresh()
        self._keep_stopped = any(each.state.mode == "stopped" and each.state.running for each in self.loops)
        if self.test:
            self.test.finish("interrupted", "the test was interrupted")

    def apply(self, controller: Mapping[str, Any]) -> None:
        before = self.loop.facts.controller
        self.loop.change(controller)
        if self.loop.facts.controller != before:
            self.earlier.append(before or {})

    def start_afresh(self, end: Callable[[], object]) -> None:
        """`end` makes the loop fail. The next one gets its gains."""
        self._carried = self.loop.facts.controller
        end()

    def undo(self) -> None:
        if not self.earlier:
            raise InputError("there is no change of gains to undo")
        self.loop.change(self.earlier[-1])
        self.earlier.pop()

    def _stop(self) -> None:
        self._keep_stopped = True  # even if the connection fails now
        try:
            if not (self.trouble or self.loop.state.ended):
                self.choose_mode(self.loop.stop)
                self._mark("stop")
        finally:
            self._count_stop()  # Frames that were sent while the stop waited did not show it.

    def _mark(self, label: str) -> None:
        self.marks.append((self.now, label))

    def _count_stop(self) -> None:
        with self._lock:
            self.stops += 1

    def _halt_now(self) -> tuple[bool, bool]:
        return self.loop.state.mode == "stopped", bool(self.loop.state.tripped)

    def _notice_halt(self) -> None:
        """Count a stop or a trip that the loop reports, whoever caused it."""
        state, halt = self.loop.state, self._halt_now()
        if any(halt) and halt != self._halt:
            # A program that has ended runs again only if someone restarts it, which is a deliberate choice.
            self._keep_stopped |= state.running and not state.ended
            self._count_stop()
        if state.tripped and not self._halt[1]:
            self._mark("trip")
        self._halt = halt

    def _run(self) -> None:
        self._notice_halt()
        self._cue.wait()
        self._heard = time.monotonic()
        while not self._closing.is_set():
            try:  # A user's plant may raise anything, and the page must not go on as if it had not.
                with self._open:
                    if self.trouble:
                        self._work()
                        self._join_again()
                    while not self._closing.is_set():
                        self._work()
                        self.loops = self.loop.loops()
                        for number, loop in enumerate(self.loops):
                            self._take(number, loop.poll(wait=loop is self.loop))
            except Exception as error:
                self._lose(error)
                self._closing.wait(_RETRY)
        self._open.close()

    def _work(self) -> None:
        while not self._jobs.empty():
            job, future = self._jobs.get()
            self._asked = time.monotonic()
            try:
                job()
                future.set_result(None)
            except Exception as error:
                future.set_exception(error)
            self._asked = math.inf

    def _take(self, number: int, rows: Floats) -> None:
        self._notice_halt()
        if not len(rows):
            return
        self._heard, record, terms = time.monotonic(), self._records[number], self.loops[number].facts.terms
        shifted = rows.copy()
        shifted[:, samples.T] += record.offset
        if terms != record.terms[0]:
            record.terms = terms, shifted[0, samples.T]
        with self._lock:
            record.history.add(shifted)
        if self.test and number == self.selected:
            self.test.take(rows)

    def _lose(self, error: Exception) -> None:
        # At first that is known only of a board that said why its loop ended. Each later try tells.
        self.port_is_there = not isinstance(error, NoPort) if self.trouble else self.loop.state.ended
        if self.trouble:
            return
        expected = isinstance(error, BoardError | InputError)
        self.trouble = str(error) if expected else f"{type(error).__name__}: {error}"
        self._notice_halt()
        self._count_stop()
        if self.test:
            self.test.fail(BoardError(self.trouble))
        with self._lock:
            for number in range(len(self.loops)):
                history = self._records[number].history
                history.add(samples.gap(math.nextafter(history.span[1], math.inf)))

    def _join_again(self) -> None:
        loop = self._open.enter_context(self._opener(True))
        if self._keep_stopped:  # before the first poll, in which a simulated plant takes its first sample
            loop.stop()
        carried, self._carried = self._carried, None
        if carried and carried != loop.facts.controller:
            loop.change(carried)
        loops = loop.loops()
        for number, each in enumerate(loops):
            record = self._records[number]
            record.offset = record.history.span[1] + max(time.monotonic() - self._heard, each.facts.dt)
            if not carried:
                record.earlier.clear()
        self.loops, self.selected = loops, min(self.selected, len(loops) - 1)
        self._heard = time.monotonic()
        self.returns += 1
        self.news, self.trouble = self.trouble, ""
        self._notice_halt()
        self._count_stop()
