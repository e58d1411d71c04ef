"""Profiles, moves and dry friction in a scenario: their figures, their warnings, and the tuner's runs."""

import numpy as np
import pytest

from steadyloop_sim import DCMotor, Scenario, Simulation, load_run, load_scenario, simulate, tune
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.linear.inverse import feed_forward
from steadyloop_sim.plants import Lags, TransferFunction
from steadyloop_sim.runs.rig import Rig
from steadyloop_sim.tuning.loop import loop_for
from support.scenarios import MOVE, axis, bath, case, servo

FIRING = {"t": 0, "profile": [[1220, 20_000, 600], [900, 2000]], "holdback": 10}


def test_a_kiln_that_lags_its_ramp_is_warned_of_and_fails_a_limit_on_tracking():
    kiln = load_scenario(case("kiln-lags-ramp"))
    run = simulate(kiln.replace(expect={"tracking": 20}))
    assert run.warnings[0].startswith(
        "y never reached the setpoint 1220 of t = 0, nor 1 more: it came only to 1097"
    )
    assert run.failures == ["tracking after the event at t = 0 is 140.1; the limit is 20"]


def test_with_holdback_the_kiln_gets_its_whole_soak():
    kiln = load_scenario(case("kiln-lags-ramp"))
    run = simulate(kiln.replace(events=[FIRING], expect={"tracking": 11}))
    assert (run.failures, run.warnings, run.events[0].kind) == ([], [], "profile")
    assert np.count_nonzero(run.y > 1209.5) * kiln.dt >= 600
    short = simulate(kiln.replace(events=[FIRING], duration=21_000))
    assert "the run ended while segment 0 of the profile waited" in short.warnings[-1]


def test_tracking_is_only_of_a_setpoint_that_is_under_way():
    run = simulate(bath({"t": 20, "setpoint": 80, "ramp": 10}, {"t": 25, "load": -30}, {"t": 45, "load": 40}))
    during = [abs(run.error[200:250]).max(), abs(run.error[250:301]).max()]
    assert [event.tracking for event in run.events] == [None, *during, None]
    assert "nothing in this run measures it" in simulate(bath(expect={"tracking": 1})).failures[0]


def test_a_load_in_the_last_soak_counts_and_one_after_it_does_not():
    def tracking(t):
        return simulate(bath({"t": 30, "profile": [[61, 2, 10]]}, {"t": t, "load": -20})).events[-1].tracking

    assert (tracking(36) > 3, tracking(43)) == (True, None)


def test_a_hopeless_wait_trips_with_or_without_a_guard():
    events = [{"t": 0, "profile": [[40, 5], [10, 5]], "holdback": 2, "timeout": 20}]
    for guard in (None, {}):
        run = simulate(bath(events=events, duration=200, guard=guard))
        assert ("the profile waited for y" in run.failures[0], run.u[-1]) == (True, 0)


def test_the_models_feed_forward_leaves_a_tenth_of_the_following_error():
    fed, bare = (simulate(servo(MOVE | gains)).events[0].tracking for gains in ({}, {"kv": 0, "ka": 0}))
    assert fed < bare / 10


@pytest.mark.parametrize(
    ("plant", "kv", "ka"),
    [
        (TransferFunction([0.25], [0.1, 1, 0]), 4, 0.4),
        (TransferFunction([0.25], [0.1, 1, 0], delay=0.02), 4, 0.48),
        (Lags(2.0, [3.0, 0.5]), 1.75, 0.75),
        (DCMotor(), 1 + 2.45 * 0.0005 / 0.06, (0.022 * 2.45 + 0.0005 * 0.035) / 0.06),
    ],
)
def test_the_gains_are_the_first_terms_of_the_plants_inverse(plant, kv, ka):
    assert feed_forward(plant, 1e-4, 1, (-9, 9)) == pytest.approx({"kv": kv, "ka": ka, "ks": 0}, rel=2e-3)


def test_a_plant_that_is_off_its_model_teaches_the_feed_forward_nothing():
    heavier = servo(MOVE).with_plant(j=0.044)
    assert (heavier.events[0].ka, simulate(heavier).events[0].tracking > 0.03) == (0.89863, True)


def test_a_long_travel_keeps_every_edge_through_a_saved_run(tmp_path):
    run = simulate(axis({"t": 0, "setpoint": 300.002, "speed": 15, "accel": 6}, duration=26))
    assert (run.y[-1], run.r[-1], run.warnings) == (pytest.approx(300.002, abs=0.001), 300.002, [])
    assert abs(run.measured - run.y).max() <= 0.000501
    assert load_run(run.save(tmp_path)).summary() == run.summary()


def test_a_range_that_is_too_wide_for_its_encoder_is_warned_of():
    run = simulate(servo(sensor={"type": "quadrature", "counts": 1e5}))
    assert "give the [sensor] a travel" in run.warnings[0]


BUSY = [
    MOVE,
    {"t": 0.7, "setpoint": -0.5, "speed": 1, "accel": 6},
    {"t": 1.5, "feedforward": 1, "controller": {"kp": 50}},
    {"t": 2, "manual": 2},
    {"t": 2.5, "automatic": True},
    {"t": 3, "plant": {"coulomb": 0.03, "stiction": 0.05}},
    {"t": 5, "setpoint": 1, "ramp": 0.5},
]
PROFILED = [
    {"t": 5.2, "profile": [[2, 0.2, 0.3], [0, 1]], "holdback": 0.05},
    {"t": 7, "setpoint": 0.5, "ramp": 1},
]


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        servo(*BUSY, *PROFILED),
        axis(*BUSY, {"t": 6, "setpoint": 30}, guard={"y_limits": [-1, 30], "stall": [0.1, 2]}, duration=12),
    ],
    ids=["short", "travel"],
)
def test_the_tuner_and_a_plain_rig_give_the_same_run_to_the_last_bit(scenario):
    run, trace = simulate(scenario), loop_for(scenario).trace({})
    assert (trace.r.tolist(), trace.u.tolist(), trace.tripped) == (
        run.r.tolist(),
        run.u.tolist(),
        run.tripped,
    )
    rig, law = Rig(scenario), scenario.build_controller()
    for _ in range(390):
        r, y = rig.sample()
        rig.send_commands(law)
        rig.apply(law.step(r, y))
    assert rig.result().u.tolist() == run.u[:390].tolist()


