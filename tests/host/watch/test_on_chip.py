"""Serving on the emulated RP2040, at 1 kHz."""

from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
import serial
from rp2040py.gpio_pin import GPIOPinState

from steadyloop_host.watch import served
from steadyloop_host.watch.samples import TERMS, R, T, U, Y
from steadyloop_host.watch.served import ServedLoop
from support.micropython import new_pico
from support.rigs import PicoChannel, follow

SETUP = """
import micropython
from machine import ADC, PWM, Pin
from steadyloop import PID, Guard, PinLoop
adc, pwm = ADC(Pin(26)), PWM(Pin(16), freq=10, duty_u16=0)
pid = PID(kp=1, ki=2, dt=0.001, y_range=(0, 100), u_range=(0, 100))
loop = PinLoop(pid, adc.read_u16, pwm.duty_u16, setpoint=60, guard=Guard(y_limits=(5, 95)))
loop.serve()
"""
PROGRAM = """
with loop:
    micropython.heap_lock()
    try:
        loop.serve()
    except KeyboardInterrupt:
        micropython.heap_unlock()
    print("unlocked")
    loop.serve()
"""


@pytest.mark.slow
def test_serving_allocates_nothing_and_costs_no_sample():
    pico = new_pico()
    pico.mcu.adc.channel_values[0] = 2048
    pico.exec(SETUP)
    pico.repl.start(PROGRAM)
    loop = ServedLoop(PicoChannel(pico))
    rows = follow(loop, 0.08)
    assert rows[-1, TERMS:].sum() == pytest.approx(rows[-1, U], abs=0.4)  # The terms are a few samples newer.
    for act in (lambda: loop.aim(70), lambda: loop.test(30), loop.restore, loop.stop, loop.automatic):
        act()
    rows = np.concatenate([rows, follow(loop, 0.01)])

    assert (loop.state.overruns, loop.state.lost, loop.state.mode) == (0, 0, "automatic")
    assert np.diff(rows[:, T]) == pytest.approx(0.001)
    assert rows[:, Y] == pytest.approx(50, abs=0.05)
    assert {60, 70} == set(rows[:, R].round(2))
    assert {30, 0} <= set(rows[:, U].round(2))
    assert 10 < loop.state.step_us < 200
    assert b"unlocked" not in pico.serial.read(pico.serial.in_waiting)

    # Gains allocate, and the board's own constructor checks them.
    pico.serial.write(b"\x03")
    pico.run(0.01)
    loop.change({"law": "pid", "kp": 0.5, "ki": 1.0})
    assert loop.facts.controller == {"law": "pid", "kp": 0.5, "ki": 1.0}
    assert np.abs(np.diff(follow(loop, 0.01)[:, U])).max() < 0.5


@pytest.mark.slow
def test_running_main_again_first_stops_a_loop_that_outlived_the_program(monkeypatch):
    pico = new_pico(firmware=False)
    pico.exec(
        "import machine, sys\npin = machine.Pin(8, machine.Pin.OUT, value=1)\nclass Loop: stop = pin.off\n"
        "class Module: _started = [Loop]\nsys.modules['steadyloop.loop'] = Module\n"
        "with open('main.py', 'w') as main: main.write('print(6 * 7)')"
    )
    pico.repl.leave()
    pico.serial.timeout = pico.serial._timeout = 60
    pico.serial.read_until = partial(serial.SerialBase.read_until, pico.serial)
    pico.serial.read_until(b">>> ")
    monkeypatch.setattr(served, "open_port", lambda *_, **__: nullcontext(pico.serial))
    served.restart("rig")
    assert b"42" in pico.serial.read_until(b">>> ")
    assert pico.mcu.gpio[8].value != GPIOPinState.HIGH
