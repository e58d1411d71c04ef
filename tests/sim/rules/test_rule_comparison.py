"""`steadyloop rules`: each rule's simulated figures, flags and reasons."""

import json
import math

import control
import numpy as np
import pytest

from steadyloop_host.cli import main
from steadyloop_sim import load_scenario, margins, simulate
from steadyloop_sim.rules import RULES, compare_rules
from support.scenarios import case, hot_end


def by_name(comparison):
    return {result.rule.name: result for result in comparison.results}


@pytest.fixture(scope="module")
def typical():
    return by_name(compare_rules(2, 10, 3))


def rules_json(capsys, *options):
    assert main(["rules", *options, "--json"]) == 0
    return {row["rule"]: row for row in json.loads(capsys.readouterr().out)["rules"]}


@pytest.mark.slow
def test_every_rule_has_gains_and_figures_on_a_typical_model(typical):
    assert list(typical) == list(RULES)
    for name, result in typical.items():
        if name != "kappa-tau-2-pid":
            assert 1 < result.ms < math.inf, name
            assert result.overshoot >= 0, name


@pytest.mark.parametrize("name", ["simc-pi", "ziegler-nichols-pid", "kappa-tau-2-pi", "tavakoli-itae"])
def test_figures_agree_with_python_control(typical, name):
    result, s = typical[name], control.tf("s")
    gains = result.gains
    plant = 2 / (10 * s + 1) * control.tf(*control.pade(3, 9))
    on_y = gains.kp + gains.ki / s + gains.kd * s / (1 + s * gains.kd / gains.kp / 10)
    on_r = gains.kp * gains.weight + gains.ki / s
    t = np.linspace(0, 160, 8001)
    y = control.step_response(on_r * control.feedback(plant, on_y), t).outputs

    assert result.overshoot == pytest.approx(max(100 * (y.max() - 1), 0), abs=1)
    assert result.settling == pytest.approx(t[np.abs(y - 1) > 0.02][-1], rel=0.03)
    assert result.iae == pytest.approx(np.abs(1 - y).sum() * t[1], rel=0.02)
    assert result.ms == pytest.approx(np.abs(1 / (1 + (on_y * plant)(1j * t[1:200]))).max(), rel=0.01)


def test_proportional_control_reports_its_offset(typical):
    result = typical["chr-setpoint-0-p"]  # a loop gain of 1
    assert result.offset == pytest.approx(50)
    assert result.iae is None
    assert result.settling < 40


def test_an_unstable_loop_is_named_and_gets_no_figures(typical):
    result = typical["kappa-tau-2-pid"]
    assert (result.ms, result.overshoot, result.in_range) == (math.inf, None, False)
    assert result.notes == ("the loop is unstable",)


def test_a_test_that_ends_too_soon_says_so():
    result = by_name(compare_rules(2, 10, 3, terms="PI", duration=8))["simc-pi"]
    assert result.settling == math.inf
    assert "lower bounds" in result.notes[0]


def test_figures_do_not_depend_on_units(typical):
    for name, result in by_name(compare_rules(-3e4, 10e-6, 3e-6, terms="pi")).items():
        assert result.overshoot == pytest.approx(typical[name].overshoot, abs=0.02)
        assert result.iae == pytest.approx(typical[name].iae * 1e-6, rel=1e-3)


@pytest.mark.parametrize("delay", [0.000677, 0.0])
def test_half_a_period_counts_as_delay(delay):
    simc = by_name(compare_rules(32.26, 0.06386, delay, terms="PI", dt=0.001))["simc-pi"]
    assert simc.gains.kp == pytest.approx(0.06386 / (32.26 * 2 * (delay + 0.0005)))
    assert simc.ms < 1.75
    assert simc.overshoot < 30


@pytest.mark.slow
@pytest.mark.parametrize(("lag", "name"), [(0, "simc-pi"), (2, "simc-pi"), (2, "ziegler-nichols-pid")])
def test_an_integrators_figures_agree_with_python_control(lag, name):
    comparison, s = compare_rules(-0.2, lag, 3 - lag, integrating=True), control.tf("s")
    result = by_name(comparison)[name]
    gains = result.gains
    if name == "simc-pi":
        assert gains.standard() == pytest.approx((1 / (-0.2 * 6), 24, 0))
    plant = -0.2 / (s * (lag * s + 1)) * control.tf(*control.pade(3 - lag, 9))
    on_y = gains.kp + gains.ki / s + gains.kd * s / (1 + s * gains.kd / gains.kp / 10)
    t = np.linspace(0, comparison.duration, 8001)
    y = control.step_response((gains.kp + gains.ki / s) * control.feedback(plant, on_y), t).outputs
    assert result.overshoot == pytest.approx(100 * (y.max() - 1), abs=1)
    assert result.iae == pytest.approx(np.abs(1 - y).sum() * t[1], rel=0.02)
    assert result.ms == pytest.approx(np.abs(1 / (1 + (on_y * plant)(1j * t[1:200]))).max(), rel=0.01)


