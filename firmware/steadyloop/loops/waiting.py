"""What a loop and a group of loops share: `with`, and the waits that raise their errors.

A wait is several small functions with many branches, for the sake of a soft timer. MicroPython runs its
callback only at a branch, and takes a large function's frame from the heap, which can take 0.1 ms.
"""

import sys
import time

from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable, Self  # noqa: UP035

entered: "list[Any]" = []  # those that are inside their `with`
chores: "list[Callable[[bool], object]]" = []  # see `do_chores`


class Waiting:
    _server: "Any" = None
    _kept: "Any" = None  # a trip from before the last reset, which nobody has cleared

    def start(self) -> None:
        raise NotImplementedError

    def stop(self) -> None:
        raise NotImplementedError

    def wait(self, seconds: "float | None" = None, *, until: "float | str | None" = None) -> None:
        """Sleep while the loop runs. If a trip or an error stops the loop, it is raised here.

        Args:
            seconds (s): How long to wait. Default: for ever.
            until (s): Wait until this time after the first sample; a change made then acts on the sample that
                is due. Or "done", for the end of the ramp, profile or move. Default: none.
        """
        self._wait(None if seconds is None is until else self._end(seconds, until), False)

    def serve(self, seconds: "float | None" = None, *, until: "float | str | None" = None) -> None:
        """Wait, and answer `steadyloop watch` and `steadyloop record`. The parameters are as in `wait`."""
        self._wait(None if seconds is None is until else self._end(seconds, until), True)

    def wait_async(self, seconds: "float | None" = None, *, until: "float | str | None" = None) -> "Any":
        """`wait` for asyncio. The parameters are as in `wait`."""
        return load("asynchronous").wait(self, seconds, until, False)

    def serve_async(self, seconds: "float | None" = None, *, until: "float | str | None" = None) -> "Any":
        """`serve` for asyncio. One task may serve while others wait. The parameters are as in `wait`."""
        return load("asynchronous").wait(self, seconds, until, True)

    def __enter__(self) -> "Self":
        entered.append(self)
        try:
            self.start()
        except BaseException:
            entered.remove(self)
            raise
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        try:
            self.stop()
        finally:
            if self in entered:
                entered.remove(self)
            do_chores(True)

    def _wait(self, end: "Any", serving: bool) -> None:
        if self._kept and not (serving or self._server):
            raise self._kept
        self._count_waits(1)
        try:
            self._idle(end, serving)
        except BaseException:
            self._count_waits(-1)
            self._interrupted()
            raise
        self._count_waits(-1)
        self._conclude(serving)

    def _idle(self, end: "Any", serving: bool) -> None:
        idle = self._idler(serving) if serving or self._server else time.sleep_ms
        while True:
            if chores:
                do_chores(False)
            ms = self._rest(end)
            if ms < 0:
                return
            idle(ms)

    def _idler(self, serving: bool) -> "Callable[[int], object]":
        """A function that passes at most so many milliseconds."""
        if not serving:
            self._server.leave()
            return time.sleep_ms
        if not self._server:
            self._load_server()
        self._server.nap(0)
        return self._server.nap

    def _end(self, seconds: "float | None", until: "Any") -> "Any":
        """What `_rest` takes for that end of a wait."""
        raise NotImplementedError

    def _rest(self, end: "Any") -> int:
        """The milliseconds for which a wait may sleep; or -1 if it is over."""
        raise NotImplementedError

    def _count_waits(self, more: int) -> None:
        """An error that no wait will raise is printed."""
        raise NotImplementedError

    def _conclude(self, serving: bool) -> None:
        """A wait is over. Raise what ended it."""
        raise NotImplementedError

    def _interrupted(self) -> None:
        """Ctrl-C or an error has ended a wait, and perhaps the program."""
        raise NotImplementedError

    def _load_server(self) -> None:
        raise NotImplementedError


def started() -> "Any":
    """Each PinLoop that has been started, and each FastLoop's sampler."""
    return getattr(sys.modules.get("steadyloop.loop"), "_started", ())


def do_chores(stopped: bool) -> None:
    """Work that only the main program may do: between the naps of a wait, or after a loop has `stopped`."""
    for chore in chores:
        chore(stopped)


def load(name: str, folder: str = "loops") -> "Any":
    """A module that only some programs need."""
    name = "steadyloop." + folder + "." + name
    return sys.modules.get(name) or __import__(name, None, None, ("__name__",))


def expect_asyncio() -> None:
    """In a program that has asyncio, load all that its waits need before there are tasks to hold up."""
    if "asyncio" in sys.modules and sys.implementation.name == "micropython":
        load("asynchronous")


expect_asyncio()
