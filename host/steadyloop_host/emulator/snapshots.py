"""Cached copies of an emulated chip's flash memory with the firmware installed, which takes some seconds.

A snapshot is a line of JSON with the hash of each file in it, and then the flash memory, both compressed.
"""

import contextlib
import hashlib
import importlib.metadata
import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from steadyloop_host.compiler import mpy
from steadyloop_host.emulator.image import cache_folder
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import write_bytes

_KEPT = 24  # of 0.3 to 1.3 MB each


class Snapshot(NamedTuple):
    flash: bytes
    hashes: dict[str, str]

    def lacks(self, files: Mapping[str, bytes]) -> dict[str, bytes]:
        return {path: data for path, data in files.items() if self.hashes.get(path) != _hash(data)}


class Snapshots:
    """Those of one MicroPython image. `options` is whatever else decides their contents."""

    def __init__(self, chip: str, image: bytes, options: object) -> None:
        self._blank = Snapshot(image, {})
        self._pattern = f"{chip}-{_hash(image)}-*.flash"
        # The name of the one that is wanted holds all that it depends on: the firmware and its compilers.
        programs = filter(None, [mpy.compiler_path(), *sorted(Path(mpy.__file__).parent.glob("*.py"))])
        llvm = [found.version for found in importlib.metadata.distributions(name="llvmlite")]
        causes = (mpy.firmware_sources(), options, llvm, [_hash(path.read_bytes()) for path in programs])
        self._path = cache_folder() / self._pattern.replace("*", _hash(repr(causes).encode()))

    def current(self) -> Snapshot | None:
        with contextlib.suppress(OSError):
            os.utime(self._path)  # so that it is the last to be dropped
        return _read(self._path)

    def nearest(self, files: Mapping[str, bytes]) -> Snapshot:
        """The one that needs the fewest bytes written to hold `files`."""
        kept = filter(None, map(_read, cache_folder().glob(self._pattern)))
        return min((self._blank, *kept), key=lambda one: sum(map(len, one.lacks(files).values())))

    def save(self, flash: bytes, files: Mapping[str, bytes]) -> None:
        """Keep a snapshot and drop the oldest. With a cache that cannot be written, starts are slower."""
        listing = json.dumps({path: _hash(data) for path, data in files.items()})
        with contextlib.suppress(OSError, InputError):
            write_bytes(self._path, zlib.compress(f"{listing}\n".encode() + flash, 1), force=True)
            by_age = sorted(cache_folder().glob("*-*-*.flash"), key=lambda path: path.stat().st_mtime)
            for old in by_age[:-_KEPT]:
                old.unlink()


def _read(path: Path) -> Snapshot | None:
    try:
        listing, _, flash = zlib.decompress(path.read_bytes()).partition(b"\n")
    except (OSError, zlib.error):
        return None
    return Snapshot(flash, json.loads(listing))


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
