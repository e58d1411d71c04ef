"""Run programs on real MicroPython, firmware importable. What is absent skips; nothing is downloaded."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import steadyloop
from steadyloop_host.emulator import Pico, find_image
from steadyloop_host.emulator.image import ImageMissing
from steadyloop_host.link.repl import BoardTraceback


def pico_image():
    """The path of the Pico's image."""
    try:
        return find_image(download=False)
    except ImageMissing as error:
        pytest.skip(" ".join(str(error).split()))


def new_pico(*, firmware=True, viper=False):
    """An emulated Pico of the test's own."""
    return Pico(pico_image(), firmware=firmware, viper=viper)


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
