"""The compiled loop is `simulate` to the last bit, and its integers are the firmware's."""

import math
import random
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import steadyloop
from steadyloop_sim import Scenario, built_in_scenarios, load_scenario, simulate
from steadyloop_sim.tuning.knobs import knobs_of, with_values
from steadyloop_sim.tuning.limits import OBJECTIVES, Goal
from steadyloop_sim.tuning.loop import Refused, loop_for
from steadyloop_sim.tuning.scoring import Scorer
from support.micropython import run_on_unix

ONE_OF_EACH_LAW = ("pid", "npid", "npid-jin", "rtda", "two-dof", "npid-korkmaz", "chen", "tank", "tank-pid")


def assert_same_run(scenario, gains=None):
    loop = loop_for(scenario)
    trace, run = loop.trace(gains or {}), simulate(scenario.with_controller(**gains or {}))
    assert loop.compiled
    assert (trace.diverged, trace.tripped) == (run.stopped is not None, run.tripped)
    for name in "ryu":
        np.testing.assert_array_equal(getattr(trace, name), getattr(run, name))
    return run


def rough(scenario):
    """A sensor that throws the reading from one end of its range to the other."""
    span = np.ptp(scenario.y_range)
    return scenario.replace(sensor={"noise": span / 100}, faults={"spike_rate": 0.05, "spike_size": 2 * span})


def test_every_law_is_among_those_compared():
    assert {load_scenario(name).law for name in ONE_OF_EACH_LAW} == {row[0] for row in steadyloop.LAWS}


# Each of these three takes a compilation that no other quick test uses.
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in ("chen", "npid-korkmaz", "npid-jin")))
        for name in built_in_scenarios()
    ],
)
def test_a_built_in_scenario_runs_as_it_does_in_python(name):
    assert_same_run(load_scenario(name))


@pytest.mark.parametrize("name", ONE_OF_EACH_LAW)
def test_so_do_gains_from_anywhere_in_the_bounds_with_extreme_readings(name):
    scenario, knobs = knobs_of(rough(load_scenario(name)).replace(tune={}))
    chance, compared = random.Random(name), 0
    for _ in range(30):
        gains = with_values(scenario.controller, knobs, [knob.value(chance.random()) for knob in knobs])
        try:
            assert_same_run(scenario, gains)
        except Refused:
            continue
        if (compared := compared + 1) == 4:
            break
    assert compared == 4


@pytest.mark.parametrize("name", ONE_OF_EACH_LAW)
def test_micropython_gives_the_same_integers(name):
    scenario = rough(load_scenario(name))
    run, law = simulate(scenario), scenario.build_controller()
    r, y = ([steadyloop.to_counts(v, scenario.y_range) for v in values] for values in (run.r, run.measured))
    printed = run_on_unix(
        f"import steadyloop\nlaw = steadyloop.load({steadyloop.dump(law)})\n"
        f"for r, y in zip({r}, {y}):\n    print(law.step(r, y))"
    )
    compiled = [steadyloop.to_counts(u, scenario.u_range) for u in loop_for(scenario).trace({}).u]
    assert compiled == [int(word) for word in printed.split()]
    assert len(set(compiled)) > 20


EVENTFUL = [
    {"t": 0, "plant": {"gain": 1.2}, "dropout": 0.3},
    {"t": 1, "setpoint": 1.5},
    {"t": 5, "load": -0.4, "spike": 0.5},
    {"t": 8, "plant": {"delay": 0.9, "taus": [1.5, 0.4]}},
    {"t": 11, "manual": 0.25},
    {"t": 12, "controller": {"kd": 0.1}},
    {"t": 14, "automatic": True},
    {"t": 16, "stuck": 1.5, "setpoint": 0.2},
    {"t": 20, "controller": {"kp": 0.4}, "plant": {"delay": 0.1}},
    {"t": 24, "manual": 1.0},
    {"t": 24, "automatic": True},
    {"t": 26, "automatic": True, "dropout": 1.0},
]


def eventful(**changes):
    return Scenario(
        dt=0.05,
        duration=30,
        plant={"type": "lags", "taus": [2, 0.5], "delay": 0.5, "u0": 0.5, "y0": 1.0},
        controller={"law": "pid", "kp": 1, "ki": 0.5, "y_range": [-1, 3], "u_range": [-2, 2]},
        events=EVENTFUL,
        sensor={"noise": 0.01, "bits": 10, "seed": 3},
    ).replace(**changes)


@pytest.mark.parametrize("dropout_value", [None, -1.0])
def test_every_kind_of_event_and_fault_acts_as_it_does_in_python(dropout_value):
    faults = {"dropout_rate": 0.05, "dropout_value": dropout_value, "spike_rate": 0.02, "spike_size": 0.7}
    assert_same_run(eventful(faults=faults), {"kp": 1.7, "ki": 0.9})


def test_a_schedule_takes_new_gains_and_a_hand_over_as_it_does_in_python():
    tank = load_scenario("tank")
    more = [
        {"t": 700, "controller": {"theta_t": 0.5}},
        {"t": 900, "manual": 30},
        {"t": 950, "automatic": True},
    ]
    assert_same_run(tank.replace(events=[*tank.events, *more]))


