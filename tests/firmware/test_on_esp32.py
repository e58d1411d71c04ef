"""Loops inside the ESP32 port, on QEMU. It has no usable PWM or ADC, so `read` and `write` are ours."""

import numpy as np
import pytest

from steadyloop_host import Wiring, export
from steadyloop_host.link.channel import Channel
from steadyloop_host.link.repl import BoardTraceback
from steadyloop_host.watch.samples import R, T, Y
from steadyloop_host.watch.served import ServedLoop
from steadyloop_sim import load_scenario
from support import esp32
from support.rigs import follow

pytestmark = pytest.mark.slow

SETUP = """
import machine, time
from steadyloop import PID, Guard, PinLoop
pins = [None] * 4
def new_loop(pin, dt=0.02, **options):
    def write(u):
        pins[pin] = u
    law = PID(kp=1, dt=dt, y_range=(0, 100), u_range=(0, 100))
    return PinLoop(law, lambda: 32768, write, setpoint=75, guard=Guard(y_limits=(5, 95)), **options)
"""
DRIVING = pytest.approx(16384, abs=1)
# In place of `machine`, whose PWM hangs QEMU's ESP32-C3.
STAND_IN_PINS = """
import machine, sys
duties = []
class ADC:
    ATTN_11DB = machine.ADC.ATTN_11DB
    def __init__(self, pin, atten):
        self.read_u16 = lambda: 8192
class PWM:
    def __init__(self, pin, freq, duty_u16):
        pass
    def duty_u16(self, u):
        if u not in duties[-1:]:
            duties[:] = duties[-1:] + [u]
class Machine:
    ADC, PWM, Pin, Timer = ADC, PWM, machine.Pin, machine.Timer
sys.modules["machine"] = Machine
"""


@pytest.fixture(scope="module")
def shared():
    with esp32.at_prompt() as chip:
        yield chip


@pytest.fixture
def chip(shared):
    shared.repl.enter(patience=120)
    shared.repl.soft_reset()
    shared.repl.exec(SETUP)
    return shared


def test_two_loops_keep_their_own_pace_and_one_stops_without_the_other(chip):
    chip.repl.exec("a, b = new_loop(0), new_loop(1, 0.05)\na.start(); b.start(); b.wait(0.2)")
    chip.repl.exec(
        "before = a.periods, b.periods\nb.wait(1)\ntaken = a.periods - before[0], b.periods - before[1]"
    )
    fast, slow = chip.repl.eval("taken")
    assert fast / slow == pytest.approx(2.5, rel=0.1)
    chip.repl.exec("a.stop(); b.wait(0.2)")
    assert chip.repl.eval("(pins[:2], a.running, b.running)") == ([0, DRIVING], False, True)


def test_a_loop_whose_timer_is_taken_stops_at_its_safe_output(chip):
    with pytest.raises(BoardTraceback, match=r"something else took the loop's Timer\(0\)"):
        chip.repl.exec(
            "loop = new_loop(0); loop.start(); loop.wait(0.1)\n"
            "machine.Timer(0).init(period=1000, callback=id); loop.wait()"
        )
    assert chip.repl.eval("pins[0]") == 0


@pytest.mark.parametrize("wait", ["wait", "serve"])
def test_ctrl_c_ends_a_with_block_at_the_safe_output(chip, wait):
    chip.repl.start(f"with new_loop(0) as loop:\n loop.{wait}(0.1); print('u', pins[0], '.'); loop.{wait}()")
    assert int(chip.hear(" .").split()[-2]) == DRIVING
    chip.uart.write(b"\x03")
    with pytest.raises(BoardTraceback, match="KeyboardInterrupt"):
        chip.repl.finish()
    assert chip.repl.eval("(pins[0], loop.running)") == (0, False)


