"""Profiles, moves, groups and the store on the emulated Pico: 32-bit words, no allocation, and power cuts."""

import json

import pytest

from steadyloop.loops import store_file
from support import esp32
from support.images import pico_with, releases
from support.micropython import new_pico, run_on_unix

# It prints a checksum of every r, y and u. The settings are exact in 24 bits, so every platform plans alike.
STEER = """
from steadyloop import PID, Guard
from steadyloop.loops.link_loop import LinkLoop
from steadyloop.loops.travel import Travel
try:
    from micropython import heap_lock, heap_unlock
except ImportError:
    heap_lock = heap_unlock = int
def law():
    made = PID(kp=0.5, ki=0.25, dt=1, y_range=(0, 65535), u_range=(0, 65535))
    made.reset(u=32768, bumpless=False)
    return made
def run(loop, y, samples, gain=1):
    take, w, total = loop._sample.take, loop._w, 0
    heap_lock()
    for _ in range(samples):
        u = take(0x1FFFF, y & 0xFFFF)
        y += (u - 32768) // gain
        total = (total * 31 + w[0] + u) & 0xFFFFFF
    heap_unlock()
    print(total, y, loop.done, loop.error)
    return y
loop = LinkLoop(law(), 20000, 32768, Guard())
loop.start()
loop.profile([(50000, 7, 3), (123, 40), (40000, 0), (40001, 9)], holdback=900)
y = run(loop, 20000, 150, 2)
loop.move(60000, speed=512, accel=0.25 * 64, kv=2, ka=1, ks=16)
y = run(loop, y, 40, 2)
loop.move(7, speed=1024, accel=64)
run(loop, y, 110, 2)
start = -100000000
travel = Travel((-26000, 26000), 4096, (0, 4), start / 4096, 16)
loop = LinkLoop(law(), start / 4096, 32768, Guard(), None, (0, 4), None, travel=travel)
loop.start()
loop.move(25999, speed=0.5, accel=0.015625, kv=16384)
y = run(loop, start, 100, 4)
loop.move(-24400)
run(loop, y, 260, 4)
print(loop._move.r)
"""


def on_cpython(capsys):
    exec(STEER, {})
    return capsys.readouterr().out


def test_the_unix_port_steers_as_cpython_does_without_allocating(capsys):
    expected = on_cpython(capsys)
    assert [line.split()[2:] for line in expected.splitlines()[:5]] == [
        [done, "None"] for done in ("True", "False", "True", "False", "True")
    ]
    assert run_on_unix(STEER) == expected


@pytest.mark.slow
@pytest.mark.parametrize("viper", [False, True])
def test_the_pico_steers_as_cpython_does_without_allocating(capsys, viper):
    assert new_pico(viper=viper).exec(STEER).replace("\r", "") == on_cpython(capsys)


@pytest.mark.slow
def test_the_esp32_steers_as_cpython_does_without_allocating(capsys):
    with esp32.at_prompt() as chip:
        assert chip.repl.exec(STEER).replace("\r", "") == on_cpython(capsys)


LOOP = """
from steadyloop import PID, Guard, PinLoop
law = PID(kp=3, dt=0.25, y_range=(0, 400), u_range=(0, 100))
loop = PinLoop(law, int, int, setpoint=100, store="oven.json")
"""
READ = "import json\nfrom steadyloop.loops import store_file\nprint(json.dumps(store_file.read('oven.json')))"
_FILES = slice(0xA0000, 0x200000)  # of the Pico's flash


@pytest.mark.slow
def test_a_power_cut_at_any_point_of_a_write_leaves_the_old_settings_or_the_new(tmp_path):
    """Each state that the flash goes through is kept, and so is each with half of its bytes changed."""
    pico, old = new_pico(), 150
    pico.exec(LOOP + "loop.setpoint = 150\nloop.save()")
    before = bytes(pico.mcu.flash[_FILES])
    states = [before]
    pico.repl.start("loop.setpoint = 200\nloop.save()\nprint('saved')")
    said = b""
    while b"saved" not in said:
        pico.advance(20e-6)
        said += pico.serial.read(pico.serial.in_waiting)
        if (now := bytes(pico.mcu.flash[_FILES])) != states[-1]:
            changed = [at for at, (a, b) in enumerate(zip(states[-1], now, strict=True)) if a != b]
            middle = changed[len(changed) // 2]
            states += [now[:middle] + states[-1][middle:], now]
    assert len(states) >= 7

    found = []
    for state in states:
        pico.mcu.flash[_FILES] = state
        pico.reset()
        pico.repl.enter(patience=60)
        found.append(round(json.loads(pico.exec(READ))["setpoint"]))
    assert found == sorted(found)
    assert (set(found), found[0]) == ({old, 200}, old)
    assert pico.exec(LOOP + "print(round(loop.setpoint))").split() == ["200"]
    (tmp_path / "copy.json").write_bytes(pico.repl.eval("open('oven.json', 'rb').read()"))
    assert store_file.read(str(tmp_path / "copy.json"))["dt"] == 0.25


GROUP = """
import sys
from machine import PWM, Pin
from steadyloop import PID, FastLoop, Guard, LoopGroup, PinLoop
y, pwm = [20000], PWM(Pin(18), freq=1000, duty_u16=0)
law = lambda dt: PID(kp=2, dt=dt, y_range=(0, 100), u_range=(0, 100))
fast = FastLoop(law(1e-3), adc=26, pwm=16, setpoint=60, guard=Guard(y_limits=(5, 90)), name="current")
slow = PinLoop(law(0.02), lambda: y[0], pwm.duty_u16, setpoint=60, guard=Guard(), name="heat")
group = LoopGroup(fast, slow)
print([name for name in sys.modules if name.split(".")[-1] in ("move", "profile", "store", "asynchronous")])
"""


@pytest.mark.slow
@pytest.mark.parametrize("release", releases("usual", "newest"))
def test_a_fast_loop_and_a_timers_loop_stop_each_other_while_the_program_is_away(release):
    pico = pico_with(release)
    adc = pico.mcu.adc.channel_values
    assert pico.exec(GROUP).strip() == "[]"
    for fail, culprit in (
        (lambda: adc.__setitem__(0, 4000), "current"),
        (lambda: pico.exec("y[0] = None"), "heat"),
    ):
        adc[0] = 1024
        pico.exec("group.start()")
        pico.run(0.05)
        assert min(pico.mcu.pwm.channels[number].cc & 0xFFFF for number in (0, 1)) > 0
        fail()
        pico.run(0.13)
        assert [pico.mcu.pwm.channels[number].cc & 0xFFFF for number in (0, 1)] == [0, 0]
        pico.repl.enter()
        assert pico.repl.eval("(group.running, str(group.error).split(':')[0])") == (False, culprit)