MOVING_LIMITS = [
    {"t": 2, "setpoint": 0.5, "ramp": 4},
    {"t": 7, "limits": [-0.2, 0.6], "feedforward": 0.3},
    {"t": 13, "limits": [-2, 0.1]},
    {"t": 21, "limits": [-2, 2], "feedforward": -0.2},
]


@pytest.mark.slow
@pytest.mark.parametrize("name", ONE_OF_EACH_LAW)
def test_limits_slew_deadband_and_feed_forward_act_as_they_do_in_python(name):
    scenario = load_scenario(name)
    (low, high), end = scenario.u_range, scenario.duration
    span = high - low
    more = [
        {"t": end / 3, "feedforward": span / 10},
        {"t": end / 2, "limits": [low + span / 5, high - span / 3]},
    ]
    shaped = {
        "limits": [low, high - span / 10],
        "slew": 30 * span / end,
        "deadband": np.ptp(scenario.y_range) / 500,
    }
    run = assert_same_run(scenario.with_controller(**shaped).replace(events=[*scenario.events, *more]))
    assert not np.array_equal(run.u, simulate(scenario).u)


@pytest.mark.slow
@pytest.mark.parametrize(
    "wiring", [{"safe": 0.3}, {"output": "relay", "window": 0.5, "least": 0.1, "safe": -2}]
)
@pytest.mark.parametrize("guard", [None, {"y_limits": [0.7, 2.9]}, {"stall": [0.5, 1.5]}])
def test_so_do_ramps_a_relay_and_a_guard_among_all_the_other_events(guard, wiring):
    run = assert_same_run(eventful(events=EVENTFUL + MOVING_LIMITS, guard=guard, wiring=wiring))
    assert bool(run.tripped) == bool(guard)


@pytest.mark.parametrize(
    "fault",
    [
        {"type": "intermittent", "period": 1, "share": 0.1, "value": 2.9},
        "frozen",
        "slipping",
        "weak",
        "stuck-on",
    ],
)
def test_so_do_a_parts_faults_and_a_slow_sensor_under_a_full_guard(fault):
    guard = {"y_limits": [-0.5, 2.5], "stall": [0.1, 4], "max_rate": 2, "band": 0.1, "frozen": [0.1, 4]}
    healthy = eventful(guard=guard, sensor={"noise": 0.01, "period": 0.1}, events=[{"t": 0, "setpoint": 1.8}])
    run = assert_same_run(healthy.replace(events=[*healthy.events, {"t": 3, "fault": fault}]))
    assert not np.array_equal(run.y, simulate(healthy).y)


def heading():
    controller = {"law": "pid", "kp": 2, "ki": 0.1, "wrap": True, "y_range": [0, 360], "u_range": [-200, 200]}
    plant = {"type": "transfer-function", "num": [1], "den": [0.1, 1, 0], "y0": 2}
    events = [{"t": 0, "setpoint": 340}, {"t": 10, "setpoint": 30, "ramp": 3}, {"t": 20, "load": 10}]
    return eventful(plant=plant, controller=controller, events=events, sensor={"noise": 0.1})


def test_a_heading_wraps_and_is_scored_the_short_way():
    run = assert_same_run(heading())
    assert run.y.min() < -15 and run.iae < 300
    assert math.exp(Scorer(heading(), Goal("iae")).cost({})) == pytest.approx(run.iae, 1e-12)


def test_a_plant_that_diverges_stops_at_the_same_sample():
    runaway = eventful(plant={"type": "transfer-function", "num": [1], "den": [1, -2]}, events=EVENTFUL[1:3])
    assert "diverged" in assert_same_run(runaway).stopped


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_score_is_the_runs_own_integral(objective):
    cost = Scorer(eventful(), Goal(objective)).cost({"kp": 0.8})
    assert math.exp(cost) == pytest.approx(
        getattr(simulate(eventful().with_controller(kp=0.8)), objective), 1e-12
    )


def test_all_cores_give_the_scores_of_one():
    scorer, candidates = Scorer(eventful(), Goal("iae")), [{"kp": 0.1 * k} for k in range(1, 60)]
    with scorer.on_all_cores() as costs:
        assert costs(candidates) == [scorer.cost(gains) for gains in candidates]


@pytest.mark.slow
def test_the_cache_on_disk_is_used_but_never_outlives_an_edit_or_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    script = """
        import sys, numba
        from steadyloop_sim.tuning import jit
        GAIN = int(sys.argv[1])
        def helper(x): return GAIN * x
        def outer(x): return part(x)
        compiled = jit.specialised(outer, (numba.int64,), part=helper)
        print(compiled(10), sum(compiled.stats.cache_hits.values()))
    """
    (tmp_path / "script.py").write_text(textwrap.dedent(script))

    def answer_and_hits(gain):
        command = [sys.executable, str(tmp_path / "script.py"), gain]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout.split()

    assert [answer_and_hits(gain) for gain in "223"] == [["20", "0"], ["20", "1"], ["30", "0"]]
    for file in (tmp_path / "cache").rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
    assert answer_and_hits("3") == ["30", "0"]
