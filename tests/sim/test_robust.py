"""`robustness`: the papers' mismatch and the Monte Carlo sweep."""

import numpy as np
import pytest

from steadyloop_sim import InputError, Scenario, load_scenario, robustness, simulate
from steadyloop_sim.papers import load_paper
from support.scenarios import case

PI = {"law": "pid", "kp": 1, "ki": 0.5, "y_range": [-2, 3], "u_range": [-5, 5]}
STEP = {"t": 0, "setpoint": 1}


def loop(**changes):
    plant = {"type": "lags", "gain": 1, "taus": [2], "delay": 1}
    return Scenario(dt=0.05, duration=20, plant=plant, controller=PI, events=[STEP]).replace(**changes)


@pytest.mark.slow
def test_the_mismatch_is_the_one_in_sos_table_3():
    paper = load_paper("so2021")
    mismatch = robustness(Scenario.from_dict(paper.row("2", "JIN-NPID").scenario()), runs=1).runs["mismatch"]
    published = simulate(Scenario.from_dict(paper.row("3", "JIN-NPID").scenario()))
    assert mismatch.events[0].overshoot == pytest.approx(published.events[0].overshoot, rel=1e-3)


def test_a_transfer_function_gets_the_same_mismatch_as_its_lags():
    lags = loop(plant={"type": "lags", "gain": 2, "taus": [4, 0.5], "delay": 1})
    ratio = loop(plant={"type": "transfer-function", "num": [2], "den": [2, 4.5, 1], "delay": 1})
    first, second = (robustness(each, runs=1).runs["mismatch"].iae for each in (lags, ratio))
    assert first == pytest.approx(second, rel=1e-3)


@pytest.mark.slow
def test_a_physical_plant_gets_its_worst_corner():
    scenario = load_scenario("cstr").replace(expect={})
    result = robustness(scenario, runs=1, vary=["da", "h"])
    corners = [scenario.with_plant(da=0.072 * a, h=8 * b) for a in (0.9, 1.1) for b in (0.9, 1.1)]
    assert result.runs["mismatch"].iae == max(simulate(corner).iae for corner in corners)


def test_the_share_the_worst_case_and_the_envelope_agree_with_runs_made_one_by_one():
    scenario = loop(expect={"overshoot": 5})
    result = robustness(scenario, runs=25, spread=20)
    factors = [trial.factors for trial in result.trials]
    runs = [
        simulate(scenario.with_plant(gain=f["gain"], taus=[2 * f["taus[0]"]], delay=f["delay"]))
        for f in factors
    ]

    assert 0 < result.share_passed == np.mean([run.passed for run in runs]) < 1
    assert result.broken == {"overshoot": sum(not run.passed for run in runs)}
    assert result.quantile(1)["iae"] == max(run.iae for run in runs)
    assert result.quantile(0.5)["iae"] == np.median([run.iae for run in runs])
    assert not result.passed and result.cases["nominal"].passed
    assert result.runs["worst"].iae >= max(run.iae for run in runs if not run.passed)
    for envelope, traces in (
        (result.y_envelope, [r.y for r in runs]),
        (result.u_envelope, [r.u for r in runs]),
    ):
        np.testing.assert_array_equal(envelope, [np.min(traces, axis=0), np.max(traces, axis=0)])
    drawn = [value for each in factors for value in each.values()]
    assert 0.8 <= min(drawn) < 0.83 and 1.17 < max(drawn) <= 1.2


