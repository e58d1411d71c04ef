"""Whatever goes wrong in or round a sample on the emulated RP2040, the output does not stay on."""

import math

import pytest

from steadyloop.moved import released_modules
from steadyloop_host.link.repl import BoardTraceback
from support.images import pico_with, releases
from support.micropython import new_pico

pytestmark = pytest.mark.slow

SETUP = """
import machine, time
from steadyloop import PID, Guard, PinLoop
adc, pwm = machine.ADC(26), machine.PWM(16, freq=100, duty_u16=0)
law = PID(kp=2, dt=0.001, y_range=(0, 100), u_range=(0, 100))
reading, stuck, room, loop = 32768, False, 0, None

def read():
    return reading

def write(u):
    if stuck:
        time.sleep_us(stuck)  # as an I2C bus times out
        raise OSError(5)
    pwm.duty_u16(u)

def start(read=adc.read_u16, write=pwm.duty_u16, **options):
    global loop
    loop = PinLoop(law, read, write, setpoint=85, guard=Guard(y_limits=(5, 95)), **options)
    loop.start()
    time.sleep_ms(3)

def dive(depth, ms):
    # The result is how many more calls there was room for. At `depth` it waits, in this very frame.
    if depth == 0:
        time.sleep_ms(ms)
        return 0
    try:
        return 1 + dive(depth - 1, ms)
    except RuntimeError:
        return 0
"""
FORMS = [(image, viper) for image in releases("usual", "newest") for viper in (False, True)]


@pytest.fixture(
    scope="module", params=FORMS, ids=lambda form: f"{form[0]}-{'viper' if form[1] else 'machine'}"
)
def board(request):
    image, viper = request.param
    pico = pico_with(image, viper=viper)
    pico.viper = viper
    pico.exec(SETUP)
    return pico


@pytest.fixture
def pico(board):
    board.mcu.adc.channel_values[0] = 2048
    yield board
    board.exec("reading, stuck = 32768, False\nif loop: loop.stop()")


def is_on(pico):
    return pico.mcu.pwm.channels[0].cc & 0xFFFF > 0


def test_a_loop_that_gains_attributes_and_a_server_while_it_runs_loses_nothing(pico):
    pico.exec("""
start()
for k in range(60):
    setattr(loop, "note%d" % k, k)
loop.serve(0.003)
""")
    assert pico.repl.eval("(loop.running, repr(loop.error))") == (True, "None") and is_on(pico)
    pico.mcu.adc.channel_values[0] = 0
    with pytest.raises(BoardTraceback, match="Tripped: y stayed below"):
        pico.exec("loop.wait(1)")
    assert not is_on(pico)


@pytest.mark.parametrize("timeout_us", [1, 900])
def test_a_write_that_fails_for_a_while_is_tried_until_the_output_is_safe(pico, timeout_us):
    pico.exec(f"start(write=write); stuck = {timeout_us}; time.sleep_ms(10)")
    assert is_on(pico) and math.isnan(float(pico.exec("print(loop.u)")))
    assert pico.repl.eval("(loop.running, type(loop.error).__name__)") == (False, "OSError")
    printed = pico.exec("stuck = False; time.sleep_ms(20)")
    assert not is_on(pico) and pico.repl.eval("loop.u") == 0 and "OSError" in printed


def test_a_write_that_allocates_only_for_the_safe_output_still_gets_there_on_a_hard_timer(pico):
    pico.exec("start(write=lambda u: pwm.duty_u16(u or int(u * 0.5)))")
    assert is_on(pico)
    pico.mcu.adc.channel_values[0] = 0
    pico.exec("time.sleep_ms(12)")
    assert not is_on(pico) and pico.repl.eval("type(loop.error).__name__") == "Tripped"


def test_a_reading_of_any_size_is_clamped(pico):
    pico.exec("start(read, hard=False)")  # A large integer allocates.
    for value, y in (
        (2**32 - 1, 100),
        (2**30, 100),
        (2**31, 100),
        (-(2**32) + 20000, 0),
        (2**64 + 20000, 100),
    ):
        pico.exec(f"reading = {value}; loop.wait(0.001); y = loop.y; reading = 32768; loop.wait(0.005)")
        assert pico.repl.eval("y") == y
    with pytest.raises(BoardTraceback, match="Tripped: y stayed above"):
        pico.exec(f"reading = {2**32 + 20000}; loop.wait(1)")


@pytest.mark.parametrize("python", [False, True], ids=["built-in read and write", "read and write in Python"])
def test_a_main_program_near_the_end_of_its_stack_leaves_the_loop_running_or_the_output_safe(pico, python):
    deepest = pico.repl.eval("dive(999, 0)")
    last = deepest - 3 * pico.viper  # Beyond that, MicroPython cannot call viper: see the watchdog's test.
    for depth in range(last - 3, last + 1):
        pico.exec(f"start({'read, write, ' * python}hard=False); dive({depth}, 3); time.sleep_ms(3)")
        running, error = pico.repl.eval("(loop.running, repr(loop.error))")
        assert (error == "None" and is_on(pico)) if running else ("recursion" in error and not is_on(pico))
        assert running or python or pico.viper
        pico.exec("loop.stop()")


def test_the_watchdog_resets_a_chip_whose_stack_has_no_room_for_the_safe_output():
    pico = new_pico(viper=True)
    pico.mcu.adc.channel_values[0] = 2048
    pico.exec(SETUP)
    deepest = pico.repl.eval("dive(999, 0)")
    pico.exec("start(read, write, watchdog=machine.WDT(timeout=500))")
    pico.repl.start(f"dive({deepest}, 60_000)")
    pico.run(0.1)
    assert is_on(pico)
    pico.run(0.5)
    pico.repl.enter(patience=60)
    assert pico.repl.eval("(lambda m: m.reset_cause() == m.WDT_RESET)(__import__('machine'))")
    assert not is_on(pico)


def test_each_released_module_path_imports_on_a_board():
    pico = new_pico()
    pico.exec("import steadyloop.loop\nfrom steadyloop.pid import PID")
    pico.exec("from steadyloop.actuators import HBridge, SlowPWM")
    assert pico.repl.eval("(PID is steadyloop.PID, steadyloop.loop.PinLoop is steadyloop.PinLoop)") == (
        True,
        True,
    )
    there = pico.repl.eval("__import__('os').listdir('/lib/steadyloop')")
    assert {f"{name}.mpy" for name in released_modules()} <= set(there)
