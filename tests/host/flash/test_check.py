"""The known-answer check must notice a law that the board computes wrongly."""

import pytest

import steadyloop
from steadyloop_host.cli import main
from steadyloop_host.compiler import mpy
from steadyloop_host.compiler.forms import Form
from steadyloop_host.errors import BoardError
from steadyloop_host.flash import flash, survey
from steadyloop_host.flash.check import build_cases, check_laws, inputs

SPOIL = """
import steadyloop
law = steadyloop.law_class({name!r})
right = law.step
def wrong(self, r, y):
    u = right(self, r, y)
    {fault}
    return u
law.step = wrong
"""


@pytest.mark.parametrize("name", [row[0] for row in steadyloop.LAWS])
def test_each_law_has_cases_that_are_not_stuck_at_a_limit(name):
    laws = build_cases(name)
    assert laws
    for law in laws:
        assert len({law.step(r, y) for r, y in inputs()}) > len(inputs()) / 2


def test_one_wrong_count_in_any_law_is_caught(virtual):
    with virtual.repl() as repl:
        for name, _, _ in steadyloop.LAWS:
            repl.exec(SPOIL.format(name=name, fault="u ^= int(y < 0)"))
            with pytest.raises(BoardError, match=rf"^{name} failed .* step\(\d+, -\d+\) gave"):
                check_laws(repl, native=False)
            repl.exec("law.step = right")


@pytest.mark.parametrize(("fault", "symptom"), [("spare = [u]", "MemoryError"), ("self.w[-1] += 1", "state")])
def test_a_step_that_allocates_or_spoils_its_words_is_caught(virtual, fault, symptom):
    last = inputs()[-1]
    count = inputs().count(last)
    with virtual.repl() as repl:
        at_the_end = f"seen[0] += (r == {last[0]} and y == {last[1]})\n    if seen[0] == {count}: {fault}"
        repl.exec("seen = [0]" + SPOIL.format(name="pid", fault=at_the_end))
        with pytest.raises(BoardError, match=f"(?s)^pid failed.*{symptom}"):
            check_laws(repl, native=False)


def test_flash_fails_when_the_compiler_gets_an_expression_wrong(blank, monkeypatch, capsys):
    def miscompile(source, name, arch, compile_module=mpy.compile_module):
        if name == "steadyloop/generated/rtda.py":
            head, kernel = source.split(b"@micropython.viper")
            source = head + b"@micropython.viper" + kernel.replace(b">> 15", b">> 14")
        return compile_module(source, name, arch)

    monkeypatch.setattr(mpy, "compile_module", miscompile)
    assert main(["flash", "--board", blank.port]) == 3
    said = capsys.readouterr().err
    assert "rtda failed its known-answer check" in said and "--source" in said


def test_a_guard_that_never_trips_is_caught(virtual):
    with virtual.repl() as repl:
        repl.exec("import steadyloop\nsteadyloop.Guard.check = lambda self, r, y, u: 0")
        with pytest.raises(BoardError, match=r"^the guard failed .* gave 0 where"):
            check_laws(repl, native=False)


def test_a_change_of_gains_that_does_nothing_is_caught(virtual):
    with virtual.repl() as repl:
        repl.exec("from steadyloop.laws import retune\nretune._differ = lambda *_: False")
        with pytest.raises(BoardError, match=rf"^pid failed .* at step {len(inputs()) - 24},"):
            check_laws(repl, native=False)


def test_a_loop_that_does_not_ask_its_guard_is_caught(virtual):
    with virtual.repl() as repl:
        repl.exec(
            "from steadyloop import PinLoop\nPinLoop._use = lambda self, law: self._sample.use(law, None)"
        )
        with pytest.raises(BoardError, match=r"^a guarded loop failed .* at step \d+, .* gave"):
            check_laws(repl, native=False)


@pytest.mark.slow
def test_machine_code_that_fails_gives_way_to_viper(blank, monkeypatch):
    """The Unix port runs no Thumb code, so a wrong kernel in viper stands in for it."""

    def miscompile(source, name, arch):
        return mpy.compile_module(
            source.replace(b">> 15", b">> 14") if "rtda" in name else source, name, arch
        )

    monkeypatch.setattr(mpy, "compile_machine_code", miscompile)
    monkeypatch.setattr(
        survey, "choose", lambda _, __, word: Form(mpy.Format.decode(word).arch, True, "LLVM")
    )
    done = flash(blank.port)
    assert (done.kernels, done.reason) == ("viper", "as machine code, rtda failed its known-answer check")
    assert len(done.checked) == len(steadyloop.LAWS) and "report" in done.warnings[0]
    assert "loader.mpy" not in blank.names()

    done = flash(blank.port, viper=True)
    assert (done.kernels, done.reason, done.copied, done.warnings) == ("viper", "as asked", [], [])
