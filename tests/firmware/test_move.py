"""`loop.move`: its trapezoid, its feed-forward, and an encoder's travel."""

import random

import numpy as np
import pytest

from steadyloop import PID, GainSchedule, Guard, PinLoop, Quadrature, Tripped
from steadyloop.link.change import change
from support.board import Heater, Shaft, Timer
from support.wires import Pin

COUNT = 8 / 65535  # turns
FEED = {"kv": Shaft.KV, "ka": Shaft.KA}


def speeds(rs, dt=0.005, over=10):
    return (np.array(rs[over:]) - rs[:-over]) / (over * dt)


def error(shaft):
    return np.abs(np.array(shaft.rs) - shaft.ys).max()


@pytest.mark.parametrize(("position", "seconds"), [(3, 3 / 2 + 2 / 4), (-0.5, 2 * (0.5 / 4) ** 0.5)])
def test_a_move_takes_the_textbook_time_within_its_speed_and_acceleration(desk, position, seconds):
    shaft = Shaft(desk)
    with shaft.loop as loop:
        loop.move(position, speed=2, accel=4)
        assert not loop.done
        loop.wait(until="done")
        assert (loop.setpoint, loop.periods * 0.005) == (position, pytest.approx(seconds, abs=0.02))
    assert abs(speeds(shaft.rs)).max() <= 2 + COUNT / 0.05
    assert abs(speeds(speeds(shaft.rs))).max() == pytest.approx(4, abs=2 * COUNT / 0.05**2)
    assert min(np.diff(shaft.rs) * np.sign(position)) >= -COUNT


@pytest.mark.parametrize("seed", range(12))
def test_new_targets_and_limits_in_mid_move_keep_the_speed_continuous_and_end_exactly(desk, seed):
    shaft, pick = Shaft(desk), random.Random(seed)
    with shaft.loop as loop:
        for _ in range(12):
            target = round(pick.uniform(-2, 2), 2)
            loop.move(target, speed=pick.choice([0.5, 2, 3]), accel=pick.choice([5, 8, 12]))
            loop.wait(pick.uniform(0, 0.6))
        loop.wait(until="done")
        assert loop.setpoint == target
    assert abs(speeds(shaft.rs)).max() <= 3.01
    assert abs(speeds(speeds(shaft.rs))).max() <= 12 * 1.1 + 0.1  # A change of limits may drop one step.


def test_giving_the_same_target_again_changes_nothing(desk):
    once, often = Shaft(desk), Shaft(desk)
    with once.loop as first, often.loop as second:
        for loop in (first, second):
            loop.move(3, speed=2, accel=3.3, **FEED)
        while not first.done:
            second.move(3)
            second.wait(0.015)
    assert once.rs == often.rs


def test_a_sample_that_comes_while_a_move_is_planned_is_not_lost(desk, monkeypatch):
    quick, slow = Shaft(desk), Shaft(desk)
    with quick.loop, slow.loop:
        for shaft in (quick, slow):
            shaft.loop.move(3, speed=2, accel=4)
        desk.run(0.3)
        quick.loop.move(2)
        signed = __import__("steadyloop.loops.move", fromlist=["_signed"])._signed
        monkeypatch.setattr("steadyloop.loops.move._signed", lambda *a: desk.run(0.005) or signed(*a))
        slow.loop.move(2)
        monkeypatch.setattr("steadyloop.loops.move._signed", signed)
        desk.run(2)
    assert quick.rs == slow.rs


def test_feed_forward_takes_the_following_error_down_to_a_few_counts(desk):
    errors = []
    for gains in ({}, FEED):
        shaft = Shaft(desk, counts=4000)
        with shaft.loop as loop:
            loop.move(3.5, speed=8, accel=40, **gains)
            loop.wait(1.5)
        errors.append(error(shaft))
    assert errors[1] < errors[0] / 30


