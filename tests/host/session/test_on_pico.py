"""The link on the official MicroPython image, on the emulated RP2040."""

import numpy as np
import pytest

import steadyloop
from steadyloop.link import protocol as wire
from steadyloop_host import boards, open_board
from steadyloop_host.link.frames import Parser, encode
from steadyloop_host.link.repl import BoardTraceback
from steadyloop_sim import simulate
from support.link import lag_scenario, own_controller
from support.micropython import new_pico, pico_image

pytestmark = pytest.mark.slow

SHORT = {"duration": 0.2, "events": [{"t": 0.0, "setpoint": 1.0}, {"t": 0.1, "controller": {"kp": 3.0}}]}


@pytest.fixture(scope="module")
def pico():
    """Through its port alone, as `steadyloop serve` offers it."""
    with boards.start("pico-emu", pico_image()) as (_, port), open_board(port) as board:
        yield board


def test_the_chip_gives_the_same_integers_and_meets_its_deadlines_in_emulated_time(pico):
    scenario = lag_scenario(**SHORT)
    run = pico.run(scenario, speed=10)
    plain = simulate(scenario)
    assert np.array_equal(run.u, plain.u)
    assert (run.details["mode"], run.missed_deadlines, run.warnings) == ("emulated time", 0, plain.warnings)
    assert "RP2040 (emulated)" in run.board["runtime"]
    assert ((run.step_us > 0) & (run.round_trip_us > run.step_us)).all()


def test_a_period_shorter_than_the_chip_needs_is_foretold_and_missed(pico):
    with pytest.warns(UserWarning, match="too slow for dt"):
        run = pico.run(lag_scenario(duration=0.1, events=[]), speed=200)
    assert run.details["misses"] == {"link": 10}


def test_deadlines_met_only_by_leaving_out_the_usb_stack_are_doubted(pico):
    run = pico.run(lag_scenario(duration=0.1, events=[]), speed=50)
    assert run.missed_deadlines == 0 and "a real link would miss them" in run.warnings[0]


def test_a_slow_controller_is_named_as_the_cause(pico, tmp_path):
    body = "def step(self, r, y):\n    __import__('time').sleep(0.002)\n    return r"
    run = pico.run(
        lag_scenario(duration=0.05, events=[], controller=own_controller(tmp_path, body)), speed=10
    )
    assert run.details["misses"] == {"controller": 5}


def test_the_whole_loop_allocates_nothing_across_the_tick_wrap_with_damage_and_repeats():
    law = lag_scenario().build_controller()
    chip = new_pico()
    chip.repl.start(f"""
import micropython, sys, time, steadyloop
from steadyloop.link import agent
served = agent.Agent()
served.run(steadyloop.load({steadyloop.dump(law)}))

# Each step starts 5 us before the counter wraps, and ends 20 us after it.
readings = [time.ticks_add(0, -5), 20]
def ticks():
    readings.reverse()
    return readings[1]
served._sample.clock = ticks
served._sample.bind()

class Locking:
    def readinto(self, buffer):
        if not self.locked:
            self.locked = True
            micropython.heap_lock()
        return sys.stdin.buffer.readinto(buffer)
source = Locking()
source.locked = False
served.serve(source)
""")
    inputs = [(0, 0), (65535, 0), (0, 65535), (0x0303, 0x0A0D), (40_000, 39_990)]
    parser = Parser()

    def exchange(data, count):
        chip.serial.write(bytes(data))
        return parser.feed(chip.serial.read(count * wire.SIZE))

    for number, (r, y) in enumerate(inputs, 1):
        frame = encode(wire.STEP, number, r, y)
        expected = (wire.STEP + wire.REPLY, number, law.step(r, y), 25)
        assert exchange(frame[:7] + frame + b"noise" + frame, 2) == [expected, expected]
    assert exchange(encode(wire.RESUME, 6, 1234), 1)[0][0] == wire.RESUME + wire.REPLY
    assert exchange(encode(wire.STEP, 7, 0, 0), 1)[0][2] == 1234
    # The lock was on all along: the first request that needs memory is the agent's end.
    chip.serial.write(bytes(encode(wire.OPEN, 8, 100)))
    with pytest.raises(BoardTraceback, match="MemoryError"):
        chip.repl.finish()
