"""Ask a board what it is, and which files stand where the firmware goes."""

import ast
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from steadyloop_host.compiler.forms import Form, choose
from steadyloop_host.compiler.mpy import Format
from steadyloop_host.errors import BoardError
from steadyloop_host.link.repl import Repl

PACKAGE = "steadyloop"
_MARK = "\x1e"  # ASCII's record separator, which `repr` never leaves bare

_IDENTIFY = """
import os, sys
def exists(path):
    try:
        os.stat(path)
    except OSError:
        return False
    return True
try:
    exec("@micropython.viper\\ndef viper(): pass")
    viper = True
except Exception:
    viper = False
this = sys.implementation
places = [p for p in sys.path if not p.startswith(".frozen")]
lib = ([p for p in places if p.endswith("/lib") and not p.startswith("/rom")] + [None])[0]
names = [(p and p.rstrip("/") + "/") + name + end for p in places[: places.index(lib) + 1]
         for name in %r for end in ("", ".py", ".mpy")] if lib else []
answer = (this.name, this.version[:3], getattr(this, "_machine", sys.platform), getattr(this, "_mpy", 0),
          viper, lib, [n for n in names if exists(n)], exists("main.py"))
"""

_LIST = """
import binascii, os
def prints(folder, inner):
    found = {}
    block = bytearray(1024)
    try:
        names = os.listdir(folder)
    except OSError:
        return found
    for name in names:
        if os.stat(folder + "/" + name)[0] & 0x4000:
            found[name] = (-1, 0)
            if name in inner:
                for path, mark in prints(folder + "/" + name, ()).items():
                    found[name + "/" + path] = mark
            continue
        size = crc = 0
        with open(folder + "/" + name, "rb") as file:
            while n := file.readinto(block):
                size += n
                crc = binascii.crc32(memoryview(block)[:n], crc)
        found[name] = (size, crc)
        print(end=".")
    return found
answer = prints(%r, %r)
"""


class Fingerprint(NamedTuple):
    size: int  # -1 for a folder
    crc: int

    @classmethod
    def of(cls, data: bytes) -> "Fingerprint":
        return cls(len(data), zlib.crc32(data))


@dataclass(frozen=True)
class Identity:
    machine: str  # such as "Raspberry Pi Pico with RP2040"
    version: str  # MicroPython's
    format: Format
    lib: str  # the folder on sys.path that libraries go in
    rivals: list[str]  # what an import could find in place of the firmware, or of the user's modules
    has_main: bool
    best: Form  # the quickest form of the firmware that it can have

    @property
    def has_fast_loop(self) -> bool:
        """Whether its chip is the one that FastLoop runs on."""
        return self.machine.endswith("RP2040")

    @property
    def starts_pwm_high(self) -> bool:
        """Whether a new PWM runs for a moment before it takes the duty that it was given."""
        return "ESP32" in self.machine and tuple(map(int, self.version.split(".")[:2])) < (1, 26)


def ask(repl: Repl, program: str) -> Any:
    """Run `program` and return its `answer`, picked out of whatever a timer started by boot.py prints."""
    # Printed piece by piece, since a board's heap may have no room for all of it as one string.
    printed = repl.exec(f"{program}\nprint({_MARK!r}, [answer], {_MARK!r}, sep='')")
    return ast.literal_eval(printed.split(_MARK)[-2])[0]


def identify(repl: Repl, modules: Sequence[str] = ()) -> Identity:
    """What the board is, and what stands in the way of the firmware and of `modules`.

    Raises `BoardError` if it cannot run the firmware at all.
    """
    name, numbers, machine, mpy, viper, lib, found, has_main = ask(repl, _IDENTIFY % [PACKAGE, *modules])
    version = ".".join(map(str, numbers))
    upgrade = "Install a current MicroPython on it, from https://micropython.org/download."
    if name != "micropython":
        raise BoardError(f"this board runs {name} {version}, not MicroPython. {upgrade}")
    if not viper:
        raise BoardError(
            f"MicroPython {version} on this board ({machine}) was built without the viper code emitter, "
            f"which the laws need. {upgrade}"
        )
    if lib is None:
        raise BoardError("the board's sys.path has no lib folder. Check that its boot.py leaves /lib in it.")
    ours = [f"{lib}/{PACKAGE}", *(f"{lib}/{module}.mpy" for module in modules)]
    rivals = [path for path in found if path not in ours]
    return Identity(
        machine, version, Format.decode(mpy), lib, rivals, has_main, choose(machine, numbers, mpy)
    )


def list_folder(repl: Repl, folder: str, inner: Sequence[str] = ()) -> dict[str, Fingerprint]:
    """What is in a folder on the board and in its `inner` ones, by path; nothing if it is not there."""
    found = ask(repl, _LIST % (folder, inner))
    return {name: Fingerprint(*pair) for name, pair in found.items()}
