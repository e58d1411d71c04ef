"""`steadyloop export`: the file it writes is run here, against stand-in pins on a test clock."""

import ast
import json
import os
import re
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest

from steadyloop import LAWS, PID
from steadyloop_host import Wiring, export
from steadyloop_host.boards.profiles import profiles
from steadyloop_host.cli import main
from steadyloop_host.compiler.mpy import compile_module
from steadyloop_sim import load_scenario, simulate
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.runs.rig import Rig
from steadyloop_sim.scenario.file import built_in_scenarios
from support import scenarios, stubs
from support.rigs import HEATER, heater

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
OWN_LAW = '''
import math
import numpy  # for the host's eyes only

SCALE = math.sqrt(4)


class Own:
    """Two lines


    of text."""

    def __init__(self, gain, **labels):
        self.gain, self.labels = gain * SCALE, labels

    def step(self, r, y):
        return 32768 + self.gain * (r - y)


if __name__ == "__main__":
    raise SystemExit("a script's own work")
'''


@pytest.fixture
def play(bench, monkeypatch):
    """Runs a scenario's export to the scenario's end; returns the run and the file's globals."""

    def play(scenario):
        rig, sampled = Rig(scenario), []

        def read_u16():
            if rig.done:
                raise KeyboardInterrupt
            sampled.append(True)
            return rig.sample()[1]

        def duty_u16(u):
            if sampled and sampled.pop():
                outputs.append(u)
                rig.apply(u)

        machine = types.SimpleNamespace(
            Pin=int,
            ADC=lambda pin: types.SimpleNamespace(read_u16=read_u16),
            PWM=lambda pin, **_: types.SimpleNamespace(duty_u16=duty_u16),
            Timer=lambda number: bench,
        )
        monkeypatch.setitem(sys.modules, "machine", machine)
        names, outputs = {"__name__": "__main__"}, []
        with pytest.raises(KeyboardInterrupt):
            exec(export(scenario), names)
        return np.interp(outputs, (0, 65535), scenario.u_range), names

    return play


def own_scenario(folder, source=OWN_LAW, **keys):
    (folder / "my law.py").write_text(source)
    table = {"law": "python", "file": str(folder / "my law.py"), "class": "Own", "gain": 0.3, **keys}
    return scenarios.loop(controller=table | scenarios.RANGES)


def test_the_built_in_scenarios_cover_every_law():
    assert {load_scenario(name).law for name in built_in_scenarios()} == {row[0] for row in LAWS}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [*sorted(set(built_in_scenarios()) - {"current"}), str(EXAMPLES / "custom_law.toml")]
)
def test_the_file_is_short_and_gives_the_outputs_of_the_simulation(play, name):
    scenario = load_scenario(name)
    assert len(export(scenario).splitlines()) < 60
    np.testing.assert_allclose(play(scenario)[0], simulate(scenario).u, rtol=0, atol=1e-9)


def test_it_starts_at_the_operating_point_and_makes_the_operators_changes_on_time(play):
    scenario = scenarios.loop(
        {"t": 0, "controller": {"ki": 1.0}},
        {"t": 3.01, "setpoint": 2, "load": 0.5},
        {"t": 6, "controller": {"kp": 0.7}},
        {"t": 9, "manual": 1.0},
        {"t": 12, "automatic": True, "controller": {"kd": 0.1}},
        plant={"type": "lags", "taus": [1.0, 0.2], "u0": 2.0, "y0": 0.5},
    )
    np.testing.assert_allclose(play(scenario)[0], simulate(scenario).u, rtol=0, atol=1e-4)


@pytest.mark.slow
def test_a_users_law_of_parts_comes_inlined_and_runs_on_a_hard_timer(play):
    scenario = load_scenario(EXAMPLES / "parts_law.toml")
    assert "steadyloop.parts" not in export(scenario)
    outputs, names = play(scenario)
    np.testing.assert_allclose(outputs, simulate(scenario).u, rtol=0, atol=1e-9)
    assert names["loop"].hard


def test_a_profile_is_two_lines_a_stage_and_its_ramps_are_the_simulations(play):
    stages = [
        {"t": 0, "setpoint": 1, "ramp": 5},
        {"t": 3, "setpoint": 2, "ramp": 4.02},
        {"t": 12, "setpoint": 0},
    ]
    scenario = scenarios.loop(*stages).replace(events=stages)
    assert len(export(scenario).partition("with loop:")[2].strip().splitlines()) == 5
    np.testing.assert_allclose(play(scenario)[0], simulate(scenario).u, rtol=0, atol=2e-3)


def test_limits_feed_forward_and_a_slew_limit_are_the_simulations(play):
    scenario = scenarios.loop(
        {"t": 4, "limits": [-0.5, 0.8]}, {"t": 8, "limits": [-5, 5]}, {"t": 12, "load": -1, "feedforward": 1}
    ).with_controller(limits=[-1, 1.2], slew=4.0, deadband=0.01)
    outputs = play(scenario)[0]
    np.testing.assert_allclose(outputs, simulate(scenario).u, rtol=0, atol=1e-9)
    assert (outputs[:80].max(), outputs[90:160].max()) == pytest.approx((1.2, 0.8), abs=1e-3)


