"""From a log to gains that keep their margins on the plant behind it."""

import json

import numpy as np
import pytest
from pytest import approx

from steadyloop_host.cli import main
from steadyloop_sim import InputError, Lags, Scenario, load_scenario, margins, simulate, tune
from steadyloop_sim.identify import Log, fit, read_log
from support.scenarios import CASES

QUICK = {"population": 15, "generations": 25}


def step_of(plant, noise, rows=600, dt=1.0, seed=0):
    u = np.where(np.arange(rows) < 20, 0.0, 10.0)
    y = plant.response(np.repeat(u, 10), dt / 10)[::10] + np.random.default_rng(seed).normal(0, noise, rows)
    return Log(dt * np.arange(rows), u, y)


@pytest.mark.parametrize(
    ("taus", "lead", "shape"),
    [
        ([60], 0, "one lag"),
        ([60, 15], 0, "two lags"),
        ([150, 12], 100, "a fast rise with a slow tail (two lags and a lead)"),
        ([60, 15], 110, "two lags with a lead"),
        ([60, 15], -25, "two lags with an inverse response"),
        ([200, 30, 12], 130, "a fast rise with a slow tail (three lags and a lead)"),
    ],
)
def test_the_best_model_has_the_plants_shape_and_its_scenario_runs(taus, lead, shape):
    found = fit(step_of(Lags(2.0, taus, lead=lead, delay=4.0), 0.01))
    scenario = found.scenario()
    assert (found.best.model.shape, list(found.model.parameters)) == (shape, ["gain", "tau", "delay"])
    plant = scenario.plant
    assert [plant.gain, *plant.taus, plant.lead, plant.delay] == approx([2, *taus, lead, 4], rel=0.1)
    assert max(found.best.misfit) < 1.3
    assert simulate(scenario).failures == []


@pytest.mark.parametrize("seed", range(8))
def test_noise_earns_no_richer_shape(seed):
    found = fit(step_of(Lags(2.0, [60], delay=4.0), 0.4, seed=seed))
    assert found.best is found


def test_gains_for_a_slow_tail_keep_their_margin_on_the_true_plant():
    found = fit(read_log(CASES / "slow-tail.csv"))
    assert found.model.parameters == approx({"gain": 5.445, "tau": 163.8, "delay": 10.56}, rel=1e-3)
    assert found.misfit[1] > 35 and "misses the early response" in found.warnings[0]
    true = load_scenario(CASES / "slow-tail-true.toml")
    assert margins(true).ms > 2.6
    assert margins(tune(found.scenario(), **QUICK).scenario.replace(plant=true.plant)).ms <= 1.8


def test_an_order_that_is_asked_for_is_the_scenarios_and_its_uncertainty_covers_the_misfit(tmp_path, capsys):
    assert (
        main(["identify", str(CASES / "slow-tail.csv"), "--order", "1", "--out", str(tmp_path / "a.toml")])
        == 0
    )
    assert "leave out --order" in " ".join(capsys.readouterr().err.split())
    scenario, true = load_scenario(tmp_path / "a.toml"), load_scenario(CASES / "slow-tail-true.toml")
    assert len(scenario.plant.taus) == 1
    assert margins(tune(scenario, **QUICK).scenario.replace(plant=true.plant)).ms <= 1.8


def test_a_noisy_log_gives_more_cautious_gains_and_says_what_would_help():
    plant = Lags(2.0, [60, 8, 4], delay=3.0)
    clean, noisy = (fit(step_of(plant, noise, rows=250)) for noise in (0.01, 1.5))
    assert (clean.advice, "step up and down several times" in noisy.advice) == ("", True)
    # The same sensor for both, so that only the uncertainty holds the gains back.
    tunings = [tune(each.scenario().replace(sensor={}), **QUICK) for each in (clean, noisy)]
    assert tunings[1].scenario.controller["ki"] < tunings[0].scenario.controller["ki"]
    reserves = [each.margins.uncertain.ms - each.margins.ms for each in tunings]
    assert reserves[0] < 0.03 < 0.15 < reserves[1]
    assert [any("are cautious" in text for text in each.warnings) for each in tunings] == [False, True]
    for each in tunings:
        assert each.margins.ms <= each.margins.uncertain.ms <= 1.6
        assert margins(each.scenario.replace(plant=plant)).ms <= 1.8


