"""Whatever takes a board over first stops its loops: seen at the pins of the emulated RP2040."""

import pytest
from rp2040py.gpio_pin import GPIOPinState

from steadyloop_host.errors import BoardError
from steadyloop_host.link.connect import connect
from support.micropython import new_pico

pytestmark = pytest.mark.slow

# Both channels of a slice, and slices on either side of 4, from which on a soft reset forgets them.
PINS = {16: 2_000, 17: 2_000, 5: 8, 15: 1_000, 8: 50}
SETUP = """
import time
from machine import ADC, PWM, WDT, Pin
from steadyloop import PinLoop
class Mostly:
    def step(self, r, y):
        return r
def make(write, **options):
    return PinLoop(Mostly(), ADC(26).read_u16, write, setpoint=65000, dt=0.02, **options)
"""


def high_pins(pico):
    """Those that are high at any time in the slowest PWM's period."""
    found = set()
    for _ in range(27):
        pico.run(0.0051)
        found |= {pin for pin in PINS if pico.mcu.gpio[pin].value == GPIOPinState.HIGH}
    return found


def reset(pico):
    pico.repl.enter(patience=120)
    pico.repl.soft_reset()


@pytest.mark.parametrize("take_over", [reset, lambda pico: connect(pico.serial, patience=60)])
def test_started_loops_are_stopped_and_their_pins_are_low(take_over):
    pico = new_pico()
    pico.exec(SETUP + f"for pin, hz in {PINS}.items(): make(PWM(pin, freq=hz, duty_u16=0).duty_u16).start()")
    pico.run(0.15)
    assert high_pins(pico) == set(PINS)
    take_over(pico)
    assert high_pins(pico) == set()


def test_a_loop_that_boot_py_starts_after_our_own_soft_reset_is_stopped_too():
    pico = new_pico()
    # All that any release's loops offer, and quick enough to end before the host loses patience.
    boot = (
        "import machine, sys\npin = machine.Pin(8, machine.Pin.OUT, value=1)\nclass Loop: stop = pin.off\n"
        "class Module: _started = [Loop]\nsys.modules['steadyloop.loop'] = Module"
    )
    pico.put({"boot.py": boot})
    pico.repl.soft_reset()
    assert pico.repl.eval("pin()") == 0


def test_a_write_that_fails_is_reported_and_the_other_loops_still_stop():
    pico = new_pico()
    pico.exec(f"""{SETUP}
def broken(u):
    if unplugged and not u:
        raise OSError("no driver")
unplugged = False
make(broken).start()
unplugged = True
make(PWM(8, freq=50, duty_u16=0).duty_u16).start()
time.sleep_ms(50)
""")
    with pytest.raises(BoardError, match=r"(?s)safe output could not be written.*no driver"):
        pico.repl.enter(patience=120)
    assert high_pins(pico) == set()
    pico.repl.enter(patience=120)


def under_watchdog(then):
    pico, bites = new_pico(), []
    pico.mcu.watchdog.on_watchdog_trigger = lambda: bites.append(pico.seconds)
    pico.exec(
        SETUP + "loop = make(PWM(8, freq=50, duty_u16=0).duty_u16, watchdog=WDT(timeout=100))\nloop.start()"
    )
    pico.repl.start(then)
    pico.run(0.3)
    return pico, bites


def test_the_watchdog_bites_when_the_interpreter_hangs():
    hang = "@micropython.viper\ndef hang():\n while True: pass\ntime.sleep_ms(190)\nhang()"
    assert under_watchdog(hang)[1]


def test_the_watchdog_bites_neither_after_a_stop_nor_after_the_soft_reset_of_a_take_over():
    pico, bites = under_watchdog("loop.stop()")
    reset(pico)
    pico.run(0.3)
    assert not bites
