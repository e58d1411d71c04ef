"""The `esp32-emu` board: a MicroPython image for the ESP32 or ESP32-C3, on Espressif's QEMU.

QEMU runs the real machine code, and counts instructions but not cycles: its times are not a chip's.

python -m steadyloop_host.emulator.esp32 IMAGE [terminal|socket]
"""

import _thread
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from steadyloop_host.boards.child import child_port, run_as_child
from steadyloop_host.compiler import forms
from steadyloop_host.emulator import lines
from steadyloop_host.emulator.esp32_image import BOOT, Image, find_image, with_files
from steadyloop_host.emulator.qemu import Uart, find_qemu, run_qemu
from steadyloop_host.emulator.snapshots import Snapshots
from steadyloop_host.errors import BoardError
from steadyloop_host.link.repl import Repl

__all__ = ["boot", "start"]

_PATIENCE = 120.0  # seconds for a start, which takes a few on an idle computer
_MOST_RESETS = 3  # of a chip that crashes as it starts
_POLL = 0.001  # seconds


def start(image: str | os.PathLike[str] | None = None) -> AbstractContextManager[str]:
    """Run the `esp32-emu` board for the length of a block, which is given its port."""
    found = find_image(image)
    find_qemu(found.chip)
    return child_port("steadyloop_host.emulator.esp32", str(found.path))


@contextmanager
def boot(image: str | os.PathLike[str] | None = None) -> Iterator[Uart]:
    """The port of a chip that is at its prompt, with this package's firmware in /lib."""
    found = find_image(image)
    with _at_prompt(found, _with_firmware(found)) as uart:
        yield uart


def _with_firmware(image: Image) -> bytes:
    snapshots = Snapshots("esp32", image.flash, BOOT)
    if snapshot := snapshots.current():
        return snapshot.flash
    with _at_prompt(image, image.flash) as uart:
        repl = Repl(uart, timeout=_PATIENCE)
        repl.enter(patience=_PATIENCE)
        repl.exec(forms.SURVEY)
        form = forms.choose(*repl.eval("answer"))
        start, size = repl.eval("__import__('flashbdev').bdev.info()[2:4]")
    files = {f"/lib/steadyloop/{name}": data for name, data in form.files(strict=False).items()}
    flash = with_files(image.flash, start, size, {"/boot.py": BOOT.encode(), **files})
    snapshots.save(flash, files)
    return flash


@contextmanager
def _at_prompt(image: Image, flash: bytes) -> Iterator[Uart]:
    with run_qemu(image.chip, flash) as uart:
        uart.timeout, heard, deadline = 0.1, b"", time.monotonic() + _PATIENCE
        while not heard.endswith(b">>> "):
            if time.monotonic() > deadline or heard.count(b"rst:0x") > _MOST_RESETS:
                raise BoardError(
                    f"{image.path} did not start on the emulated ESP32. Is it MicroPython, and whole? "
                    f"The last that it said was:\n{heard[-400:].decode(errors='replace').strip()}"
                )
            heard += uart.read(uart.in_waiting or 1)
        yield uart


def _main(image: str, kind: str = lines.USUAL_KIND) -> None:
    try:
        with boot(image) as uart:
            line = lines.open_line(kind)
            while True:
                uart.write(line.receive(_POLL if line.unsent else 0.1, uart))
                line.send(uart.read(uart.in_waiting))
    except ConnectionError:
        raise BoardError("QEMU has ended.") from None


if __name__ == "__main__":
    for each in (signal.SIGINT, signal.SIGTERM):  # As an exception, which stops QEMU on its way out.
        signal.signal(each, lambda *_: sys.exit())
    run_as_child(_main, leave=_thread.interrupt_main)
