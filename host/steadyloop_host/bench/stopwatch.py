"""Time every step of a script of inputs. This file runs on the board.

The clock counts whole microseconds, which is coarse beside a step. But a reading is right on average if the
step starts at a random moment within a tick, so the script is played many times from the same state, and
each step's readings are added up.
"""

import gc
from array import array
from binascii import b2a_base64

from steadyloop.loops.ticks import ticks_diff, ticks_us
from steadyloop.viper import TYPE_CHECKING, const, micropython, ptr32

if TYPE_CHECKING:
    from typing import Any

RESUME = const(2)
ADOPT = const(3)
RETUNED = const(4)  # the mode that `adopt` leaves a law in


def of_law(law: "Any", samples: "Any") -> "Any":
    """`start`, which gives the step of the controller as new, and the rows to `play` it."""

    def start() -> "Any":
        law.resume(32768, False)
        return law.step

    def adopt(a: int, b: int) -> None:
        getattr(law, "law", law).w[0] = RETUNED

    rows: Any = [(0, max, 0, 0)]
    for r, y, after in samples:
        if after >= RESUME:
            rows.append((len(rows), adopt if after == ADOPT else law.resume, 40000, True))
        rows.append((len(rows), None, r, y))
    return start, rows


def of_class(make: "Any", samples: "Any", scale: float) -> "Any":
    rows = [(k + 1, None, r * scale, y * scale) for k, (r, y, _) in enumerate(samples)]
    return lambda: make().step, [(0, max, 0, 0)] + rows  # noqa: RUF005


def of_simple_pid(make: "Any", samples: "Any", scale: float, dt: float) -> "Any":
    """It is called as `pid(y, dt)`; setting its setpoint is not timed."""
    pid = make()

    def start() -> "Any":
        pid.reset()
        return pid.__call__

    def aim(r: float, b: int) -> None:
        pid.setpoint = r

    rows: Any = []
    last = None
    for r, y, _ in samples:
        if r != last:
            rows.append((len(rows), aim, r * scale, 0))
        rows.append((len(rows), None, y * scale, dt))
        last = r
    return start, rows


def play(step: "Any", rows: "Any", stamps: "Any", now: "Any") -> None:
    """A row with a cue is no step: it prepares the next. The first row must be one, to start the clock."""
    for k, cue, a, b in rows:
        if cue:
            cue(a, b)
        else:
            step(a, b)
        stamps[k] = now()


def mime(step: "Any", rows: "Any", stamps: "Any", now: "Any") -> None:
    """`play` without the step: the cost to subtract."""
    for k, cue, a, b in rows:
        if cue:
            cue(a, b)
        stamps[k] = now()


@micropython.viper
def add(tally: object, stamps: object):  # type: ignore[no-untyped-def]  # Viper has no `-> None`.
    """Add a pass to the tally: for each row, the sum of its readings, their number, and the least of them.

    A reading of over twice the least was interrupted, and is left out.
    """
    words = ptr32(tally)
    k = last = 0
    for stamp in stamps:  # type: ignore[attr-defined]
        took = (int(stamp) - last) & 0x3FFFFFFF  # The clock wraps.
        last = int(stamp)
        least = words[k + 2]
        if words[k + 1] == 0 or least > 2 * took + 2:
            words[k] = 0
            words[k + 1] = 0
            least = took
        if k and took <= 2 * least + 2:
            words[k] += took
            words[k + 1] += 1
            if took < least:
                least = took
            words[k + 2] = least
        k += 3


def lap(loop: "Any", start: "Any", rows: "Any", passes: int, litters: bool) -> bytes:
    """The tally of so many `passes`. `start()` gives the step of a controller as new."""
    tally, stamps = array("i", bytes(12 * len(rows))), [0] * len(rows)
    for count in range(passes):
        step = None  # There may be no room for two controllers.
        step = start()
        if litters:
            gc.collect()
        for _ in range(count & 31):  # Passes of one length could keep in step with the clock.
            pass
        loop(step, rows, stamps, ticks_us)
        add(tally, stamps)
    return b2a_base64(tally)


def pilot(start: "Any", rows: "Any") -> "tuple[bytes, int]":
    """One pass, with the collector off: its tally, and the bytes allocated in all.

    If the heap fills, the pass is cut short.
    """
    used = getattr(gc, "mem_alloc", int)
    tally, stamps, step = array("i", bytes(12 * len(rows))), [0] * len(rows), start()
    gc.collect()
    gc.disable()
    try:
        before = used()
        play(step, rows, stamps, ticks_us)
        allocated = used() - before
    except MemoryError:
        gc.enable()
        if len(rows) < 4:
            raise
        step = None
        return pilot(start, rows[: len(rows) // 2])
    finally:
        gc.enable()
    add(tally, stamps)
    return b2a_base64(tally), allocated


def collection() -> int:
    """The microseconds that it takes to collect a heap full of garbage."""
    gc.collect()
    gc.disable()
    size = gc.mem_free()  # type: ignore[attr-defined]
    while size > 2048:
        try:
            bytearray(size - 1024)
        except MemoryError:
            size //= 2
    began = ticks_us()
    gc.collect()
    took = ticks_diff(ticks_us(), began)
    gc.enable()
    return took
