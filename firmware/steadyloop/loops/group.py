"""Loops that start, stop, trip and are served together.

with LoopGroup(left, right) as wheels:
    left.move(10, speed=2, accel=4)
    right.move(10, speed=2, accel=4)
    wheels.serve(until="done")
"""

from steadyloop.laws.checks import flag
from steadyloop.loops.base import Loop
from steadyloop.loops.guard import Tripped
from steadyloop.loops.ticks import schedule
from steadyloop.loops.waiting import Waiting, do_chores, load
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_MOST = const(8)  # as many as the link has numbers for
_LOOK = const(5)  # milliseconds between looks at a FastLoop, whose trip calls no Python


class LoopGroup(Waiting):
    """Loops that start and stop together. A trip or an error in one sets every safe output.

    It has the four waits of `PinLoop`, which raise that trip or error.

    Args:
        *loops (loops): Up to eight.
        stop_all (flag): If false, the others continue, and a wait raises only when the last has stopped.
            Default: True.

    Attributes:
        loops (loops): The members.
        running (flag): Whether any of them runs.
        done (flag): Whether all ramps, profiles and moves have ended.
        error (exception): What stopped the first of them. A trip's message starts with that loop's name.
    """

    def __init__(self, *loops: "Any", stop_all: bool = True) -> None:
        if not 0 < len(loops) <= _MOST:
            raise ValueError(f"loops must be from 1 to {_MOST} loops, each as an argument of its own")
        names = [getattr(loop, "name", None) for loop in loops]
        for at, loop in enumerate(loops):
            if not isinstance(loop, Loop):
                raise ValueError(f"loops must be PinLoops or FastLoops, not {loop!r}")
            if loop in loops[:at] or (loop._group and loop.running):
                raise ValueError(f"loops has {loop.name or 'one'} twice, or it is running in another group")
            if loop.name and loop.name in names[:at]:
                raise ValueError(f"loops has two with the name {loop.name!r}; give each its own")
        self.loops, self._stop_all = loops, flag("stop_all", stop_all)
        self._first: Any = None  # the loop that failed
        self._error: BaseException | None = None
        self._automatic = 0  # a bit for each that `_fail` has put in manual mode
        self._timer: Any = None
        self._spread_softly = self._spread  # Binding it in an interrupt would allocate.
        for loop in loops:
            loop._group = self

    @property
    def running(self) -> bool:
        """Whether any of them is."""
        return any(loop.running for loop in self.loops)

    @property
    def done(self) -> bool:
        return all(loop.done for loop in self.loops)

    @property
    def error(self) -> "BaseException | None":
        """What stopped the first of them. A trip's message begins with that loop's name."""
        for loop in self.loops:
            if self._error is None and loop._fault():
                return _named(self._first or loop)
        return self._error or self._kept

    @property
    def _server(self) -> "Any":
        for loop in self.loops:  # A generator would allocate.
            if not loop._server:
                return None
        return self.loops[0]._server

    @property
    def _kept(self) -> "Any":
        for loop in self.loops if self._stop_all else ():
            if loop._kept:
                return loop._kept
        return None

    def start(self) -> None:
        """Start them within a millisecond. If one cannot start, none is left running."""
        self._end_looks()  # They would take the last run's trip for a new one.
        if not self.running or self._stop_all:
            self._first = self._error = None
        if self._kept or (self._stop_all and any(loop._stopped for loop in self.loops)):
            for loop in self.loops:
                loop._stop_output()
        waiting = [loop for loop in self.loops if not loop.running]
        timed = [loop for loop in waiting if loop._steers]
        try:
            for loop in timed:  # That takes tens of milliseconds, so no timer starts until all are ready.
                loop._prepare()
            for loop in waiting:
                if loop not in timed:
                    loop.start()
            for loop in timed:
                loop._go()
        except BaseException:
            self.stop()
            raise
        if self._first and self._stop_all:  # It failed while a later one was starting.
            self._spread(None)
        elif self._stop_all and not all(loop._steers for loop in self.loops):
            self._timer = __import__("machine").Timer(period=_LOOK, callback=self._look)

    def stop(self) -> None:
        """Set every safe output, even if one of the writes raises."""
        failure = None
        for loop in self.loops:
            try:
                loop.stop()
            except BaseException as error:
                failure = failure or error
        self._end_looks()
        if failure:
            raise failure

    def reset(self) -> None:
        """Clear the trips and the Stop that are stored."""
        held = [loop for loop in self.loops if loop._stopped]
        for loop in self.loops:  # First, since no store is written while a fast loop drives.
            loop._clear_stop()
        for loop in held:
            loop._go_on()

    def _fail(self, failed: "Any", hard: bool) -> None:
        """A loop has stopped with an error. In a `hard` interrupt the others' `write` may not be callable."""
        if self._first is None:
            self._first = failed
            if not self._stop_all:
                return
            if not hard:
                return self._spread(None)
            for at in range(len(self.loops)):
                loop = self.loops[at]
                if loop.running:
                    self._automatic |= (loop._held() < 0) << at
                    loop._hold(loop._safe)
            try:
                schedule(self._spread_softly, None)
            except (
                Exception
            ):  # Its queue is full. Each next sample writes the safe output, and a wait stops it.
                pass

    def _spread(self, _: object) -> None:
        self._error = error = _named(self._first)
        automatic, self._automatic = self._automatic, 0
        for at, loop in enumerate(self.loops):
            if loop.running:
                loop._errors[0] = error
                try:
                    loop.stop()
                except Exception:  # Its own timer goes on trying.
                    pass
            if automatic >> at & 1 and not loop._stopped:
                loop._go_on()

    def _look(self, _: object) -> None:
        for loop in self.loops:
            if not loop.running and loop._fault():
                self._fail(loop, False)

    def _end_looks(self) -> None:
        if self._timer:
            self._timer.deinit()
            self._timer = None

    def _end(self, seconds: "float | None", until: "Any") -> "Any":
        return [loop._end(seconds, until) for loop in self.loops]

    def _rest(self, end: "Any") -> int:
        least = -1
        for at in range(len(self.loops)):
            loop = self.loops[at]
            ms = loop._rest(end and end[at])
            if ms >= 0:
                least = ms if least < 0 else min(ms, least)
            elif not loop.running:
                if self._stop_all and loop._fault():
                    return -1
            elif end[at] != "done":
                return -1
        return least

    def _count_waits(self, more: int) -> None:
        for loop in self.loops if self._stop_all else ():
            loop._count_waits(more)

    def _conclude(self, serving: bool) -> None:
        self._look(None)
        if self._first and self._stop_all:
            self._spread(None)
        if not self.running:
            do_chores(True)
            first = self._first
            if serving:
                self._server.tell_end(first or self.loops[0], first and self.error)
            if first:
                if isinstance(self.error, Tripped):
                    raise self.error
                first._raise_error()

    def _interrupted(self) -> None:
        for loop in self.loops:
            loop._interrupted()

    def _load_server(self) -> None:
        load("server", "link").serve(*self.loops)


def _named(loop: "Any") -> "BaseException":
    error = loop._fault()
    return Tripped(f"{loop.name}: {error}") if loop.name and isinstance(error, Tripped) else error
