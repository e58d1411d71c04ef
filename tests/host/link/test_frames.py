"""The frame, and the two parsers: the board's, whose reads block, and the host's."""

import binascii
import itertools
from array import array

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from steadyloop import PID
from steadyloop.link import protocol as wire
from steadyloop.link.agent import Agent
from steadyloop.link.frames import unpack
from steadyloop.loops import ticks
from steadyloop_host.link.frames import Parser, encode
from support.link import answers, replies

seeded = settings(derandomize=True, deadline=None, max_examples=300, database=None)
field = st.integers(0, wire.FIELD_MAX)
frames = st.tuples(st.integers(0, 31), st.integers(0, wire.NUMBER_MASK), field, field)
# Arbitrary bytes seldom look like a frame, so mix in pieces of real ones.
pieces = st.builds(
    lambda f, i, n: bytes(encode(*f))[i : i + n], frames, st.integers(0, 11), st.integers(0, 11)
)
junk = st.lists(st.binary(max_size=30) | pieces, max_size=8).map(b"".join)


class Counter:
    """A law that shows how often it has stepped."""

    steps = 0

    def step(self, r, y):
        self.steps += 1
        return self.steps


def counting_agent():
    agent = Agent()
    agent.run(Counter())
    return agent


def step(number, r=1, y=2):
    return bytes(encode(wire.STEP, number, r, y))


def test_a_step_takes_24_bytes_in_all():
    assert len(step(1)) + len(b"".join(answers(counting_agent(), step(1)))) == 24


def test_the_layout_is_the_documented_one():
    frame = encode(wire.STEP, 1, 30_000, 29_000)
    assert frame[:9].hex(" ") == "a4 c0 c1 c7 d4 f0 c7 c5 c8"
    crc = binascii.crc_hqx(frame[:9], 0xFFFF)
    assert list(frame[9:]) == [0xC0 | crc >> shift & 0x3F for shift in (12, 6, 0)]


def test_no_value_in_any_field_puts_a_control_byte_on_the_wire_or_one_flip_away():
    seen = set()
    for value in range(256):
        for a in (value, value << 8, value << 10):
            sent = (value % 32, value << 4 | value >> 4, a, wire.FIELD_MAX - a)
            assert Parser().feed(bytes(encode(*sent))) == [sent]
            seen.update(encode(*sent))
    assert min((byte ^ control).bit_count() for byte in seen for control in b"\x03\x04\r\n") >= 2


def test_any_one_two_or_three_flipped_bits_are_caught():
    good, fields = int.from_bytes(step(77, 12_345, 54_321)), array("i", (0, 0, 0))
    for count in (1, 2, 3):
        for bits in itertools.combinations(range(8 * wire.SIZE), count):
            damaged = good ^ sum(1 << bit for bit in bits)
            assert unpack(damaged.to_bytes(wire.SIZE), fields) == -1


@seeded
@given(junk, frames, st.integers(1, 40))
def test_the_host_is_back_in_step_by_the_next_good_frame(noise, frame, size):
    stream, parser = noise + bytes(encode(*frame)), Parser()
    found = [each for at in range(0, len(stream), size) for each in parser.feed(stream[at : at + size])]
    assert found[-1] == frame


@seeded
@given(junk, field)
def test_the_board_is_back_in_step_by_the_next_good_frame_without_a_byte_more(noise, token):
    last = replies(Agent(), noise + bytes(encode(wire.PING, 9, token)))[-1]
    assert last[:3] == (wire.PING + wire.REPLY, 9, token)


@seeded
@given(st.lists(frames, max_size=12))
def test_no_sound_frame_crashes_the_agent_or_makes_it_write_a_multiple_of_64_bytes(requests):
    # Numbered in order, so that each is acted on.
    stream = b"".join(encode(op, k, a, b) for k, (op, _, a, b) in enumerate(requests, 1) if op != wire.BYE)
    writes = answers(Agent(), stream + encode(wire.PING, 0))
    assert {len(write) for write in writes} == {12}
    assert Parser().feed(writes[-1])[0][0] == wire.PING + wire.REPLY


def test_a_damaged_request_is_not_acted_on():
    agent = counting_agent()
    for place in range(wire.SIZE):
        for value in set(range(256)) - {step(1)[place]}:
            assert answers(agent, step(1)[:place] + bytes([value]) + step(1)[place + 1 :]) == []
    assert agent.law.steps == 0


def test_a_repeated_request_gets_the_same_reply_and_an_old_one_none():
    agent = counting_agent()
    found = replies(agent, step(1) + step(1) + step(2) + step(1) + step(2))
    assert [(number, u) for _, number, u, _ in found] == [(1, 1), (1, 1), (2, 2), (2, 2)]
    assert agent.law.steps == 2


def test_sequence_numbers_may_skip_and_wrap():
    numbers = (1, 2000, 4000, 4095, 0, 1)
    assert [u for *_, u, _ in replies(counting_agent(), b"".join(map(step, numbers)))] == [1, 2, 3, 4, 5, 6]


def test_an_echo_of_a_reply_is_no_request():
    assert answers(counting_agent(), encode(wire.STEP + wire.REPLY, 1, 2, 3)) == []


@pytest.mark.parametrize(("took", "reported"), [(25, 25), (10**6, wire.FIELD_MAX)])
def test_the_step_time_is_right_across_the_tick_wrap(monkeypatch, took, reported):
    nanoseconds = iter(1000 * (2**30 - 10 + each) for each in (0, took))
    monkeypatch.setattr(ticks, "perf_counter_ns", lambda: next(nanoseconds))
    agent = Agent()
    agent.run(PID(kp=1.0, dt=0.01, y_range=(0, 1), u_range=(0, 1)))
    assert replies(agent, step(1))[0][3] == reported


def test_a_step_for_a_loop_that_the_link_does_not_clock_is_refused():
    agent = counting_agent()
    found = replies(agent, step(1, y=1 << 16) + step(2, r=1 << 17) + step(3))
    assert ([op for op, *_ in found], agent.law.steps) == ([wire.FAILED] * 2 + [wire.STEP + wire.REPLY], 1)
