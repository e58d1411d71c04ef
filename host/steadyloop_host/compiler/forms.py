"""The three forms that the firmware can take on a board, and the choice between them."""

from dataclasses import dataclass

from steadyloop.loops.fast import RELEASES
from steadyloop_host.compiler import mpy, thumb
from steadyloop_host.compiler.mpy import Format

MACHINE_CODE, VIPER = "machine code", "viper"

# Machine code goes only to chips on which it has run inside MicroPython. The source of `RELEASES` has been
# read for what glue.py relies on; a later release must pass trial.py.
_PROVEN = (("RP2040", "armv6m"), ("RP2350", "armv7emsp"))
_FORMAT = "6.3"

# A program for the board, whose `answer` is what `choose` takes.
SURVEY = """
import sys
answer = (getattr(sys.implementation, "_machine", sys.platform), sys.implementation.version[:3],
          getattr(sys.implementation, "_mpy", 0))
"""


@dataclass(frozen=True)
class Form:
    """Source; or .mpy files for `arch`, whose kernels are viper's unless `machine_code`."""

    arch: str | None
    machine_code: bool
    reason: str  # why it is no better than this
    on_trial: bool = False  # Its MicroPython is later than any that has been read.

    @property
    def kernels(self) -> str:
        return MACHINE_CODE if self.machine_code else VIPER

    def as_viper(self, reason: str) -> "Form":
        return Form(self.arch, False, reason)

    def files(self, *, strict: bool = True) -> dict[str, bytes]:
        return mpy.firmware_files(self.arch, strict=strict, machine_code=self.machine_code)


def choose(machine: str, version: tuple[int, ...], word: int) -> Form:
    """The quickest form for a board, from its `sys.implementation`: `_machine`, `version` and `_mpy`."""
    native = Format.decode(word)
    if not native.buildable:
        foreign = (
            f"mpy-cross does not write this board's format (.mpy {native.version or 'none'}, "
            f"{native.arch or 'unknown architecture'})"
        )
        return Form(None, False, mpy.compiler_fault() or foreign)
    if not any(chip in machine and native.arch == arch for chip, arch in _PROVEN):
        return Form(native.arch, False, "machine code is only for the RP2040 and the RP2350's Arm cores")
    if native.version != _FORMAT:
        return Form(native.arch, False, f"machine code is only for .mpy {_FORMAT}, not {native.version}")
    if not thumb.available():
        return Form(native.arch, False, "machine code needs llvmlite 0.44 or later, and none works here")
    return Form(native.arch, True, "compiled by LLVM", on_trial=tuple(version[:2]) > RELEASES[1])
