"""`tune` with a named objective, as a script uses it."""

import functools
import itertools
import math
import runpy
import sys
from pathlib import Path

import pytest

import steadyloop_sim
from steadyloop_sim import InputError, Scenario, load_scenario, simulate
from steadyloop_sim.tuning.searches import METHODS

tune = functools.partial(steadyloop_sim.tune, objective="iae")

QUICK = {"population": 16, "generations": 25}
RANGES = {"y_range": [-2, 3], "u_range": [-5, 5]}
STEP = {"t": 0, "setpoint": 1}


def loop(**changes):
    """A sluggish PI law on a lag with dead time."""
    return Scenario(
        dt=0.05,
        duration=30,
        plant={"type": "lags", "taus": [2], "delay": 1},
        controller={"law": "pid", "kp": 0.1, "ki": 0.05, **RANGES},
        events=[STEP, {"t": 15, "load": -0.5}],
    ).replace(**changes)


def gains_of(tuning):
    return {parameter.name: parameter.value for parameter in tuning.parameters}


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_each_method_does_as_well_as_a_grid_and_repeats_itself(method):
    scenario = loop(tune={"kp": [0, 3], "ki": [0, 2]})
    grid = itertools.product((0.75, 1, 1.25, 1.5), (0.5, 0.7, 0.9))
    tuning = tune(scenario, method=method, seed=1, **QUICK)
    assert tuning.score <= min(simulate(scenario.with_controller(kp=kp, ki=ki)).iae for kp, ki in grid)
    assert tuning.score == simulate(tuning.scenario).iae
    assert gains_of(tune(scenario, method=method, seed=1, **QUICK)) == gains_of(tuning)


def test_each_objective_is_least_under_its_own_gains():
    runs = {
        name: tune(loop(), objective=name, population=20, generations=60).after
        for name in ("iae", "ise", "itae")
    }
    for name in runs:
        assert min(runs, key=lambda other: getattr(runs[other], name)) == name


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["pid", "npid", "npid-jin", "npid-korkmaz", "chen", "rtda", "two-dof", "motor"]
)
def test_any_law_gets_better_within_default_bounds_and_still_meets_its_limits(name):
    tuning = tune(load_scenario(name).replace(tune={}), population=20, generations=25)
    assert tuning.score < tuning.start_score
    assert tuning.passed and tuning.after.passed
    assert all(each.low <= each.value <= each.high for each in tuning.parameters)


@pytest.mark.parametrize(
    ("plant", "span", "most"),
    [
        ({"type": "lags", "gain": -300, "taus": [2], "delay": 1}, 5 / 300, 2.0),
        ({"type": "lags", "gain": 1, "taus": [2], "delay": 1}, 500, 2.0),
        ({"type": "transfer-function", "num": [1], "den": [1, 0], "delay": 0.5}, 5, 2.0),
        ({"type": "transfer-function", "num": [1], "den": [1, -0.5], "delay": 0.2}, 5, 1.2),
        ({"type": "transfer-function", "num": [-1, 1], "den": [2, 3, 1]}, 5, 3.5),
    ],
    ids=["reverse action", "a huge u_range", "integrating", "unstable", "inverse response"],
)
def test_default_bounds_hold_good_gains_for_an_awkward_plant_and_a_useless_start(plant, span, most):
    controller = {"law": "pid", "kp": 0, "y_range": [-2, 3], "u_range": [-span, span]}
    tuning = tune(loop(plant=plant, controller=controller, events=[STEP]), population=30, generations=50)
    assert tuning.start_score > 25
    assert tuning.score < most


@pytest.mark.parametrize("method", METHODS)
def test_a_search_too_short_to_find_better_keeps_the_start_exactly(method):
    good = loop().with_controller(kp=1.7123456789, ki=0.81, kd=0.55)
    tuning = tune(good, method=method, population=5, generations=1)
    assert tuning.score <= tuning.start_score
    assert tuning.scenario.controller["ki"] == 0.81


def test_only_the_names_in_tune_move_and_a_single_value_pins_one():
    tuning = tune(loop(tune={"kp": [0, 3], "kd": [0.25, 0.25], "tf": [0.01, 2]}), **QUICK)
    assert tuning.scenario.controller["ki"] == 0.05
    assert tuning.scenario.controller["kd"] == 0.25
    assert list(gains_of(tuning)) == ["kp", "kd", "tf"]


def test_bounds_outrank_a_better_start_that_lies_outside_them():
    tuning = tune(loop(tune={"ki": [0, 0.01]}), **QUICK)
    assert gains_of(tuning) == {"ki": pytest.approx(0.01, rel=0.01)}
    assert "ki started outside the bounds" in tuning.warnings[0]


