"""Restarts, the ends of y_range, and habits from other libraries."""

import inspect
import runpy
import sys
import types

import numpy as np
import pytest

import steadyloop
from steadyloop import PID, viper
from support.laws import NAMES, build, close_loop
from support.micropython import run_on_unix
from support.oracles import Lags

UNITS = {"dt": 1, "y_range": (0, 300), "u_range": (0, 100)}
MODEL = {"gain": 4.31, "delay": 22}


def designs(ki):
    """Each law on a hot end, with this much integral action."""
    pid, lee = {"kp": 1, "ki": ki}, {"a1": 1, "a2": 0.1, "b": ki, "c1": 0, "c2": 0, "scale": 150}
    yield from (
        ("pid", pid),
        ("pid", pid | {"weight": 0.5}),
        ("npid-jin", pid),
        ("npid", lee),
        ("npid-korkmaz", lee),
    )
    yield "chen", {"m": 0.04, "eta": 25 * ki}
    yield "two-dof", {"tracking": (1, ki, 0), "rejection": (1, ki, 0), "taus": (181,), **MODEL}
    yield "schedule", {"law": "pid", "points": [{"at": 100, **pid}]}
    if ki:
        yield "rtda", {"tau": 181, "theta_r": 0.9, "theta_t": 0.9, "theta_d": 0.5, "theta_a": 0.3, **MODEL}


def hot_end(law, start, r):
    plant = Lags(4.31, [181], 22, 1)
    plant.x[-1] = start - 25
    return np.array(close_loop(lambda r, y: law.update(r, y + 25), [r] * 3000, plant)[0]) + 25


@pytest.mark.parametrize(("name", "gains"), [*designs(0), *designs(0.004)])
def test_a_hand_back_at_zero_while_too_hot_leaves_the_heater_off(name, gains):
    law = steadyloop.law_class(name)(**gains, **UNITS)
    law.reset(u=0)
    assert [law.update(100, y) for y in (200, 180, 160)] == [0, 0, 0]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "gains"), [*designs(0), *designs(0.004)])
@pytest.mark.parametrize(("start", "r"), [(200, 100), (25, 100), (25, 200)])
def test_a_restart_hot_or_cold_comes_to_the_same_rest_nearly_as_soon(name, gains, start, r):
    fresh, restarted = (steadyloop.law_class(name)(**gains, **UNITS) for _ in range(2))
    for _ in range(50):
        restarted.update(200, 190)
    restarted.reset(u=0)
    runs = [hot_end(law, start, r) for law in (fresh, restarted)]
    assert runs[1][-1] == pytest.approx(runs[0][-1], abs=0.1)
    first, second = (np.flatnonzero(np.abs(ys - ys[-1]) > 5).max(initial=0) for ys in runs)
    assert second <= 1.5 * first


def test_without_an_integrator_the_handed_output_becomes_the_bias_whatever_the_error():
    law = PID(kp=2, **UNITS)
    law.reset(u=50)
    us = [law.update(100, 90) for _ in range(200)]
    assert (us[0], us[-1]) == pytest.approx((50, 70), abs=0.01)
    assert np.abs(np.diff(us)).max() < 1.3


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("end", [-1.0, 2.0])
def test_a_plant_that_runs_past_a_setpoint_at_the_end_of_y_range_comes_back(name, end):
    law = build(name, u_range=(-4, 4))
    load = [0.0] * 1000 + [end / 4] * 3000
    ys = np.array(close_loop(law.update, [end] * 4000, loads=load)[0])
    assert np.abs(ys - end)[1000:].max() > 0.03
    assert ys[-1] == pytest.approx(end, abs=0.01)


@pytest.mark.parametrize("r", [-1.01, 2.01, float("inf")])
def test_a_setpoint_beyond_y_range_holds_the_plant_at_that_end(r):
    end = min(max(r, -1.0), 2.0)
    load = [0.0] * 1000 + [end / 4] * 3000
    beyond, at = (
        close_loop(build("pid", u_range=(-4, 4)).update, [x] * 4000, loads=load)[0] for x in (r, end)
    )
    assert list(beyond) == list(at)
    assert beyond[-1] == pytest.approx(end, abs=0.01)


@pytest.mark.parametrize("name", NAMES)
def test_assigning_a_keyword_says_what_does_work(name):
    law = build(name)
    keywords = set(inspect.signature(type(law)).parameters) - {"law", "common"}
    for key in (*keywords, "Kp", "tunings", "output_limits", "setpoint", "sample_time", "auto_mode"):
        with pytest.raises(AttributeError, match=f"^{key} cannot be assigned; [a-z]"):
            setattr(law, key, 5)


def test_a_subclass_and_a_label_keep_their_attributes():
    class Own(PID):
        def __init__(self, kp):
            super().__init__(kp=kp, **UNITS)
            self.kp, self.setpoint = kp, 7

    law = PID(kp=1, **UNITS)
    law.name = "oven"
    assert (Own(3).kp, Own(3).setpoint, law.name) == (3, 7, "oven")


def test_a_law_keeps_an_attribute_that_is_a_keyword_of_another_law_only():
    law, schedule = build("pid"), build("schedule")
    law.scale = law.delay = law.points = schedule.tau = 2
    assert (law.scale, law.delay, law.points, schedule.tau) == (2, 2, 2, 2)
    with pytest.raises(AttributeError, match="retune"):
        schedule.kd = 2


def test_a_subclass_with_gains_of_its_own_can_adopt():
    class Own(PID):
        def __init__(self, kp):
            super().__init__(kp=kp, **UNITS)
            self.gains = (kp, 0, 0)

    law = Own(1)
    law.adopt(Own(2))
    assert law.update(10, 0) == pytest.approx(20, abs=0.01)


def test_micropython_imports_every_name_with_a_star_and_refuses_the_assignment_too():
    program = f"""
from steadyloop import *
try:
    PID(kp=1, **{UNITS}).output_limits = (0, 5)
except AttributeError as error:
    print(error, PinLoop.__name__)
"""
    assert run_on_unix(program).strip() == "output_limits cannot be assigned; call limit(low, high) PinLoop"


@pytest.mark.parametrize(
    ("platform", "version", "arch", "refused"),
    [
        ("esp32", 25, 10, True),
        ("esp32", 24, 10, False),
        ("esp32", 26, 10, False),
        ("esp32", 25, 11, False),
        ("rp2", 25, 4, False),
    ],
)
def test_source_is_refused_where_the_board_would_miscompile_it(platform, version, arch, refused, monkeypatch):
    implementation = types.SimpleNamespace(
        name="micropython", version=(1, version, 0, ""), _mpy=arch << 10 | 0x306
    )
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "micropython", types.SimpleNamespace(const=int))
        patch.setitem(
            sys.modules, "sys", types.SimpleNamespace(platform=platform, implementation=implementation)
        )
        try:
            runpy.run_path(viper.__file__)
            said = ""
        except ImportError as error:
            said = str(error)
    assert ("steadyloop flash" in said) == refused
