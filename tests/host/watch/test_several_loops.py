"""A board with several loops, a profile or a long travel, as a host sees and operates it."""

import argparse
from contextlib import contextmanager

import numpy as np
import pytest

from steadyloop import Guard, LoopGroup
from steadyloop_host.commands import record
from steadyloop_host.errors import BoardError
from steadyloop_host.watch import served, simulated
from steadyloop_host.watch.samples import Y_HIGH, Y_LOW, R, T, Y
from steadyloop_host.watch.served import ServedLoop
from steadyloop_sim import simulate
from steadyloop_sim.inputs.errors import InputError
from support.board import Heater, Shaft
from support.rigs import follow
from support.scenarios import MOVE, axis, servo


@pytest.fixture
def printer(desk):
    """Two heaters in a group, which is served; and a third that is only started."""
    plants = [Heater(desk, name=name, setpoint=100, guard=Guard()) for name in ("bed", "nozzle", None)]
    desk.serving = LoopGroup(plants[0].loop, plants[1].loop)
    desk.serving.start()
    plants[2].loop.start()
    desk.sleep(1)
    return plants


def driving(plants):
    return [plant.u > 0 for plant in plants]


def test_one_serve_lists_every_loop_by_name_and_each_has_its_own_samples(desk, printer):
    first = ServedLoop(desk)
    assert [loop.facts.name for loop in first.loops()] == ["bed", "nozzle", "loop 3"]
    first.named("nozzle").aim(150)
    assert [follow(loop, 2)[-1, R] for loop in first.loops()] == pytest.approx([100, 150, 100], abs=0.01)
    with pytest.raises(InputError, match=r"loop .*nozle.*nozzle"):
        first.named("nozle")


def test_stop_reaches_every_loop_and_a_group_goes_on_together(desk, printer):
    first = ServedLoop(desk)
    first.stop()
    assert driving(printer) == [False] * 3
    late = Heater(desk, setpoint=100)
    late.loop.start()
    printer[2].loop.automatic()
    desk.sleep(2)
    assert driving([*printer, late]) == [False] * 4
    first.named("nozzle").automatic()
    desk.sleep(2)
    assert driving([*printer, late]) == [True, True, False, False]


def test_stop_reaches_loops_that_the_link_has_no_number_for_and_outlasts_a_write_that_fails(desk, printer):
    more = [Heater(desk, setpoint=100) for _ in range(7)]
    for plant in more:
        plant.loop.start()
    desk.sleep(1)
    first, printer[0].rs = ServedLoop(desk), None
    assert len(first.loops()) == 8
    with pytest.raises(BoardError, match="AttributeError"):
        first.stop()
    assert driving(printer + more) == [False] * 10


def test_a_loop_that_the_program_has_dropped_gives_up_its_number(desk, printer):
    for turn in range(12):
        with Heater(desk, name=f"batch {turn}").loop:
            desk.sleep(0.5)
            assert [loop.facts.name for loop in ServedLoop(desk).loops()][3:] == [f"batch {turn}"]


def test_a_lone_loops_trip_is_shown_while_the_others_are_served_on(desk, printer):
    first = ServedLoop(desk)
    lone, printer[2].reading = first.loops()[2], lambda y: None
    follow(first, 3)
    lone.refresh()
    assert (lone.state.running, lone.state.tripped, first.state.mode) == (
        False,
        "the sensor keeps giving no reading",
        "automatic",
    )


def test_a_groups_trip_names_its_loop_to_whoever_watches_another(desk, printer):
    printer[2].loop.stop()
    bed, printer[1].reading = ServedLoop(desk), lambda y: None
    with pytest.raises(
        BoardError, match=r"the guard tripped: nozzle: the sensor keeps .* set the safe output"
    ):
        follow(bed, 5)
    assert (bed.state.ended, bed.state.u) == (True, 0)


