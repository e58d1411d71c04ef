"""`steadyloop tune`, `steadyloop margins` and `steadyloop robust`."""

import itertools
import json
import re

import pytest

from steadyloop_host.cli import main
from steadyloop_sim import load_scenario, simulate
from steadyloop_sim.tuning.limits import OBJECTIVES
from steadyloop_sim.tuning.searches import METHODS
from support.scenarios import case, hot_end

QUICK = ("--population", "12", "--generations", "10")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("method", "objective"), list(zip(METHODS, itertools.cycle(OBJECTIVES))))
def test_the_tuned_file_runs_as_it_is_and_scores_as_reported(method, objective, capsys):
    options = ("--method", method, "--objective", objective.upper(), "--out", "new/tuned.toml", "--json")
    assert main(["tune", "pid", *options, *QUICK]) == 0
    result, run = json.loads(capsys.readouterr().out), simulate("new/tuned.toml")
    assert run.passed
    assert getattr(run, objective) == result["score"] <= result["start_score"]
    assert result["gains"].items() <= run.scenario.controller.items()


def test_the_table_shows_both_sets_of_gains_and_both_scores(capsys):
    assert main(["tune", "motor", "--objective", "iae", "--out", "tuned.toml", *QUICK]) == 0
    lines = (re.split(r"\s{2,}", line) for line in capsys.readouterr().out.splitlines())
    rows = {name.partition(",")[0]: cells for name, *cells in lines}
    for column, name in enumerate(("motor", "tuned.toml")):
        assert float(rows["kp"][column].replace(",", "")) == load_scenario(name).controller["kp"]
        assert float(rows["IAE"][column]) == pytest.approx(simulate(name).iae, rel=1e-3)


def test_a_limit_out_of_reach_exits_with_1(capsys):
    assert main(["tune", "pid", "--max-travel", "0.01", *QUICK]) == 1
    assert "No gains were found that keep every limit" in capsys.readouterr().out


@pytest.mark.parametrize(
    "words", [("tune", "--out", "mine.toml", *QUICK), ("robust", "--out", "mine.html", "--runs", "2")]
)
def test_a_file_is_overwritten_only_with_force(words, tmp_path, capsys):
    file = tmp_path / words[2]
    file.write_text("mine")
    assert main([words[0], "pid", *words[1:]]) == 2
    assert "--force" in capsys.readouterr().err and file.read_text() == "mine"
    assert main([words[0], "pid", *words[1:], "--force"]) in (0, 1)
    assert "setpoint" in file.read_text(encoding="utf-8")


def test_bad_bounds_name_the_file_and_the_key(capsys):
    load_scenario("pid").replace(tune={"ki": [1, 0]}).save("bad.toml")
    assert main(["tune", "bad.toml"]) == 2
    assert "bad.toml: tune.ki is reversed" in capsys.readouterr().err


def test_robust_exits_with_1_when_some_run_breaks_a_limit(capsys):
    assert main(["robust", "pid", "--runs", "20", "--spread", "0.5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["share_passed"] == 1
    assert main(["robust", "pid", "--runs", "20", "--spread", "40", "--vary", "gain", "delay", "--json"]) == 1
    result = json.loads(capsys.readouterr().out)
    assert 0 < result["share_passed"] < 1
    assert list(result["worst"]["factors"]) == ["gain", "delay"]


def test_robust_plots_the_envelope(tmp_path, capsys):
    for name in ("report.html", "plot.png"):
        main(["robust", "pid", "--runs", "5", "--out", name])
    assert "of 5 runs of the sweep pass" in capsys.readouterr().out
    assert "5 runs, ±10 %" in (tmp_path / "report.html").read_text(encoding="utf-8").partition("<svg")[2]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert main(["robust", "pid", "--out", "plot.doc"]) == 2


def test_tune_shows_the_margins_and_reports_both_responses(tmp_path, capsys):
    assert main(["tune", str(case("pump-tank")), "--report", "r.html", "--plot", "p.png", *QUICK]) == 0
    assert "peak sensitivity Ms" in capsys.readouterr().out
    drawn = (tmp_path / "r.html").read_text(encoding="utf-8").partition("<svg")[2]
    assert all(f">{text}" in drawn for text in ("start", "tuned", "Nyquist"))
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert main(["tune", "pid", "--report", "r.pdf"]) == 2


@pytest.mark.slow
def test_law_all_ranks_the_laws_and_writes_the_first(tmp_path, capsys):
    options = ("--law", "all", "--out", "best.toml", "--report", "all.html", "--json")
    assert main(["tune", str(case("unstable")), "--max-ms", "2.2", *options, *QUICK]) == 0
    result = json.loads(capsys.readouterr().out)
    kept = [each for each in result["ranking"] if each["passed"]]
    assert len(kept) >= 4 and all(each["margins"]["ms"] <= 2.2 for each in kept)
    assert simulate("best.toml").iae == result["score"] == min(each["score"] for each in kept)
    assert list(result["skipped"]) == ["rtda", "two-dof", "schedule"]
    assert ">npid-jin" in (tmp_path / "all.html").read_text(encoding="utf-8").partition("<svg")[2]


def test_margins_prints_each_operating_point_and_draws_its_plots(tmp_path, capsys):
    assert main(["margins", "tank", "--out", "m.html"]) == 0
    printed = capsys.readouterr()
    assert (
        "y = 70 from t = 400" in printed.out
        and "small signals" in printed.out
        and "not robust" in printed.err
    )
    drawn = (tmp_path / "m.html").read_text(encoding="utf-8").partition("<svg")[2]
    assert all(f">{title}" in drawn for title in ("Bode", "Nyquist", "Sensitivity"))


@pytest.mark.parametrize(
    ("gain", "ms", "failures"), [(1, 2, []), (1, 1.5, ["ms is 1.72"]), (5, 2, ["unstable"])]
)
def test_margins_exits_with_1_for_an_unstable_loop_or_a_broken_limit(gain, ms, failures, capsys):
    load_scenario("pid").with_plant(gain=gain).replace(expect={"ms": ms}).save("loop.toml")
    assert main(["margins", "loop.toml", "--json", "--out", "m.svg"]) == len(failures)
    result = json.loads(capsys.readouterr().out)
    assert result["stable"] == result["points"][0]["stable"] == (gain == 1)
    assert all(part in whole for part, whole in zip(failures, result["failures"], strict=True))


def test_gains_that_stay_are_not_called_an_improvement(capsys, tmp_path):
    hot_end(tune={"weight": [1, 1]}).save(path := tmp_path / "fixed.toml")
    assert main(["tune", str(path), "--population", "5", "--generations", "1", "--max-ms", "2"]) == 0
    assert "No gains were better than the starting gains" in capsys.readouterr().out


def test_one_file_cannot_be_both_the_scenario_and_the_report(tmp_path, capsys):
    path = str(tmp_path / "tuned.html")
    assert main(["tune", "pid", "--out", path, "--report", path]) == 2
    assert "named twice" in capsys.readouterr().err
