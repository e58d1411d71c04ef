"""Machine code inside real MicroPython, on the emulated RP2040, and the choice of where it goes."""

import sys

import pytest

import steadyloop
from steadyloop_host.compiler import forms, mpy, thumb
from steadyloop_host.flash.check import check_laws
from steadyloop_host.link.repl import BoardTraceback
from support.images import pico_with, releases
from support.laws import build

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not thumb.available(), reason="llvmlite is not installed")]

PICO = ("Raspberry Pi Pico with RP2040", (1, 25, 0), 0x1306)


@pytest.fixture(scope="module", params=releases("oldest", "newest"))
def chip(request):
    return pico_with(request.param)


@pytest.fixture
def pico(chip):
    """With `law`, a PID."""
    chip.repl.soft_reset()
    chip.exec(
        f"import gc, micropython, steadyloop, sys\nlaw = steadyloop.load({steadyloop.dump(build('pid'))})"
    )
    assert chip.repl.eval("repr(law.step)") == "<step>"
    return chip


def test_the_release_gives_the_known_answers(chip):
    chip.repl.soft_reset()
    assert len(check_laws(chip.repl, native=True)) == len(steadyloop.LAWS)


def test_it_clamps_and_refuses_as_viper_does(pico):
    law = build("pid")
    pairs = [(30_000, 29_000), (-5, 70_000), (2**31 - 1, -(2**31)), (True, False), (30_000, 29_000)]
    assert pico.repl.eval(f"[law.step(r, y) for r, y in {pairs}]") == [law.step(r, y) for r, y in pairs]
    for wrong in ("1.0, 2", "1, 2.0", "None, 2", "1", "1, 2, 3", "1, y=2"):
        for call in ("law.step(", "steadyloop.PID.step(law, "):
            with pytest.raises(BoardTraceback, match="TypeError"):
                pico.exec(f"{call}{wrong})")
    assert pico.repl.eval("list(law.w)") == list(law.w)


def test_a_law_without_an_array_raises(pico):
    with pytest.raises(BoardTraceback, match="AttributeError"):
        pico.exec("steadyloop.PID.step(5, 1, 2)")
    with pytest.raises(BoardTraceback, match="TypeError"):
        pico.exec("class Odd: w = [0] * 99\nsteadyloop.PID.step(Odd(), 1, 2)")


def test_a_step_that_was_kept_follows_adopt_and_outlives_its_law_and_its_modules(pico):
    law, other = build("pid"), build("pid", kp=0.4, ki=3.0)
    pico.exec(f"step = law.step\nstep(30000, 29000)\nlaw.adopt(steadyloop.load({steadyloop.dump(other)}))")
    law.step(30_000, 29_000)
    law.adopt(other)
    pico.exec("del law, steadyloop\nsys.modules.clear()")
    # The heap gives out its lowest free block first, so these fill all that the collector lets go of.
    pico.exec("held = [None] * 2500\ngc.collect()\nfor k in range(2500): held[k] = (-k, -k)")
    expected = [law.step(30_000, y) for y in range(29_000, 31_000, 100)]
    assert pico.repl.eval("[step(30000, y) for y in range(29000, 31000, 100)]") == expected


def test_a_subclass_keeps_its_own_step_and_may_call_ours_with_the_heap_locked(pico):
    law = build("pid")
    pico.exec("""
class Halved(steadyloop.PID):
    def step(self, r, y):
        return super().step(r, y) // 2
halved = object.__new__(Halved)
halved._use(law.w)
def locked():
    micropython.heap_lock()
    u = halved.step(30000, 29000)
    micropython.heap_unlock()
    return u
""")
    assert pico.repl.eval("locked()") == law.step(30_000, 29_000) // 2


@pytest.mark.parametrize(
    ("board", "kernels", "reason"),
    [
        (PICO, "machine code", "LLVM"),
        (("Raspberry Pi Pico2 with RP2350", (1, 24, 1), 0x1F06), "machine code", "LLVM"),
        (("Raspberry Pi Pico2 with RP2350-RISCV", (1, 24, 0), 0x2F06), "viper", "only for the RP2040"),
        (("Generic ESP32 module with ESP32", (1, 26, 0), 0x2B06), "viper", "only for the RP2040"),
        (("Seeed XIAO with SAMD21G18A", (1, 25, 0), 0x1306), "viper", "only for the RP2040"),
        ((PICO[0], (1, 99, 0), 0x1307), "viper", ".mpy 7.3"),
        ((PICO[0], (1, 22, 2), 0x1206), "viper", ".mpy 6.2"),
    ],
)
def test_machine_code_goes_only_where_it_has_run(board, kernels, reason):
    form = forms.choose(*board)
    assert form.kernels == kernels and reason in form.reason


def test_only_a_release_that_has_not_been_read_is_on_trial():
    chosen = [forms.choose(PICO[0], (1, minor, 0), PICO[2]) for minor in (23, 29, 99)]
    assert [(form.machine_code, form.on_trial) for form in chosen] == [(True, False)] * 2 + [(True, True)]


def test_a_missing_or_faulty_compiler_costs_only_what_needs_it(monkeypatch):
    monkeypatch.setattr(thumb, "available", lambda: False)
    assert forms.choose(*PICO).arch == "armv6m" and "llvmlite" in forms.choose(*PICO).reason
    monkeypatch.setattr(mpy, "_release_of", lambda path: (1, 25))
    assert forms.choose(*PICO).arch is None and "1.26" in forms.choose(*PICO).reason
    monkeypatch.setitem(sys.modules, "mpy_cross", None)
    assert forms.choose(*PICO).files() == mpy.firmware_sources()
