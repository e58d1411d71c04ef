"""The programs of examples/, on the emulated RP2040 with a plant and its parts on their pins."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from steadyloop_host import run_on_pins
from steadyloop_host.cli import main
from steadyloop_sim import load_run, load_scenario, simulate
from support.micropython import pico_image
from support.projects import run_pytest

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"


@pytest.mark.parametrize(
    "name", ["reflow/reflow", "drive/left", "drive/right", "servo", "fermenter/fermenter"]
)
def test_each_programs_scenario_passes_by_itself(name):
    run = simulate(EXAMPLES / f"{name}.toml")
    assert (run.failures, run.warnings, bool(run.expectations)) == ([], [], True)


@pytest.mark.slow
def test_the_servos_outer_loop_does_not_wind_up_while_the_inner_one_saturates(tmp_path):
    words = ["--board", "pico-emu", "--image", pico_image(), "--pins", "--program", EXAMPLES / "servo.py"]
    assert main(["run", *map(str, [EXAMPLES / "servo.toml", *words, "--out", tmp_path])]) == 0
    run = load_run(tmp_path)
    assert np.count_nonzero(run.u > 11) * run.scenario.dt > 0.6
    # Without its moving limits it overshoots by 0.2 turns.
    assert (run.y.max() < 3.1, run.y[-1]) == (True, pytest.approx(3, abs=0.06))
    assert (run.scenario.controller["class"], run.margins, run.missed_deadlines) == ("Cascade", None, 0)


@pytest.mark.slow
def test_the_fermenter_cools_after_the_compressors_rest_and_then_heats_for_its_next_stage(tmp_path):
    project = shutil.copytree(EXAMPLES / "fermenter", tmp_path / "fermenter")
    stages = [
        {"name": "cold", "degrees": 18, "hours": 24 / 3600},
        {"name": "warm", "degrees": 30, "hours": 1},
    ]
    settings = {"window": [4, 8], "run": 20, "rest": 10, "stages": stages}
    (project / "settings.json").write_text(json.dumps(settings))
    scenario = load_scenario(project / "fermenter.toml").replace(duration=44, expect={})
    run = run_on_pins(scenario, project, image=pico_image())
    # A rest of 10 s; 20 s of cooling, though the stage ends sooner; a gap; and then heat.
    assert "".join("c.h"[round(u / 100) + 1] for u in run.u) == 5 * "." + 10 * "c" + "." + 6 * "h"


@pytest.mark.slow
@pytest.mark.parametrize(("project", "count"), [("fermenter", 2), ("reflow", 2), ("drive", 3)])
def test_a_projects_own_tests_pass(tmp_path, project, count):
    pico_image()
    out = run_pytest(tmp_path, EXAMPLES / project).stdout
    assert re.search(rf"=+ {count} passed", out), out
