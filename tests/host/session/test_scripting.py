"""What a script can do with an open board. The reference is the same loop in process."""

import math
import threading

import numpy as np
import pytest

from steadyloop import PID
from steadyloop_host import BoardError, open_board
from steadyloop_sim import InputError, Simulation, built_in_scenarios, load_scenario, simulate
from support.link import lag_scenario, own_controller

RANGES = {"dt": 0.01, "y_range": (-1, 2), "u_range": (-5, 5)}
MIDDLE = 32768

INTEGRATOR = """
def __init__(self, shift):
    self.shift, self.u = shift, 32768  # at rest: 0 °C
def step(self, r, y):
    self.u += (r - y) >> self.shift
    return self.u
def adopt(self, other):
    self.shift = other.shift
def resume(self, u):
    self.u = u
"""


def halve(error):
    return int(math.floor(error / 2))  # noqa: RUF046


class Filtered:
    """Stands in a test file, and needs a function, a constant, an import and a law."""

    def __init__(self):
        self.inner, self.past = PID(kp=1.0, ki=5.0, **RANGES), [0, 0]

    def step(self, r, y):
        self.past = [self.past[1], self.inner.step(r, y) - MIDDLE]
        return MIDDLE + halve(sum(self.past))


@pytest.mark.parametrize("name", built_in_scenarios())
def test_the_board_gives_the_very_integers_of_a_run_in_process(any_board, name):
    scenario = load_scenario(name)
    session, reference = any_board.session(scenario), Simulation(scenario)
    session.step(300)
    reference.step(300)
    run = session.result()
    assert np.array_equal(run.u, reference.result().u)
    assert np.ptp(run.u) > 0
    assert np.isfinite(run.step_us).all() and (run.round_trip_us > 0).all()


def test_every_byte_value_in_r_and_y_reaches_the_law_and_comes_back_in_u(any_board):
    class Mirror:
        def step(self, r, y):
            return r if r + y == 65535 else 0

    remote = any_board.controller(Mirror())
    values = [byte << shift for byte in range(256) for shift in (0, 8)]
    assert [remote.step(value, 65535 - value) for value in values] == values


def test_live_changes_match_a_run_in_process_and_cause_no_bump(any_board):
    def drive(loop):
        loop.step(10)
        loop.change(controller={"kp": 4.0, "ki": 20.0})
        loop.step(40)
        loop.change(setpoint=0.5, load=0.2)
        loop.step(30)
        loop.change(manual=2.0)
        loop.step(10)
        loop.change(automatic=True)
        loop.step(10)
        loop.change(controller=PID(kp=1.0, ki=10.0, **RANGES))
        loop.step(200)
        return loop.result()

    scenario = lag_scenario(duration=3.0)
    run = drive(any_board.session(scenario))
    assert np.array_equal(run.u, drive(Simulation(scenario)).u)
    assert run.u[90] == pytest.approx(2.0, abs=2e-4)
    # At a change of gains the output moves on from where it was, by one trapezoidal step of the new PI.
    y = run.measured
    for k, kp, ki in ((10, 4.0, 20.0), (100, 1.0, 10.0)):
        one_step = -kp * (y[k] - y[k - 1]) + ki * scenario.dt * (run.r[k] - (y[k] + y[k - 1]) / 2)
        assert run.u[k] - run.u[k - 1] == pytest.approx(one_step, abs=2e-4)
    assert run.y[-1] == pytest.approx(0.5, abs=0.01)
    assert [event.t for event in run.events] == [0.0, 0.1, 0.5, 0.8, 0.9, 1.0]


def test_on_step_sees_each_row_of_the_trace(any_board):
    rows = []
    run = any_board.run(lag_scenario(), lockstep=True, on_step=lambda *row: rows.append(row))
    assert np.array_equal(np.array(rows).T, [run.t, run.r, run.y, run.u, run.missed])


def test_a_law_on_the_board_stands_in_for_one_in_process(any_board):
    law = PID(kp=2.0, ki=9.0, **RANGES)
    runs = (
        simulate(lag_scenario(), any_board.controller(law)),
        any_board.run(lag_scenario(), law, lockstep=True),
    )
    expected = simulate(lag_scenario(), law).u
    assert all(np.array_equal(run.u, expected) for run in runs)


