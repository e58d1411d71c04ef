"""A user's own program, of one file or many, on the emulated rig."""

import json
import re

import numpy as np
import pytest

from steadyloop import PID
from steadyloop_host import BoardError, export, run_on_pins
from steadyloop_host.cli import main
from steadyloop_host.pins.inquiry import Answers
from steadyloop_host.pins.project import read_program
from steadyloop_sim import InputError, load_run, load_scenario, margins, simulate
from support import scenarios
from support.micropython import pico_image
from support.pages import DOCS, blocks, page

HEATER = scenarios.case("quick-heater")
PROGRAM = """
from machine import ADC, PWM, Pin
from steadyloop import PID, Guard, PinLoop
from gains import KP
pid = PID(kp=KP, ki=0.8, dt=0.05, y_range=(0, 150), u_range=(0, 100))
with PinLoop(pid, ADC(Pin(26)).read_u16, PWM(Pin(16), freq=1000, duty_u16=0).duty_u16, setpoint=60) as loop:
    loop.wait()
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def on_pins(scenario, *words):
    return main(
        ["run", *map(str, [scenario, "--board", "pico-emu", "--image", pico_image(), "--pins", *words])]
    )


def test_a_folder_goes_whole_but_for_the_desktops_files_and_a_file_brings_what_it_imports(tmp_path):
    kept = {"main.py": "import lib.a", "lib/a.py": "from . import b", "lib/b.py": "", "data/gains.json": "{}"}
    left = [".git/HEAD", "__pycache__/a.pyc", "test_a.py", "env/pyvenv.cfg", "env/a.py", "runs/a/trace.csv"]
    write(tmp_path, kept | dict.fromkeys(left, ""))
    assert read_program(tmp_path).keys() == kept.keys()
    assert read_program(tmp_path / "main.py").keys() == kept.keys() - {"data/gains.json"}


def test_a_folder_that_no_pico_could_run_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"holds no main\.py"):
        read_program(tmp_path)
    with pytest.raises(InputError, match=r"the largest is photo\.jpg"):
        read_program(write(tmp_path, {"main.py": "", "photo.jpg": "x" * 2_000_000}))


@pytest.mark.slow
def test_the_margins_are_those_of_the_programs_gains_and_not_the_scenarios(tmp_path, capsys):
    write(tmp_path, {"main.py": PROGRAM, "gains.py": "KP = 4.5"})
    assert on_pins(HEATER, "--program", tmp_path / "main.py", "--out", tmp_path / "run", "--json") == 1
    assert json.loads(capsys.readouterr().out)["failures"] == ["ms is 4.35; the limit is 1.6"]
    assert load_run(tmp_path / "run").margins.ms == pytest.approx(4.35, abs=0.005)


LOOP = {"kind": "PID", "gains": {"kp": 1.0}, "dt": 0.05, "y_range": (0, 150), "u_range": (0, 100)}
LOOP |= dict.fromkeys(("every", "window", "gain"))


@pytest.mark.parametrize(
    ("loops", "why"),
    [
        ([], "the program ran no loops"),
        ([LOOP, LOOP], "the program ran 2 loops"),
        ([LOOP | {"kind": "Cascade", "gains": None}], "Cascade is not a built-in law"),
        ([LOOP | {"gains": None}], "PID is not a built-in law"),
        ([LOOP | {"dt": 0.1}], "its dt is 0.1 in the program and 0.05 in the scenario"),
        ([LOOP | {"y_range": (0, 300)}], "its y_range is"),
        ([LOOP | {"window": 2.0}], "its window is"),
        ([LOOP | {"every": 20}], "samples between readings is 20"),
    ],
)
def test_a_loop_that_is_not_the_scenarios_has_no_margins(loops, why):
    table, said = Answers(None, loops).controller(load_scenario(HEATER))
    assert (table["law"], why in said) == ("python", True)


def test_an_object_is_judged_by_its_own_margins_or_fails_for_want_of_them(hil):
    def hot():
        return PID(kp=4.5, ki=0.8, dt=0.05, y_range=(0, 150), u_range=(0, 100))

    with pytest.raises(pytest.fail.Exception, match=r"ms is 4\.3"):
        hil.check(HEATER, hot())
    scenario = load_scenario(HEATER)
    changing = scenario.replace(events=[*scenario.events, {"t": 7, "controller": {"kp": 1.1}}])
    with pytest.raises(pytest.fail.Exception, match="no margins, since its controller is an object"):
        hil.check(changing, hot())
    loop = hil.session(HEATER)
    loop.change(controller=hot())
    loop.step(160)
    with pytest.raises(pytest.fail.Exception, match="no margins, since the gains came from another object"):
        hil.check(loop.result())


@pytest.mark.slow
def test_a_program_with_a_loop_of_its_own_cannot_pass_a_limit_on_ms(hil, tmp_path):
    own = """
