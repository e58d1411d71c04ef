"""examples/workflow, command by command from its README."""

import json
import re
import runpy
import shutil
from pathlib import Path

import pytest
from pytest import approx

from steadyloop_host.cli import main
from steadyloop_sim import load_scenario, simulate

EXAMPLE = Path(__file__).parents[2] / "examples" / "workflow"


def test_the_log_is_what_its_script_makes(capsys):
    runpy.run_path(str(EXAMPLE / "make_log.py"))
    assert capsys.readouterr().out == (EXAMPLE / "heater_log.csv").read_text()


@pytest.mark.slow
def test_from_the_log_to_a_controller_that_holds_the_true_plant(tmp_path, monkeypatch):
    shutil.copy(EXAMPLE / "heater_log.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    commands = re.findall(r"^steadyloop (.*)", (EXAMPLE / "README.md").read_text(), re.MULTILINE)
    assert [command.split()[0] for command in commands] == ["identify", "tune", "run", "export"]
    for command in commands:
        assert main(command.split()) == 0

    tuned = load_scenario("tuned.toml")
    on_board = json.loads(Path("results/summary.json").read_text())
    assert on_board["iae"] == simulate(tuned).iae < 0.85 * simulate("heater.toml").iae
    assert f"kp={tuned.controller['kp']}" in Path("main.py").read_text()

    # The gains were tuned on one lag. The heater that made the log has two.
    run = simulate(tuned.replace(plant=runpy.run_path(str(EXAMPLE / "make_log.py"))["heater"]))
    assert run.y.max() - run.r[-1] < 0.1 * (run.r[-1] - run.y[0])
    assert run.y[-1] == approx(run.r[-1], abs=0.05)
