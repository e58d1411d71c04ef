"""Emulated ESP32s for the tests, on an image that is here. What is absent skips; nothing is downloaded."""

import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from steadyloop_host.compiler.mpy import firmware_files
from steadyloop_host.emulator import esp32_image
from steadyloop_host.emulator.image import Missing, cache_folder
from steadyloop_host.emulator.qemu import find_qemu, run_qemu
from steadyloop_host.link.repl import Repl

_FILES = (0x200000, 0x200000)  # where a generic image has its file system, and its size
_ARCHES = {"esp32": "xtensawin", "esp32c3": "rv32imc"}


def quickest():
    """The image that the variable names, or one in the cache folder. QEMU runs an ESP32-C3 fastest."""
    named = os.environ.get(esp32_image.VARIABLE)
    found = [Path(named)] if named else list(cache_folder().glob("ESP32_GENERIC*.bin"))
    if not found:
        pytest.skip("no image for the ESP32 is in the cache folder; see docs/internals/architecture.md")
    path = max(found, key=lambda path: ("C3" in path.name, path.name))
    try:
        find_qemu(esp32_image.find_image(path).chip)
    except Missing as error:
        pytest.skip(str(error).splitlines()[0])
    return path


class Chip:
    def __init__(self, uart):
        self.uart, self.repl = uart, Repl(uart, timeout=300)

    def hear(self, text, seconds=300):
        """What it prints, up to this text."""
        heard, self.uart.timeout = b"", seconds
        while not heard.endswith(text.encode()):
            byte = self.uart.read(1)
            assert byte, f"no {text!r} after {heard[-600:]!r}"
            heard += byte
        return heard.decode(errors="replace")


@contextmanager
def powered(files=(), *, source=False):
    """A chip that is just starting, with the firmware and these files."""
    image = esp32_image.find_image(quickest())
    firmware = firmware_files(None if source else _ARCHES[image.chip])
    contents = {f"/lib/steadyloop/{name}": data for name, data in firmware.items()}
    contents |= {name: text.encode() for name, text in ({"/boot.py": esp32_image.BOOT} | dict(files)).items()}
    with run_qemu(image.chip, esp32_image.with_files(image.flash, *_FILES, contents)) as uart:
        yield Chip(uart)


@contextmanager
def at_prompt(files=(), **options):
    with powered(files, **options) as chip:
        chip.hear(">>> ")
        chip.repl.enter(patience=120)
        yield chip