def test_limits_on_overshoot_and_travel_hold_at_a_price():
    free = tune(loop(), objective="ise", **QUICK)
    assert free.after.events[0].overshoot > 10 and free.after.travel > 4
    for limit, figure in [
        ({"max_overshoot": 2}, lambda run: run.events[0].overshoot),
        ({"max_travel": 2}, lambda run: run.travel),
    ]:
        limited = tune(loop(), objective="ise", **limit, **QUICK)
        assert limited.passed and figure(limited.after) <= 2
        assert free.score < limited.score < limited.start_score


def test_expect_is_met_from_a_start_that_fails_it():
    tuning = tune(loop(expect={"overshoot": 3, "settling": 6}), population=20, generations=50)
    assert not tuning.before.passed
    assert tuning.after.passed


def test_a_limit_that_no_gains_can_meet_is_reported():
    tuning = tune(loop(expect={"settling": 0.5}), **QUICK)  # less than the dead time
    assert not tuning.passed
    assert "settling" in tuning.failures[0]


def test_candidates_that_diverge_or_are_refused_break_nothing():
    unstable = {"type": "transfer-function", "num": [1], "den": [1, -1]}
    tuning = tune(loop(plant=unstable, tune={"kp": [-30000, 30000], "ki": [0, 50]}), **QUICK)
    assert tuning.start_score == math.inf
    assert tuning.score < 0.5


def test_a_plant_that_no_gains_can_hold_fails():
    tuning = tune(loop(plant={"type": "transfer-function", "num": [1], "den": [1, -9], "delay": 1}), **QUICK)
    assert "diverged" in tuning.failures[0]
    assert tuning.summary()["score"] is None


def test_gains_that_go_wrong_only_after_the_run_are_pointed_out():
    short = loop(duration=2.2, events=[STEP], tune={"kp": [0, 10], "ki": [0, 10]})
    assert "lengthen duration" in " ".join(tune(short, **QUICK).warnings)
    assert tune(loop(), max_ms=2, **QUICK).warnings == []


def test_a_parameter_that_the_scenario_does_not_test_stays_as_it_was():
    scenario = loop(tune={"kp": [0, 3], "weight": [0, 1]}, events=[{"t": 1, "load": 1}])
    assert gains_of(tune(scenario.with_controller(weight=0.7), **QUICK))["weight"] == 0.7


def two_dof(**changes):
    gains = {"tracking": [0.2, 0.1, 0], "rejection": [0.2, 0.1, 0], "gain": 1, "taus": [2], "delay": 1}
    return loop(controller={"law": "two-dof", **gains, **RANGES}, **changes)


@pytest.mark.slow
def test_sos_two_controllers_are_tuned_apart():
    first, second = (
        tune(two_dof(events=[{"t": 0, "setpoint": r}, {"t": 15, "load": -0.5}]), **QUICK).scenario.controller
        for r in (1, -1.5)
    )
    assert first["rejection"] == second["rejection"] != [0.2, 0.1, 0]
    assert first["tracking"] != second["tracking"]


def test_sos_rejection_is_tuned_even_where_the_scenario_has_no_load():
    tuning = tune(two_dof(events=[STEP]), **QUICK)
    assert tuning.score < tuning.start_score / 2
    loaded = [
        simulate(each.replace(events=[{"t": 0, "load": 1}])).iae for each in (two_dof(), tuning.scenario)
    ]
    assert loaded[1] < loaded[0] / 2


def test_a_limit_on_the_whole_run_binds_both_of_sos_controllers():
    tuning = tune(two_dof(), max_travel=2, **QUICK)
    assert tuning.after.travel <= 2
    assert tuning.score < tuning.start_score


@pytest.mark.parametrize(
    "bounds",
    [
        {"tracking": [[0, 3], [0, 3], [0, 3]], "rejection": {"kp": [0, 2]}},
        {"tracking": [0, 3], "rejection.kp": [0, 2]},
        {"tracking.kp": [0, 3], "kp": [0, 2], "tracking": {"ki": [0, 3], "kd": [0, 3]}},
    ],
)
def test_sos_bounds_may_be_written_in_several_ways(bounds):
    found = {each.name: each.high for each in tune(two_dof(tune=bounds), generations=1).parameters}
    assert found == {"tracking.kp": 3, "tracking.ki": 3, "tracking.kd": 3, "rejection.kp": 2}