def test_record_steps_only_the_loop_that_is_named(desk, printer, monkeypatch, capsys):
    @contextmanager
    def open_port(board):
        yield desk

    monkeypatch.setattr(served, "open_port", open_port)
    monkeypatch.setattr(served, "Channel", lambda port: port)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    parser = argparse.ArgumentParser()
    record.add_arguments(parser)
    parser.set_defaults(json=False)
    words = ["--step", "10", "30", "--hold", "20", "--out", "step.csv"]
    with pytest.raises(InputError, match="has 3 loops; choose one of bed, nozzle, loop 3 with --loop"):
        record.main(parser.parse_args(words))
    nozzle, bed = [], []
    printer[0].reading, printer[1].reading = (lambda y: bed.append(y) or y), (lambda y: nozzle.append(y) or y)
    assert record.main(parser.parse_args([*words, "--loop", "nozzle"])) == 0
    assert (nozzle[80] < 60, bed[80] > 70, "Done" in capsys.readouterr().out) == (True,) * 3


def test_the_host_sees_the_rest_of_a_long_profile_as_the_board_then_runs_it(desk):
    oven = Heater(desk)
    oven.loop.profile([(30 + k % 7 * 10, 1.5, k % 2) for k in range(60)])
    oven.loop.start()
    desk.serving = oven.loop
    loop = ServedLoop(desk)
    for _ in range(8):
        follow(loop, 1)
        now, (times, setpoints) = loop.state.t, np.array(loop.state.ahead).T
        rows = follow(loop, 10)
        assert (loop.state.segments, loop.state.segment) == (60, oven.loop.segment)
        np.testing.assert_allclose(rows[:, R], np.interp(rows[:, T] - now, times, setpoints), atol=0.02)
    loop.aim(50)
    assert (loop.state.segment, loop.state.ahead) == (None, [])


@pytest.mark.parametrize("stride", [1, 4])
def test_the_page_shows_the_true_position_and_its_setpoint_is_a_move(desk, stride):
    shaft = Shaft(desk, travel=(-1e4, 2e4), start=9950, guard=Guard(y_limits=(0, 10_100)))
    shaft.loop.move(9960, speed=60, accel=200, kv=Shaft.KV, ka=Shaft.KA)
    shaft.loop.start()
    desk.serving = shaft.loop
    loop = ServedLoop(desk)
    loop._thin(stride)
    assert (loop.facts.y_limits, loop.facts.moves) == ([0, 10_100], True)
    loop.aim(10_000.0025)
    rows = follow(loop, 3)
    assert 0 <= np.diff(rows[:, R]).min() + 1e-3 < np.diff(rows[:, R]).max() < 60.1 * 0.005 * stride
    assert abs(rows[:, R] - rows[:, Y]).max() < 0.2 * stride
    assert (rows[:, Y_HIGH] - rows[:, Y_LOW]).max() == pytest.approx(0.3 * (stride - 1), abs=0.02)
    assert (rows[-1, Y], loop.state.r) == (
        pytest.approx(10_000.0025, abs=0.003),
        pytest.approx(10_000.0025, abs=1e-9),
    )
    with pytest.raises(InputError, match="outside the guard's limits"):
        loop.aim(10_200)


@pytest.mark.parametrize(
    "scenario",
    [
        servo(MOVE, {"t": 1, "profile": [[0, 0.3], [1, 0.2]], "holdback": 0.1}, duration=3),
        axis(MOVE | {"setpoint": 14, "speed": 10, "accel": 20}, duration=3),
    ],
    ids=["short", "travel"],
)
def test_a_board_gives_the_run_in_process_both_over_the_link_and_for_the_page(scenario):
    run = simulate(scenario)
    with simulated.open_board("virtual") as board:
        session = board.session(scenario, lockstep=True)
        session.step(scenario.steps)
        assert session.result().u.tolist() == run.u.tolist()
        loop = simulated.SimulatedLoop(board, scenario)
        loop.set_speed(100)
        rows = follow(loop, 3)[: scenario.steps]
    np.testing.assert_allclose(rows[:, Y], run.y, atol=1e-3)
