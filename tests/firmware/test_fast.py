"""FastLoop on the emulated RP2040, watched at its registers."""

from ast import literal_eval

import numpy as np
import pytest

import steadyloop
from steadyloop import PID, to_counts
from steadyloop.generated.sample_words import PERIOD
from steadyloop_host.link.repl import BoardTraceback
from steadyloop_host.watch.samples import R, Y
from steadyloop_host.watch.served import ServedLoop
from support.micropython import new_pico, run_on_unix
from support.rigs import PicoChannel, follow
from support.scope import Scope, sped_up

UNITS = {"y_range": (0, 4), "u_range": (0, 100)}
GAINS = {"kp": 10, "ki": 20000, "kd": 1e-5}
PRELUDE = f"""
import gc, machine, time
from steadyloop import PID, FastLoop, Guard, Tripped
def pid(dt, **more):
    return PID(**dict({GAINS | UNITS!r}, dt=dt, **more))
usual = pid(1e-4)  # Building a law takes the emulator seconds.
def make(law=usual, **more):
    law.reset()
    return FastLoop(law, **dict(dict(adc=26, pwm=16, setpoint=3, safe=20), **more))
"""
SAFE = 0.2


@pytest.fixture(scope="module")
def shared():
    return new_pico()


@pytest.fixture
def pico(shared):
    if shared.repl.eval("'make' not in globals()"):
        shared.exec(PRELUDE)
    shared.mcu.adc.channel_values[0] = 1024  # y is 1
    shared.scope = Scope(shared)
    yield shared
    shared.scope.remove()
    shared.exec(
        "if 'loop' in globals() and loop: loop.stop()\nimport machine; machine.Pin(17, machine.Pin.IN)"
    )


def is_safe(pico):
    return pico.scope.duty == SAFE and not pico.scope.hooked


def is_driving(pico):
    return pico.scope.duty > SAFE and pico.scope.hooked


@pytest.mark.slow
def test_at_100_khz_every_output_is_the_laws_while_python_allocates_and_collects(pico):
    raws = []

    def sweep():
        raws.append(3000 + len(raws) * 37 % 150)
        pico.mcu.adc.channel_values[0] = raws[-1]

    pico.scope.on_conversion = sweep
    pico.exec("loop = make(pid(1e-5), guard=Guard(y_limits=(0.5, 3.5), stall=(0.1, 1)))")
    words = pico.repl.eval("list(loop.law.w)")  # as the chip's floats made them
    pico.exec("with loop:\n junk = [bytearray(k) for k in range(40)]; junk = None; gc.collect()")
    periods, overruns = pico.repl.eval("(loop.periods, loop.overruns)")
    writes = pico.scope.writes[1:-1]  # between the two safe ones
    assert (len(writes), overruns) == (periods, 0) and periods > 500

    law = PID(**GAINS, **UNITS, dt=1e-5)
    law.w[:] = type(law.w)("i", words)
    wanted = [law.step(to_counts(3, (0, 4)), raw << 4 | raw >> 8) / 65535 for raw in raws[:periods]]
    assert [duty for _, duty, _ in writes] == pytest.approx(wanted, abs=0.51 / 1250)
    assert len(set(wanted)) > 50
    # The hardware keeps the period; the handler need only answer before the wrap that latches its output.
    assert np.diff(pico.scope.conversions) == pytest.approx(10, abs=0.001)
    assert all(3 < at - read < 13 for (at, *_), read in zip(writes, pico.scope.conversions, strict=False))


@pytest.mark.slow
def test_a_schedule_switches_at_50_khz(pico):
    """benchmarks/fast.py has every law."""
    pico.exec(f"""
law = __import__('steadyloop').GainSchedule(**{sped_up("schedule", 1000)!r})
with make(law, setpoint=0, safe=0, guard=Guard(stall=(0.1, 1))) as loop:
    loop.setpoint = 1.5
    loop.wait(0.001)
    u = loop.u
""")
    periods, overruns, u = pico.repl.eval("(loop.periods, loop.overruns, u)")
    assert (len(pico.scope.writes) - 2, overruns) == (periods, 0) and periods >= 50 and u > 0


