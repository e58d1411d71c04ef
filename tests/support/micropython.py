"""Run programs on real MicroPython, firmware importable. What is absent skips; nothing is downloaded."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import steadyloop
from steadyloop_host.emulator import Pico, find_image
from steadyloop_host.emulator.image import ImageMissing, cache_folder
from steadyloop_host.link.repl import BoardTraceback


def pico_image():
    """The path of the Pico's image."""
    try:
        return find_image(download=False)
    except ImageMissing as error:
        pytest.skip(" ".join(str(error).split()))


def newer_image():
    """The latest Pico image in the cache folder that has a hard timer, as MicroPython has from v1.26."""
    versions = {
        path: re.search(r"v(\d+)\.(\d+)", path.name) for path in cache_folder().glob("RPI_PICO-*.uf2")
    }
    found = sorted((int(v[1]), int(v[2]), path) for path, v in versions.items() if v)
    if not found or found[-1][:2] < (1, 26):
        pytest.skip(
            "no Pico image of MicroPython v1.26 or later is in the cache folder; see docs/architecture.md"
        )
    return found[-1][2]


IMAGES = {"usual": pico_image, "newer": newer_image}


def new_pico(*, firmware=True, image="usual", viper=False):
    """An emulated Pico of the test's own."""
    return Pico(IMAGES[image](), firmware=firmware, viper=viper)


def unix_command():
    """The command that starts MicroPython's Unix port."""
    if importlib.util.find_spec("micropython_unix"):
        return [sys.executable, "-c", "import sys, micropython_unix; sys.exit(micropython_unix.main())"]
    if found := shutil.which("micropython"):
        return [found]
    pytest.skip("MicroPython's Unix port has no wheel for this platform, and is not on PATH")


def run_on_unix(source):
    """What `source` prints on the Unix port. Raises BoardTraceback."""
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "program.py")
        program.write_text(source, encoding="utf-8")
        done = subprocess.run(
            [*unix_command(), "-X", "heapsize=16M", str(program)],
            env={**os.environ, "MICROPYPATH": f".frozen:{Path(steadyloop.__file__).parents[1]}"},
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=600,
        )
    if done.returncode or done.stderr:
        output, mark, rest = (done.stdout + done.stderr).partition("Traceback (most recent call last)")
        raise BoardTraceback(mark + rest or f"{output}exit status {done.returncode}", output)
    return done.stdout
