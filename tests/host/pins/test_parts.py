"""Each sensor and actuator, from `export` to the emulated rig."""

import json
import re

import numpy as np
import pytest

from steadyloop_host import Wiring, export, run_on_pins
from steadyloop_host.cli import main
from steadyloop_host.pins.guarding import work_out_guard
from steadyloop_sim import InputError, load_scenario, simulate
from support import scenarios
from support.micropython import pico_image
from support.scenarios import bath, chamber, wheel

BRIEF = {"duration": 10, "plant": {"type": "lags", "gain": 1.0, "taus": [6.0], "y0": 25.0}}
SHAFT = {"type": "transfer-function", "num": [2.0], "den": [0.2, 1, 0], "y0": 5.0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "within", "reason"),
    [
        (
            bath({"t": 6, "fault": "open"}, sensor={"type": "thermistor", "pulldown": 4700}, **BRIEF),
            0.03,
            "is open",
        ),
        (
            bath({"t": 6, "fault": "open"}, sensor={"table": [[3, 0], [0.5, 120]], "oversample": 4}, **BRIEF),
            0.03,
            "full scale",
        ),
        (
            bath(
                {"t": 6, "fault": "bus-high"},
                sensor={"type": "max6675"},
                wiring={"sck": 10, "miso": 8, "cs": 0},
                **BRIEF,
            ),
            0.1,
            "all ones",
        ),
        (
            bath(
                {"t": 6, "fault": "shorted"}, sensor={"type": "max31855"}, wiring={"min_drive": 30}, **BRIEF
            ),
            0.1,
            "to ground",
        ),
        (bath({"t": 6, "fault": "bad-crc"}, sensor={"type": "ds18b20"}, **BRIEF), 0.1, "bad CRC"),
        (wheel({"t": 0.5, "setpoint": -5}, min_drive=1).replace(duration=1), 0.1, None),
        (
            wheel()
            .replace(duration=1, plant=SHAFT, sensor={"type": "quadrature", "counts": 100})
            .with_controller(kp=2, ki=0),
            0.01,
            None,
        ),
        (
            chamber(window=[0, 2], gain=[2, 1], start_delay=3).replace(
                duration=12, events=[{"t": 0, "setpoint": 10}, {"t": 8, "setpoint": 30}]
            ),
            0.05,
            None,
        ),
    ],
    ids=["thermistor", "table", "max6675", "max31855", "ds18b20", "speed", "position", "heat-cool"],
)
def test_the_export_runs_on_the_wires_as_the_scenario_does_in_process(scenario, within, reason):
    scenario = scenario.replace(guard=work_out_guard(scenario))
    run, expected = run_on_pins(scenario, image=pico_image()), simulate(scenario)
    np.testing.assert_allclose(run.y, expected.y, atol=within)
    assert (run.tripped, run.bad_readings, run.missed_deadlines) == (
        expected.tripped,
        expected.bad_readings,
        0,
    )
    assert reason in run.tripped.cause if reason else not run.tripped


def test_the_file_opens_with_its_wiring_and_names_only_its_own_driver():
    source = export(
        bath(sensor={"type": "max31855"}),
        Wiring(sck=14, miso=12, cs=13, output="relay", window=2),
        guard=False,
    )
    table = re.findall(r"^# +(\d+)  (.*)", source.partition("import")[0], re.MULTILINE)
    assert [(pin, text.split()[-1]) for pin, text in table] == [
        ("14", "SCK"),
        ("12", "SO"),
        ("13", "CS"),
        ("15", "free"),
        ("16", "resistor"),
    ]
    assert "from steadyloop import MAX31855, PID, PinLoop, SlowPWM\n" in source
    assert "SPI(1, 1_000_000, sck=Pin(14), mosi=Pin(15), miso=Pin(12))" in source


@pytest.mark.slow
@pytest.mark.parametrize("board", ["pico", "pico2", "esp32", "esp32-s3", "esp32-c3"])
@pytest.mark.parametrize("sensor", ["thermistor", "max6675", "ds18b20", "quadrature"])
def test_every_board_has_free_pins_for_every_part(board, sensor, capsys):
    words = ["--board", board, "--sensor", sensor, "--no-guard", "--out", "-", "--json"]
    assert main(["export", str(scenarios.case("heat-cool")), *words]) == 0
    told = json.loads(capsys.readouterr().out)
    assert (told["output"], told["safe"], told["warnings"]) == ("heat-cool", 0, [])
    assert told["source"].count("Pin.OUT, value=0), window=900.0, least=180.0)") == 2


def test_safe_overrides_for_two_relays_and_one_relay_for_a_signed_u_draws_a_warning(capsys):
    assert (
        main(["export", str(scenarios.case("heat-cool")), "--safe", "-100", "--no-guard", "--out", "-"]) == 0
    )
    assert "safe=-100.0" in capsys.readouterr().out
    one = load_scenario(scenarios.case("heat-cool")).replace(
        wiring={"output": "relay", "window": 900, "safe": -100}
    )
    assert "u = 0 is half on" in Wiring.of(one).cautions(one)[0]


@pytest.mark.parametrize(
    ("sensor", "wiring", "message"),
    [
        ("max6675", {"sck": 3}, "sck cannot be GPIO 3 on the Raspberry Pi Pico; choose from GPIO 2, 6, 10"),
        (
            "max6675",
            {"sck": 10},
            "miso cannot be GPIO 4 .* with sck on GPIO 10; choose from GPIO 8, 12, 24, 28",
        ),
        ("max6675", {"cs": 3}, "cs and mosi are both GPIO 3"),
        ("max6675", {"board": "esp32", "cs": 35}, "cs cannot be GPIO 35 on the ESP32"),
        ("ds18b20", {"onewire": 16}, "onewire and pwm are both GPIO 16"),
        ("ds18b20", {"adc": 27}, "wiring.adc is a pin of a .sensor. type of"),
        ("quadrature", {"board": "esp32-c3", "phase_a": 18}, "phase_a cannot be GPIO 18"),
        ("thermistor", {"adc": 22}, "adc cannot be GPIO 22"),
    ],
)
def test_a_pin_that_cannot_do_its_job_is_refused_by_name(sensor, wiring, message):
    with pytest.raises(InputError, match=message):
        export(bath(sensor={"type": sensor}, wiring=wiring), guard=False)


def test_fastloop_takes_no_driver():
    with pytest.raises(InputError, match="FastLoop reads the bare ADC"):
        export(bath(dt=0.001, sensor={"type": "thermistor"}), fast=True)


def test_what_a_release_offered_of_the_wiring_still_works():
    from steadyloop_sim.tables import WiringTable

    scenario, seen = bath(wiring=WiringTable(output="relay", window=1.0, watchdog=2)), []
    scenario.build_relay(seen.append)(65535)
    wiring = Wiring.of(scenario)
    assert (seen, wiring.write_arguments) == ([0, 1], ["output", "watchdog=WDT(timeout=2000)"])
    assert wiring.scales(scenario) in wiring.source(scenario)
