"""What a user stored with release b4776a0 opens, whole, and runs. The files are as that release wrote them.

Those of b72a686 are in tests/sim/format1.
"""

import csv
import inspect
import json
import runpy
import subprocess
import sys
import tomllib
from contextlib import contextmanager

import numpy as np
import pytest

from steadyloop_host import BoardError, attach, run_on_pins
from steadyloop_host.compiler import thumb
from steadyloop_host.link.frames import Parser
from steadyloop_sim import load_run, load_scenario, simulate
from steadyloop_sim.identify import fit, read_log
from support import drives, released_board, surface
from support.micropython import new_pico, pico_image
from support.releases import FILES, cases, recorded

OWN_LAWS = recorded("own_laws")["b4776a0"]
RECORD = recorded("record")["b4776a0"]


def text(name):
    return (FILES / name).read_text(encoding="utf-8")


def rows(name):
    """A CSV file's columns, by heading."""
    headings, *cells = csv.reader(line for line in text(name).splitlines() if line[0] != "#")
    return dict(zip(headings, np.array(cells, dtype=float).T, strict=True))


@contextmanager
def stand_in(folder):
    """The port of an emulated rig that runs the folder's main.py against its scenario's plant."""
    words = ["serve", "--plant", folder / "scenario.toml", "--program", folder / "main.py"]
    with subprocess.Popen([sys.executable, "-m", "steadyloop_host", *words], stdout=subprocess.PIPE) as rig:
        try:
            yield rig.stdout.readline().decode().strip()
        finally:
            rig.terminate()


def lost(old, new, place=""):
    """Each place in `old` whose value `new` does not hold. It may hold more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from lost(value, new[key], f"{place}.{key}") if key in new else [f"{place}.{key}"]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for at, pair in enumerate(zip(old, new, strict=True)):
            yield from lost(*pair, f"{place}[{at}]")
    elif new != (pytest.approx(old) if isinstance(old, float) else old):
        yield place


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
    assert run.tripped == stored.tripped
    for name in "ryu":
        assert getattr(run, name) == pytest.approx(getattr(stored, name), abs=0.05), name


def test_a_log_from_record_opens_with_its_loop_and_gives_the_same_model():
    log, said = read_log(FILES / "step.csv"), json.loads(text("step.csv").splitlines()[0].partition(":")[2])
    np.testing.assert_allclose([log.t, log.u, log.y], list(rows("step.csv").values()))
    assert not list(lost(said, log.loop))
    found, then = fit(log).scenario(), load_scenario(FILES / "identified.toml")
    assert (found.plant.gain, *found.plant.taus) == pytest.approx((then.plant.gain, *then.plant.taus), rel=0.02)
    assert (found.dt, found.guard, found.wiring, found.y_unit) == (then.dt, then.guard, then.wiring, "°C")


def test_record_takes_a_log_with_the_released_keys_from_an_exported_program(tmp_path):
    pico_image()
    with stand_in(FILES / "rig") as port:
        status, keys = surface.json_keys(f"record --board {port} --step 35 55 --hold 0.5 --out new.csv", tmp_path)
    assert (status, set(RECORD) - set(keys)) == (0, set())
    old, new = read_log(FILES / "step.csv"), read_log(tmp_path / "new.csv")
    assert not list(lost([old.loop, old.columns], [new.loop, new.columns]))


@cases("exports", "name", "old")
def test_an_exported_program_steers_its_plant_as_it_did(release, name, old):
    if name == "fast" and not thumb.available():
        pytest.skip("FastLoop needs machine code, and llvmlite is not installed")
    scenario = load_scenario(FILES / name / "scenario.toml")
    run = run_on_pins(scenario, text(f"{name}/main.py"), image=pico_image())
    # Close, and not the same: a quicker firmware may make one of the program's changes a sample sooner.
    assert run.y == pytest.approx(old["y"], abs=0.005 * np.ptp(scenario.y_range))
    assert not list(lost(old["tripped"], run.summary()["tripped"]))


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


def on_pico(pico, name):
    """A board works the coefficients out in single precision, so it has integers of its own."""
    case = OWN_LAWS[name]
    pico.exec(inspect.getsource(drives.operated))
    return pico.repl.eval(f"operated({name}(**{case['keywords']}), {case['new_gains']})")


def test_laws_that_the_release_flashed_as_machine_code_give_the_released_integers():
    pico = new_pico()
    pico.put({"/lib/own_laws.mpy": (FILES / "own_laws.mpy").read_bytes()})
    pico.exec(f"from own_laws import {', '.join(OWN_LAWS)}")
    for name, case in OWN_LAWS.items():
        assert on_pico(pico, name) == case["pico"], name


@pytest.mark.skipif(not thumb.available(), reason="llvmlite is not installed")
def test_an_exported_law_from_the_parts_still_loads_its_machine_code():
    # The file would fall back to viper in silence, so here it is made to raise.
    source = text("parts/main.py").partition("\nlaw = ")[0]
    strict = source.replace("except (ImportError, ValueError):\n    pass", "finally:\n    pass")
    assert strict != source
    pico = new_pico()
    pico.put({"exported.py": strict})
    pico.exec("from exported import SmoothPI")
    assert on_pico(pico, "SmoothPI") == OWN_LAWS["SmoothPI"]["pico"]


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


@cases("wire", "server", "sessions")
def test_the_host_reads_the_frames_that_the_released_firmware_sent(release, server, sessions):
    for exchange in (each for session in sessions.values() for each in session):
        assert Parser().feed(bytes.fromhex(exchange["answer"])) == list(map(tuple, exchange["frames"]))
