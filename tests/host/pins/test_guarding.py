"""The guard that `export` works out: quiet on a healthy loop, and not on a broken one."""

import functools
import random

import pytest

from steadyloop_host.pins.guarding import work_out_guard
from steadyloop_sim import load_scenario, simulate
from steadyloop_sim.analysis import mismatch
from steadyloop_sim.scenario.file import built_in_scenarios
from support import scenarios


@functools.cache
def guarded(name):
    scenario = scenarios.hot_end() if name == "hot end" else load_scenario(name)
    noise = 0.004 * (scenario.y_range[1] - scenario.y_range[0])  # twice what the guard was worked out with
    return scenario.replace(guard=work_out_guard(scenario), sensor={"noise": noise, "bits": 12, "seed": 5})


def failing(scenario, reading, t):
    events = [*scenario.events, {"t": t, "dropout": scenario.duration}]
    return simulate(scenario.replace(events=events, faults={"dropout_value": reading}))


@pytest.mark.slow
@pytest.mark.parametrize("name", built_in_scenarios())
def test_it_trips_no_working_loop_with_the_plant_20_per_cent_off_and_a_noisy_sensor(name):
    scenario, pick = guarded(name), random.Random(name).uniform
    numbers = mismatch.uncertain(scenario.plant)
    cases = [{number: factor} for number in numbers for factor in (0.8, 1.2)]
    cases += [{number: pick(0.8, 1.2) for number in numbers} for _ in range(3)]
    for factors in cases:
        plant = mismatch.off_model(scenario, factors)
        if simulate(plant).tripped:  # Right only where a hotter reaction runs off the scale, or for good.
            y = simulate(plant.replace(guard=None)).y
            assert factors.get("h", 1) > 1.1 and (y.max() > scenario.y_range[1] or y[-1] > 4), factors


@pytest.mark.slow
@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize("name", built_in_scenarios())
def test_it_trips_when_the_sensor_opens_or_shorts(name, end):
    scenario = guarded(name)
    t = scenario.duration / 3
    wait = scenario.guard.stall[1] if scenario.guard.y_limits[end] == scenario.y_range[end] else 0
    assert t < failing(scenario, scenario.y_range[end], t).tripped.t <= t + wait + 6 * scenario.dt


@pytest.mark.parametrize(("reading", "hottest"), [(0, 210), (25, 300)])
def test_the_hot_end_whose_sensor_comes_loose_stays_far_below_456_degrees(reading, hottest):
    run = failing(guarded("hot end"), reading, 1000)
    assert (run.y.max() < hottest, run.u[-1]) == (True, 0)


def test_a_plant_that_would_be_too_weak_if_it_were_off_does_not_blind_it():
    marginal = scenarios.hot_end().with_plant(gain=2.0)  # It needs 88 % of its power.
    assert work_out_guard(marginal).stall[1] < 150


def test_the_scenarios_own_faults_do_not_loosen_it():
    faulty = scenarios.hot_end(
        {"t": 500, "dropout": 400}, {"t": 100, "stuck": 300}, faults={"dropout_value": 0}
    )
    assert work_out_guard(faulty) == guarded("hot end").guard


def level(gain, y0, setpoint, **gains):
    plant = scenarios.ratio([gain], [5, 1, 0]) | {"y0": y0}
    law = {"law": "pid", **gains, "y_range": [0, 100], "u_range": [0, 100]}
    return scenarios.hot_end(
        plant=plant, controller=law, events=[{"t": 0, "setpoint": setpoint}], duration=600
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        level(0.01, 30, 60, kp=4, ki=0.005),
        level(-0.01, 70, 40, kp=-4, ki=-0.02),
        scenarios.hot_end(duration=900).with_controller(ki=0),
        scenarios.hot_end({"t": 0, "feedforward": 40}, duration=900).with_controller(ki=0),
    ],
    ids=["only filled", "only drained", "no integral", "no integral, with feed-forward"],
)
def test_it_bears_a_load_that_the_scenario_lacks_for_long_after_its_end(scenario):
    later = scenario.replace(events=[*scenario.events, {"t": 600, "load": -20}], duration=6000)
    assert simulate(later.replace(guard=work_out_guard(scenario))).tripped is None


def test_a_loop_that_was_modelled_at_its_operating_point_may_start_cold():
    warm = scenarios.hot_end(duration=900).with_plant(y0=200, u0=40.6)
    assert 0 < work_out_guard(warm).y_limits[0] < 10