import time
from machine import SPI, PWM, Pin
spi, cs = SPI(0, sck=Pin(2), mosi=Pin(3), miso=Pin(4)), Pin(5, Pin.OUT, value=1)
heater = PWM(Pin(16), freq=1000, duty_u16=0)
while True:
    time.sleep_ms(250)
    cs(0); y = int.from_bytes(spi.read(2), "big") / 32; cs(1)
    heater.duty_u16(int(655 * min(max(35 + 60 - y, 0), 100)))
"""
    pico_image()
    scenario = load_scenario(HEATER).replace(sensor={"type": "max6675"})
    with pytest.raises(
        pytest.fail.Exception, match=r"(?s)^ms has a limit.*ran no loops.*plot: .*png"
    ) as failure:
        hil.program(write(tmp_path, {"main.py": own}), scenario, final_error=0.5)
    assert "final_error" not in str(failure.value)


@pytest.mark.slow
def test_an_error_that_the_program_never_hears_of_fails_the_run():
    deaf = PROGRAM.replace("from gains import KP", "import time\nKP, left = 1.2, [0] * 20")
    deaf = deaf.replace("ADC(Pin(26)).read_u16", "lambda: left.pop() + ADC(26).read_u16()")
    run = run_on_pins(HEATER, deaf.replace("loop.wait()", "time.sleep(60)"), image=pico_image())
    assert re.match("the program's loop stopped with IndexError", run.failures[0])


@pytest.mark.slow
def test_a_program_for_another_sensor_is_told_what_the_rig_waited_for():
    servo = DOCS.parent / "examples" / "servo.py"
    with pytest.raises(BoardError, match="the program tripped, and never read the ADC on GPIO 26"):
        run_on_pins("motor", servo, image=pico_image())


@pytest.mark.slow
def test_an_asyncio_oven_with_a_driver_of_its_own_runs_as_it_is(tmp_path):
    program = scenarios.case("oven").with_name("oven_main.py")
    path = scenarios.case("thermocouple-oven")
    assert on_pins(path, "--sensor", "max6675", "--program", program, "--out", tmp_path / "run") == 0
    run = load_run(tmp_path / "run")
    assert (run.scenario.controller["kd"], run.missed_deadlines, run.bad_readings) == (20, 0, 0)
    np.testing.assert_allclose(run.y[:1120], simulate(run.scenario).y[:1120], atol=1.5)
    assert (run.y.max() > 235, set(run.u[1120:])) == (True, {0})
    assert run.margins.ms == margins(run.scenario).ms


@pytest.mark.slow
def test_an_export_whose_law_is_in_two_files_runs_on_pins(tmp_path):
    law = "from gains import KP\nclass P:\n    def step(self, r, y):\n        return KP * (r - y)"
    write(tmp_path, {"law.py": law, "gains.py": "KP = 2"})
    table = {
        "law": "python",
        "file": str(tmp_path / "law.py"),
        "class": "P",
        "y_range": [0, 150],
        "u_range": [0, 100],
    }
    scenario = load_scenario(HEATER).replace(controller=table, duration=2, expect={})
    run = run_on_pins(scenario, image=pico_image(), guard=False)
    np.testing.assert_allclose(run.y, simulate(scenario).y, atol=0.05)


@pytest.mark.slow
def test_the_manuals_models_and_program_hold_the_heater(tmp_path, capsys):
    *_, models, program = blocks(page("topics/projects.md"), "python")
    write(tmp_path, {"models.py": models, "oven/main.py": program})
    assert on_pins(HEATER, "--program", tmp_path / "oven", "--devices", tmp_path / "models.py", "--json") == 0
    told = json.loads(capsys.readouterr().out)
    assert (told["iae"], told["missed_deadlines"]) == (pytest.approx(simulate(HEATER).iae, rel=0.01), 0)


@pytest.mark.slow
def test_a_loop_that_main_py_leaves_running_goes_on_to_the_end():
    program = PROGRAM.replace("from gains import KP", "KP = 1.2").replace("with PinLoop", "loop = PinLoop")
    run = run_on_pins(
        HEATER, program.replace(" as loop:\n    loop.wait()", "\nloop.start()"), image=pico_image()
    )
    assert (run.passed, run.warnings, run.missed_deadlines) == (True, [], 0)
    assert run.iae == pytest.approx(simulate(HEATER).iae, rel=0.01)


@pytest.mark.slow
def test_a_fastloops_gains_are_found_too():
    scenario = load_scenario("current")
    program = export(scenario.with_controller(kp=scenario.controller["kp"] / 2), fast=True)
    run = run_on_pins(scenario, program, image=pico_image())
    assert (run.scenario.controller["kp"], run.bad_readings) == (
        pytest.approx(scenario.controller["kp"] / 2),
        0,
    )