def test_a_users_class_in_a_file_runs_there_with_changes_of_gain_and_mode(any_board, tmp_path):
    events = [
        {"t": 0.0, "setpoint": 1.0},
        {"t": 0.3, "controller": {"shift": 6}},
        {"t": 0.6, "manual": 0.0},
        {"t": 0.9, "automatic": True},
    ]
    scenario = lag_scenario(controller=own_controller(tmp_path, INTEGRATOR, shift=8), events=events)
    session = any_board.session(scenario)
    session.step(scenario.steps)
    assert np.array_equal(session.result().u, simulate(scenario).u)
    assert session.controller.evaluate("law.shift") == 6


def test_a_users_object_takes_only_what_it_needs_to_the_board(any_board):
    run = any_board.run(lag_scenario(), Filtered(), lockstep=True)
    assert np.array_equal(run.u, simulate(lag_scenario(), Filtered()).u)


def test_a_users_output_is_clamped_to_counts_and_its_prints_do_no_harm(any_board):
    class Wild:
        def step(self, r, y):
            print("µ", r)
            return (-5, 70_000, 12.7, 1 << 70)[r]

    remote = any_board.controller(Wild())
    assert [remote.step(r, 0) for r in range(4)] == [0, 65535, 12, 65535]


def test_the_last_lines_that_a_controller_prints_are_shown(any_board, tmp_path):
    body = "n = 0\ndef step(self, r, y):\n    self.n += 1\n    print('step', self.n)\n    return r"
    run = any_board.run(lag_scenario(controller=own_controller(tmp_path, body)), lockstep=True)
    assert run.warnings[-1].endswith("step 199\n  step 200")


def test_what_cannot_go_to_the_board_is_refused_by_name(any_board):
    controller = Filtered()
    controller.lock = threading.Lock()
    with pytest.raises(InputError, match=r"Filtered\.lock is of type lock"):
        any_board.controller(controller)
    with pytest.raises(InputError, match=r"step\(r, y\)"):
        any_board.controller(PID)


def test_a_large_upload_arrives_whole(any_board):
    controller = Filtered()
    controller.table = list(range(4000))  # past the 16 kB that a frame's number alone can address
    assert any_board.controller(controller).evaluate("law.table") == controller.table


def test_a_controller_that_was_replaced_or_refused_does_not_step_another(any_board):
    session = any_board.session(lag_scenario())
    any_board.controller(PID(kp=1.0, **RANGES))
    with pytest.raises(InputError, match="another controller"):
        session.step()


def test_a_board_works_again_after_its_controller_raised(any_board, tmp_path):
    body = "def step(self, r, y):\n    return 40000 // (y < 30000)"
    with pytest.raises(BoardError, match=r'(?s)mine\.py", line 3.*ZeroDivisionError') as caught:
        any_board.run(lag_scenario(controller=own_controller(tmp_path, body)), lockstep=True)
    assert 0 < caught.value.run.steps < 200
    assert any_board.run(lag_scenario(), lockstep=True).passed


@pytest.mark.parametrize("clock", [{"speed": 0}, {"speed": math.nan}, {"speed": 2, "lockstep": True}])
def test_a_bad_clock_is_refused(any_board, clock):
    with pytest.raises(InputError, match="speed"):
        any_board.run(lag_scenario(), **clock)


def test_a_board_is_refused_outside_its_block():
    with open_board("python") as board:
        remote = board.controller(PID(kp=1.0, **RANGES))
    for use in (lambda: board.run(lag_scenario()), lambda: remote.step(0, 0)):
        with pytest.raises(InputError, match="closed"):
            use()


def test_without_the_unix_port_the_python_board_stands_in_and_says_so(monkeypatch):
    monkeypatch.setattr("steadyloop_host.boards.virtual.interpreter", lambda: None)
    with pytest.warns(UserWarning, match="runs under CPython"), open_board() as board:
        assert (board.kind, board.runtime.split()[0]) == ("python", "CPython")


def test_a_step_that_forgets_to_return_is_told_so(any_board, tmp_path):
    scenario = lag_scenario(controller=own_controller(tmp_path, "def step(self, r, y):\n    r - y"))
    with pytest.raises(BoardError, match="step, or read, returned None"):
        any_board.run(scenario, lockstep=True)
