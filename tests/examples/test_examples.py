"""Every example runs as its own text says, from any folder."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from steadyloop_host.cli import main
from steadyloop_sim import simulate
from support.projects import run_pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def output_of(script, folder):
    command = [sys.executable, EXAMPLES / script]
    return subprocess.run(
        command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True, timeout=600
    ).stdout


def test_the_script_returns_from_manual_without_a_bump(tmp_path):
    out = output_of("hil_script.py", tmp_path)
    assert "u moved by 0.000 V" in out
    assert all(event in out for event in ("kp 4, ki 10", "manual 8", "automatic", "load -3"))
    assert "never" not in out


def test_the_pendulum_stands_upright(tmp_path):
    assert "stands at 180.0 degrees" in output_of("custom_plant.py", tmp_path)


@pytest.mark.parametrize("name", ["oven", "custom_law", "custom_plant"])
def test_each_scenario_passes_on_a_board_as_it_does_in_process(name, capsys):
    path = EXAMPLES / f"{name}.toml"
    assert main(["run", str(path), "--lockstep", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["expectations"]
    assert summary["iae"] == simulate(path).iae


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["--board=virtual"]])
def test_the_unit_tests_pass(options, tmp_path):
    out = run_pytest(tmp_path, EXAMPLES / "test_oven.py", *options).stdout
    assert re.search(r"=+ 2 passed", out), out