@pytest.mark.slow
def test_the_tuner_keeps_a_limit_on_tracking_under_friction():
    scenario = servo(MOVE, expect={"tracking": 0.01}, duration=3).with_plant(coulomb=0.05, stiction=0.09)
    scenario = scenario.with_controller(kp=10, ki=5, kd=2)
    assert not simulate(scenario).passed
    assert simulate(tune(scenario, population=16, generations=15).scenario).passed


def test_a_live_change_may_be_the_first_move_and_is_kept_in_the_runs_scenario():
    live = Simulation(servo({"t": 0, "setpoint": 2, "ramp": 2}))
    live.step(100)
    live.change(setpoint=1, speed=2, accel=4)
    live.step(2000)
    run = live.result()
    assert run.u.tolist() == simulate(run.scenario).u.tolist()


def test_a_scenario_with_them_survives_its_file(tmp_path):
    scenario = servo(*BUSY, *PROFILED).with_plant(coulomb=0.01)
    (tmp_path / "servo.toml").write_text(scenario.to_toml())
    assert load_scenario(tmp_path / "servo.toml").events == scenario.events


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"setpoint": 1, "speed": 1}, "accel is missing; a move needs both"),
        ({"speed": 1, "accel": 1}, "setpoint is missing"),
        ({"setpoint": 1, "kv": 1}, "speed is missing; kv belongs to a move"),
        ({"setpoint": 1, "speed": 1, "accel": 1, "ramp": 1}, "speed and ramp are both set"),
        ({"setpoint": 1, "speed": 1e6, "accel": 1}, "speed must be at most"),
        ({"setpoint": 1, "holdback": 1}, "profile is missing"),
        ({"profile": [[1, 1]], "setpoint": 1}, "profile and setpoint are both set"),
        ({"profile": []}, "write a list of segments"),
        ({"profile": [1, 2]}, r"profile\[0\] is 1; write \[setpoint, seconds"),
        ({"profile": [[1, -2]]}, r"profile\[0\]'s time is -2"),
        ({"profile": [[1, 1], [9, 1]]}, "setpoint is 9, outside y_range"),
    ],
)
def test_a_bad_event_is_named(event, message):
    with pytest.raises(InputError, match=f"event 1: .*{message}"):
        servo({"t": 0} | event)


def test_a_travel_bounds_the_setpoints_and_the_guard():
    with pytest.raises(InputError, match=r"outside sensor\.travel \[-1, 1000\]"):
        axis({"t": 0, "setpoint": 2000})
    with pytest.raises(InputError, match=r"guard\.y_limits is 2000"):
        axis(guard={"y_limits": [0, 2000]})
    with pytest.raises(InputError, match=r"give the \[sensor\] a travel"):
        servo({"t": 0, "setpoint": 20}, sensor={"type": "quadrature", "counts": 100})


def test_the_motor_sticks_below_its_stiction_and_then_runs_against_its_coulomb_friction():
    motor = DCMotor(output="speed", coulomb=0.02, stiction=0.05)
    breakaway = 0.05 * motor.r / motor.kt
    assert not motor.response([0.99 * breakaway] * 400, 0.005).any()
    for u in (1.01 * breakaway, -12):
        steady = (motor.kt * u - np.sign(u) * 0.02 * motor.r) / (motor.b * motor.r + motor.kt * motor.kb)
        assert motor.response([u] * 3000, 0.005)[-1] == pytest.approx(steady, rel=1e-6)


@pytest.mark.parametrize("inductance", [0, 0.035])
def test_a_coasting_shaft_stops_where_a_fine_integration_does_and_stays(inductance):
    motor, u = DCMotor(coulomb=0.03, stiction=0.04, l=inductance), [6.0] * 100 + [0.0] * 300
    angle = speed = current = 0.0
    for volts in np.repeat(u, 200).tolist():
        h = 0.01 / 200
        settled = (volts - motor.kb * speed) / motor.r
        current += (settled - current) * (h * motor.r / inductance if inductance else 1)
        push = motor.kt * current - motor.b * speed
        if speed or abs(push) > 0.04:
            speed = max(speed + h * (push - 0.03) / motor.j, 0)
        angle += h * speed
    y = motor.response(u, 0.01)
    assert (y[-1], y[-1] - y[-50]) == (pytest.approx(angle, rel=1e-3), 0)


def test_a_python_plant_with_sign_friction_runs_and_names_the_solver():
    def slopes(x, u):
        return [x[1], 20 * u - 5 * x[1] - 8 * np.sign(x[1])]

    law = {"law": "pid", "kp": 4, "ki": 4, "kd": 0.3, "y_range": [-2, 2], "u_range": [-3, 3]}
    plant = {"type": "python", "function": slopes, "x0": [0, 0]}
    run = simulate(
        Scenario(dt=0.01, duration=3, plant=plant, controller=law, events=[{"t": 0, "setpoint": 1}])
    )
    assert (run.stopped, run.y[-1]) == (None, pytest.approx(1, abs=0.05))
    assert "LSODA, gave up" in run.warnings[-1]
