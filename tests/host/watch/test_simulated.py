"""A scenario's plant, operated by hand against a board."""

import numpy as np
import pytest

from steadyloop_host.session.board import open_board
from steadyloop_host.watch.samples import TERMS, T, U, Y
from steadyloop_host.watch.simulated import SimulatedLoop
from steadyloop_host.watch.step_test import StepTest, record
from steadyloop_sim import InputError, load_scenario, simulate
from support.link import lag_scenario, own_controller
from support.rigs import HEATER, follow, heater


@pytest.fixture(scope="module")
def board():
    with open_board("python") as board:
        yield board


def started(board, scenario):
    loop = SimulatedLoop(board, scenario)
    loop.set_speed(2000 * scenario.dt)
    return loop


def test_untouched_it_plays_the_scenario_and_runs_on(board):
    events = [
        *HEATER["event"],
        {"t": 5, "controller": {"kp": 1.5}},
        {"t": 10, "load": 5},
        {"t": 15, "limits": [0, 25]},
    ]
    scenario = heater(event=events, duration=20, guard={"y_limits": [5, 120]})
    loop, run = started(board, scenario), simulate(scenario)
    polls = []
    while loop.state.t < 25:
        polls.append(loop.poll())
    assert np.concatenate(polls)[: run.steps, U] == pytest.approx(run.u)
    # As on a rig, the terms are those of a report's last sample.
    lasts = np.array([rows[-1] for rows in polls if len(rows) and rows[-1, T] < 15])
    assert len(lasts) and lasts[:, TERMS:].sum(axis=1) == pytest.approx(lasts[:, U], abs=0.02)
    assert (loop.facts.controller["kp"], loop.load, loop.playing) == (1.5, 5, False)

    loop.change({"law": "npid-jin", "kp": 1.0, "ki": 0.5})
    assert follow(loop, 5)[:, U].max() == pytest.approx(25, abs=0.01)


def test_the_operators_first_change_ends_the_scenarios_events(board):
    loop = started(board, load_scenario("tank"))
    loop.aim(40)
    assert follow(loop, 450)[-1, Y] == pytest.approx(40, abs=0.1)


def test_a_loose_sensor_trips_the_guard_until_the_operator_starts_again(board):
    loop = started(board, heater())
    follow(loop, 10)
    loop.fault("loose", 1)
    assert not follow(loop, 5)[10:, U].any()
    assert loop.state.mode == "stopped"
    assert "below its limit" in loop.state.tripped
    with pytest.raises(InputError, match="tripped"):
        record(loop, 10, 20)
    loop.automatic()
    assert follow(loop, 20)[-1, Y] == pytest.approx(60, abs=0.5)
    assert loop.state.tripped is None


def test_a_trip_before_a_tests_first_sample_is_not_cleared_by_it(board):
    loop = started(board, heater())
    test = StepTest(loop, 10, 20)
    loop.fault("loose", 1)
    test.take(follow(loop, 2))
    assert (test.outcome, loop.state.mode) == ("tripped", "stopped")


def test_overruns_are_still_counted_after_a_command(board, tmp_path):
    slow = "def step(self, r, y):\n    __import__('time').sleep(0.002)\n    return 0"
    loop = started(board, lag_scenario(dt=0.001, controller=own_controller(tmp_path, slow)))
    rows = follow(loop, 0.01)
    loop.stop()
    assert loop.state.overruns == len(rows)


def test_a_stop_does_not_reach_the_next_simulation_on_that_board(board):
    started(board, heater()).stop()
    assert follow(started(board, heater()), 15)[-1, Y] == pytest.approx(60, abs=0.5)


def test_a_load_is_rejected_and_a_change_of_law_makes_no_bump(board):
    loop = started(board, heater())
    follow(loop, 15)
    loop.set_load(10)
    before = follow(loop, 20)[-1, U]
    assert before == pytest.approx(25, abs=0.5)
    loop.change({"law": "npid-jin", "kp": 1.0, "ki": 0.5})
    assert np.abs(follow(loop, 1)[:, U] - before).max() < 1
