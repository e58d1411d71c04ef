"""The snippets of docs/scripting.md and docs/reports.md run as they are printed."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from steadyloop_host.cli import main
from support.pages import blocks
from support.projects import run_pytest

DOCS = Path(__file__).parents[2] / "docs"
SCRIPTING, REPORTS = ((DOCS / name).read_text(encoding="utf-8") for name in ("scripting.md", "reports.md"))

AFTERWARDS = """
assert list(runs) == ["PI", "PID", "softer PI"]
assert pid.iae < pi.iae < slower_plant.iae
assert abs(own.y[-1] - 1) < 0.01 and abs(linear.y[-1] - 1) < 0.01
assert set(run.u) == {-5.0, 5.0}
"""


def test_the_scripts_run_one_after_another(tmp_path):
    (tmp_path / "page.py").write_text("\n".join([*blocks(SCRIPTING, "python")[:-1], AFTERWARDS]))
    done = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    assert "['setpoint 1', 'kp 2', 'manual " in done.stdout
    assert {path.name for path in tmp_path.glob("*.html")} == {"pid.html", "comparison.html"}


@pytest.mark.slow
def test_the_test_passes_and_fails_as_shown(tmp_path):
    test = blocks(SCRIPTING, "python")[-1]
    (tmp_path / "test_good.py").write_text(test)
    (tmp_path / "test_bad.py").write_text(test.replace("weight=0.6", "weight=1"))
    out = run_pytest(tmp_path, "--board=virtual").stdout
    assert "PASSED test_good.py" in out
    assert all(line in out for line in blocks(SCRIPTING, "text")[0].splitlines()[:2])


def test_the_comparisons_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in blocks(REPORTS, "sh")[0].splitlines():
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
    assert keys <= set(re.findall(r"`(\w+)`", REPORTS.partition("## JSON")[2].partition("\n## ")[0]))