def test_the_scenarios_wiring_and_guard_are_written_and_options_override_them(tmp_path, capsys):
    wiring = {"board": "esp32", "adc": 13, "output": "relay", "window": 8, "least": 2}
    path = scenarios.hot_end(wiring=wiring, guard={"stall": [2, 60]}).save(tmp_path / "oven.toml")

    def told(*words):
        assert main(["export", str(path), "--out", "-", "--json", *words]) == 0
        return json.loads(capsys.readouterr().out)

    first = told("--least", "3")
    assert "SlowPWM(Pin(25, Pin.OUT, value=0), window=8.0, least=3.0, dt=1.0)" in first["source"]
    assert "guard = Guard(stall=(2.0, 60.0))" in first["source"]
    assert (first["guard"], first["adc"]) == ({"stall": [2, 60]}, 13)
    assert first["warnings"] == ["GPIO 13 is on ADC2, which cannot be read while Wi-Fi is on"]
    other = told("--board", "pico", "--output", "pwm", "--no-guard")
    assert (other["adc"], other["guard"], other["warnings"]) == (26, None, [])
    assert "Guard" not in other["source"]


def test_a_users_law_comes_with_what_it_needs_and_no_more(play, tmp_path):
    scenario = own_scenario(tmp_path)
    assert "numpy" not in export(scenario)
    outputs, names = play(scenario)
    np.testing.assert_allclose(outputs, simulate(scenario).u, rtol=0, atol=1e-9)
    assert names["Own"].__doc__.count("\n") == 3
    assert names["loop"].hard is False


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    ['"""\nraise SystemExit\n"""', "a\rraise SystemExit", "coding: cp037", 'it\'s "°C" \\', "\0\x04\u2028{}"],
)
def test_users_text_stays_text(play, tmp_path, text):
    plain = own_scenario(tmp_path, label=text, **{text: 1, "lambda": [text]}).replace(duration=1)
    worded = plain.replace(name=text, description=text)
    source = export(worded)
    assert ast.dump(ast.parse(source.encode())) == ast.dump(ast.parse(export(plain)))
    assert all(line.isprintable() for line in source.split("\n"))
    labels = play(worded)[1]["law"].labels
    assert (labels["label"], labels[text], labels["lambda"]) == (text, 1, [text])
    compile_module(source.encode(), "main.py", "armv6m")


@pytest.mark.parametrize("profile", profiles().values(), ids=profiles())
def test_each_profile_gets_its_own_pins_and_a_file_that_compiles(profile):
    source = export("tank", Wiring(profile.name))
    assert f"ADC(Pin({profile.pins['adc']})" in source
    assert f"PWM(Pin({profile.pins['pwm']})," in source
    assert ("ATTN_11DB" in source) == (profile.port == "esp32")
    assert compile_module(source.encode(), "main.py", profile.arch)


@pytest.mark.slow
@pytest.mark.parametrize(("board", "port"), [("pico", "rp2"), ("esp32", "esp32")])
def test_the_file_type_checks_against_the_ports_stubs(tmp_path, board, port):
    if not stubs.stubs_folder(port).is_dir():
        pytest.skip("`python3 start.py lint` installs the stubs")
    (tmp_path / "main.py").write_text(export("motor", Wiring(board)))
    done = stubs.type_check(port, tmp_path / "main.py")
    assert done.returncode == 0, done.stdout


