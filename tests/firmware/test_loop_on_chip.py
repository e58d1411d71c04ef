"""The pin loop on the emulated RP2040, with its real timer, ADC and PWM."""

import pytest

from steadyloop_host.link.repl import BoardTraceback
from support.images import pico_with, releases

pytestmark = pytest.mark.slow

SETUP = """
import gc, micropython, time
from machine import ADC, PWM, Pin
from steadyloop import PID, Guard, HBridge, PinLoop, Relay, SlowPWM
adc, pwm = ADC(Pin(26)), PWM(Pin(16), freq=1000, duty_u16=0)
RANGES = {"y_range": (0, 100), "u_range": (0, 100)}
def make(dt, read=adc.read_u16, **options):
    return PinLoop(PID(kp=1, ki=20, kd=0.001, dt=dt, **RANGES), read, pwm.duty_u16, setpoint=60, **options)

class PinTimer:
    # Before v1.26 a Timer has no hard mode, but a pin's interrupt has, and the test drives the pin.
    def init(self, *, period, tick_hz, callback, hard):
        Pin(2, Pin.IN).irq(callback, Pin.IRQ_RISING, hard=hard)
    def deinit(self):
        pin.irq(None)
pin = Pin(2)
"""


@pytest.fixture(scope="module", params=releases("usual", "newest"))
def pico(request):
    pico = pico_with(request.param)
    pico.exec(SETUP)
    pico.mcu.adc.channel_values[0] = 2048
    return pico


@pytest.fixture
def pulses(pico):
    """A rising edge on GPIO 2 every millisecond."""

    def pulse():
        pico.mcu.gpio[2].set_input_value(False)
        pico.mcu.gpio[2].set_input_value(True)
        alarm.schedule(1e6)

    alarm = pico.mcu.clock.create_alarm(pulse)
    pulse()
    yield
    alarm.cancel()


def level(pico):
    return pico.mcu.pwm.channels[0].cc & 0xFFFF


def test_the_whole_loop_with_its_pins_runs_under_heap_lock(pico):
    pico.exec("""
def locked(loop):
    micropython.heap_lock()
    try:
        time.sleep_ms(30)
        duty = pwm.duty_u16()
        loop.manual()
        time.sleep_ms(3)
        loop.automatic()
        loop.wait()
    finally:
        micropython.heap_unlock()
    return duty
def read():
    if loop.periods == 50:
        loop.stop()
    return adc.read_u16()
with make(0.001, read) as loop:
    duty = locked(loop)
""")
    error, periods, overruns, duty = pico.repl.eval("(repr(loop.error), loop.periods, loop.overruns, duty)")
    assert (error, periods, overruns, level(pico)) == ("None", 50, 0, 0)
    assert duty == pytest.approx(655.35 * (10 + 20 * 10 * 0.03), rel=0.03)


def test_a_full_guard_counts_bad_readings_and_trips_under_heap_lock(pico):
    pico.exec("""
readings = [32768, 32770, None, 32769, 65535, 32768, 9000, 32771] * 4 + [9000] * 99
guard = Guard(y_limits=(1, 99), stall=(1, 0.05), max_rate=900, y0=50, band=2, frozen=(1, 0.05))
def locked():
    micropython.heap_lock()
    try:
        time.sleep_ms(50)
    finally:
        micropython.heap_unlock()
""")
    # Only the message of the trip may allocate, and it waits for the main program.
    pico.exec("with make(0.001, lambda: readings[loop.periods], guard=guard) as loop:\n locked()")
    assert pico.repl.eval("(guard.bad_readings, loop.running)") == (4 * 3 + 5, False)
    assert "faster than the plant can" in pico.repl.eval("guard.cause") and level(pico) == 0


def test_a_relay_test_runs_to_its_end_under_heap_lock(pico):
    pico.exec("""
relay = Relay(timeout=1, dt=0.001, **RANGES)
def locked():
    micropython.heap_lock()
    time.sleep_ms(80)
    micropython.heap_unlock()
with PinLoop(relay, lambda: 28000 + loop.periods % 10 * 1000, pwm.duty_u16, setpoint=50) as loop:
    locked()
""")
    error, period = pico.repl.eval("(repr(loop.error), relay.result()['ultimate_period'])")
    assert (error, f"{period:.7g}") == ("None", "0.01")  # the digits of a board's float


@pytest.mark.parametrize("dt", [200e-6, 50e-6])
def test_a_guarded_pid_loop_misses_no_period_at_5_and_20_khz(pico, dt):
    pico.exec(f"""
with make({dt}, guard=Guard(y_limits=(1, 99), stall=(1, 9))) as loop:
    loop.wait({300 * dt})
""")
    periods, overruns = pico.repl.eval("(loop.periods, loop.overruns)")
    assert (periods >= 300, overruns) == (True, 0)