@pytest.mark.slow
def test_a_schedule_is_tuned_point_by_point_and_saved_with_its_points(tmp_path):
    notes = []
    tuning = tune("tank", population=10, generations=8, progress=lambda *update: notes.append(update))
    assert list(dict.fromkeys(note.split(":")[0] for _, _, note in notes)) == [
        f"point at {level}" for level in (30, 50, 70)
    ]
    assert notes[-1][:2] == (240, 240)
    assert len({point["theta_a"] for point in tuning.scenario.controller["points"]}) > 1
    assert simulate(tuning.scenario.save(tmp_path / "tuned.toml")).iae == tuning.score < tuning.start_score


def test_a_python_plant_is_tuned_in_plain_python_and_says_so():
    scenario = loop(plant=lambda x, u: (u - x) / 2, dt=0.25, duration=5, events=[STEP])
    tuning = tune(scenario, population=8, generations=5)
    assert not tuning.compiled and "the plant is your own Python code" in tuning.warnings[0]
    assert tuning.score < tuning.start_score / 3


def test_so_is_one_that_raises_when_wild_gains_empty_it():
    def tank(x, u):
        return u - math.sqrt(x[0])

    plant = {"type": "python", "function": tank, "x0": [1.0], "u0": 1.0}
    scenario = loop(plant=plant, dt=0.25, duration=5, events=[{"t": 0, "setpoint": 0.5}])
    with pytest.raises(ValueError, match=r"math domain|nonnegative"):
        simulate(scenario.with_controller(kp=50))
    tuning = tune(scenario, population=8, generations=5)
    assert tuning.score < tuning.start_score


def test_so_is_a_python_law_whose_constructor_refuses_some_gains(tmp_path):
    (tmp_path / "law.py").write_text(
        "class Proportional:\n"
        "    def __init__(self, slope):\n"
        "        if slope > 3: raise ValueError('slope is too steep')\n"
        "        self.slope = slope\n"
        "    def step(self, r, y): return int(32768 + self.slope * (r - y))\n"
    )
    table = {
        "law": "python",
        "file": str(tmp_path / "law.py"),
        "class": "Proportional",
        "slope": 0.1,
        **RANGES,
    }
    with pytest.raises(InputError, match=r"add a \[tune\] table with a line such as slope ="):
        tune(loop(controller=table))
    tuning = tune(loop(controller=table, tune={"slope": [0, 5]}), population=8, generations=4)
    assert not tuning.compiled and "the law is your own Python code" in tuning.warnings[0]
    assert tuning.score < tuning.start_score / 1.5


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"tune": {"kpp": [0, 1]}}, {}, "tune.kpp is not a known key; did you mean 'kp'"),
        ({"tune": {"y_range": [0, 1]}}, {}, "tune.y_range is not a known key"),
        ({"tune": {"kp": [2, 1]}}, {}, "tune.kp is reversed"),
        ({"tune": {"kp": 2}}, {}, r"write two numbers, \[low, high\]"),
        ({"tune": {"kp": ["a", 1]}}, {}, "write a number"),
        ({"tune": {"kp": [1e6, 2e6]}}, QUICK, "none of the gains tried .kp is .* too large"),
        ({"events": []}, {}, "event is missing"),
        ({"events": [{"t": 0, "load": 1}]}, {"max_overshoot": 5}, "needs a setpoint step"),
        ({}, {"method": "gw"}, "did you mean 'gwo'"),
        ({}, {"objective": "mse"}, "objective is 'mse'"),
        ({}, {"seed": -1}, "seed is -1"),
        ({}, {"population": 2}, "at least 5"),
        ({}, {"max_travel": math.nan}, "finite"),
    ],
)
def test_bad_input_is_named(changes, options, message):
    with pytest.raises(InputError, match=message):
        tune(loop(**changes), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "method"),
    [
        ("Lee 5.1, proposed", "ga"),
        ("Lee 5.1, Korkmaz", "de"),
        ("So 1", "de"),
        ("RTD-A 4, GWO, 10 % off", "gwo"),
    ],
)
def test_it_matches_or_beats_the_papers_inside_their_bounds(case, method):
    compare = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "tuner_papers.py"))["compare"]
    for theirs, ours in compare(case, method, 0).values():
        assert ours <= theirs


def test_without_numba_it_finds_the_same_gains_in_plain_python_and_says_so(monkeypatch):
    options = {"objective": "iae", "population": 6, "generations": 3}
    compiled = tune(loop(), **options)
    monkeypatch.setitem(sys.modules, "numba", None)
    plain = tune(loop(), **options)
    assert compiled.compiled and not plain.compiled and "Numba is not available" in plain.warnings[0]
    assert gains_of(plain) == gains_of(compiled)
