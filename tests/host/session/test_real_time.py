"""Deadlines, on a simulated clock, so that the load on this computer changes nothing."""

import random

import numpy as np
import pytest

from steadyloop.link import protocol as wire
from steadyloop_host import BoardError
from steadyloop_sim import simulate
from support.link import SimulatedChannel, lag_scenario

WINDOWS_SLEEP = 0.0156
FTDI_LATENCY = 0.016


def losing(share, seed):
    chance = random.Random(seed).random
    return lambda data: [data] if chance() >= share else []


def assert_misses_hold_the_output(run):
    missed = np.flatnonzero(run.missed[1:]) + 1
    assert len(missed) > 0
    assert np.array_equal(run.u[missed], run.u[missed - 1])
    assert sum(run.details["misses"].values()) == run.missed_deadlines


@pytest.mark.parametrize("speed", [0.5, 1, 10])
def test_steps_keep_to_the_clock_without_drift(speed):
    channel, scenario = SimulatedChannel(), lag_scenario(duration=20.0)
    run = channel.run(scenario, speed=speed)
    sent = np.array(channel.steps_sent_at)
    assert np.abs(sent - sent[0] - run.t / speed).max() < 1e-4
    assert channel.time - sent[0] == pytest.approx(20.0 / speed, abs=1e-3)
    assert (run.missed_deadlines, run.warnings) == (0, [])
    assert np.array_equal(run.u, simulate(scenario).u)


def test_the_scenarios_own_speed_is_the_default():
    channel = SimulatedChannel()
    channel.run(lag_scenario(speed=4.0))
    assert np.diff(channel.steps_sent_at) == pytest.approx(0.0025, abs=1e-4)


def test_a_late_answer_holds_the_output_and_the_plant_does_not_wait():
    channel = SimulatedChannel()
    session = channel.session(lag_scenario())
    session.step(5)
    channel.latency = 0.012
    session.step(1)
    channel.latency = 2e-4
    session.step(1000)
    run = session.result()
    assert np.flatnonzero(run.missed).tolist() == [5]
    assert_misses_hold_the_output(run)
    assert run.details["misses"] == {"link": 1}
    assert run.round_trip_us[5] == pytest.approx(12_000, abs=200)
    assert channel.steps_sent_at[6] - channel.steps_sent_at[0] == pytest.approx(0.06, abs=2e-4)


def test_after_a_stall_of_the_host_the_plant_catches_up_and_says_why():
    channel = SimulatedChannel()
    session = channel.session(lag_scenario())
    session.step(50)
    channel.time += 0.3
    session.step(150)
    run = session.result()
    assert 29 <= run.missed_deadlines <= 31
    assert run.details["misses"]["host"] >= 29
    assert "the host sent its request late" in run.warnings[0]
    assert channel.steps_sent_at[-1] - channel.steps_sent_at[0] == pytest.approx(1.99, abs=2e-4)


def test_lost_frames_are_counted_and_the_loop_carries_on():
    channel = SimulatedChannel(to_board=losing(0.05, 1), to_host=losing(0.05, 2))
    run = channel.run(lag_scenario(duration=10.0))
    assert run.details["misses"] == {"lost": run.missed_deadlines}
    assert 70 < run.missed_deadlines < 130
    assert_misses_hold_the_output(run)
    assert run.y[-1] == pytest.approx(1.0, abs=0.005)


def test_with_time_to_spare_a_lost_frame_is_sent_again_within_its_period():
    channel = SimulatedChannel(to_board=losing(0.1, 1), to_host=losing(0.1, 2))
    run = channel.run(lag_scenario(), speed=0.001)
    assert run.details["link"]["repeats"] > 20
    assert np.array_equal(run.u, simulate(lag_scenario()).u)


def test_an_outage_of_thousands_of_steps_is_survived():
    channel = SimulatedChannel(latency=2e-5)
    session = channel.session(lag_scenario(duration=60.0), speed=20)
    session.step(100)
    clear, channel.to_board = channel.to_board, lambda data: []
    session.step(5000)
    channel.to_board = clear
    session.step(900)
    assert not session.result().missed[-800:].any()


@pytest.mark.parametrize("quirk", [{"sleep_step": WINDOWS_SLEEP}, {"latency": FTDI_LATENCY}])
def test_lockstep_is_unchanged_by_a_coarse_sleep_or_a_slow_adapter(quirk):
    run = SimulatedChannel(**quirk).run(lag_scenario(), lockstep=True)
    assert run.missed_deadlines == 0
    assert np.array_equal(run.u, simulate(lag_scenario()).u)


def test_a_coarse_sleep_is_named_and_costs_no_deadline():
    channel = SimulatedChannel(sleep_step=WINDOWS_SLEEP)
    with pytest.warns(UserWarning, match="sleeps in steps of about 1[56] ms"):
        run = channel.run(lag_scenario())
    assert run.missed_deadlines == 0
    assert np.diff(channel.steps_sent_at) == pytest.approx(0.01, abs=1e-4)


