"""The programs that release b4776a0 exported or flashed run on today's firmware, on the emulated Pico."""

import inspect
import subprocess
import sys
from operator import attrgetter

import numpy as np
import pytest

from steadyloop_host import attach, record, run_on_pins
from steadyloop_host.compiler import thumb
from steadyloop_sim import load_scenario
from steadyloop_sim.identify import read_log
from support import drives, surface
from support.micropython import new_pico, pico_image
from support.releases import FILES, cases, lost, recorded, text

pytestmark = pytest.mark.slow

OWN_LAWS, RECORD, RESULTS = (recorded(name)["b4776a0"] for name in ("own_laws", "record", "results"))


@cases("exports", "name", "old")
def test_an_exported_program_steers_its_plant_as_it_did(release, name, old):
    if name == "fast" and not thumb.available():
        pytest.skip("FastLoop needs machine code, and llvmlite is not installed")
    scenario = load_scenario(FILES / name / "scenario.toml")
    run = run_on_pins(scenario, text(f"{name}/main.py"), image=pico_image())
    # Close, and not the same: a quicker firmware may make one of the program's changes a sample sooner.
    near = 0.005 * np.ptp(scenario.y_range)
    # In the release, the readings of a loose sensor drove the law until the trip. Now y stays cooler.
    end = scenario.step_at(2.7) if name == "pwm" else run.steps
    assert run.y[:end] == pytest.approx(old["y"][:end], abs=near)
    assert (run.y < np.array(old["y"]) + near).all()
    trip = run.summary()["tripped"]  # Its cause now gives units.
    assert not list(lost(old["tripped"], trip and trip | {"cause": trip["cause"].replace(" °C", "")}))


@pytest.fixture(scope="module")
def pico():
    return new_pico()


def on_pico(pico, name):
    """A board works the coefficients out in single precision, so it has integers of its own."""
    case = OWN_LAWS[name]
    pico.exec(inspect.getsource(drives.operated))
    return pico.repl.eval(f"operated({name}(**{case['keywords']}), {case['new_gains']})")


def test_laws_that_the_release_inlined_give_the_released_integers(pico):
    # The release's machine code is in the next test's file.
    pico.put({"/lib/own_laws.py": text("own_laws_inlined.py")})
    pico.exec(f"from own_laws import {', '.join(OWN_LAWS)}")
    for name, case in OWN_LAWS.items():
        assert on_pico(pico, name) == case["pico"], name


@pytest.mark.skipif(not thumb.available(), reason="llvmlite is not installed")
def test_an_exported_law_from_the_parts_still_loads_its_machine_code(pico):
    # The file would fall back to viper in silence, so here it is made to raise.
    source = text("parts/main.py").partition("\nlaw = ")[0]
    strict = source.replace("except (ImportError, ValueError):\n    pass", "finally:\n    pass")
    assert strict != source
    pico.put({"exported.py": strict})
    pico.exec("from exported import SmoothPI")
    assert on_pico(pico, "SmoothPI") == OWN_LAWS["SmoothPI"]["pico"]


@pytest.fixture(scope="module")
def port():
    """Of an emulated rig that runs an exported main.py against its scenario's plant."""
    pico_image()
    words = ["serve", "--plant", FILES / "rig/scenario.toml", "--program", FILES / "rig/main.py"]
    with subprocess.Popen([sys.executable, "-m", "steadyloop_host", *words], stdout=subprocess.PIPE) as rig:
        try:
            yield rig.stdout.readline().decode().strip()
        finally:
            rig.terminate()


def test_record_takes_a_log_with_the_released_keys_from_an_exported_program(port, tmp_path):
    line = f"record --board {port} --step 35 55 --hold 0.5 --out new.csv"
    status, keys = surface.json_keys(line, tmp_path)
    assert (status, set(RECORD) - set(keys)) == (0, set())
    old, new = read_log(FILES / "step.csv"), read_log(tmp_path / "new.csv")
    assert not list(lost([old.loop, old.columns], [new.loop, new.columns]))


def test_what_attach_and_record_return_has_its_released_members(port):
    with attach(port) as loop:
        results = {"attach": loop, "record": record(loop, 35, 55, hold=0.5)}
    for function, members in RESULTS.items():
        for name, old in members.items():
            new = surface.parameters(attrgetter(name)(results[function]))
            assert not list(surface.broken_calls(old or [], new)), name