@pytest.mark.slow
def test_python_changes_the_mode_the_gains_the_limits_and_the_setpoint_meanwhile(pico):
    pico.exec("loop = make(pid(1e-4, ki=0, kd=0)); loop.start(); loop.wait(0.001)")
    assert pico.scope.duty == pytest.approx(0.2, abs=0.001)
    for change, duty in (
        ("loop.setpoint = 4", 0.3),
        ("loop.manual(55)", 0.55),
        ("loop.law.adopt(pid(1e-4, ki=1e6)); gc.collect(); loop.automatic()", 1.0),
        ("loop.law.limit(0, 70)", 0.7),
    ):
        pico.exec(f"{change}; loop.wait(0.001)")
        assert pico.scope.duty == pytest.approx(duty, abs=0.001), change
    middle = pico.repl.eval("(loop.ramp(2, 0.01), loop.wait(0.004), loop.setpoint)[2]")
    assert 2.5 < middle < 3.3 and pico.repl.eval("(loop.wait(0.007), loop.setpoint, loop.overruns)") == (
        None,
        2,
        0,
    )


@pytest.mark.slow
def test_it_serves_a_host_its_samples_and_obeys_it(pico):
    pico.exec("loop = make(); loop.serve()")
    pico.repl.start("with loop: loop.serve()")
    loop = ServedLoop(PicoChannel(pico))
    follow(loop, 0.02)
    loop.aim(2)
    rows = follow(loop, 0.03)
    pico.serial.write(b"\x03")
    with pytest.raises(BoardTraceback, match="KeyboardInterrupt"):
        pico.repl.finish()
    assert rows[-1, [R, Y]] == pytest.approx([2, 1], abs=0.001)
    assert loop.state.overruns == 0 and 3 < loop.state.step_us < 15 and is_safe(pico)


@pytest.mark.slow
def test_an_h_bridge_has_one_side_low_and_both_when_stopped(pico):
    pico.exec("loop = make(pid(1e-4, u_range=(-6, 12)), pwm=(16, 17), safe=0); loop.start()")
    for u, duties in ((12, (1, 0)), (3, (0.25, 0)), (0, (0, 0)), (-6, (0, 0.5))):
        pico.exec(f"loop.manual({u}); loop.wait(0.0002)")
        assert pico.scope.duties == pytest.approx(duties, abs=1e-4)
    pico.exec("loop.stop()")
    assert pico.scope.duties == (0, 0) and not any(a and b for _, a, b in pico.scope.writes)


@pytest.mark.slow
def test_a_trip_makes_the_output_safe_with_no_help_from_python_and_a_restart_clears_it(pico):
    pico.exec("loop = make(guard=Guard(y_limits=(0.5, 3.5))); loop.start()")
    assert is_driving(pico)
    pico.mcu.adc.channel_values[0] = 0
    pico.run(7e-4)
    assert is_safe(pico)
    with pytest.raises(BoardTraceback, match=r"Tripped: y stayed below its limit of 0\.5"):
        pico.exec("loop.wait()")
    pico.mcu.adc.channel_values[0] = 1024
    pico.exec("loop.start(); loop.wait(0.001)")
    assert is_driving(pico) and pico.repl.eval("loop.error") is None


@pytest.mark.slow
def test_at_100_khz_a_full_guard_keeps_spikes_from_the_law_and_loses_no_sample(pico):
    raws = []

    def spiky():
        raws.append(0 if len(raws) % 50 == 49 else 3000 + len(raws) % 3)
        pico.mcu.adc.channel_values[0] = raws[-1]

    pico.exec("guard = Guard(y_limits=(0, 3.5), stall=(0.1, 1), max_rate=900, band=0.05, frozen=(5, 1))")
    pico.exec("loop = make(pid(1e-5), guard=guard)")
    pico.scope.on_conversion = spiky
    pico.exec("with loop:\n loop.wait(0.004)")
    periods, overruns, bad = pico.repl.eval("(loop.periods, loop.overruns, guard.bad_readings)")
    assert (periods > 400, overruns, bad) == (True, 0, pytest.approx(periods / 50, abs=1))
    duties = [a for _, a, _ in pico.scope.writes[5:-1]]
    assert max(duties) - min(duties) < 25  # of 1,250. A reading of 0 would give them all.


