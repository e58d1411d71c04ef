"""`loop.profile`: ramps and soaks, and a clock that waits for y."""

import random

import numpy as np
import pytest

from steadyloop import PID, Guard, Tripped
from support.board import Heater

REFLOW = [(150, 40), (180, 30), (235, 20, 10), (100, 0)]


@pytest.mark.parametrize("seed", range(5))
def test_without_holdback_it_gives_the_setpoints_of_ramps_and_waits(desk, seed):
    pick = random.Random(seed)
    segments = [(pick.uniform(0, 400), pick.choice([0, 1, 3.25, 7]), pick.choice([0, 2])) for _ in range(8)]
    profiled, by_hand = Heater(desk), Heater(desk)
    with profiled.loop as loop:
        loop.profile(segments)
        loop.wait(until="done")
        assert (loop.done, loop.segment, loop.setpoint) == (
            True,
            None,
            pytest.approx(segments[-1][0], abs=0.01),
        )
    t = 0
    with by_hand.loop as loop:
        for setpoint, ramp, soak in segments:
            loop.ramp(setpoint, ramp)
            t += ramp + soak
            loop.wait(until=t)
        loop.wait(until=t + 0.25)
    np.testing.assert_allclose(profiled.rs[1:-1], by_hand.rs[1:-1], atol=0.0031)  # half a count


def test_a_program_sees_each_segment_in_turn(desk):
    seen = []
    with Heater(desk).loop as loop:
        assert (loop.done, loop.segment) == (True, None)
        loop.profile(REFLOW[:3])
        while not loop.done:
            seen.append(loop.segment)
            loop.wait(1)
    assert [seen.count(segment) for segment in range(3)] == [41, 30, 30]


def test_the_clock_waits_while_y_lags_so_the_soak_is_whole(desk):
    oven, soaked, lag = Heater(desk), 0, 0
    with oven.loop as loop:
        loop.profile([(300, 5, 20)], holdback=4)
        while not loop.done:
            loop.wait(0.25)
            soaked += 0.25 * (abs(oven.y - 300) <= 4)
            lag = max(lag, loop.setpoint - oven.y)
        assert soaked == pytest.approx(20, abs=0.5)
        assert 4 < lag < 4 + 275 / 20  # One period's rise comes before the clock sees it.
        assert loop.periods * 0.25 > 60


def test_a_hot_oven_lets_a_rising_ramp_catch_up(desk):
    oven = Heater(desk)
    oven.y = 120
    with oven.loop as loop:
        loop.profile([(150, 100)], holdback=10)
        loop.wait(5)
        assert (loop.held_back, loop.setpoint) == (False, pytest.approx(31, abs=0.5))


def test_a_last_step_ends_only_when_y_has_come(desk):
    oven = Heater(desk)
    with oven.loop as loop:
        loop.profile([(200, 0)], holdback=2)
        loop.wait(until="done")
        assert oven.y >= 197.9


@pytest.mark.parametrize("guard", [None, Guard(stall=(2, 30))])
def test_a_wait_that_can_never_end_trips_though_noise_moves_y(desk, guard):
    oven, noise = Heater(desk, guard=guard), random.Random(1)
    oven.reading = lambda y: y + noise.gauss(0, 0.3)
    with pytest.raises(Tripped, match="the profile waited for y"), oven.loop as loop:
        loop.profile([(100, 20), (10, 20)], holdback=3)  # The room is at 25.
        loop.wait(1000)
    assert (oven.u, oven.y) == (0, pytest.approx(25, abs=1))
    assert guard is None or "the profile waited" in guard.cause


def test_slow_progress_is_no_trip_until_the_timeout_says_so(desk):
    def cool(**timeout):
        with Heater(desk).loop as loop:
            loop.profile([(100, 20), (26, 1)], holdback=0.5, **timeout)
            loop.wait(until="done")
            return loop.y

    assert cool() < 26.6
    with pytest.raises(Tripped):
        cool(timeout=0.5)


def test_manual_mode_pauses_the_clock_and_a_new_setpoint_ends_the_profile(desk):
    with Heater(desk).loop as loop:
        loop.profile(REFLOW)
        loop.wait(10)
        loop.manual(0)
        paused = loop.setpoint
        loop.wait(100)
        assert (loop.setpoint, loop.segment) == (paused, 0)
        loop.automatic()
        loop.wait(2)
        assert loop.setpoint == pytest.approx(paused + 2 * 125 / 40, abs=0.01)
        loop.setpoint = 60
        loop.wait(5)
        assert (loop.setpoint, loop.segment, loop.done) == (60, None, True)


def test_the_clock_counts_the_periods_of_an_overrun(desk):
    oven = Heater(desk)
    with oven.loop as loop:
        loop.profile([(125, 10), (25, 10)])
        loop.wait(9)
        oven.reading = lambda y: setattr(desk, "micros", desk.micros + 600_000) or y
        loop.wait(until=14)
        oven.reading = float
        loop.wait(until=15.25)
        assert (loop.overruns > 10, loop.setpoint) == (True, pytest.approx(75, abs=0.01))


def test_on_a_circle_a_ramp_goes_the_short_way(desk):
    dial = Heater(desk, law=PID(kp=1, dt=0.25, wrap=True, **Heater.RANGES))
    with dial.loop as loop:
        loop.profile([(375, 5)])
        loop.wait(until="done")
    assert all(r <= 25.01 or r >= 374.99 for r in dial.rs)


def test_segments_may_be_text_or_a_file(desk, tmp_path):
    text = "\ufeff# degrees, seconds\n150, 40,\r\n180 30\n\n235,20,10  # peak\n100 0\n"
    (tmp_path / "reflow.csv").write_bytes(text.encode())
    loop, rows = Heater(desk).loop, []
    with open("reflow.csv", encoding="utf-8") as file:
        for segments in (REFLOW, text, file, iter(REFLOW)):
            loop.profile(segments)
            rows.append(list(loop._sample.steering.rows))
    assert rows[1:] == rows[:-1]


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (([],), {}, "segments must have at least one"),
        ((5,), {}, "segments must be a list"),
        (([150, 40],), {}, "segment 0 must be a setpoint, the seconds"),
        (("150,5\t40",), {}, "segment 0 must be a setpoint"),
        (("150 40\nhot 3",), {}, "segment 1 must be a setpoint"),
        (("150 40\n#DIV/0!,3",), {}, "segment 1 must be a setpoint"),
        (([(150, 40), (300, 5)],), {}, "segment 1: setpoint must be at most 260"),
        (([(150, -1)],), {}, "segment 0: seconds must be at least 0"),
        ((REFLOW, 0), {}, "holdback must be above 0"),
        ((REFLOW,), {"timeout": 5}, "timeout goes with holdback"),
    ],
)
def test_a_bad_profile_is_named_and_the_last_one_runs_on(desk, arguments, keywords, message):
    with Heater(desk, guard=Guard(y_limits=(5, 260))).loop as loop:
        loop.profile([(65, 10)])
        with pytest.raises(ValueError, match=message):
            loop.profile(*arguments, **keywords)
        loop.wait(until="done")
        assert loop.setpoint == pytest.approx(65, abs=0.01)


def test_a_wait_ends_with_a_plain_ramp_too(desk):
    with Heater(desk).loop as loop:
        loop.ramp(50, 5)
        loop.wait(until="done")
        assert (loop.periods, loop.setpoint) == (20, 50)
        with pytest.raises(ValueError, match='until must be a time or "done"'):
            loop.wait(until="end")
