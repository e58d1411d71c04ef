"""Exported profiles, moves, stores and long schedules: as text, and on the emulated Pico's pins."""

import numpy as np
import pytest

from steadyloop_host import Wiring, export, run_on_pins
from steadyloop_host.cli import main
from steadyloop_sim import load_scenario, simulate
from steadyloop_sim.inputs.errors import InputError
from support.micropython import pico_image
from support.scenarios import MOVE, axis, bath, servo

STEPS = [{"t": 0.5 * k, "setpoint": 30 + k * 37 % 60 + 0.25} for k in range(1500)]
SEGMENTS = [[event["setpoint"], 0.3, 0.2] for event in STEPS]


def test_a_move_is_exported_with_the_models_gains_and_a_travel_with_a_guard():
    source = export(axis(MOVE | {"setpoint": 900}).with_plant(j=0.022))
    assert "loop.move(900.0, speed=2.0, accel=4.0, kv=1.0204, ka=0.89863, ks=0.0)" in source
    assert "Guard(y_limits=(-1.0, 1000.0), stall=" in source


def test_a_fast_loop_is_refused_a_move():
    with pytest.raises(InputError, match="FastLoop makes steps and ramps, but no profile or move"):
        export(servo(MOVE, dt=0.001), fast=True)


def test_export_says_when_a_fast_loops_store_is_written_and_shortens_a_long_list(tmp_path, capsys):
    (tmp_path / "long.toml").write_text(bath(events=STEPS, duration=800, dt=0.05).to_toml())
    words = [tmp_path / "long.toml", "--no-guard", "--store", "bath.json", "--out", tmp_path / "main.py"]
    assert main(["export", *map(str, words)]) == 0
    out, err = (" ".join(text.split()) for text in capsys.readouterr())
    assert ("then 1,493 more, then 53.25." in out, "press Stop to save" in err) == (True, True)
    assert 'store="bath.json"' in (tmp_path / "main.py").read_text()
    with pytest.raises(InputError, match=r"store is 'main\.py'; name a file"):
        export(bath(), Wiring(store="main.py"))


@pytest.mark.parametrize(
    ("beside", "program", "message"),
    [
        ([bath()], None, "an export has one"),
        ([bath(duration=5)], "pass", "differ in duration"),
        ([bath(name="other")], "pass", "scenario's adc and other's adc are both GPIO 26"),
        ("other.toml", "pass", "give a list of scenarios"),
    ],
)
def test_plants_that_cannot_stand_beside_each_other_are_refused(beside, program, message):
    with pytest.raises(InputError, match=message):
        run_on_pins(bath(), program, beside=beside)


@pytest.mark.slow
@pytest.mark.parametrize(
    "events", [STEPS, [{"t": 0, "profile": SEGMENTS, "holdback": 40}]], ids=["steps", "profile"]
)
def test_fifteen_hundred_setpoints_boot_and_run(events):
    whole = bath(events=events, duration=800, guard={"y_limits": [0, 130]})
    short = whole.replace(duration=4, events=[event for event in events if event["t"] < 3.9])
    run = run_on_pins(short, export(whole), image=pico_image())
    np.testing.assert_allclose(run.u, simulate(short).u, atol=0.2)
    assert (run.stopped, run.missed_deadlines) == (None, 0)


@pytest.mark.slow
def test_an_asyncio_export_moves_an_encoder_beyond_its_range_as_the_simulation_does():
    moves = [
        {"t": 0, "setpoint": 9, "speed": 8, "accel": 16},
        {"t": 0.8, "setpoint": 7, "speed": 8, "accel": 16},
    ]
    sensor = {"type": "quadrature", "counts": 200, "travel": [-5e3, 5e3]}
    scenario = servo(*moves, sensor=sensor, wiring={"output": "h-bridge"}, dt=0.01, duration=1.6)
    run = run_on_pins(scenario, asyncio=True, image=pico_image())
    np.testing.assert_allclose(run.y, simulate(scenario).y, atol=0.02)
    assert (run.y[-1], run.tripped, run.missed_deadlines) == (pytest.approx(7, abs=0.05), None, 0)


@pytest.mark.parametrize(("count", "more"), [(12_000, {}), (600, {"limits": (-4, 4.123456789)})])
def test_a_program_that_a_pico_cannot_load_is_refused(count, more):
    events = [{"t": 2.0 * k, "setpoint": k / count + 0.1234567, **more} for k in range(count)]
    scenario = load_scenario("pid").replace(duration=2.0 * count, events=events)
    with pytest.raises(InputError, match="the limit on an RP2040 is 120 kB"):
        export(scenario)
    assert "loop.serve" in export(scenario.replace(events=events[: count // 2]), guard=False)