@pytest.mark.slow
def test_stopping_is_safe_and_gives_the_adc_back(pico):
    pico.exec("loop = make(); loop.start(); loop.wait(0.001)")
    assert is_driving(pico)
    pico.mcu.adc.channel_values[1] = 4095
    assert pico.repl.eval("(loop.stop(), loop.running, machine.ADC(27).read_u16())") == (None, False, 65535)
    assert is_safe(pico)


@pytest.mark.slow
def test_an_exception_is_safe(pico):
    with pytest.raises(BoardTraceback, match="ZeroDivisionError"):
        pico.exec("with make() as loop:\n loop.wait(0.001); 1 / 0")
    assert is_safe(pico) and max(duty for _, duty, _ in pico.scope.writes) > SAFE


@pytest.mark.slow
@pytest.mark.parametrize("program", ["with loop:\n while True: pass", "loop.start(); loop.wait()"])
def test_ctrl_c_is_safe(program, pico):
    pico.exec("loop = make()")
    pico.repl.start(program)
    while len(pico.scope.writes) < 50:
        pico.run(0.002)
    assert is_driving(pico)
    pico.serial.write(b"\x03")
    with pytest.raises(BoardTraceback, match="KeyboardInterrupt"):
        pico.repl.finish()
    assert is_safe(pico)


@pytest.mark.slow
def test_ctrl_c_as_serve_begins_is_safe(pico):
    pico.exec("""
class Server:
    def nap(self, ms): raise KeyboardInterrupt
loop = make(); loop.start(); loop._server = Server()
""")
    with pytest.raises(BoardTraceback, match="KeyboardInterrupt"):
        pico.exec("loop.serve()")
    assert is_safe(pico)
    assert pico.repl.eval("(loop.manual(90), loop.stop(), round(loop.u))[2]") == 20


@pytest.mark.slow
def test_a_loop_that_is_dropped_stops_and_one_that_is_kept_survives_collections(pico):
    litter = "gc.collect(); junk = [bytearray(b'\\xff' * 200) for _ in range(50)]; junk = None"
    pico.exec("loop = make(); loop.start()")
    pico.exec(litter)
    assert is_driving(pico)
    pico.exec("loop = None")
    pico.exec(litter)
    assert is_safe(pico)


@pytest.mark.slow
def test_the_tools_stop_it_when_they_take_the_board_over(pico):
    pico.exec("loop = make(); loop.start(); loop.wait(0.001)")
    assert is_driving(pico)
    pico.repl.enter(patience=60)
    assert is_safe(pico)


@pytest.mark.slow
def test_a_period_too_short_for_the_law_is_refused_before_a_pin_moves_and_the_one_it_names_holds(pico):
    with pytest.raises(BoardTraceback, match=r"ValueError: dt must be at least \d+e-6") as refusal:
        pico.exec("make(pid(4e-6)).start()")
    assert not (pico.scope.writes or pico.scope.conversions or pico.scope.hooked)
    least = str(refusal.value).split("at least ")[1].split()[0]
    pico.exec(f"with make(pid({least})) as loop: first = loop.overruns; loop.wait(0.0005)")
    assert pico.repl.eval("first") <= 1 and pico.repl.eval("loop.overruns - first") == 0