def test_the_programs_own_feed_adds_to_the_moves_and_outlasts_it(desk):
    with Shaft(desk).loop as loop:
        loop.law.feed(1)
        loop.move(3, speed=2, accel=20, kv=0.1, ks=0.5)
        loop.wait(0.5)
        assert loop.law.terms()["feed"] == pytest.approx(1 + 0.2 + 0.5, abs=0.001)
        loop.law.feed(2)
        assert loop.law.terms()["feed"] == pytest.approx(2.7, abs=0.001)
        assert change(loop, b'["npid-jin", {"kp": 8, "ki": 20, "kd": 0.15, "width": 1}]', True) == b""
        assert loop.law.terms()["feed"] == pytest.approx(2.7, abs=0.001)
        loop.setpoint = 1
        assert (loop.law.terms()["feed"], loop.done) == (pytest.approx(2, abs=0.001), True)


def test_a_move_from_the_end_of_y_range_still_shows_the_law_its_error(desk):
    shaft = Shaft(desk, start=-4)
    with shaft.loop as loop:
        loop.move(3, speed=4, accel=20)
        loop.wait(4)
    assert shaft.y == pytest.approx(3, abs=0.005)
    assert error(shaft) < 0.1


@pytest.mark.parametrize("how", ["manual", "stop"])
def test_after_a_pause_the_move_goes_on_from_where_the_shaft_is(desk, how):
    shaft = Shaft(desk)
    with shaft.loop as loop:
        loop.move(3, speed=2, accel=10, **FEED)
        loop.wait(0.5)
        loop.manual(0) if how == "manual" else loop.stop()
        desk.run(2)
        shaft.y, shaft.speed = -2, 0  # pushed back by hand
        desk.run(0.1)
        assert not loop.done
        del shaft.rs[:], shaft.ys[:]
        loop.automatic() if how == "manual" else loop.start()
        loop.wait(until="done")
    assert abs(speeds(shaft.ys)).max() < 2.1
    assert shaft.y == pytest.approx(3, abs=0.01)


def test_on_a_circle_a_move_goes_the_short_way(desk):
    dial = Heater(desk, law=PID(kp=1, dt=0.25, wrap=True, **Heater.RANGES))
    with dial.loop as loop:
        loop.move(375, speed=10, accel=5)
        loop.wait(until="done")
        assert loop.setpoint == 375
    assert all(r <= 25.01 or r >= 374.99 for r in dial.rs)


@pytest.mark.parametrize("counts", [400, 4096, 1000 / 3])
def test_ten_thousand_turns_keep_single_count_resolution(desk, counts):
    guard = Guard(y_limits=(-1, 10_001), stall=(0.05, 0.5), max_rate=250)
    shaft = Shaft(desk, counts, travel=(-100, 20_000), dt=0.01, guard=guard)
    with shaft.loop as loop:
        loop.move(10_000, speed=110, accel=100, **FEED)
        loop.wait(until="done")
        assert error(shaft) < 0.05
        for edges in (0, 1, -1):
            target = round(10_000 * counts) + edges
            loop.move(target / counts)
            loop.wait(3)
            assert np.mean(shaft.ys[-100:]) * counts == pytest.approx(target, abs=0.6)
            assert loop.setpoint * counts == pytest.approx(target, abs=1e-3)
            assert loop.y * counts == pytest.approx(round(shaft.ys[-1] * counts), abs=1e-3)


def test_the_guards_limits_are_true_positions(desk):
    shaft = Shaft(desk, travel=(-1e3, 1e3), start=990, guard=Guard(y_limits=(-5, 995)))
    with pytest.raises(Tripped, match="above its limit of 995"), shaft.loop as loop:
        with pytest.raises(ValueError, match="position must be at most 995"):
            loop.move(996, speed=1, accel=1)
        loop.manual(2)
        loop.wait(5)
    assert (shaft.ys[-2], shaft.u) == (pytest.approx(995, abs=0.11), pytest.approx(0, abs=0.001))


