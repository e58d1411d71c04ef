"""The firmware as files for a board: native .mpy where mpy-cross writes the board's format, else source."""

import functools
import re
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import steadyloop
from steadyloop_host.compiler import interrupt, machine, seldom, splice
from steadyloop_host.compiler.lean import compile_lean, with_numbers
from steadyloop_host.errors import BoardError
from steadyloop_sim.inliner.generate import board_modules

__all__ = ["Format", "compile_module", "firmware_files", "firmware_sources"]

# In the order that `sys.implementation._mpy` and a .mpy file's header number them.
_ARCHITECTURES = (
    *(None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc", "rv64imc"),
)
# 1.25.0 stores the wrong register on Xtensa, and wrecks the stack pointer on RISC-V.
_OLDEST_COMPILER = (1, 26)
# The modules that a board gets only with machine code: the source of each for an architecture, or None.
BESIDE_MACHINE_CODE: dict[str, Callable[[str], bytes | None]] = {
    "loader.py": lambda arch: Path(__file__).with_name("loader.py").read_bytes(),
    interrupt.NAME: lambda arch: interrupt.module_source() if arch == interrupt.ARCH else None,
}


@dataclass(frozen=True)
class Format:
    """The native .mpy files that a board loads."""

    version: str | None  # such as "6.3"; None where the board loads no .mpy file
    arch: str | None  # None where the board has no native code, or none that is known here

    @classmethod
    def decode(cls, word: int) -> "Format":
        """From `sys.implementation._mpy`, or the second and third bytes of a .mpy file."""
        if not word:
            return cls(None, None)
        arch = word >> 10 & 0xF
        return cls(
            version=f"{word & 0xFF}.{word >> 8 & 3}",
            arch=_ARCHITECTURES[arch] if arch < len(_ARCHITECTURES) else None,
        )

    @property
    def buildable(self) -> bool:
        """Whether the installed mpy-cross writes native code in just this format."""
        if self.arch is None or compiler_fault():
            return False
        try:
            sample = compile_module(b"@micropython.viper\ndef f(): pass\n", "sample.py", self.arch)
        except BoardError:
            return False
        return Format.decode(int.from_bytes(sample[1:3], "little")) == self


def compiler_path() -> Path | None:
    """mpy-cross's program. It has no wheel for some computers."""
    try:
        import mpy_cross
    except ImportError:
        return None
    return Path(mpy_cross.mpy_cross)


def compiler_fault() -> str | None:
    """Why nothing is compiled with mpy-cross on this computer, if so."""
    path = compiler_path()
    if path is None:
        return "mpy-cross is not installed"
    release = _release_of(path)
    if release < _OLDEST_COMPILER:
        return f"the mpy-cross here is {'.'.join(map(str, release))}, and only 1.26 and later are trusted"
    return None


def firmware_sources() -> dict[str, bytes]:
    """Each module that a board gets, by its path in the package. Git on Windows may change line ends."""
    folder = Path(steadyloop.__file__).parent
    return {name: (folder / path).read_text("utf-8").encode() for name, path in board_modules().items()}


def firmware_files(arch: str | None, *, strict: bool = True, machine_code: bool = False) -> dict[str, bytes]:
    """What goes in a board's lib/steadyloop: .mpy files for `arch`, or source for None.

    Unless `strict`, a module that does not compile goes as source, so that only its own import fails.
    With `machine_code`, each law's `step` is LLVM's, not viper's.
    """
    if arch is None:
        return firmware_sources()
    build: Callable[[bytes, str, str], bytes] = compile_module
    sources = firmware_sources()
    if machine_code:
        build = compile_machine_code
        sources = sources | {name: text for name, make in BESIDE_MACHINE_CODE.items() if (text := make(arch))}
    files: dict[str, bytes] = {}
    for name, source in sources.items():
        path = "forward.py" if source == sources.get("forward.py") else name  # so that it is compiled once
        try:
            stem = name.removesuffix(".py")
            halves = seldom.split(with_numbers(source), f"steadyloop.{stem.replace('/', '.')}")
            built = [compile_lean(build, half, f"steadyloop/{path}", arch) for half in halves]
            files.update(zip((f"{stem}.mpy", f"{stem}{seldom.SUFFIX}.mpy"), built, strict=False))
        except (BoardError, SyntaxError):
            if strict:
                raise
            files[name] = source
    return files


def compile_machine_code(source: bytes, name: str, arch: str) -> bytes:
    """As `compile_module`, for an Arm `arch`, with machine code from LLVM for each kernel."""
    swapped, texts = machine.swap(source, name)
    compiled = compile_module(swapped, name, arch)
    return splice.splice(compiled, texts) if texts else compiled


@functools.lru_cache(maxsize=256)
def compile_module(source: bytes, name: str, arch: str) -> bytes:
    """Cross-compile one module. `name` is what tracebacks will call it."""
    # Through files: on Windows, mpy-cross's standard streams rewrite line ends.
    with tempfile.TemporaryDirectory(prefix="steadyloop-") as folder:
        module, compiled = Path(folder, "module.py"), Path(folder, "module.mpy")
        module.write_bytes(source)
        status, said = _run(f"-march={arch}", "-s", name, "-o", str(compiled), str(module))
        if status:
            said = said.replace(str(module), name).rstrip()
            raise BoardError(f"mpy-cross could not compile {name} for {arch}:\n{said}")
        return compiled.read_bytes()


@functools.cache
def _release_of(compiler: Path) -> tuple[int, ...]:
    found = re.search(r"v(\d+)\.(\d+)", _run("--version")[1])
    return tuple(map(int, found.groups())) if found else (0,)


def _run(*arguments: str) -> tuple[int, str]:
    if compiler_path() is None:
        raise BoardError("this needs mpy-cross, which is not installed. Try `pip install mpy-cross`.")
    import mpy_cross

    with mpy_cross.run(*arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        said = process.communicate()[0].decode(errors="replace")
    return process.returncode, said
