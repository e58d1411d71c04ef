"""The kinds of board. Each starts something and yields a port that pyserial opens; the link does the rest."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike

__all__ = ["EMULATED", "EMULATORS", "ESP32", "KINDS", "SERIAL", "counts_cycles", "start"]

# `--board`, and the module whose `start` is that kind's context manager.
KINDS = {
    "virtual": "steadyloop_host.boards.virtual",
    "python": "steadyloop_host.boards.python",
    "pico-emu": "steadyloop_host.emulator",
    "esp32-emu": "steadyloop_host.emulator.esp32",
}
EMULATED, ESP32 = EMULATORS = (
    "pico-emu",
    "esp32-emu",
)  # Each takes an image, and has its own clock.
SERIAL = "serial"  # the kind of any port that was named and not started


def counts_cycles(runtime: str) -> bool:
    """Whether the emulator with this runtime keeps a chip's time. QEMU takes all instructions to be alike."""
    return "ESP32" not in runtime


@contextmanager
def start(name: str, image: str | PathLike[str] | None = None) -> Iterator[tuple[str, str]]:
    """Yield the kind and the port of the board called `name`, which runs for the length of the block."""
    if image and name not in EMULATORS:
        emulators = " or ".join(EMULATORS)
        warnings.warn(f"the image is for --board {emulators}, and is not used on {name}", stacklevel=3)
    if name not in KINDS:
        yield SERIAL, name
        return
    if name == "virtual" and not importlib.import_module(KINDS[name]).interpreter():
        warnings.warn(
            "MicroPython's Unix port is not available here, so the firmware runs under CPython "
            "(the `python` board): the same integers, but not MicroPython's timing.",
            stacklevel=3,
        )
        name = "python"
    kind = importlib.import_module(KINDS[name])
    with kind.start(image) if name in EMULATORS else kind.start() as port:
        yield name, port
