"""What a user stored with release b4776a0 opens, whole, and runs. The files are as that release wrote them.

Those of b72a686 are in tests/sim/format1. What needs the emulated Pico is in test_stored_programs.py.
"""

import csv
import json
import runpy
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from steadyloop_host import BoardError, attach
from steadyloop_sim import load_run, load_scenario, simulate
from steadyloop_sim.identify import fit, read_log
from support import drives, released_board
from support.releases import FILES, lost, recorded, text

OWN_LAWS = recorded("own_laws")["b4776a0"]


def rows(name):
    """A CSV file's columns, by heading."""
    headings, *cells = csv.reader(line for line in text(name).splitlines() if line[0] != "#")
    return dict(zip(headings, np.array(cells, dtype=float).T, strict=True))


def test_each_kind_of_loss_is_noticed():
    old = {"a": 1.0, "b": [{"c": None}], "d": [1, 2], "e": "kept"}
    assert list(lost(old, {"a": 1.1, "b": [{}], "d": [1], "e": "kept", "f": 0})) == [".a", ".b[0].c", ".d"]


@pytest.mark.parametrize("name", sorted(path.relative_to(FILES).as_posix() for path in FILES.rglob("*.toml")))
def test_a_scenario_opens_with_every_key_and_value(name):
    scenario = load_scenario(FILES / name)
    assert not list(lost(tomllib.loads(text(name)), scenario.to_dict((FILES / name).parent)))


def test_a_run_folder_opens_with_its_trip_its_figures_and_its_trace(tmp_path):
    run, stored = load_run(FILES / "run"), json.loads(text("run/summary.json"))
    assert run.scenario == load_scenario(FILES / "every_key.toml")
    assert {"t": run.tripped.t, "cause": run.tripped.cause} == stored["tripped"]
    for name, column in (rows("run/trace.csv") | rows("run/measured.csv")).items():
        assert getattr(run, name) == pytest.approx(column), name
    saved = json.loads((run.save(tmp_path) / "summary.json").read_bytes())
    assert set(lost(stored, saved)) <= {".version"}


def test_the_scenario_with_every_key_still_means_the_same():
    run, stored = simulate(FILES / "every_key.toml"), load_run(FILES / "run")
    assert (run.tripped.t, run.tripped.cause.replace(" °C", "")) == (stored.tripped.t, stored.tripped.cause)
    # The release let readings outside `y_limits` drive the law, as only a loop with no guard does now.
    run, end = simulate(run.scenario.replace(guard=None, expect={})), run.scenario.step_at(stored.tripped.t)
    for name in "ryu":
        assert getattr(run, name)[:end] == pytest.approx(getattr(stored, name)[:end], abs=0.05), name


def test_a_log_from_record_opens_with_its_loop_and_gives_the_same_model():
    log, said = read_log(FILES / "step.csv"), json.loads(text("step.csv").splitlines()[0].partition(":")[2])
    np.testing.assert_allclose([log.t, log.u, log.y], list(rows("step.csv").values()))
    assert not list(lost(said, log.loop))
    found, then = fit(log).scenario(), load_scenario(FILES / "identified.toml")
    assert found.plant.gain == pytest.approx(then.plant.gain, rel=0.02)
    assert found.plant.taus == pytest.approx(then.plant.taus, rel=0.02)
    assert (found.dt, found.guard, found.wiring, found.y_unit) == (then.dt, then.guard, then.wiring, "°C")


@pytest.fixture(scope="module")
def inlined_today(tmp_path_factory):
    path = tmp_path_factory.mktemp("inlined") / "own_laws.py"
    command = [sys.executable, "-m", "steadyloop_sim.inliner", FILES / "own_laws.py"]
    path.write_bytes(subprocess.check_output(command))
    return path


@pytest.mark.parametrize("form", ["as written", "inlined by the release", "inlined today"])
def test_laws_from_the_parts_give_the_released_integers(form, request):
    stored = {"as written": FILES / "own_laws.py", "inlined by the release": FILES / "own_laws_inlined.py"}
    classes = runpy.run_path(str(stored.get(form) or request.getfixturevalue("inlined_today")))
    for name, case in OWN_LAWS.items():
        assert drives.operated(classes[name](**case["keywords"]), case["new_gains"]) == case["desktop"], name


def test_a_board_with_the_released_firmware_is_served_or_told_to_flash():
    with released_board.serving() as port:
        try:
            with attach(port, patience=10) as loop:
                while np.isnan(loop.state.y):
                    loop.poll()
        except BoardError as error:
            assert "steadyloop flash" in str(error)
        else:
            assert (loop.state.mode, loop.state.r) == ("automatic", pytest.approx(60, abs=0.01))