def test_the_command_never_overwrites_unasked(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("main.py").write_text("mine")
    assert main(["export", "tank"]) == 2
    assert "--force" in capsys.readouterr().err
    assert Path("main.py").read_text() == "mine"

    assert main(["export", "tank", "--force", "--adc", "27", "--safe", "25", "--json"]) == 0
    told = json.loads(capsys.readouterr().out)
    assert told["source"] == Path("main.py").read_text() == export("tank", Wiring(adc=27, safe=25))
    assert "duty_u16=16384" in told["source"]
    assert "a reset stops the PWM" in told["warnings"][0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--board", "uno"], "choose one of"),
        (["--adc", "16"], "both GPIO 16"),
        (["--pwm", "-1"], "pwm"),
        (["--adc", "5"], "choose from GPIO 26 to 29"),
        (["--board", "esp32", "--pwm", "35"], "pwm cannot be GPIO 35"),  # an input only
        (["--board", "esp32", "--pwm", "1"], "pwm cannot be GPIO 1"),  # the REPL's
        (["--board", "esp32", "--pwm", "9"], "pwm cannot be GPIO 9"),  # the flash's
        (["--board", "esp32-c3", "--pwm", "18"], "pwm cannot be GPIO 18"),  # USB's
        (["--board", "esp32-c3", "--adc", "5", "--pwm", "6"], "adc cannot be GPIO 5"),
        (["--board", "esp32-s3", "--adc", "19"], "adc cannot be GPIO 19"),
        (["--board", "esp32-s3", "--pwm", "30"], "pwm cannot be GPIO 30"),
        (["--output", "relay"], "window"),
        (["--output", "relay", "--window", "10", "--safe", "30"], "a relay rests at"),
        (["--output", "h-bridge"], "span 0"),
        (["--watchdog", "1"], "twice dt"),
        (["--safe", "101"], "safe"),
        (["--safe", "nan"], "safe"),
        (["--pwm-frequency", "0"], "pwm_frequency"),
    ],
)
def test_a_bad_option_is_refused_and_writes_nothing(tmp_path, capsys, words, message):
    assert main(["export", "tank", "--out", str(tmp_path / "main.py"), *words]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["current"], "add --fast"),
        (["motor", "--fast"], "dt from 4e-6 to 0.001"),
        (["current", "--fast", "--board", "pico2"], "only on the RP2040.*PinLoop"),
        (["current", "--fast", "--pwm-back", "18"], "pwm_back = 17"),
        (["current", "--fast", "--watchdog", "1"], "no watchdog"),
    ],
)
def test_a_loop_that_does_not_suit_the_kind_asked_for_is_refused(capsys, words, message):
    assert main(["export", *words, "--out", "-"]) == 2
    assert re.search(message, capsys.readouterr().err)


def test_what_a_board_could_not_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="dt must be at least"):
        export(scenarios.loop(dt=2e-5, duration=1))
    with pytest.raises(InputError, match=r"give a \[controller\] table"):
        export(scenarios.loop(controller=PID(kp=1, dt=0.05, **scenarios.RANGES)))
    with pytest.raises(InputError, match="defines law, and so does"):
        export(own_scenario(tmp_path, OWN_LAW.replace("SCALE", "law")))


@pytest.mark.parametrize(("root", "named"), [("math.sqrt", False), ("numpy.sqrt", True)])
def test_an_import_that_a_board_lacks_is_named(tmp_path, capsys, root, named):
    path = own_scenario(tmp_path, OWN_LAW.replace("math.sqrt", root)).save(tmp_path / "own.toml")
    assert main(["export", str(path), "--out", "-"]) == 0
    assert ("imports numpy, which MicroPython lacks" in capsys.readouterr().err) == named


def test_a_printed_file_is_utf_8_whatever_the_terminal(tmp_path):
    path = scenarios.loop(description="at 20 °C").save(tmp_path / "oven.toml")
    command = [sys.executable, "-m", "steadyloop_host", "export", str(path), "--out", "-"]
    printed = subprocess.check_output(command, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert printed.decode() == export(path) and "°" in printed.decode()


@pytest.mark.parametrize(
    ("changes", "warnings"),
    [
        ({}, []),
        ({"controller": HEATER["controller"] | {"kp": 30}}, ["unstable"]),
        ({"controller": HEATER["controller"] | {"kp": -0.3, "ki": -0.15}}, ["unstable"]),
        ({"guard": {"stall": [20, 0.5]}, "event": [{"t": 0, "setpoint": 120}]}, ["the guard trips at t ="]),
        ({"event": [{"t": 0, "setpoint": 122}]}, ["the guard trips", "setpoint 122 is outside the guard's"]),
        ({"guard": {"y_limits": [0, 150]}}, ["can never trip"]),
        ({"event": [{"t": 0, "setpoint": 60}, {"t": 5, "stuck": 20}, {"t": 6, "setpoint": 90}]}, []),
    ],
)
def test_it_warns_of_a_loop_that_fails_with_no_fault_and_of_a_blind_guard(
    tmp_path, capsys, changes, warnings
):
    assert main(["export", str(heater(**changes).save(tmp_path / "rig.toml")), "--out", "-", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["warnings"]
    assert len(found) == len(warnings), found
    assert all(words in caution for words, caution in zip(warnings, found, strict=True))


def test_it_says_which_setpoints_the_board_will_hold(tmp_path, capsys):
    events = [{"t": 0, "setpoint": 60}, {"t": 10, "setpoint": 45, "ramp": 5}]
    path = heater(event=events, y_unit="°C").save(tmp_path / "heater.toml")
    assert main(["export", str(path), "--out", str(tmp_path / "main.py")]) == 0
    assert "its setpoint is 60 °C, then 45 °C." in capsys.readouterr().out


def test_one_wiring_serves_as_the_scenarios_table_and_as_changes_to_it():
    oven = scenarios.hot_end(wiring=Wiring(adc=27, output="relay", window=8))
    assert oven.wiring == scenarios.hot_end(wiring={"adc": 27, "output": "relay", "window": 8}).wiring
    assert "window=8.0, least=2.0" in export(oven, Wiring(least=2), guard=False)
    with pytest.raises(InputError, match=r'wiring\.least goes with output = "relay"'):
        scenarios.hot_end(wiring=Wiring(least=2))
