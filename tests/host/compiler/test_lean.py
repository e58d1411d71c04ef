"""What is left out of a firmware module on its way to a board, and what must stay."""

import shutil
from pathlib import Path

import pytest

import steadyloop
from steadyloop_host.compiler.lean import compile_lean
from steadyloop_host.compiler.mpy import compile_module, compiler_fault, firmware_sources

HEAD = b"""\
from steadyloop.viper import const, micropython, ptr32
TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any
_ONE = const(1)
@micropython.viper
def second(w: object) -> int:
    return ptr32(w)[_ONE]
"""


def lean_source(source):
    return compile_lean(lambda text, path, arch: text, source, "steadyloop/one.py", "armv6m")


@pytest.mark.skipif(bool(compiler_fault()), reason="needs mpy-cross")
def test_a_board_meets_none_of_the_compilers_names():
    usual = compile_module(HEAD, "steadyloop/one.py", "armv6m")
    lean = compile_lean(compile_module, HEAD, "steadyloop/one.py", "armv6m")
    for name in (b"steadyloop.viper", b"TYPE_CHECKING", b"ptr32", b"steadyloop/one.py"):
        assert name in usual and name not in lean
    assert b"steadyloop.one" in lean


def test_lines_keep_their_numbers():
    assert lean_source(HEAD).split(b"\n")[4:] == HEAD.split(b"\n")[4:]


@pytest.mark.parametrize(
    "use", [b"micropython.schedule(print, 0)", b"print(const(2))", b"def f(w): ptr32(w)"]
)
def test_the_import_stays_where_running_code_needs_it(use):
    assert b"steadyloop.viper" in lean_source(HEAD + use)


def test_a_checkout_with_the_line_ends_of_windows_gives_the_same_firmware(tmp_path, monkeypatch):
    usual = firmware_sources()
    copy = Path(shutil.copytree(Path(steadyloop.__file__).parent, tmp_path / "steadyloop"))
    for path in copy.rglob("*.py"):
        path.write_text(path.read_text("utf-8"), "utf-8", newline="\r\n")
    monkeypatch.setattr(steadyloop, "__file__", str(copy / "__init__.py"))
    assert firmware_sources() == usual
