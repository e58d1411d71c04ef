"""An ESP32's hardware timers go by number, and whoever starts one last takes it over, with no error."""

import time

from steadyloop.generated.sample_words import DUE, PERIOD
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


def free_timer(loops: "list[Any]") -> "tuple[Any, int]":
    """The first timer that none of these loops has, and its number."""
    from machine import Timer

    taken = [loop._timer for loop in loops]
    for number in range(4):
        try:
            timer = Timer(number)
        except ValueError:  # An ESP32-C3 has two. Before v1.25, its 2 and 3 are those two again.
            break
        if timer not in taken:
            return timer, number
    raise RuntimeError("each of the chip's timers already runs a loop; stop one first")


def check_timer(loop: "Any") -> None:
    """A sample is overdue. Stop the loop unless the next one comes: a full queue can drop a callback."""
    w = loop._w
    due = w[DUE]
    for _ in range(w[PERIOD] // 10000 + 10):
        time.sleep_ms(10)
        if w[DUE] != due or not loop.running:
            return
    loop.error = RuntimeError(f"something else took the loop's Timer({loop._number}); use another number")
    loop.stop()
