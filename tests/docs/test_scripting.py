"""The snippets of docs/topics/scripting.md run as they are printed, and the JSON is described."""

import json
import re
import subprocess
import sys

import pytest

from steadyloop_host.cli import main
from support.pages import blocks, page

SCRIPTING = page("topics/scripting.md")

AFTERWARDS = """
assert list(runs) == ["PI", "PID", "softer PI"]
assert pid.iae < pi.iae < slower_plant.iae
assert abs(own.y[-1] - 1) < 0.01 and abs(linear.y[-1] - 1) < 0.01
assert set(run.u) == {-5.0, 5.0}
"""


@pytest.mark.slow
def test_the_scripts_run_one_after_another(tmp_path):
    (tmp_path / "page.py").write_text("\n".join([*blocks(SCRIPTING, "python"), AFTERWARDS]))
    done = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    assert "['setpoint 1', 'kp 2', 'manual " in done.stdout
    assert {path.name for path in tmp_path.glob("*.html")} == {"pid.html", "comparison.html"}


def test_the_comparisons_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in blocks(SCRIPTING, "sh")[1].splitlines():
        assert main(line.split()[1:]) == 0
    assert {"tanks.html", "laws.png"} <= {path.name for path in tmp_path.iterdir()}


def test_every_json_key_is_described(capsys):
    assert main(["run", "motor", "--lockstep", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    keys = {
        *summary,
        *summary["board"],
        *summary["events"][0],
        *summary["expectations"][0],
        *summary["step_us"],
    }
    described = page("reference/files.md").partition("### A run's summary")[2].partition("\n### ")[0]
    assert keys <= set(re.findall(r"`(\w+)`", described))
