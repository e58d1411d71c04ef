"""The commands of the guides run as they are printed, and give what the text says."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from steadyloop_host import export
from steadyloop_host.cli import main
from steadyloop_sim import Scenario, load_run, load_scenario, simulate
from support.pages import blocks, page, write_files
from support.projects import run_pytest


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Runs a page's commands in an empty folder, and returns what they print."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(name):
        write_files(text := page(name), tmp_path)
        for line in "".join(blocks(text, "sh")).replace("BOARD", "virtual").splitlines():
            program, *words = shlex.split(line, comments=True)
            assert (program, main(words)) == ("steadyloop", 0), line
        return capsys.readouterr().out

    return run


@pytest.mark.slow
def test_a_first_loop(follow):
    exec(blocks(page("first-loop.md"), "python")[0], {})
    assert follow("first-loop.md").startswith("50.0\n")
    assert load_run("runs/first").passed
    assert "Guard(" in Path("main.py").read_text("utf-8")


def test_the_ovens_tables_give_a_thermocouple_and_an_ssr():
    rig, oven = map(tomllib.loads, blocks(page("guides/heater.md"), "toml"))
    source = export(Scenario.from_dict(rig | oven | {"dt": 0.25}))
    assert re.search(r"sck=Pin\(2\).*miso=Pin\(4\).*Pin\(5.*SlowPWM\(Pin\(16", source, re.DOTALL)


@pytest.mark.slow
def test_a_motor(follow):
    follow("guides/motor.md")
    run = simulate(load_scenario("tuned.toml"))
    assert run.passed and run.y[-1] == pytest.approx(1, abs=0.002)
    source = Path("main.py").read_text("utf-8")
    assert all(
        each in source for each in ("Quadrature(Pin(10), Pin(11)", "HBridge(", "loop.move(3.0", "kv=4")
    )


@pytest.mark.slow
def test_a_hil_test_passes_and_fails_as_shown(tmp_path):
    write_files(text := page("guides/hil-ci.md"), tmp_path)
    plain, on_board = (line.split()[1:] for line in blocks(text, "sh")[0].splitlines())
    assert "PASSED test_gains.py" in run_pytest(tmp_path, *plain).stdout
    failing = (tmp_path / "test_gains.py").read_text().replace("weight=0.6", "weight=1")
    (tmp_path / "test_bad.py").write_text(failing)
    out = run_pytest(tmp_path, *on_board).stdout
    assert all(line in out for line in ("PASSED test_gains.py", *blocks(text, "text")[0].splitlines()))
    assert list(tmp_path.glob("plots/**/response.png"))


@pytest.mark.slow
def test_timing_a_controller(follow):
    out = follow("guides/timing.md")
    assert "Pass: every step fits in 0.001 s" in out and "OnOff" in out
    assert "First step" in Path("timing/timing.md").read_text("utf-8")


@pytest.mark.slow
def test_teaching(follow):
    out = follow("guides/teaching.md")
    assert all(each in out for each in ("cohen-coon", "lower gain margin", "match the reference"))
    assert Path("teaching.png").exists() and Path("margins.html").exists()