def test_uncertainty_may_be_written_by_hand_and_margins_shows_both(tmp_path, capsys):
    given = load_scenario(CASES / "quick-heater.toml").replace(uncertainty=[{"delay": 0.8}, {"gain": 1.3}])
    path = given.save(tmp_path / "a.toml")
    assert load_scenario(path) == given
    worst = max(margins(given.with_plant(**each)).ms for each in given.uncertainty)
    main(["margins", str(path), "--json"])
    found = json.loads(capsys.readouterr().out)
    assert found["ms"] < found["uncertain"]["ms"] == approx(worst)
    main(["margins", str(path)])
    assert "within the uncertainty" in capsys.readouterr().out
    tuned = tune(given, **QUICK).scenario
    assert all(margins(tuned.with_plant(**each)).ms <= 1.6 for each in given.uncertainty)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"gain": 2}, "start each plant with"),
        ([{"gian": 2}], "uncertainty 1: gian"),
        ([3], "uncertainty is 3"),
    ],
)
def test_bad_uncertainty_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        Scenario.from_dict(load_scenario(CASES / "quick-heater.toml").to_dict() | {"uncertainty": tables})


@pytest.mark.parametrize("inputs", [["--input", "Q1", "--input", "Q2"], ["--input", "Q1"]])
def test_a_second_heater_is_fitted_too_and_the_model_is_for_the_first(capsys, inputs):
    assert (
        main(
            ["identify", str(CASES / "two-heaters.csv"), *inputs, "--output", "T1", "--order", "2", "--json"]
        )
        == 0
    )
    found = json.loads(capsys.readouterr().out)
    assert [found["tau"], found["tau2"]] == approx([110, 19], rel=0.06)
    assert (found["columns"]["input"], "(Q2) too" in found["notes"][0]) == ("Q1", True)


def test_inputs_that_move_together_cannot_be_told_apart(tmp_path):
    log = step_of(Lags(2.0, [60]), 0.01)
    rows = "".join(f"{t},{u},{2 * u},{y}\n" for t, u, y in zip(log.t, log.u, log.y, strict=True))
    (tmp_path / "a.csv").write_text(f"t_s,heater,fan,temp\n{rows}")
    found = fit(read_log(tmp_path / "a.csv", input=["heater", "fan"]))
    assert (found.model.gain, "move together" in found.warnings[0]) == (approx(2, rel=0.01), True)


def test_a_slow_plant_on_a_coarse_sensor_is_not_called_clipped():
    assert fit(read_log(CASES / "settles-quantised.csv")).warnings == []


def test_an_angle_that_wraps_is_an_integrator():
    found = fit(read_log(CASES / "angle-wraps.csv"))
    assert (found.model.integrating, found.model.gain) == (True, approx(0.4))
    assert "wraps around at 360" in found.notes[0]


def test_a_log_with_no_usable_step_gets_no_scenario():
    found = fit(step_of(Lags(2.0, [60]), 30.0, rows=3000, dt=0.1))
    assert found.r_squared < 0.06
    with pytest.raises(InputError, match=r"explains only \d% of the output"):
        found.scenario()


def test_a_test_far_from_zero_gets_gains():
    assert tune(fit(read_log(CASES / "step-near-70.csv")).scenario(), **QUICK).passed


@pytest.mark.slow
def test_law_all_prints_and_writes_every_laws_gains(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    monkeypatch.setattr("steadyloop_sim.tuning.ranking.LAWS", ("pid", "rtda"))
    words = ["tune", str(CASES / "quick-heater.toml"), "--law", "all", "--out-dir", str(tmp_path / "laws")]
    main([*words, "--population", "6", "--generations", "3"])
    out = capsys.readouterr().out
    for law, key in (("pid", "kp"), ("rtda", "theta_t")):
        assert f"{key}={load_scenario(tmp_path / 'laws' / f'{law}.toml').controller[key]:.6g}" in out
    assert main(words) == 2
    assert "already exists" in capsys.readouterr().err
