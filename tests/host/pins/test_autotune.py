"""`steadyloop autotune`: through the link, on the emulated pins, and on a board behind a port."""

import json
import math
from contextlib import nullcontext

import pytest

from steadyloop_host import BoardError, RelayFailed, Wiring, autotune
from steadyloop_host.cli import main
from steadyloop_host.pins.autotune import experiment
from steadyloop_host.pins.emulated import WiredPlant
from steadyloop_sim import load_scenario, simulate
from support import scenarios
from support.micropython import new_pico, pico_image, unix_command

FOUR_LAGS = scenarios.loop(dt=0.1, duration=60, plant={"type": "lags", "taus": [1] * 4})
KNOWN = pytest.approx((4, 2 * math.pi), rel=0.1)  # The hold's half sample costs 5 % of the gain.


def point(result):
    return result.ultimate_gain, result.ultimate_period


def test_micropython_and_cpython_find_the_same_known_point_through_the_link():
    unix_command()
    virtual, python = (autotune(FOUR_LAGS, board) for board in ("virtual", "python"))
    assert point(virtual) == KNOWN
    assert point(virtual) == pytest.approx(point(python), rel=1e-9)
    assert (virtual.warnings, virtual.settings["reverse"]) == ([], False)
    assert "MicroPython" in virtual.board["runtime"]


@pytest.mark.slow
def test_it_finds_that_point_on_the_emulated_pins_and_leaves_the_safe_output():
    result = autotune(FOUR_LAGS, "pico-emu", pins=Wiring(safe=-1), image=pico_image())
    assert point(result) == KNOWN
    assert (result.board["overruns"], result.run.u[-1]) == (0, pytest.approx(-1, abs=0.01))


@pytest.mark.slow
def test_it_finds_that_point_on_the_pins_of_a_board_behind_a_port(monkeypatch):
    pico = new_pico()
    plant = WiredPlant(pico, FOUR_LAGS.replace(duration=200), Wiring(pwm=5))
    monkeypatch.setattr(experiment, "open_port", lambda name: nullcontext(pico.serial))
    seen = []
    result = autotune(
        FOUR_LAGS, "port", pins=Wiring(pwm=5), u_limits=(-1, 3), progress=lambda t, _: seen.append(t)
    )
    assert point(result) == KNOWN
    assert seen[-1] >= result.duration
    assert (result.run, plant.duty) == (None, pytest.approx(0.5, abs=1e-3))


def test_a_board_without_the_firmware_is_told_to_flash(monkeypatch):
    monkeypatch.setattr(experiment, "open_port", lambda name: nullcontext(new_pico(firmware=False).serial))
    with pytest.raises(BoardError, match="steadyloop flash"):
        autotune(FOUR_LAGS, "port", pins=Wiring(), u_limits=(0, 2))


def test_the_scenario_it_writes_settles_on_a_reverse_acting_plant(tmp_path, capsys):
    plant = {"type": "lags", "gain": -1, "taus": [1] * 4}
    events = [{"t": 0, "setpoint": 1}, {"t": 5, "controller": {"kp": 2}}]
    path = FOUR_LAGS.replace(plant=plant, events=events).save(tmp_path / "in.toml")
    out, plot = tmp_path / "out.toml", tmp_path / "test.svg"
    words = ["autotune", str(path), "--board", "python", "--out", str(out), "--plot", str(plot)]
    assert main([*words, "--json"]) == 0
    told = json.loads(capsys.readouterr().out)
    tuned = load_scenario(out)
    assert tuned.controller["kp"] == pytest.approx(0.6 * told["ultimate_gain"], rel=1e-4)
    assert told["kp"] < 0
    assert simulate(tuned).y[-100:] == pytest.approx(1, abs=0.002)
    assert "<svg" in plot.read_text()
    assert main(words) == 2
    assert "--force" in capsys.readouterr().err


def test_it_prints_the_point_and_the_gains_and_doubts_a_plant_with_no_ultimate_point(capsys):
    assert main(["autotune", "tank", "--board", "python"]) == 0
    out, err = capsys.readouterr()
    assert all(word in out for word in ("ultimate gain", "ultimate period", "PID"))
    assert "may be far too high" in err


def test_the_default_limits_lie_about_the_output_that_holds_the_setpoint():
    result = autotune(scenarios.case("inverse-response"), "python")
    assert (*result.settings["u_limits"], result.u_amplitude) == pytest.approx((0, 2, 1), abs=0.1)


def test_a_scenario_needs_no_gains_and_keeps_its_guard_and_wiring(tmp_path):
    tables = {"guard": {"y_limits": [-1, 2]}, "wiring": {"pwm": 5}}
    path = FOUR_LAGS.replace(controller={"law": "pid", **scenarios.RANGES}, **tables).save(
        tmp_path / "in.toml"
    )
    result = autotune(path, "python")
    assert (point(result), result.settings["y_limits"]) == (KNOWN, (-1, 2))
    assert (result.scenario().guard, result.scenario().wiring.pwm) == (
        load_scenario(path, gains=False).guard,
        5,
    )


def test_too_much_hysteresis_is_pointed_out():
    assert "the gain reads low" in autotune(FOUR_LAGS, "python", hysteresis=0.15).warnings[0]


def test_a_test_that_reaches_a_limit_fails_with_its_cause_and_its_trace(tmp_path, capsys):
    with pytest.raises(RelayFailed, match=r"limit of 1\.1") as raised:
        autotune(FOUR_LAGS, "python", y_limits=(-1, 1.1))
    assert raised.value.run.u[-1] == pytest.approx(0, abs=1e-3)

    out = tmp_path / "out.toml"
    assert main(["autotune", "pid", "--board", "python", "--timeout", "15", "--out", str(out), "--json"]) == 1
    assert "allow more time" in json.loads(capsys.readouterr().out)["error"]
    assert not out.exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--pins"], "has no pins"),
        (["--pins", "--board", "auto"], "add --u-limits"),
        (["--adc", "27"], "goes with --pins"),
        (["--u-limits", "1", "0"], "u_limits"),
        (["--u-limits", "0", "9"], "u_limits must be at most 5"),
        (["--setpoint", "2"], "leaves y no room"),
        (["--hysteresis", "nan"], "hysteresis"),
        (["--timeout", "1e9"], "timeout must be at most"),
        (["--plot", "test.doc"], ".png"),
    ],
)
def test_a_bad_setting_is_refused_before_a_board_is_opened(capsys, words, message):
    assert main(["autotune", "pid", *words]) == 2
    assert message in capsys.readouterr().err


def test_the_ripple_of_a_slow_output_does_not_switch_the_relay():
    rippling = scenarios.hot_end(duration=1600, wiring={"output": "relay", "window": 10, "least": 1})
    smooth = rippling.replace(
        wiring={}, plant=rippling.plant.to_dict() | {"delay": 27}
    )  # Half a window more.
    assert point(autotune(rippling, "python")) == pytest.approx(point(autotune(smooth, "python")), rel=0.1)
