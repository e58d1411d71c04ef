"""`steadyloop run`, as a user meets it."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from steadyloop_host import open_board
from steadyloop_host.cli import main
from steadyloop_sim import load_run, simulate
from support.link import lag_scenario, own_controller

posix_only = pytest.mark.skipif(os.name != "posix", reason="uses signals and ps")

PLANT_THAT_SIGNALS = """
import pathlib
calls = 0
def derivative(x, u):
    global calls
    calls += 1
    if calls == 400:
        pathlib.Path(__file__).with_name("running").touch()
    return [u - x[0]]
"""


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(**changes):
    return str(lag_scenario(**changes).save("loop.toml"))


def start_long_run(tmp_path, *options):
    """The command in a process of its own, once its loop is closed."""
    (tmp_path / "plant.py").write_text(PLANT_THAT_SIGNALS)
    plant = {"type": "python", "file": str(tmp_path / "plant.py"), "function": "derivative", "x0": [0.0]}
    command = [sys.executable, "-m", "steadyloop_host", "run", saved(duration=600.0, plant=plant), *options]
    host = subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c
    )
    wait_until(lambda: (tmp_path / "running").exists() or host.poll() is not None)
    assert host.poll() is None, host.communicate()
    return host


def heed_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # A shell has its background jobs ignore it.
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # So does nohup.


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def living():
    """Each living process, with its parent."""
    rows = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid=,stat="], text=True).splitlines()
    return {int(pid): int(parent) for pid, parent, state in map(str.split, rows) if state[0] != "Z"}


def descendants(pid):
    found, parents = [pid], living()
    for each in found:
        found += [child for child, parent in parents.items() if parent == each]
    return set(found[1:])


def test_the_reactor_is_held_and_the_run_is_written_out(capsys):
    assert main(["run", "cstr", "--lockstep", "--out", "out", "--json"]) == 0
    out, err = capsys.readouterr()
    summary = json.loads(out)
    assert (summary["steps"], summary["missed_deadlines"], summary["mode"]) == (2000, 0, "lockstep")
    assert summary["iae"] == simulate("cstr").iae
    assert err == "" or summary["board"]["kind"] == "python"
    assert Path("out/trace.csv").read_text().startswith("t,r,y,u,step_us,round_trip_us,missed\n")
    assert load_run("out").y[-1] == pytest.approx(2.75, abs=0.01)
    assert "<html" in Path("out/report.html").read_text(encoding="utf-8")


def test_real_time_is_the_default_and_a_pipe_gets_no_live_view(capsys):
    start = time.monotonic()
    main(["run", saved(duration=1.5)])
    assert time.monotonic() - start >= 1.5  # Load can only lengthen it.
    out, err = capsys.readouterr()
    assert "real time" in out and "round trip" in out
    assert "\x1b" not in out + err
    assert not Path("runs").exists()


def test_a_broken_expectation_exits_with_1(capsys):
    assert main(["run", saved(expect={"iae": 1e-6}), "--lockstep", "--board", "python"]) == 1
    assert "iae" in capsys.readouterr().out.lower()


@pytest.mark.parametrize(
    ("words", "named"),
    [(["cstrr"], "cstr"), (["cstr", "--speed", "0"], "speed"), (["cstr", "--out", "earlier"], "--force")],
)
def test_bad_input_exits_with_2_before_any_board_starts(capsys, monkeypatch, words, named):
    monkeypatch.setattr("steadyloop_host.boards.start", None)
    Path("earlier").mkdir()
    Path("earlier/trace.csv").write_text("mine")
    assert main(["run", *words]) == 2
    assert named in capsys.readouterr().err
    assert Path("earlier/trace.csv").read_text() == "mine"


def test_a_bad_option_is_answered_in_json_too(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["run", "cstr", "--speed", "fast", "--json"])
    assert "--speed" in json.loads(capsys.readouterr().out)["error"]


def test_an_image_that_plays_no_part_is_pointed_out(capsys):
    assert main(["run", saved(), "--lockstep", "--image", "mine.uf2"]) == 0
    assert "warning: the image is for --board pico-emu" in capsys.readouterr().err


def test_a_failing_board_exits_with_3_and_each_trace_is_kept_without_out(capsys, tmp_path):
    body = "def step(self, r, y):\n    return 40000 // (y < 30000)"
    scenario = saved(controller=own_controller(tmp_path, body), name="../a b")
    for _ in range(2):
        assert main(["run", scenario, "--lockstep", "--json"]) == 3
        out, err = capsys.readouterr()
        assert json.loads(out)["status"] == 3
        assert "ZeroDivisionError" in err and "line 3" in err
        run = load_run(err.split("The trace so far is in ")[1].strip())
        assert run.steps > 0 and "ZeroDivisionError" in run.stopped
    assert len(list(Path("runs").iterdir())) == 2


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_ctrl_c_keeps_the_trace(tmp_path, name):
    host = start_long_run(tmp_path, "--json")
    children = descendants(host.pid)
    host.send_signal(getattr(signal, name))
    out, err = host.communicate(timeout=120)
    assert (host.returncode, "Traceback" in err) == (130, False)
    run = load_run(json.loads(out)["out"])
    assert run.stopped == "interrupted" and run.steps > 0 and np.isfinite(run.y).all()
    assert children and not children & set(living())


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("board", ["virtual", "python"])
def test_no_child_outlives_a_killed_host(tmp_path, board):
    host = start_long_run(tmp_path, "--board", board)
    children = descendants(host.pid)
    assert children
    host.kill()
    host.communicate()
    wait_until(lambda: not children & set(living()))


@posix_only
def test_after_the_host_is_killed_mpremote_gets_in_and_the_board_runs_again(tmp_path, served):
    host = start_long_run(tmp_path, "--board", served)
    host.kill()
    host.communicate()
    mpremote = [sys.executable, "-m", "mpremote", "connect", served, "exec", "print(6 * 7)"]
    assert subprocess.check_output(mpremote, text=True, timeout=120).strip() == "42"
    with open_board(served) as board:
        assert board.run(lag_scenario(), lockstep=True).passed


def test_what_a_plant_prints_stays_out_of_the_json(tmp_path, capsys):
    (tmp_path / "plant.py").write_text("print('hello')\ndef f(x, u):\n    return [u - x[0]]\n")
    plant = {"type": "python", "file": str(tmp_path / "plant.py"), "function": "f", "x0": [0.0]}
    assert main(["run", saved(plant=plant), "--lockstep", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["passed"] and "hello" in err


def test_a_plant_that_raises_in_mid_run_is_bad_input_and_keeps_the_trace(tmp_path, capsys):
    (tmp_path / "plant.py").write_text(
        "def f(x, u):\n    assert x[0] < 0.3, 'boiled'\n    return [u - x[0]]\n"
    )
    plant = {"type": "python", "file": str(tmp_path / "plant.py"), "function": "f", "x0": [0.0]}
    assert main(["run", saved(plant=plant), "--lockstep", "--out", "kept"]) == 2
    assert "line 2: AssertionError: boiled" in capsys.readouterr().err
    assert 0.2 < load_run("kept").y[-1] < 0.3
