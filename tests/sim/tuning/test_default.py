"""`tune` with no objective: the least error, under limits on robustness and on noise."""

from pathlib import Path

import numpy as np
import pytest

from steadyloop_sim import InputError, Scenario, load_scenario, margins, simulate, tune
from steadyloop_sim.scenario.controllers import LAWS
from steadyloop_sim.tuning import rank_laws
from support.scenarios import case, hot_end, ratio

QUICK = {"population": 16, "generations": 25}
RANGES = {"y_range": [-2, 3], "u_range": [-5, 5]}
LAGS = {"type": "lags", "taus": [2, 0.5], "delay": 1}


def bare(plant=LAGS, law="pid", **changes):
    """A step and a load, under a controller that has only its ranges."""
    events = [{"t": 0, "setpoint": 1}, {"t": 20, "load": -0.5}]
    keys = {"dt": 0.05, "duration": 40, "plant": plant, "events": events, "sensor": {"noise": 0.003}}
    return Scenario(controller={"law": law, **RANGES}, **keys).replace(**changes)


def assert_fit_to_ship(tuning, ms=1.6):
    found = margins(tuning.scenario)
    assert tuning.passed and found.ms <= ms and found.u_noise <= 1
    assert tuning.after.events[-1].final_error < 0.01 * np.ptp(tuning.scenario.y_range)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"), [("oven", 50_000), ("pump-tank", 470), ("inverse-response", 12.6), ("unstable", 1.14)]
)
def test_the_gains_are_robust_and_quiet_and_the_error_is_near_the_least_that_allows(name, most):
    tuning = tune(case(name), generations=60)
    assert_fit_to_ship(tuning)
    assert tuning.score < most and tuning.warnings == []
    assert {"weight", "tf"} < {each.name for each in tuning.parameters}
    at_rest = tuning.after.u[-tuning.after.steps // 10 :]
    assert at_rest.std() < 0.0115 * np.ptp(tuning.scenario.u_range)


def test_a_heated_box_stays_stable_with_its_gain_and_dead_time_30_per_cent_up():
    box = {"type": "lags", "gain": 0.187, "taus": [488], "delay": 70, "y0": 22}
    events = [{"t": 0, "setpoint": 30}, {"t": 3000, "load": -10}]
    ranges = {"law": "pid", "y_range": [0, 60], "u_range": [0, 100]}
    given = bare(box, dt=5, duration=6000, events=events, controller=ranges)
    for objective, stable in ((None, True), ("iae", False)):
        worse = tune(given, objective=objective, **QUICK).scenario.with_plant(gain=0.187 * 1.3, delay=91)
        assert margins(worse).stable == stable


def test_a_named_objective_keeps_the_gains_of_the_first_release_and_warns_of_them():
    tuning = tune(case("inverse-response"), objective="iae")
    assert tuning.scenario.controller == load_scenario(case("inverse-response-fragile")).controller
    assert tuning.passed and "not robust: Ms is 5.92" in tuning.warnings[0]
    assert any("noisy" in each for each in tune(case("pump-tank"), objective="iae", **QUICK).warnings)


def test_it_takes_limits_on_request_and_from_expect():
    asked = tune(bare(), objective="ise", max_ms=1.4, max_noise=0.1, **QUICK)
    expected = tune(bare(expect={"ms": 1.4, "u_noise": 0.1}), objective="ise", **QUICK)
    assert asked.passed and 1.3 < asked.margins.ms <= 1.4 and asked.margins.u_noise <= 0.1
    assert expected.after.passed and expected.scenario.controller == asked.scenario.controller
    assert [each.name for each in asked.parameters] == ["kp", "ki", "kd"]


@pytest.fixture(scope="module")
def usual():
    return tune(bare(), **QUICK)


def test_a_looser_limit_buys_less_error(usual):
    tight, loose = (tune(bare(), max_ms=ms, **QUICK) for ms in (1.3, 2))
    assert tight.score > usual.score > loose.score and 1.8 < loose.margins.ms <= 2


@pytest.mark.slow
def test_an_overshoot_limit_is_not_met_by_doing_nothing():
    tuning = tune(case("unstable"), max_overshoot=20, generations=40)
    assert_fit_to_ship(tuning)
    assert tuning.after.events[0].overshoot <= 20
    named = tune(case("unstable"), objective="iae", max_overshoot=20)
    assert not named.passed and "runs away" in named.failures[0]
    idle = tune(bare(tune={"kp": [0, 0.01], "ki": [0, 0]}), objective="iae", max_overshoot=20, **QUICK)
    assert "does not hold its setpoint" in idle.failures[0]
    assert "does not hold its setpoint" in tune(bare(LAGS | {"gain": 0.01}), **QUICK).failures[0]


def test_a_loop_that_keeps_oscillating_fails_with_no_limits_set():
    tuning = tune(bare(tune={"kp": [5, 6]}), objective="iae", **QUICK)
    assert "keeps oscillating" in tuning.failures[0]


def test_a_default_limit_that_the_plant_cannot_meet_is_eased_but_one_that_was_asked_for_fails():
    hard = bare(ratio([1], [1, -1], 0.4), dt=0.02)
    eased = tune(hard, generations=50)
    assert eased.passed and not eased.within_limits and "the best possible" in eased.warnings[0]
    assert eased.after.events[-1].final_error < 0.02
    asked = tune(hard, max_ms=1.6, generations=50)
    assert "the limit is 1.6" in " ".join(asked.failures)
    assert asked.margins.ms < eased.margins.ms < 1.1 * asked.margins.ms


def test_the_users_limits_outrank_the_defaults_unless_they_are_out_of_reach(usual):
    pressed = tune(bare(expect={"iae": 0.95 * usual.score}), **QUICK)
    assert pressed.passed and 1.6 < pressed.margins.ms < 2 and "the other limits too" in pressed.warnings[0]
    hopeless = tune(bare(expect={"iae": 0.1}), **QUICK)
    assert not hopeless.passed and hopeless.margins.ms <= 1.6


@pytest.mark.slow
def test_an_npid_that_sticks_gets_its_scale_and_is_robust_at_both_ends():
    tuning = tune(case("oven-npid"), **QUICK)
    assert "scale" in " ".join(tuning.before.warnings) and tuning.scenario.controller["scale"] >= 130
    assert_fit_to_ship(tuning)
    assert (tuning.margins.large_error or tuning.margins).ms <= 1.6 and tuning.warnings == []


def test_a_file_needs_only_its_ranges(tmp_path):
    lines = case("oven").read_text().splitlines()
    (tmp_path / "oven.toml").write_text("\n".join(x for x in lines if not x.startswith(("law", "kp", "ki"))))
    assert_fit_to_ship(tune(tmp_path / "oven.toml", **QUICK))


@pytest.mark.slow
@pytest.mark.parametrize("gain", [2, -2])
@pytest.mark.parametrize("law", LAWS)
def test_every_law_finds_its_own_start_on_a_plant_of_either_sign(law, gain):
    tuning = tune(bare(ratio([gain], [1, 2.5, 1], 1)), law=law, population=12, generations=12)
    assert tuning.scenario.law == law
    assert_fit_to_ship(tuning)


@pytest.mark.slow
def test_a_law_with_a_model_takes_it_from_the_plant_and_reduces_it_if_need_be():
    table = tune(
        bare(ratio([3], [1, 2.5, 1], 1)), law="two-dof", population=5, generations=1
    ).scenario.controller
    assert [table["gain"], *table["taus"], table["delay"]] == pytest.approx([3, 2, 0.5, 1], rel=0.02)
    table = tune(bare(), law="rtda", population=5, generations=1).scenario.controller
    assert (
        table["gain"] == pytest.approx(1, rel=0.05) and 1.2 < table["delay"] < 1.5 and 2 < table["tau"] < 2.5
    )


@pytest.mark.slow
def test_a_new_law_keeps_what_belongs_to_the_actuator_and_is_shown_beside_the_old():
    given = hot_end().with_controller(limits=[0, 80], slew=5, anti_windup="back-calculation")
    tuning = tune(given, law="rtda", **QUICK)
    assert tuning.start_score == simulate(given).iae
    assert tuning.after.u.max() <= 80.01 and np.abs(np.diff(tuning.after.u)).max() <= 5.01


@pytest.mark.slow
def test_each_point_of_a_schedule_keeps_the_limits_where_it_serves():
    tank = load_scenario("tank").replace(expect={}, sensor={"noise": 0.02})
    tuning = tune(tank, population=10, generations=8)
    assert margins(tank).ms > 2.5
    assert_fit_to_ship(tuning)


def test_a_users_plant_is_tuned_to_the_same_limits():
    tuning = tune(bare(lambda x, u: u - x**3 - x, dt=0.5), population=8, generations=4)
    assert not tuning.compiled
    assert_fit_to_ship(tuning)


@pytest.mark.slow
def test_so_is_a_users_law_from_parts_in_the_compiled_loop():
    scenario = load_scenario(Path(__file__).parents[3] / "examples" / "parts_law.toml")
    tuning = tune(scenario.replace(tune={"kp": [1, 3], "ki": [0.01, 0.05]}), population=6, generations=4)
    assert tuning.compiled and tuning.score < tuning.start_score
    assert_fit_to_ship(tuning)


def test_a_law_with_no_margins_is_tuned_without_them(tmp_path):
    source = "class Switch:\n    def __init__(self, push): self.push = push\n"
    source += "    def step(self, r, y): return 32768 + int(self.push) * (y < r)\n"
    (tmp_path / "law.py").write_text(source)
    table = {"law": "python", "file": str(tmp_path / "law.py"), "class": "Switch", "push": 9000, **RANGES}
    scenario = bare(controller=table, tune={"push": [0, 30000]})
    tuning = tune(scenario, population=5, generations=2)
    assert tuning.margins is None and "Ms and noise were not limited" in tuning.warnings[1]
    with pytest.raises(InputError, match="cannot be limited"):
        tune(scenario, max_ms=2)


@pytest.mark.slow
def test_the_gains_do_not_trip_the_guard_and_a_relays_ripple_is_no_oscillation():
    free = tune(hot_end({"t": 1000, "load": -20}, sensor={"noise": 0.1}), **QUICK).after
    wiring, guard = {"output": "relay", "window": 10}, {"y_limits": [5, 215]}
    tuning = tune(free.scenario.replace(wiring=wiring, guard=guard).with_controller(kp=9), **QUICK)
    assert tuning.before.tripped and not tuning.after.tripped and tuning.passed
    assert margins(free.scenario.replace(wiring=wiring)).delay_margin == pytest.approx(
        margins(free.scenario).delay_margin - 5, abs=0.1
    )


@pytest.mark.slow
def test_a_ranking_leaves_out_laws_that_cannot_wrap():
    heading = bare(ratio([1], [0.2, 1, 0])).with_controller(wrap=True)
    ranking = rank_laws(heading, population=5, generations=2)
    assert "wrap" in ranking.skipped["rtda"] and "pid" in ranking.tunings


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"max_ms": 0.9}, "max_ms is 0.9"),
        ({}, {"max_noise": 0}, "max_noise is 0"),
        ({}, {"law": "rdta"}, "did you mean 'rtda'"),
        ({"plant": ratio([1], [1, -1])}, {"law": "rtda"}, "the plant is unstable"),
        (
            {"events": [{"t": 1, "controller": {"kp": 1}}]},
            {"law": "chen"},
            "an event changes the gains of pid",
        ),
    ],
)
def test_bad_input_is_named(changes, options, message):
    with pytest.raises(InputError, match=message):
        tune(bare(**changes), **options)


def test_a_start_that_keeps_the_users_limits_is_not_lost_to_a_default_one():
    given = hot_end({"t": 1000, "load": -10}, expect={"peak": 7}).with_controller(kp=1.5, ki=0.012, kd=8)
    tuning = tune(given, population=6, generations=3)
    assert tuning.before.passed and tuning.start_margins.ms > 1.6
    assert tuning.passed
