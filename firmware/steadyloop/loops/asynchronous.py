"""The waits as coroutines. Between any two `await`s they work for a few milliseconds."""

import asyncio
import sys

from steadyloop.loops.ticks import ticks_diff, ticks_us
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_POLL = const(10)  # milliseconds between looks at the port while a host is attached,
_LOOK = const(250)  # and the most between any two looks
_TURN = const(3000)  # microseconds after which no further request is begun

_waiting: "Any" = sys.modules["steadyloop.loops.waiting"]  # which may be what is importing this
for _name in ("details", "operator", "server"):  # Now, since each takes 20 ms or more.
    _waiting.load(_name, "link")
_sleep_ms: "Any" = getattr(asyncio, "sleep_ms", lambda ms: asyncio.sleep(ms / 1000))


async def wait(loop: "Any", seconds: "float | None", until: "Any", serving: bool) -> None:
    """`loop` may be a group."""
    end = None if seconds is None is until else loop._end(seconds, until)
    members = getattr(loop, "loops", (loop,))
    loop._count_waits(1)
    try:
        for each in members:
            if serving and not each._server:
                each._load_server()
            await _sleep_ms(0)  # Also so that a task which was made to serve the loop has begun.
        if loop._kept and not members[0]._server:
            raise loop._kept
        while True:
            _waiting.do_chores(False)
            ms = loop._rest(end)
            if ms < 0:
                break
            if serving:
                ms = min(ms, _answer(loop._server))
            elif loop._server:  # Another task may be serving it.
                loop._server.check_lease()
            await _sleep_ms(min(ms, _LOOK))
    except asyncio.CancelledError:  # The program goes on, and so does the loop unless a `with` ends.
        if serving:
            loop._server.leave()
        raise
    except BaseException:
        loop._interrupted()
        raise
    finally:
        loop._count_waits(-1)
    loop._conclude(serving)


def _answer(served: "Any") -> int:
    """Take a turn at the port. Returns the milliseconds until the next."""
    start = ticks_us()
    served.patient = False
    try:
        while served.send_more() and served.nap(0):
            if ticks_diff(ticks_us(), start) > _TURN:
                return 0
    finally:
        served.patient = True
    return served.attend(_POLL if served._attached else _LOOK)


def _stop_entered(spared: "Any") -> None:
    for loop in _waiting.entered[::-1]:
        if loop not in spared:
            loop.__exit__(None, None, None)


def _end_blocks_with_scheduler(core: "Any") -> None:
    """MicroPython's scheduler abandons its tasks when it ends, as on Ctrl-C, where CPython's cancels them.

    A `with` block in a task would never end, and its heater would stay on. So end those blocks here.
    """
    run, poll = core.run_until_complete, core.IOQueue.wait_io_event

    def run_until_complete(main_task: "Any" = None) -> "Any":
        outside = _waiting.entered[:]
        try:
            return run(main_task)
        finally:
            _stop_entered(outside)

    def wait_io_event(queue: "Any", ms: int) -> None:
        """Where a scheduler that began before this module was loaded spends its idle time."""
        try:
            poll(queue, ms)
        except KeyboardInterrupt:
            _stop_entered(())
            raise

    core.run_until_complete, core.IOQueue.wait_io_event = run_until_complete, wait_io_event


if "asyncio.core" in sys.modules:
    _end_blocks_with_scheduler(sys.modules["asyncio.core"])
