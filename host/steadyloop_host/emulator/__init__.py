"""An emulated Raspberry Pi Pico: the official MicroPython image on rp2040py. For the ESP32, see esp32.py.

`Pico` runs in this process, under the caller's control. The `pico-emu` board is one of them in a process
of its own, behind a port. It counts instruction cycles at 125 MHz and knows no flash-cache misses.
"""

import os
from contextlib import AbstractContextManager

from steadyloop_host.boards.child import child_port
from steadyloop_host.emulator.image import find_image
from steadyloop_host.emulator.pico import Pico

__all__ = ["Pico", "find_image", "start"]


def start(image: str | os.PathLike[str] | None = None) -> AbstractContextManager[str]:
    """Run the `pico-emu` board for the length of a block, which is given its port."""
    return child_port("steadyloop_host.emulator.server", str(find_image(image)))
