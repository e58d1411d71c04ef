"""A main.py on the emulated Pico, with a plant on its ADC and PWM."""

import json
from pathlib import Path

import numpy as np
import pytest

from steadyloop_host import BoardError, Wiring, run_on_pins
from steadyloop_host.cli import main
from steadyloop_host.pins.emulated import boot
from steadyloop_sim import load_run, load_scenario, simulate
from support import scenarios
from support.micropython import pico_image

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "main.py"


def shortened(name, duration, upset_at):
    scenario = load_scenario(name)
    step, upset = (event.to_dict() for event in scenario.events)
    return scenario.replace(duration=duration, events=[step, upset | {"t": upset_at}], expect={})


@pytest.mark.slow
def test_the_motor_is_held_and_the_prompt_can_still_be_reached_with_the_safe_output_set():
    scenario = shortened("motor", 3.0, 1.5)
    plant = boot(scenario, None, Wiring(), pico_image())
    run = plant.run_main()
    np.testing.assert_allclose(run.y, simulate(scenario).y, atol=0.003)
    assert (run.y[-1], run.missed_deadlines) == (pytest.approx(1, abs=0.02), 0)
    assert run.details["jitter_us"]["p99"] < 20  # counted in cycles, so the same on any computer

    assert plant.duty != pytest.approx(0.5, abs=0.01)
    plant.pico.repl.enter(patience=120)
    assert plant.duty == pytest.approx(0.5, abs=1e-3)
    assert plant.pico.repl.eval("(loop.running, loop.overruns)") == (False, 0)


@pytest.mark.slow
def test_the_command_holds_the_reactor_at_its_unstable_equilibrium_on_other_pins(tmp_path, capsys):
    path = shortened("cstr", 5.0, 3.5).save(tmp_path / "cstr.toml")
    words = ["--board", "pico-emu", "--pins", "--image", pico_image(), "--adc", 28, "--pwm", 3]
    assert main(["run", *map(str, [path, *words, "--out", tmp_path / "run", "--json"])]) == 0
    told = json.loads(capsys.readouterr().out)
    assert (told["missed_deadlines"], told["pins"]) == (0, {"adc": 28, "pwm": 3})
    assert told["jitter_us"]["max"] > 0
    np.testing.assert_allclose(load_run(tmp_path / "run").y[-180:], 2.75, atol=0.03)


@pytest.mark.slow
def test_the_example_follows_its_knob_and_its_switch():
    oven = {"type": "lags", "gain": 0.8, "taus": [20.0, 2.0], "y0": 20.0}
    table = {"law": "pid", "kp": 1, "y_range": [0, 100], "u_range": [0, 100]}
    scenario = scenarios.loop(dt=0.5, duration=80, plant=oven, controller=table, events=[])
    scenario = scenario.replace(sensor={"type": "thermistor"})
    plant = boot(scenario, EXAMPLE.read_text(), Wiring(), pico_image())
    plant.pico.mcu.adc.channel_values[1] = 1024  # a quarter turn: 35 degrees, or 25 %
    switch = plant.pico.mcu.gpio[15]
    switch.set_input_value(True)  # open
    run = plant.run_main(lambda t, *_: switch.set_input_value(t <= 70))
    assert (run.y[140], run.u[140]) == pytest.approx((35, 18.75), abs=0.5)
    assert (run.u[-1], run.missed_deadlines) == (pytest.approx(25, abs=0.05), 0)


@pytest.mark.slow
def test_a_sensor_that_opens_trips_the_exported_guard_and_the_oven_cools_behind_its_open_relay():
    scenario = scenarios.hot_end(
        {"t": 100, "dropout": 200},
        duration=150,
        faults={"dropout_value": 0},
        wiring={"output": "relay", "window": 10, "least": 2, "pwm": 9, "watchdog": 3},
    )
    run = run_on_pins(scenario, image=pico_image())
    assert (run.tripped.t, run.passed, run.missed_deadlines) == (104, False, 0)
    assert "below its limit" in run.tripped.cause
    assert (set(run.u[:104]), set(run.u[104:])) == ({0, 100}, {0})
    guarded = scenario.replace(guard={"y_limits": [5, 280]})
    np.testing.assert_allclose(run.y, simulate(guarded).y, atol=2.5)  # which is one sample at full power


@pytest.mark.slow
def test_an_h_bridge_on_two_slices_turns_the_motor_and_rests_with_both_pins_low():
    scenario = shortened("motor", 1.0, 0.5)
    plant = boot(scenario, None, Wiring(output="h-bridge", pwm=3, pwm_back=8), pico_image())
    run = plant.run_main()
    np.testing.assert_allclose(run.y, simulate(scenario).y, atol=0.003)
    assert run.u[0] == pytest.approx(24)  # in the very period of its sample
    assert (run.u.min() < -1, run.details["pins"]) == (True, {"adc": 26, "pwm": 3, "pwm_back": 8})
    plant.pico.repl.enter(patience=120)
    assert [plant.pico.mcu.pwm.channels[number].cc for number in (1, 4)] == [0, 0]


@pytest.mark.slow
def test_the_current_loop_runs_at_100_khz_as_a_simulation_with_one_more_period_of_delay():
    scenario = load_scenario("current")
    run = run_on_pins(scenario, image=pico_image(), fast=True)
    assert (run.passed, run.missed_deadlines) == (True, 0)
    late = scenario.with_plant(delay=scenario.plant.delay + scenario.dt)
    assert run.iae == pytest.approx(simulate(late).iae, rel=0.05)


@pytest.mark.slow
def test_periods_without_a_write_are_missed_and_a_program_that_raises_keeps_its_trace():
    program = """
import time
from machine import ADC, PWM, Pin
adc, pwm = ADC(Pin(26)), PWM(Pin(16), freq=1000, duty_u16=0)
for _ in range(5):
    pwm.duty_u16(adc.read_u16())
    time.sleep_ms(101)
raise OSError("no sensor")
"""
    with pytest.raises(BoardError, match=r"(?s)main.py ended at t = 0.5.*OSError: no sensor") as raised:
        run_on_pins(scenarios.loop(), program, image=pico_image())
    assert raised.value.run.missed.tolist() == [False, True] * 5
    assert raised.value.run.u[0] == pytest.approx(-2.5, abs=0.01)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--pins"], "add --board pico-emu"),
        (["--pins", "--board", "pico-emu", "--lockstep"], "own timer"),
        (["--pins", "--board", "pico-emu", "--adc", "3"], "GPIO 26 to 29"),
        (["--pins", "--board", "pico-emu", "--program", "absent.py"], "no such file"),
        (["--fast"], "--fast goes with --pins"),
        (["--safe", "0"], "--safe goes with --pins"),
    ],
)
def test_options_that_do_not_fit_are_refused(capsys, words, message):
    assert main(["run", "motor", *words]) == 2
    assert message in capsys.readouterr().err
