"""The commands of docs/guides/heater.md, as they are printed, on the simulated rig."""

import json
import shlex
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import pytest

from steadyloop_host.cli import main
from steadyloop_sim import load_scenario
from support.micropython import pico_image
from support.pages import blocks, page

pytestmark = pytest.mark.slow

PAGE = page("guides/heater.md")


def test_the_guide_ends_in_a_tuned_guarded_loop(tmp_path, monkeypatch):
    pico_image()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    Path("rig.toml").write_text(blocks(PAGE, "toml")[0], encoding="utf-8")
    serve, *steps, install, watch = "".join(blocks(PAGE, "sh")).splitlines()

    with ExitStack() as stack:

        def first_line_of(words):
            command = [sys.executable, "-m", "steadyloop_host", *words]
            process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
            stack.callback(process.terminate)
            return process.stdout.readline().strip()

        def words(line):
            return [port if word == "PORT" else word for word in shlex.split(line)[1:]]

        port = first_line_of(words(serve))
        for step in steps:
            assert main(words(step)) == 0, step
        subprocess.run([sys.executable, "-m", "mpremote", *words(install)], check=True, timeout=300)
        address = first_line_of([*words(watch), "--no-browser"])
        frame, deadline = None, time.monotonic() + 300
        while not (frame and frame["lines"]["t"]):
            assert time.monotonic() < deadline
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                f"{address}frame", b"{}"
            ) as answer:
                frame = json.load(answer)
            time.sleep(0.2)

    rig, model, tuned = (load_scenario(f"{name}.toml") for name in ("rig", "model", "tuned"))
    found, true = ((each.plant.gain, *each.plant.taus, each.plant.delay) for each in (model, rig))
    assert found == pytest.approx(true, rel=0.1)
    assert (tuned.dt, tuned.y_range, tuned.guard, tuned.wiring) == (
        rig.dt,
        rig.y_range,
        rig.guard,
        rig.wiring,
    )
    facts = frame["facts"]
    assert facts["controller"]["kp"] == pytest.approx(tuned.controller["kp"], rel=1e-5)
    assert frame["state"]["r"] == rig.events[0].setpoint
    assert facts["controller"]["ki"] > 3 * rig.controller["ki"]
    assert (facts["y_limits"], facts["y_unit"], frame["state"]["mode"]) == ([5, 120], "°C", "automatic")