def test_the_loop_runs_through_the_wrap_of_the_chips_ticks(pico):
    pico.exec("pwm.deinit()")  # whose edges would take the emulator minutes
    pico.run(((1 << 30) - pico.repl.eval("time.ticks_us()")) / 1e6 - 0.3)
    pico.exec("""
loop = make(0.01)
before = time.ticks_us()
with loop:
    loop.wait(0.6)
after = time.ticks_us()
""")
    before, after, periods, overruns = pico.repl.eval("(before, after, loop.periods, loop.overruns)")
    assert after < before
    assert (after - before) % (1 << 30) == pytest.approx(605_000, abs=5_000)
    assert (periods, overruns) == (60, 0)


def test_a_collection_is_counted_as_overruns_and_does_not_take_a_loop_that_nothing_refers_to(pico):
    pico.exec("""
import steadyloop.loops.timer
make(0.0005, hard=False).start()
time.sleep_ms(2)
start = time.ticks_us()
gc.collect()
took = time.ticks_diff(time.ticks_us(), start)
time.sleep_ms(5)
loop = steadyloop.loops.timer._started[-1]
loop.stop()
""")
    took, periods, overruns = pico.repl.eval("(took, loop.periods, loop.overruns)")
    assert overruns == pytest.approx(took / 500, abs=2)
    assert (overruns > 0, periods - overruns >= 10) == (True, True)


def test_ctrl_c_inside_a_users_read_function_reaches_the_main_program(pico):
    pico.repl.start("""
def read():
    start = time.ticks_us()
    while loop.periods == 3 and time.ticks_diff(time.ticks_us(), start) < 9_300:
        pass
    return 0
with make(0.005, read, hard=False) as loop:
    print("x", end="")
    loop.wait(1)
""")
    pico.serial.read(1)
    pico.run(0.025)  # into the slow sample, behind which the next is waiting
    assert level(pico) > 0
    pico.serial.write(b"\x03")
    with pytest.raises(BoardTraceback, match="KeyboardInterrupt"):
        pico.repl.finish()
    assert level(pico) == 0
    assert pico.repl.eval("isinstance(loop.error, KeyboardInterrupt)")


def test_on_a_hard_interrupt_a_collection_costs_no_sample(pico, pulses):
    pico.exec("""
with make(0.001, timer=PinTimer()) as loop:
    loop.wait(0.005)
    first, lost = loop.periods, loop.overruns
    gc.collect()
    during = loop.periods - first
    loop.wait(0.005)
""")
    hard, during, overruns = pico.repl.eval("(loop.hard, during, loop.overruns - lost)")
    assert (hard, during >= 2, overruns) == (True, True, 0)


def test_allocating_on_a_hard_interrupt_stops_safely_and_names_the_remedy(pico, pulses):
    with pytest.raises(BoardTraceback, match="pass hard=False"):
        pico.exec("""
with make(0.001, lambda: int(adc.read_u16() * 0.5) if loop.periods > 3 else 0, timer=PinTimer()) as loop:
    loop.wait(1)
""")
    assert level(pico) == 0


@pytest.mark.parametrize(
    ("write", "low"),
    [
        ("SlowPWM(Pin(6, Pin.OUT), window=0.004, dt=0.001)", 0),
        ("HBridge(pwm, PWM(Pin(17), freq=1000))", -100),
    ],
)
def test_a_ramp_an_actuator_a_lost_reading_and_a_trip_allocate_nothing(pico, pulses, write, low):
    with pytest.raises(BoardTraceback, match="Tripped: y stalled"):
        pico.exec(f"""
guard = Guard(y_limits=(1, 99), stall=(1, 0.01))
read = lambda: None if loop.periods == 2 else 32768
law = PID(kp=9, dt=0.001, y_range=(0, 100), u_range=({low}, 100))
with PinLoop(law, read, {write}, setpoint=55, guard=guard, timer=PinTimer()) as loop:
    loop.ramp(90, 0.02)
    loop.wait(1)
""")
    assert (pico.repl.eval("loop.hard"), pico.mcu.pwm.channels[0].cc) == (True, 0)


def test_a_hard_interrupt_that_always_overruns_leaves_the_main_program_time(pico, pulses):
    pico.exec("""
def slow_read():  # v1.23's sleep_us waits for an event, and the emulator then lets an interrupt nest.
    start = time.ticks_us()
    while time.ticks_diff(time.ticks_us(), start) < 1300:
        pass
    return 0
with make(0.001, slow_read, timer=PinTimer()) as loop:
    loop.wait(0.02)
""")
    periods, overruns = pico.repl.eval("(loop.periods, loop.overruns)")
    assert 20 <= periods < 30
    assert overruns >= 5
