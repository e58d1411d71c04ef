"""A user's law, made of the parts, on its ways to a board: as a module, and inside source."""

from pathlib import Path

import pytest

from steadyloop_host import time_laws
from steadyloop_host.cli import main
from steadyloop_host.compiler import thumb
from steadyloop_host.compiler.embed import with_machine_code
from steadyloop_host.compiler.forms import Form
from steadyloop_host.flash import flash
from steadyloop_host.flash.own import read_modules
from steadyloop_sim.inliner import board_source
from support.micropython import new_pico, run_on_unix, unix_command

LAWS = """\
from steadyloop import IntegerLaw
from steadyloop.laws.fixed_point import build, units
from steadyloop.parts import Loop, Setting, clamp, inputs, runs


class State(Loop):
    divisor: Setting


def divided(s: State, r: int, y: int) -> int:
    r, y = inputs(s, r, y)
    return clamp((r - y) // s.divisor + 30000, 0, 65535)


def halved(s: State, r: int, y: int) -> int:
    return r >> 1


@runs(divided)
class Divided(IntegerLaw):
    def __init__(self, dt=1.0):
        units(self, dt, (0, 1), (0, 1))
        build(self, [7])


@runs(halved)
class Halved(Divided):
    pass
"""
ASK = "\nprint([(hasattr(k.step, 'bind'), k().step(100, 1000)) for k in (Divided, Halved)])"
needs_llvm = pytest.mark.skipif(not thumb.available(), reason="llvmlite is not installed")


def answers(machine_code):
    return f"{[(machine_code, -900 // 7 + 30000), (machine_code, 50)]}\n"


@pytest.fixture
def laws(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(LAWS)
    return path


@pytest.mark.slow
def test_flash_installs_it_and_overwrites_no_source_of_the_users(virtual, laws, capsys):
    assert flash(virtual.port, modules=[laws]).modules == ["/lib/mine.mpy"]
    assert virtual.exec("from mine import *" + ASK) == answers(False)

    virtual.write("/mine.py", "older = 1")
    assert main(["flash", str(laws), "--board", virtual.port]) == 2
    assert "mine.py" in capsys.readouterr().err
    assert main(["flash", str(laws), "--board", virtual.port, "--force"]) == 0
    assert "/lib/mine.mpy" in capsys.readouterr().out
    assert virtual.read("/mine.py.bak") == "older = 1"


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("COM3", None, "after --board"),
        ("missing.py", None, "no such file"),
        ("main.py", "", "mpremote"),
        ("my-law.py", "", "rename it"),
        ("broken.py", "x = 1\ndef f(:", "broken.py, line 2"),
    ],
)
def test_a_bad_file_is_refused_before_a_board_is_opened(name, text, said, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if text is not None:
        Path(name).write_text(text)
    assert main(["flash", name, "--board", "no-such-port"]) == 2
    assert said in capsys.readouterr().err


@pytest.mark.slow
@needs_llvm
def test_on_a_pico_it_is_machine_code_either_way(laws):
    pico = new_pico()
    pico.put(dict([read_modules([laws])[0].file(Form("armv6m", True, ""))]))
    assert pico.exec("from mine import *" + ASK) == answers(True)

    pico.repl.soft_reset()
    assert pico.exec(with_machine_code(board_source(laws)) + ASK) == answers(True)
    assert pico.repl.eval("(__import__('sys').path, __import__('os').listdir('/'))") == (
        ["", ".frozen", "/lib"],
        ["lib", "mine.mpy"],
    )


@needs_llvm
def test_source_that_carries_machine_code_runs_as_viper_elsewhere(laws):
    assert run_on_unix(with_machine_code(board_source(laws)) + ASK) == answers(False)


def test_the_bench_takes_it(laws):
    unix_command()
    row = time_laws(f"{laws}:Divided")["mine.py:Divided"]
    assert (row.form, row.allocated_bytes) == ("viper", 0)