@pytest.mark.slow
def test_a_scenario_without_gains_is_written_back_with_a_rules(capsys, tmp_path):
    bare, out = tmp_path / "oven.toml", tmp_path / "ruled.toml"
    bare.write_text(case("oven").read_text().replace("kp = 0.3\nki = 0.001\n", "limits = [0, 80]\n"))
    simc = rules_json(capsys, str(bare), "--terms", "PI", "--out", str(out))["simc-pi"]
    scenario = load_scenario(out)
    assert [scenario.controller["kp"], scenario.controller["ki"]] == pytest.approx(
        [simc["kp"], simc["ki"]], rel=1e-4
    )
    assert (scenario.controller["limits"], scenario.plant) == ([0, 80], load_scenario(case("oven")).plant)
    assert margins(scenario).ms == pytest.approx(simc["ms"], rel=0.05)

    assert main(["rules", str(bare), "--terms", "PI", "--out", str(out)]) == 2
    assert (
        main(["rules", str(bare), "--terms", "PI", "--out", str(out), "--force", "--rule", "cohen-coon"]) == 0
    )
    assert "Ms" in capsys.readouterr().err  # so fragile a rule is written with a warning


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "motor",
        "tank",
        "--gain -2 --tau 10 --delay 3",
        "--gain 2 --tau 10 --delay 0 --dt 0.5",
        "--gain 3 --delay 1 --integrating",
    ],
)
def test_the_scenario_written_holds_its_setpoint(words, tmp_path):
    assert main(["rules", *words.split(), "--terms", "PI", "--out", str(tmp_path / "out.toml")]) == 0
    scenario = load_scenario(tmp_path / "out.toml")
    run = simulate(scenario.replace(duration=30) if words == "motor" else scenario)  # PI is slow on its lag.
    assert run.y[-1] == pytest.approx(run.r[-1], rel=0.1)
    assert margins(run.scenario).stable


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--gain 1", "--tau, --delay missing"),
        ("pid --dt 1", "give one of them"),
        ("pid --rule simc-pi", "add --out"),
        ("pid --max-ms 2", "add --derive"),
        ("--derive --gain 1", "does not go with --derive"),
        ("--derive --max-ms 1", "max_ms"),
        ("--derive --out rule.toml", ".html"),
        ("cstr", "unstable"),
        ("--gain 1 --delay 0 --integrating", "give dt"),
        ("--gain 0 --tau 1 --delay 1 --out never.toml", "gain must be"),
        ("pid --terms PI --out never.toml --rule best", "simc-pi"),
    ],
)
def test_options_that_make_no_sense_together_are_refused(capsys, words, message):
    assert main(["rules", *words.split()]) == 2
    assert message in capsys.readouterr().err


def test_rules_outside_their_range_are_flagged(capsys):
    model = ["--gain", "1", "--tau", "2", "--delay", "5", "--terms", "pid", "--duration", "50"]
    rows = rules_json(capsys, *model)
    assert [rows[name]["in_range"] for name in ("jin-iae", "tavakoli-iae")] == [True, False]
    assert main(["rules", *model]) == 0
    text = capsys.readouterr().out
    assert "tavakoli-iae *" in text
    assert "jin-iae *" not in text
    assert "* made for delay/tau from 0.1 to 2: tavakoli-ise" in text


def test_zero_delay_gives_each_rule_an_answer_or_a_reason(capsys):
    rows = rules_json(capsys, "--gain", "2", "--tau", "10", "--delay", "0")
    assert {name for name, row in rows.items() if row["kp"]} == {"simc-pi", "tavakoli-itae"}
    assert all("no delay" in row["notes"][0] for row in rows.values() if row["kp"] is None)
    assert rows["simc-pi"]["iae"] == pytest.approx(5, rel=0.01)


def test_the_table_shows_the_form_asked_for(capsys):
    model = ["--gain", "1", "--tau", "10", "--delay", "3", "--terms", "PID", "--duration", "10"]
    assert main(["rules", *model, "--form", "series"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert ["ziegler-nichols", "2", "3", "3"] in [line.split()[:4] for line in lines]


@pytest.mark.parametrize(
    ("option", "named"),
    [
        ("--gain=0", "gain"),
        ("--tau=nan", "tau"),
        ("--delay=-1", "delay"),
        ("--dt=0", "dt"),
        ("--dt=1e200", "dt"),
        ("--duration=1e9", "duration"),
        ("--closed-loop-tau=-1", "closed_loop_tau"),
    ],
)
def test_bad_input_is_refused_by_name(capsys, option, named):
    assert main(["rules", "--gain=1", "--tau=10", "--delay=1", option]) == 2
    assert capsys.readouterr().err.startswith(f"steadyloop rules: {named} ")


def test_half_a_relays_window_counts_as_delay(capsys, tmp_path):
    given, out = tmp_path / "relay.toml", tmp_path / "ruled.toml"
    hot_end(wiring={"output": "relay", "window": 60}).save(given)
    rows = rules_json(capsys, str(given), "--terms", "P", "--out", str(out), "--rule", "chr-setpoint-0-p")
    assert margins(out).ms == pytest.approx(rows["chr-setpoint-0-p"]["ms"], rel=0.02)


def test_where_no_rule_is_robust_one_must_be_named(capsys, tmp_path):
    words = ["rules", "--gain", "1", "--delay", "1", "--integrating", "--terms", "PID", "--out"]
    assert main([*words, str(tmp_path / "never.toml")]) == 2
    assert "none of these rules is robust enough to be the default" in capsys.readouterr().err