@pytest.mark.slow
def test_the_slice_that_a_stopped_loop_leaves_running_adds_nothing_to_the_rehearsal(pico):
    pico.exec("with make(pid(1e-5)) as loop: loop.wait(0.0002)")
    beside_it = pico.repl.eval("loop._rehearse()")
    pico.exec("machine.mem32[0x40050000] = 0")  # Halt slice 0.
    assert beside_it == pytest.approx(pico.repl.eval("loop._rehearse()"), abs=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("program", "reason"),
    [
        ("make(adc=3)", "adc must be"),
        ("make(adc=machine.ADC(26))", "adc must be"),
        ("make(pwm=26)", "pwm must be"),
        ("make(pwm=(15, 16))", "one slice"),
        ("make(pwm=(16, 17))", "u_range must run from below 0"),
        ("make(pid(0.002))", "use PinLoop"),
        ("make(pid(12.5e-6))", "whole microseconds"),
        (
            "FastLoop(lambda r, y: 0, adc=26, pwm=16, setpoint=0)",
            "PinLoop",
        ),
        ("make(guard=type('Own', (Guard,), {'check': lambda *_: 0})())", "plain Guard"),
        ("machine.PWM(machine.Pin(17)); make().start()", "GPIO 17 is a PWM output"),
        ("loop = make(); loop.start(); make(pwm=2).start()", "another FastLoop"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(program, reason, pico):
    with pytest.raises(BoardTraceback, match=reason):
        pico.exec(program)


def test_another_chip_is_pointed_to_pinloop():
    with pytest.raises(BoardTraceback, match="only on the RP2040; use PinLoop"):
        run_on_unix(f"{PRELUDE}\nmake()")
    with pytest.raises(RuntimeError, match="use PinLoop"):
        steadyloop.FastLoop(PID(**GAINS, **UNITS, dt=1e-5), adc=26, pwm=16, setpoint=1)


@pytest.mark.slow
def test_periods_with_interrupts_off_are_counted_and_the_ramp_keeps_time(pico):
    printed = pico.exec("""
with make(setpoint=0) as loop:
    loop.ramp(4, 0.004)
    start = time.ticks_us()
    state = machine.disable_irq()
    while time.ticks_diff(time.ticks_us(), start) < 5000: pass
    machine.enable_irq(state)
    off = time.ticks_diff(time.ticks_us(), start)
    print((loop.setpoint, loop.overruns, loop.running, off))
""")
    setpoint, overruns, running, off = literal_eval(printed)
    assert (setpoint, running) == (4, True) and 48 <= overruns <= off / 100 + 1
    assert pico.repl.eval("loop.periods - loop.overruns") in (
        len(pico.scope.writes) - 2,
        len(pico.scope.writes) - 3,
    )


@pytest.mark.slow
def test_a_reading_of_another_channel_never_reaches_the_law(pico):
    pico.mcu.adc.channel_values[1] = 4095
    pico.exec("""
other = machine.ADC(27)
with make(pid(1e-4, ki=0, kd=0), safe=0) as loop:
    for _ in range(5): other.read_u16(); loop.wait(0.0003)
""")
    assert {round(duty, 2) for _, duty, _ in pico.scope.writes[1:-1]} == {0.2}
    assert pico.repl.eval("loop.overruns") >= 5


@pytest.mark.slow
@pytest.mark.parametrize("meddle", ["freq(1000)", "deinit()"])
def test_a_slice_that_something_else_changes_stops_the_loop(meddle, pico):
    with pytest.raises(BoardTraceback, match="something else changed the loop's PWM slice"):
        pico.exec(f"loop = make(); loop.start(); machine.PWM(machine.Pin(17)).{meddle}; loop.wait(0.01)")
    assert is_safe(pico)


@pytest.mark.slow
def test_samples_that_would_starve_python_are_given_up(pico):
    pico.exec(f"loop = make(); loop.start(); loop._w[{PERIOD}] = 2")
    pico.scope.slice.timer.frequency *= 50  # So the period is 2 µs: as if the processor had slowed down.
    try:
        pico.run(0.0005)
    finally:
        pico.scope.slice.timer.frequency //= 50
    assert is_safe(pico) and "longer than dt" in pico.repl.eval("str(loop.error)")


@pytest.mark.slow
@pytest.mark.parametrize(("running", "stopped"), [(16, 15), (15, 16)])
def test_a_soft_reset_is_safe_on_a_slice_that_micropython_halts_and_on_one_that_it_forgets(
    running, stopped, pico
):
    first, second = Scope(pico, stopped), Scope(pico, running)
    pico.exec(f"old = make(pwm={stopped}); old.start(); old.stop()")
    pico.exec(f"loop = make(pwm={running}); loop.start(); loop.wait(0.001)")
    assert second.duty > SAFE and second.hooked
    pico.repl.soft_reset()  # a bare Ctrl-D, as mpremote sends
    assert (first.duty, second.duty, second.hooked) == (SAFE, SAFE, False)
    assert (
        pico.exec("junk = [bytearray(b'\\xff' * 1000) for _ in range(100)]; junk = None; print(1)") == "1\n"
    )
    second.remove()
    first.remove()