def test_the_seed_decides_the_sweep():
    first, again, other = (robustness(loop(), runs=5, seed=seed).summary()["sweep"] for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rtda", "two-dof", "tank"])
def test_a_law_with_a_model_is_not_told_of_the_mismatch(name):
    runs = robustness(name, runs=2).runs
    assert runs["worst"].scenario.plant != runs["nominal"].scenario.plant
    assert runs["worst"].scenario.controller_keywords() == load_scenario(name).controller_keywords()


def test_an_event_does_not_put_the_plant_back_on_its_model():
    run = robustness(loop(events=[STEP, {"t": 1, "plant": {"gain": 2}}]), runs=1).runs["mismatch"]
    assert run.u[-1] == pytest.approx(1 / 2.2, rel=0.3)
    assert run.scenario.events[1].plant == {"gain": pytest.approx(2.2)}


def test_runs_that_diverge_are_counted_and_are_the_worst():
    plant = {"type": "transfer-function", "num": [1], "den": [1, -1]}
    result = robustness(
        loop(plant=plant, controller=PI | {"kp": 5, "u_range": [-1.2, 1.2]}), runs=20, spread=30
    )
    assert 0 < result.broken["diverged"] < 20
    assert "diverged" in result.cases["worst"].failures[0]
    assert result.summary()["worst"]["iae"] is None


def test_a_python_plants_keywords_are_varied():
    def lag(x, u, tau):
        return (u - x) / tau

    result = robustness(loop(plant={"type": "python", "function": lag, "tau": 2.0}, dt=0.5), runs=3)
    assert list(result.trials[0].factors) == ["tau"]
    assert len({trial.figures["iae"] for trial in result.trials}) == 3
    assert "plain Python" in result.warnings[0]


def test_a_linear_system_in_a_file_is_varied_as_its_transfer_function(tmp_path):
    (tmp_path / "plant.py").write_text("from scipy.signal import lti\nlag = lti([1], [2, 1])\n")
    plant = {"type": "python", "file": str(tmp_path / "plant.py"), "system": "lag", "delay": 1}
    ours, lags = (robustness(each, runs=1).runs["mismatch"].iae for each in (loop(plant=plant), loop()))
    assert ours == pytest.approx(lags, rel=1e-3)


def test_a_loop_that_swings_from_rail_to_rail_fails_with_no_limits_set():
    result = robustness(case("inverse-response-fragile"), runs=10)
    assert result.cases["nominal"].passed and not result.passed
    assert "keeps oscillating" in result.cases["mismatch"].failures[0]
    assert result.summary()["nominal"]["ms"] == pytest.approx(5.92, abs=0.01)


def test_so_does_an_unstable_loop_whose_run_is_too_short_to_show_it():
    result = robustness(loop(duration=2, controller=PI | {"kp": 3.3}), runs=20)
    assert result.cases["mismatch"].failures == ["the loop is unstable"]
    assert 0 < result.broken["unstable"] < 20
    assert result.quantile(1)["gain_margin"] == 0 < result.quantile(0)["gain_margin"]


def test_a_limit_on_ms_applies_to_each_plant_of_the_sweep():
    result = robustness(loop(expect={"ms": 1.65}), runs=20)
    assert 0 < result.broken["ms"] == sum(trial.figures["ms"] > 1.65 for trial in result.trials) < 20


def test_a_coefficient_that_is_off_by_more_than_the_spread_is_explained():
    (note,) = robustness(case("inverse-response"), runs=1).notes
    assert "den[0] is 19 % low" in note and "product of 2 time constants" in note
    assert robustness(loop(), runs=1).notes == []


def test_it_says_what_makes_a_sweep_toothless():
    warnings = " ".join(robustness(loop(dt=0.5), runs=1).warnings)
    assert "no [expect] limits" in warnings and "whole samples" in warnings
    assert robustness(loop(expect={"overshoot": 50}), runs=1).warnings == []


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"vary": ["tau"]}, "did you mean 'taus'"),
        ({}, {"spread": 100}, "at most 99"),
        ({}, {"runs": 0}, "at least 1"),
        ({"events": []}, {}, "event is missing"),
        ({"plant": lambda x, u: u - x}, {}, "no parameter to vary"),
    ],
)
def test_bad_input_is_named(changes, options, message):
    with pytest.raises(InputError, match=message):
        robustness(loop(**changes), **options)


def test_a_plant_too_weak_for_the_setpoint_is_named():
    tight = loop(controller=PI | {"u_range": [0, 1.02]})
    (warning,) = (each for each in robustness(tight, runs=10, vary="gain").warnings if "u_range" in each)
    assert warning.startswith("in the worst case, from t = 0, y = 1 takes u = 1.1")
