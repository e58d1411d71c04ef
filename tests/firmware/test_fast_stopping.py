"""A FastLoop's stop where MicroPython or the other core is in its way, on the emulated RP2040."""

import pytest
from rp2040py.peripherals.ppb import NVIC_ICER, NVIC_ISER

from steadyloop_host.link.repl import BoardTraceback
from support.images import pico_with, releases
from support.scope import Scope

pytestmark = pytest.mark.slow

SETUP = """
import machine
log = open("log.txt", "w")  # First, so that its finaliser runs before the loop's.
from steadyloop import PID, FastLoop
loop = FastLoop(PID(kp=30, dt=5e-5, y_range=(0, 4), u_range=(0, 100)), adc=26, pwm=16, setpoint=3, safe=20)
"""
SAFE, DRIVING = 0.2, pytest.approx(0.6, abs=0.001)
IRQS = (4, 22)  # the PWM's wrap, and the ADC's FIFO


@pytest.fixture(scope="module", params=releases("oldest", "newest"))
def shared(request):
    return pico_with(request.param)


@pytest.fixture
def pico(shared):
    if shared.repl.eval("'loop' not in globals()"):
        shared.exec(SETUP)
    shared.mcu.adc.channel_values[0] = 1024  # y is 1
    shared.scope = Scope(shared)
    shared.vectors = vectors(shared)
    shared.exec("loop.start(); loop.wait(0.001)")
    assert shared.scope.duty == DRIVING
    yield shared
    shared.scope.remove()
    shared.exec("if 'loop' in globals(): loop.stop()")


def vectors(pico):
    return [pico.mcu.read_uint32(pico.mcu.core.vtor + 4 * (16 + irq)) for irq in IRQS]


def is_unhooked(pico):
    enabled = any(pico.mcu.core.enabled_interrupts >> irq & 1 for irq in IRQS)
    return not enabled and vectors(pico) == pico.vectors


def as_core_1(pico, program, monkeypatch):
    """The emulator has one core. So for the firmware, CPUID reads 1, and the NVIC is another one."""
    sio, ppb, core = pico.mcu.sio, pico.mcu.ppb, pico.mcu.core
    read, write = sio.read_uint32, ppb.write_uint32

    def in_firmware():
        return 0x2001_0000 <= core.pc < 0x2004_0000 and not core.ipsr  # in the heap, and in no interrupt

    def write_elsewhere(offset, value):
        if not (offset in (NVIC_ISER, NVIC_ICER) and in_firmware()):
            write(offset, value)

    with monkeypatch.context() as patch:
        patch.setattr(sio, "read_uint32", lambda offset: 1 if offset == 0 and in_firmware() else read(offset))
        patch.setattr(ppb, "write_uint32", write_elsewhere)
        pico.exec(program)


def test_the_other_core_leaves_a_handler_for_an_interrupt_that_is_on_its_way(pico, monkeypatch):
    as_core_1(pico, "loop.stop()", monkeypatch)
    assert pico.scope.duty == SAFE
    pico.mcu.set_interrupt(IRQS[0], True)  # A chip keeps an interrupt pending when its cause has gone.
    pico.run(0.001)
    pico.mcu.set_interrupt(IRQS[0], False)
    assert pico.scope.duty == SAFE and is_unhooked(pico)
    assert pico.repl.eval("(loop.running, loop.error, machine.ADC(26).read_u16() >> 4)") == (
        False,
        None,
        1024,
    )


def test_after_that_only_the_first_core_may_start_a_loop(pico, monkeypatch):
    with pytest.raises(BoardTraceback, match="the other core started the last FastLoop"):
        as_core_1(pico, "loop.stop(); loop.start()", monkeypatch)
    assert pico.scope.duty == SAFE
    pico.exec("loop.start(); loop.wait(0.001)")
    assert pico.scope.duty > SAFE
    pico.exec("loop.stop()")
    assert is_unhooked(pico)


def test_a_halted_slice_is_made_safe_with_no_help_from_python(pico):
    pico.exec("machine.PWM(16).deinit()")
    pico.run(3 * 5e-5)
    assert pico.scope.duty == SAFE and is_unhooked(pico)
    assert "changed the loop's PWM slice" in pico.repl.eval("str(loop.error)")


def test_a_soft_reset_makes_the_output_safe_before_it_writes_an_open_file_to_flash(pico, monkeypatch):
    pico.exec("log.write('x' * 20)")
    duties, write = set(), pico.mcu.ssi.write_uint32
    monkeypatch.setattr(pico.mcu.ssi, "write_uint32", lambda *to: duties.add(pico.scope.duty) or write(*to))
    pico.repl.soft_reset()
    assert duties == {SAFE} and is_unhooked(pico)
    assert pico.repl.eval("open('log.txt').read()") == "x" * 20
