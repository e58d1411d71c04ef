"""The pytest plugin, as a user's project meets it."""

import re
from pathlib import Path

import numpy as np
import pytest

from steadyloop import PID
from steadyloop_sim import InputError, simulate
from support.projects import run_pytest
from support.scenarios import RANGES, TOML, loop

USERS_TESTS = """
import os
from steadyloop import PID
from steadyloop_sim import simulate

def pid(ki):
    return PID(kp=1.5, ki=ki, dt=0.05, y_range=(-1, 3), u_range=(-5, 5))

class Broken:
    def step(self, r, y):
        return r // 0

def test_good(hil):
    run = hil.check("loop.toml", pid(1.0), overshoot=5)
    assert (run.y == simulate("checks/loop.toml", pid(1.0)).y).all()
    print("ran on", run.board["kind"])

def test_ringing(hil):
    hil.check("loop.toml", pid(4.0), overshoot=5)

def test_own_assertion(hil):
    assert hil.run("loop.toml").iae < 0

def test_raising(hil):
    hil.check("loop.toml", Broken(), overshoot=5)

def test_misspelt(hil):
    hil.check("loop.toml", overshot=5)

def test_after_the_crash(hil):
    hil.check("loop.toml", final_error=0.01)
"""

OWN_OPTION = """
def pytest_addoption(parser):
    parser.addoption("--board", default="uno")
"""


def project(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(("options", "kind"), [([], "in-process"), (["--board", "python"], "python")])
def test_the_same_tests_run_in_process_and_on_a_board(tmp_path, options, kind):
    project(tmp_path, {"checks/test_mine.py": USERS_TESTS, "checks/loop.toml": TOML})
    out = run_pytest(tmp_path, *options, f"--basetemp={tmp_path / 'plots'}").stdout
    assert re.findall(r"^PASSED \S+::(\w+)", out, re.MULTILINE) == ["test_good", "test_after_the_crash"]
    assert "4 failed" in out
    assert f"ran on {kind}" in out
    overshoot = simulate(loop().with_controller(ki=4.0)).events[0].overshoot
    assert f"is {overshoot:.4g} %; the limit is 5 %" in out
    assert "ZeroDivisionError" in out
    assert "did you mean 'overshoot'" in out
    assert "checks.py" not in out  # The message stands at the test's line, without our traceback.
    plots = set(re.findall(r"plot: (.+)", out))
    assert len(plots) >= 2
    assert all(Path(plot).read_bytes().startswith(b"\x89PNG") for plot in plots)


def test_a_board_that_will_not_open_is_one_message(tmp_path):
    project(tmp_path, {"test_mine.py": "def test_it(hil): pass\ndef test_other(): pass"})
    out = run_pytest(tmp_path, f"--board={tmp_path / 'no-port'}").stdout
    assert "1 passed, 1 error" in out
    assert f"--board {tmp_path / 'no-port'}: " in out
    assert "Traceback" not in out
    assert "raise " not in out


def test_a_project_keeps_its_own_board_option(tmp_path):
    test = "def test_it(hil, pytestconfig): print(pytestconfig.getoption('board'), 'and', hil.board)"
    project(tmp_path, {"conftest.py": OWN_OPTION, "test_mine.py": test})
    assert "mega and None" in run_pytest(tmp_path, "--board", "mega").stdout
    assert (
        "mega and <Board python" in run_pytest(tmp_path, "--board=mega", "--steadyloop-board=python").stdout
    )


def test_a_project_that_never_uses_it_is_not_touched(tmp_path):
    test = (
        "import sys\n"
        "def test_it(pytestconfig):\n"
        "    assert pytestconfig.getoption('board') == 'uno'\n"
        "    ours = {m for m in sys.modules if m.startswith(('steadyloop', 'numpy', 'rich', 'serial'))}\n"
        "    assert ours == {'steadyloop_host', 'steadyloop_host.pytest_plugin'}\n"
    )
    # pytest loads a conftest.py this deep only after it has read the command line.
    project(tmp_path, {"a/b/conftest.py": OWN_OPTION, "a/b/test_mine.py": test})
    assert "1 passed" in run_pytest(tmp_path).stdout


def test_a_limit_replaces_the_scenarios_on_that_metric_and_no_other(hil):
    strict = loop({"t": 10, "load": -1, "expect": {"peak": 0.001}}, expect={"settling": 0.1})
    with pytest.raises(pytest.fail.Exception, match=r"^settling .* the limit is 0\.1\nscenario"):
        hil.check(strict, peak=1)
    assert hil.check(strict, peak=1, settling=8).passed


def test_a_session_is_judged_with_its_live_changes(hil):
    session = hil.session(loop())
    session.step(200)
    session.change(load=-1)
    session.step(200)
    run = session.result()
    assert hil.check(run, peak=1).events[1].label == "load -1"
    with pytest.raises(pytest.fail.Exception, match="peak after the event at t = 10"):
        hil.check(run, peak=0.01)


def test_one_controller_serves_many_runs(hil):
    pid = PID(kp=1.5, ki=1.4, dt=0.05, **RANGES)
    assert np.array_equal(hil.run(loop(), pid).u, hil.run(loop(), pid).u)


def test_a_check_with_nothing_to_check_fails(hil):
    with pytest.raises(pytest.fail.Exception, match="nothing to check"):
        hil.check(loop())


def test_a_misspelt_limit_gets_a_suggestion(hil):
    with pytest.raises(InputError, match="'overshoot'"):
        hil.check(loop(), overshot=5)
