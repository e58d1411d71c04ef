"""The chip, with its 32-bit floats, holds the values that the host simulated, or `export` refuses."""

import json
import random

import pytest

from steadyloop import to_counts
from steadyloop_host import export
from steadyloop_host.cli import main
from steadyloop_host.pins.precision import holds
from steadyloop_host.pins.source import literal
from steadyloop_sim import InputError, Scenario
from support.micropython import new_pico

F = 10_000_000
NARROW = [F - 10, F + 10]
POINTS = [{"at": F - 5}, {"at": F + 0.4}]


def oscillator(*events, u0=F, y0=F, controller=(), **tables):
    """Both y and u are 10 MHz +- 10 Hz."""
    return Scenario(
        dt=0.1,
        duration=20,
        plant={"type": "lags", "taus": [1.0], "y0": y0, "u0": u0},
        controller={"law": "pid", "kp": 1, "ki": 1, "y_range": NARROW, "u_range": NARROW} | dict(controller),
        events=[{"t": 0, "setpoint": F + 3}, *events],
        **tables,
    )


@pytest.mark.parametrize(
    ("key", "scenario"),
    [
        ("setpoint", oscillator({"t": 0, "setpoint": F + 0.4})),
        ("setpoint", oscillator({"t": 5, "setpoint": F + 0.4})),
        ("setpoint", oscillator({"t": 5, "setpoint": F + 0.4, "ramp": 2})),
        ("y_limits", oscillator(guard={"y_limits": [F - 5, F + 5.4]})),
        ("at", oscillator(controller={"law": "schedule", "base": "pid", "points": POINTS})),
        ("y_range", oscillator(controller={"y_range": [F - 10.4, F + 10]})),
        ("u_range", oscillator(controller={"u_range": [F - 0.4, F + 0.4]})),
        ("safe", oscillator(wiring={"safe": F + 0.4})),
        ("manual", oscillator({"t": 5, "manual": F + 0.4})),
        ("limits", oscillator({"t": 5, "limits": [F - 5, F + 5.4]})),
        ("limits", oscillator(controller={"limits": [F - 5, F + 5.4]})),
        ("u0", oscillator(u0=F + 0.4)),
    ],
)
def test_a_value_that_the_chip_would_move_is_refused_by_name(key, scenario):
    with pytest.raises(InputError, match=rf"^{key} has \d+\.\d, .* 32-bit floats .* offsets from"):
        export(scenario)


def test_whole_hertz_are_exported_and_the_worked_out_guard_has_whole_limits(tmp_path, capsys):
    words = ["export", str(oscillator().save(tmp_path / "oscillator.toml")), "--out"]
    assert main([*words, "-", "--json"]) == 0
    low, high = json.loads(capsys.readouterr().out)["guard"]["y_limits"]
    assert F - 10 < low < F < F + 3 < high < F + 10 and low % 1 == high % 1 == 0
    assert main([*words, str(tmp_path / "main.py")]) == 0
    assert "its setpoint is 10000003." in capsys.readouterr().out


def test_a_guard_that_is_left_out_is_not_judged():
    assert "Guard" not in export(oscillator(guard={"y_limits": [F - 5, F + 5.4]}), guard=False)


@pytest.mark.parametrize(
    ("value", "span"), [(300.123, (299.5, 300.5)), (50.01, (49.9, 50.1)), (101325.3, (101000, 102000))]
)
def test_ordinary_narrow_ranges_are_held(value, span):
    assert holds(value, span)


@pytest.mark.slow
def test_on_the_chip_each_value_that_passes_is_within_half_a_step_of_the_adc():
    pick, cases = random.Random(0), [(F + k, (F - 10.0, F + 10.0)) for k in range(-10, 11)]
    for _ in range(400):
        low = pick.choice((-1, 1)) * 10 ** pick.uniform(-4, 9)
        width = abs(low) * 10 ** pick.uniform(-4, -2)
        cases.append((low + pick.random() * width, (low, low + width)))
    passed = [(float(value), span) for value, span in cases if holds(value, span)]
    assert 100 < len(passed) < len(cases) - 100
    repl = new_pico().repl
    repl.exec("from steadyloop import to_counts")
    for case in passed:
        assert abs(repl.eval(f"to_counts{literal(case, '')}") - to_counts(*case)) <= 8, case
