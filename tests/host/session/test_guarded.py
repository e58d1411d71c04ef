"""A scenario's guard on the board, over the link."""

import numpy as np
import pytest

from steadyloop_host import open_board
from steadyloop_host.cli import main
from steadyloop_sim import load_run, simulate
from support.link import SimulatedChannel, lag_scenario
from support.micropython import unix_command

GUARD = {"y_limits": [-0.5, 1.8], "stall": [0.05, 0.2]}
START = {"t": 0, "setpoint": 1}
CASES = {
    "below its limit": {"events": [START, {"t": 1, "dropout": 1}], "faults": {"dropout_value": -1}},
    "stalled": {"events": [START, {"t": 0.02, "dropout": 2}]},
    None: {
        "events": [START, {"t": 0.5, "dropout": 1.5}, {"t": 0.5, "manual": 5}, {"t": 0.5, "setpoint": 1.5}]
    },
}


@pytest.mark.parametrize("kind", ["python", "virtual"])
def test_the_board_trips_at_the_same_sample_as_the_simulation_and_the_next_run_has_no_guard(kind):
    if kind == "virtual":
        unix_command()
    with open_board(kind) as board:
        for cause, tables in CASES.items():
            scenario = lag_scenario(guard=GUARD, **tables)
            run, expected = board.run(scenario, lockstep=True), simulate(scenario)
            assert (run.tripped, run.steps) == (expected.tripped, scenario.steps)
            assert cause in run.tripped.cause if cause else run.tripped is None
            np.testing.assert_array_equal(run.u, expected.u)
            unguarded = scenario.replace(guard=None)
            np.testing.assert_array_equal(board.run(unguarded, lockstep=True).u, simulate(unguarded).u)


@pytest.mark.parametrize("kind", ["python", "virtual"])
def test_the_board_keeps_bad_readings_from_the_law_and_the_report_counts_them(kind, tmp_path, capsys):
    if kind == "virtual":
        unix_command()
    events = [START, {"t": 1, "fault": {"type": "falling-off", "seconds": 0.03}}]
    scenario = lag_scenario(guard={"max_rate": 20, "y0": 0}, events=events)
    path = scenario.save(tmp_path / "a.toml")
    assert main(["run", str(path), "--board", kind, "--lockstep", "--out", str(tmp_path / "run")]) == 0
    assert "3, which the guard rejected" in capsys.readouterr().out
    np.testing.assert_allclose(load_run(tmp_path / "run").u, simulate(scenario).u)


def test_a_trip_whose_reply_is_lost_is_told_by_the_next():
    tables = CASES["below its limit"]
    lossy = lag_scenario(guard=GUARD, events=tables["events"], faults={"dropout_value": -1, "loss": 0.4})
    run = SimulatedChannel().run(lossy)
    assert 1.04 <= run.tripped.t < 1.3
    assert not run.u[round(run.tripped.t / run.scenario.dt) :].any()


def test_limits_and_feed_forward_reach_the_board_and_its_guard_knows_the_limits():
    events = [START, {"t": 0.4, "load": -1, "feedforward": 1}, {"t": 0.7, "feedforward": -0.5}]
    scenario = lag_scenario(guard=GUARD, events=[*events, {"t": 1.2, "limits": [-1, 1.5]}])
    run, expected = SimulatedChannel().run(scenario, lockstep=True), simulate(scenario)
    np.testing.assert_array_equal(run.u, expected.u)
    assert (run.tripped, run.u[130]) == (expected.tripped, pytest.approx(1.5, abs=1e-3))
    assert "stalled" in run.tripped.cause