def test_a_jammed_shaft_trips_however_far_the_setpoint_has_gone(desk):
    shaft = Shaft(desk, travel=(-1e3, 1e3), guard=Guard(stall=(0.05, 2)))
    with pytest.raises(Tripped, match="stalled"), shaft.loop as loop:
        loop.move(900, speed=50, accel=100, **FEED)
        loop.wait(3)
        stuck, shaft.encoder._count = shaft.encoder._count(), lambda: stuck
        while True:
            loop.wait(0.1)
            assert shaft.u > 0


def test_with_travel_a_step_and_a_ramp_go_beyond_y_range(desk):
    shaft = Shaft(desk, travel=(-1e3, 1e3), start=-500)
    with shaft.loop as loop:
        loop.setpoint = -450
        loop.wait(3)
        assert loop.y == pytest.approx(-450, abs=0.01)
        loop.ramp(-470, 2)
        loop.wait(1)
        assert loop.setpoint == pytest.approx(-460, abs=0.06)
        loop.wait(until="done")
        assert loop.setpoint == -470
        with pytest.raises(ValueError, match="no travel"):
            loop.profile([(1, 1)])


@pytest.mark.parametrize(
    ("position", "keywords", "message"),
    [
        (1, {"accel": 1}, "speed must be given with a loop's first move"),
        (1, {"speed": 1, "accel": 0}, "accel must be above 0"),
        (1, {"speed": 1, "accel": 1e-9}, "accel must be at least"),
        (1, {"speed": 1e4, "accel": 1}, "speed must be at most 400"),
        (1, {"speed": 1, "accel": 1, "kv": 1e9}, "kv asks for over 4096 times u_range"),
        (9, {"speed": 1, "accel": 1}, "position must be at most 4, not 9; .* give a Quadrature its travel"),
        ("far", {"speed": 1, "accel": 1}, "position must be a finite number"),
    ],
)
def test_a_bad_move_is_named_and_changes_nothing(desk, position, keywords, message):
    with Shaft(desk).loop as loop:
        loop.ramp(1, 1)
        with pytest.raises(ValueError, match=message):
            loop.move(position, **keywords)
        loop.wait(until="done")
        assert loop.setpoint == 1


def test_an_acceleration_that_could_not_stop_in_time_is_refused(desk):
    with Shaft(desk).loop as loop:
        loop.move(3.5, speed=4, accel=40)
        loop.wait(0.5)
        with pytest.raises(ValueError, match="too low to stop within the limits"):
            loop.move(3.5, accel=1)
        loop.wait(until="done")
        assert loop.setpoint == 3.5


def test_a_law_that_cannot_take_a_move_says_why(desk):
    class Own:
        dt, y_range, u_range = 0.25, *Heater.RANGES.values()
        step = staticmethod(lambda r, y: 0)

    with pytest.raises(ValueError, match="kv needs a law that has feed_counts"):
        Heater(desk, law=Own()).loop.move(50, speed=1, accel=1, kv=1)
    points = [{"at": 0, "kp": 1}, {"at": 100, "kp": 2}]
    with pytest.raises(ValueError, match="must not be a GainSchedule"):
        Heater(desk, law=GainSchedule(law="pid", points=points, dt=0.25, **Heater.RANGES)).loop.move(50)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"travel": (5, 1)}, "travel must run from low to high"),
        ({"travel": (0, 1), "speed": True}, "travel goes with a position"),
        ({"travel": (0, 1e5), "counts": 400}, "within 6.349e\\+04 of 0; or widen y_range"),
        ({"travel": (0, 10), "counts": 1e4}, "y_range must hold from 4 to 65536 edges"),
    ],
)
def test_a_bad_travel_is_named(desk, keywords, message):
    law = PID(kp=1, dt=0.01, y_range=(-4, 4), u_range=(-1, 1))
    with pytest.raises(ValueError, match=message):
        PinLoop(law, Quadrature(Pin(), Pin(), **keywords), int, setpoint=0, timer=Timer(desk))