def test_a_bare_soft_reset_ends_the_timer_and_a_new_loop_gets_it(chip):
    chip.repl.exec("loop = new_loop(0, 0.005); loop.start(); loop.wait(0.05)")
    chip.uart.write(b"\x04")
    assert "rst:" not in chip.hear("raw REPL; CTRL-B to exit\r\n>")  # which a crash would print
    chip.repl.exec(SETUP + "loop = new_loop(0); loop.start(); loop.wait(0.1)")
    assert chip.repl.eval("pins[0]") == DRIVING


def test_building_and_retuning_loops_again_and_again_uses_up_no_executable_memory(chip):
    chip.repl.exec(
        "import esp32, gc\n"
        "def cycle():\n"
        "    with new_loop(0) as loop:\n"
        "        loop.law.retune(kp=2); loop.ramp(60, 0.04); loop.serve(0.06)\n"
        "    gc.collect()\n"
        "    return sum(region[1] for region in esp32.idf_heap_info(esp32.HEAP_EXEC))"
    )
    free = [chip.repl.eval("cycle()") for _ in range(6)]
    assert free[-3] == free[-1], free


def test_a_fed_watchdog_outlasts_a_takeover_and_a_hung_program_resets_the_chip():
    # The watchdog starts last, since on QEMU's two cores a module takes emulated seconds to load.
    start = (
        "dogs = []; loop = new_loop(0, watchdog=lambda: dogs and dogs[0].feed()); loop.start()\n"
        "dogs.append(machine.WDT(timeout=2000)); loop.wait(3)"
    )
    with esp32.at_prompt() as chip:
        chip.repl.exec(SETUP + start)
        chip.repl.enter()
        assert chip.repl.eval("pins[0]") == 0
        chip.repl.soft_reset()
        assert chip.repl.exec("import time; time.sleep(3); print('awake')") == "awake\n"

        chip.repl.exec(SETUP + start)
        chip.repl.start("@micropython.viper\ndef hang():\n while True: pass\nhang()")
        chip.hear(">>> ")
        chip.repl.enter()
        assert chip.repl.eval("(lambda m: m.reset_cause() == m.WDT_RESET)(__import__('machine'))")


def test_an_exported_program_starts_with_the_chip_and_takes_new_gains_through_the_uart():
    image = esp32.quickest()
    scenario = load_scenario("tank-pid")
    program = export(scenario, Wiring(board="esp32-c3" if "C3" in image.name else "esp32"), guard=False)
    files = {"/main.py": program, "/boot.py": esp32.esp32_image.BOOT + STAND_IN_PINS}
    with esp32.powered(files) as chip:
        loop = ServedLoop(Channel(chip.uart), patience=300)
        rows = follow(loop, 3 * scenario.dt)
        assert np.diff(rows[:, T]) == pytest.approx(scenario.dt)
        assert rows[-1, [R, Y]] == pytest.approx([scenario.events[0].setpoint, 12.5], abs=0.01)

        # Its frames are several times the size of the UART's input buffer.
        points = [{"at": 10.0 * k, "kp": 1.0 + k, "ki": 0.01} for k in range(8)]
        loop.change({"law": "schedule", "base": "pid", "points": points})
        assert loop.facts.controller["points"] == points

        follow(loop, 2 * scenario.dt)
        chip.repl.enter(patience=60)
        before, last = chip.repl.eval("duties")
        assert before > last == 0


GROUP = """
import asyncio
from steadyloop import LoopGroup
group = LoopGroup(new_loop(0, 0.1, name="a", store="a.json"), new_loop(1, 0.1, name="b"))
async def main():
    with group:
        print("up")
        await group.serve_async()
asyncio.run(main())
"""


def test_a_group_is_served_from_a_task_and_its_stop_is_stored(chip):
    chip.repl.start(GROUP)
    chip.hear("up")
    second = ServedLoop(Channel(chip.uart), patience=120).named("b")
    assert follow(second, 0.5)[-1, Y] == pytest.approx(50, abs=0.01)
    second.stop()
    follow(second, 0.5)
    chip.repl.enter(patience=120)
    assert chip.repl.eval("(pins[:2], group.running)") == ([0, 0], False)
    assert "the loop was stopped" in chip.repl.exec("new_loop(0, 0.1, store='a.json')")
