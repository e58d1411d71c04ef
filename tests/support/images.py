"""The MicroPython releases that the emulated Pico's tests run on. An image that is absent skips its tests."""

import os
import re

import pytest

from steadyloop_host.emulator import Pico
from steadyloop_host.emulator.image import VARIABLE, cache_folder
from support.micropython import pico_image

# How to choose among the cache folder's images, and the releases that will do. The newest has a hard timer.
_ENDS = {"oldest": (min, range(23, 25), "v1.23 or v1.24"), "newest": (max, range(26, 1000), "v1.26 or later")}


def releases(*names):
    """Parameters for `pico_with`, of "usual", "oldest" and "newest".

    The usual image runs in place of one that is absent. An image that the environment names replaces all.
    """
    if os.environ.get(VARIABLE):
        return ["usual"]
    return list(names) if "usual" in names or all(map(_image_of, names)) else ["usual", *names]


def pico_with(release, **options):
    """An emulated Pico of the test's own."""
    image = pico_image() if release == "usual" else _image_of(release)
    if not image:
        pytest.skip(f"{cache_folder()} has no RPI_PICO-*.uf2 of MicroPython {_ENDS[release][2]}")
    return Pico(image, **options)


def _image_of(release):
    pick, minors, _ = _ENDS[release]
    found = [
        (int(version[1]), int(version[2]), "preview" not in path.name, path)
        for path in cache_folder().glob("RPI_PICO-*.uf2")
        if (version := re.search(r"v1\.(\d+)\.(\d+)", path.name)) and int(version[1]) in minors
    ]
    return pick(found)[-1] if found else None