def test_a_slow_adapter_is_named_before_the_run_with_the_rate_it_can_hold():
    channel = SimulatedChannel(latency=FTDI_LATENCY)
    with pytest.warns(UserWarning, match=r"too slow for dt.* hold 62\.\d Hz .* needs 100 Hz.*FTDI"):
        session = channel.session(lag_scenario())
    assert channel.steps_sent_at == []
    session.step(200)
    run = session.result()
    assert run.details["misses"] == {"link": 200}
    assert run.round_trip_us == pytest.approx(16_000, abs=200)
    assert channel.steps_sent_at[-1] - channel.steps_sent_at[0] == pytest.approx(1.99, abs=2e-4)


def test_a_slow_adapter_holds_a_slower_loop():
    assert SimulatedChannel(latency=FTDI_LATENCY).run(lag_scenario(), speed=0.5).missed_deadlines == 0


def test_a_scenarios_loss_is_seeded_and_strikes_both_ways():
    def run(seed):
        channel = SimulatedChannel()
        return channel, channel.run(lag_scenario(duration=10.0, faults={"loss": 0.1, "seed": seed}))

    (channel, first), (_, again), (_, other) = run(1), run(1), run(2)
    assert np.array_equal(first.missed, again.missed)
    assert not np.array_equal(first.missed, other.missed)
    assert first.missed.mean() == pytest.approx(1 - 0.9**2, abs=0.03)
    assert len(channel.steps_sent_at) == pytest.approx(900, abs=30)
    assert first.details["misses"] == {"faults": first.missed_deadlines}
    assert_misses_hold_the_output(first)


def test_a_scenarios_latency_adds_to_the_round_trip_and_misses_past_dt():
    within = SimulatedChannel().run(lag_scenario(faults={"latency": 0.005}))
    assert within.missed_deadlines == 0
    assert within.round_trip_us == pytest.approx(5200, abs=100)
    with pytest.warns(UserWarning, match="shorten faults.latency"):
        beyond = SimulatedChannel().run(lag_scenario(faults={"latency": 0.015}))
    assert beyond.details["misses"] == {"faults": 200}
    assert beyond.round_trip_us == pytest.approx(15_200, abs=300)


def test_lockstep_says_that_it_hides_link_faults():
    run = SimulatedChannel().run(lag_scenario(faults={"loss": 0.5}), lockstep=True)
    assert run.missed_deadlines == 0
    assert "lockstep waits" in run.warnings[0]


def test_new_gains_and_a_return_to_automatic_arrive_over_a_lossy_link():
    events = [
        {"t": 0.0, "setpoint": 1.0},
        {"t": 0.5, "manual": 2.0},
        {"t": 1.0, "automatic": True},
        {"t": 1.5, "controller": {"ki": 0.0, "kp": 0.001}},
        {"t": 3.0, "setpoint": -0.5},
    ]
    channel = SimulatedChannel(to_board=losing(0.2, 3), to_host=losing(0.2, 4))
    run = channel.run(lag_scenario(duration=4.0, events=events))
    answered = 100 + np.argmin(run.missed[100:])
    assert run.u[answered] == pytest.approx(2.0, abs=0.15)
    assert np.ptp(run.u[250:]) < 0.01  # The new gains hardly react to the new setpoint.


def test_a_board_that_falls_silent_ends_the_run_within_seconds_with_the_trace():
    channel = SimulatedChannel()
    session = channel.session(lag_scenario(duration=100.0))
    session.step(100)
    channel.to_host, start = (lambda data: []), channel.time
    with pytest.raises(BoardError, match="did not answer") as caught:
        session.step(10_000)
    assert channel.time - start < 6
    assert not caught.value.run.missed[:100].any()
    assert "did not answer" in caught.value.run.stopped


def test_a_board_that_falls_silent_just_before_the_end_still_fails_the_run():
    channel = SimulatedChannel()
    session = channel.session(lag_scenario())
    session.step(190)
    channel.to_host = lambda data: []
    with pytest.raises(BoardError, match="did not answer"):
        session.step(10)


def test_a_host_that_was_suspended_does_not_blame_the_board():
    channel = SimulatedChannel()
    session = channel.session(lag_scenario(), lockstep=True)

    def lose_one_and_suspend(data):
        channel.time += 3600
        channel.to_board = lambda data: [data]
        return []

    channel.to_board = lose_one_and_suspend
    session.step(200)
    assert session.result().passed


def test_the_smallest_stdin_ring_is_never_overfilled():
    channel, sent = SimulatedChannel(latency=0.1), []
    channel.to_board = lambda data: sent.append(channel.time) or [data]
    with pytest.warns(UserWarning, match="too slow"):
        session = channel.session(lag_scenario(duration=10.0), speed=10)
    sent.clear()
    session.step(999)
    on_the_way = np.arange(len(sent)) - np.searchsorted(sent, np.array(sent) - 0.1) + 1
    assert 8 * wire.SIZE < on_the_way.max() * wire.SIZE <= 260
