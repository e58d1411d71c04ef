"""`flash` and FastLoop on a MicroPython that has not been read: the emulated Pico's, with a higher number."""

import struct
from contextlib import nullcontext

import pytest

from steadyloop_host import flash as flashing
from steadyloop_host.compiler import glue, thumb, trial
from steadyloop_host.errors import BoardError
from steadyloop_host.flash import flash
from steadyloop_host.link.repl import BoardTraceback
from support.micropython import new_pico

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not thumb.available(), reason="llvmlite is not installed")]

FAST_LOOP = "from steadyloop import FastLoop\nFastLoop(None, adc=26, pwm=16, setpoint=1)"


def renumber(pico, minor):
    """Change `sys.implementation.version`, a tuple of small integers in the image."""
    at = pico.repl.eval("id(__import__('sys').implementation.version)") - 0x1000_0000 + 12
    pico.mcu.flash[at : at + 4] = struct.pack("<I", minor << 1 | 1)


def later_pico(monkeypatch, **options):
    pico = new_pico(**options)
    renumber(pico, 99)
    monkeypatch.setattr(flashing, "open_port", lambda name: nullcontext(pico.serial))
    monkeypatch.setattr(flashing, "check_laws", lambda *_, **__: [])  # slow, and tested elsewhere
    return pico


def test_it_gets_machine_code_after_a_trial_and_fastloop_says_why_it_refuses(monkeypatch):
    pico = later_pico(monkeypatch)
    done = flash("COM3")
    assert (done.kernels, done.copied) == ("machine code", [])
    assert [warning[:41] for warning in done.warnings] == ["FastLoop will not run on MicroPython 1.99"]
    pico.repl.enter()
    with pytest.raises(BoardTraceback, match=r"only on MicroPython 1\.23 to 1\.\d+, and this is 1\.99"):
        pico.exec(FAST_LOOP)


def test_another_layout_gets_viper_and_fastloop_repeats_the_reason(monkeypatch):
    pico = later_pico(monkeypatch, viper=True)
    monkeypatch.setattr(glue, "_TYPE_TYPE", glue._TYPE_TYPE + 1)
    done = flash("COM3")
    assert (done.kernels, done.copied) == ("viper", ["why_viper.py"])
    assert "its runtime table has another layout" in done.reason and done.reason in done.warnings[0]
    pico.repl.enter()
    renumber(pico, 25)
    with pytest.raises(BoardTraceback) as refusal:
        pico.exec(FAST_LOOP)
    assert f"installed viper ({done.reason})" in str(refusal.value)


def test_a_trial_that_crashes_the_board_changes_no_file(monkeypatch):
    pico = later_pico(monkeypatch, firmware=False)
    crash = "@micropython.asm_thumb\ndef crash():\n    data(2, 0xBE00)\ncrash()"  # a breakpoint
    monkeypatch.setattr(trial, "programs", lambda arch: [crash])
    before = bytes(pico.mcu.flash)
    with pytest.raises(BoardError, match=r"(?s)crashed.*No file was changed.*--viper"):
        flash("COM3")
    assert bytes(pico.mcu.flash) == before
