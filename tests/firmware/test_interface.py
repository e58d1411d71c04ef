"""What every law promises: its start, its units, its errors, and changes of gains while it runs."""

import copy
import math
import subprocess
import sys
from random import Random

import numpy as np
import pytest

import steadyloop
from steadyloop import PID, JinNPID, dump, from_counts, load, to_counts
from support.laws import NAMES, ORDINARY, PLANT, UNITS, build, close_loop, extreme_inputs
from support.oracles import Lags

SIMPLE = [name for name in NAMES if name != "schedule"]
HOTTER = {
    "pid": {"kp": 2.6, "kd": 0.3},
    "npid-jin": {"kp": 2.6, "kd": 0.3},
    "npid": {"a1": 2.0, "c1": 0.3},
    "npid-korkmaz": {"a1": 2.0, "c1": 0.3},
    "chen": {"m": 2.6},
    "rtda": {"theta_a": 0.4, "gain": 1.6, "delay": 0.1},
    "two-dof": {"tracking": (2.6, 1.8, 0.3)},
    "schedule": {"points": [{"at": 0.0, "kp": 3.0}, {"at": 1.2, "kp": 2.5}]},
}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("u_range", "rest"), [((-2, 2), 32768), ((0, 12), 0), ((-9, -3), 65535), ((-1, 3), 16384)]
)
def test_a_new_law_rests_at_zero_or_the_nearest_limit_whatever_y_it_first_sees(name, u_range, rest):
    for y in (0, 12345, 65535):
        law = build(name, u_range=u_range)
        assert {law.step(y, y) for _ in range(50)} == {rest}


@pytest.mark.parametrize("name", NAMES)
def test_reset_forgets_everything(name):
    used, new = build(name), build(name)
    close_loop(used.update, [1.5] * 77)
    used.reset()
    assert close_loop(used.update, [1.0] * 100) == close_loop(new.update, [1.0] * 100)


@pytest.mark.parametrize("name", NAMES)
def test_a_law_started_at_rest_at_an_output_answers_an_error_at_once(name):
    law = build(name)
    law.reset(u=0.5, bumpless=False)
    assert law.update(0.4, 0.3) > 0.55


@pytest.mark.parametrize("name", SIMPLE)
def test_negative_gains_give_reverse_action(name):
    keep = ("width", "eta", "tau", "taus", "delay", "weight", "theta_r", "theta_t", "theta_d", "theta_a")
    negated = {
        key: tuple(-gain for gain in value) if isinstance(value, tuple) else -value
        for key, value in ORDINARY[name].items()
        if key not in keep
    }
    plant = Lags(**PLANT | {"gain": -1.0}, dt=UNITS["dt"])
    reverse = close_loop(build(name, **negated).update, [1.0] * 400, plant)[0]
    assert reverse == pytest.approx(close_loop(build(name).update, [1.0] * 400)[0], abs=5e-4)


@pytest.mark.parametrize("name", NAMES)
def test_numpy_counts_are_as_good_as_ints(name):
    law, twin = build(name), build(name)
    for r, y in np.random.default_rng(1).integers(0, 65536, (100, 2), dtype=np.uint16):
        assert law.step(r, y) == twin.step(int(r), int(y))


def test_counts_span_the_range_and_clamp():
    assert [to_counts(v, (-1, 3)) for v in (-math.inf, -1, 1, 3, 4)] == [0, 0, 32768, 65535, 65535]
    assert all(to_counts(from_counts(c, (0.1, 0.7)), (0.1, 0.7)) == c for c in range(65536))
    with pytest.raises(ValueError, match="NaN"):
        build("pid").update(1, math.nan)


@pytest.mark.parametrize("name", SIMPLE)
@pytest.mark.parametrize("bad", [math.nan, math.inf, "1", None, True])
def test_every_parameter_refuses_what_is_not_a_number_by_name(name, bad):
    for key in [*ORDINARY[name], *UNITS]:
        if (key, bad) != ("width", None):
            with pytest.raises(ValueError, match=f"^{key} "):
                build(name, **{key: bad})


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        *[("pid", key, value) for key in ("kp", "ki", "kd") for value in (1e-14, -1e-14, 1e14)],
        *[("npid", key, 1e-14) for key in ("a1", "a2", "b")],
        *[("npid-korkmaz", key, 1e-14) for key in ("a1", "a2", "b", "c1", "c2")],
        ("pid", "dt", 0),
        ("pid", "y_range", (2, 1)),
        ("pid", "u_range", (1, 2, 3)),
        ("pid", "tf", -1),
        ("pid", "weight", -0.1),
        ("pid", "kick", "yes"),
        ("pid", "anti_windup", "clamp"),
        ("npid-jin", "width", 0),
        ("npid-jin", "width", 1e-5),
        ("npid", "a2", -1),
        ("npid", "c1", 1e9),
        ("npid", "n", 0),
        ("chen", "eta", -1),
        ("chen", "eta", 1e-14),
        ("chen", "m", 1e6),
        ("rtda", "gain", 0),
        ("rtda", "tau", 0),
        ("rtda", "tau", 1e14),
        ("rtda", "delay", -1),
        ("rtda", "delay", 1e6),
        ("rtda", "theta_a", 1),
        ("rtda", "theta_d", 1.1),
        ("two-dof", "gain", 0),
        ("two-dof", "taus", (1, 1, 1, 1, 1)),
        ("two-dof", "taus", (1, -1)),
        ("two-dof", "tracking", (1, 1)),
        ("two-dof", "rejection", (1, 1e-14, 0)),
    ],
)
def test_a_value_that_the_integers_cannot_hold_is_refused_by_name(name, key, value):
    with pytest.raises(ValueError, match=f"^{key} "):
        build(name, **{key: value})


@pytest.mark.parametrize("name", NAMES)
def test_new_gains_in_mid_transient_make_no_bump_and_take_effect(name):
    law, plant = build(name), Lags(**PLANT, dt=UNITS["dt"])
    _, before = close_loop(law.update, [0.5] * 30, plant)
    unchanged = close_loop(copy.deepcopy(law).update, [0.5] * 1500, copy.deepcopy(plant))[1]
    law.adopt(build(name, **HOTTER[name]))
    ys, after = close_loop(law.update, [0.5] * 1500, plant)
    if name not in ("pid", "schedule"):  # These two need no pause.
        assert after[0] == before[-1]
    assert np.abs(np.diff(before[-1:] + after[:10])).max() < 2.5 * np.abs(np.diff(unchanged[:10])).max()
    assert np.abs(np.subtract(after, unchanged)).max() > 0.01
    assert ys[-1] == pytest.approx(0.5, abs=0.001)


@pytest.mark.parametrize("name", NAMES)
def test_a_setpoint_step_that_comes_with_new_gains_keeps_its_kick(name):
    law, new = build(name), build(name, **HOTTER[name])
    law.update(0, 0)
    law.adopt(new)
    if name not in ("pid", "schedule"):  # These two need no pause.
        assert abs(law.update(0.2, 0)) < 1e-4
    new.update(0, 0)
    assert law.update(0.2, 0) == pytest.approx(new.update(0.2, 0), abs=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_adopting_the_same_gains_changes_nothing(name):
    law, twin = build(name), build(name)
    for r, y in extreme_inputs(Random(1), 50):
        law.adopt(build(name))
        assert law.step(r, y) == twin.step(r, y)


@pytest.mark.parametrize("name", ["rtda", "two-dof"])
def test_a_longer_dead_time_can_be_adopted(name):
    law, plant = build(name), Lags(**PLANT, dt=UNITS["dt"])
    _, before = close_loop(law.update, [0.5] * 1000, plant)
    law.adopt(build(name, delay=0.3))
    assert close_loop(law.update, [0.5] * 200, plant)[1] == pytest.approx([before[-1]] * 200, abs=0.002)


def test_only_a_law_of_the_same_kind_and_units_can_be_adopted():
    with pytest.raises(ValueError, match=r"^law "):
        build("pid").adopt(build("npid"))
    with pytest.raises(ValueError, match=r"^y_range "):
        build("pid").adopt(build("pid", y_range=(0, 1)))


@pytest.mark.parametrize("name", NAMES)
def test_a_loaded_dump_gives_the_same_integers(name):
    law = build(name)
    law.reset(u=0.3)
    words = dump(law)
    assert min(words) >= 0
    loaded = load(words)
    assert all(loaded.step(r, y) == law.step(r, y) for r, y in extreme_inputs(Random(2), 300))
    with pytest.raises(ValueError, match="not the dump"):
        load(words[:-1])


def test_importing_one_law_loads_no_other():
    program = "import sys; from steadyloop import PID; print(*(m for m in sys.modules if 'steadyloop.' in m))"
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert [row[1] for row in steadyloop.LAWS if f"steadyloop.laws.{row[1]}" in loaded.split()] == ["pid"]


def test_a_setpoint_step_kicks_the_derivative_only_when_asked():
    plain, kicked = (PID(kp=1, kd=0.01, tf=0, kick=kick, **UNITS).update(0.5, 0) for kick in (False, True))
    assert (plain, kicked) == pytest.approx((0.5, 0.5 + 0.01 * 0.5 / 0.02), abs=2e-4)


@pytest.mark.parametrize(
    ("width", "setpoints", "expected"),
    [(None, [0.5], 0.5), (None, [0.0], 3.0), (0.25, [0.5], 0.25), (0.25, [0.5, 0.1], 0.4)],
)
def test_jins_width_is_the_last_setpoint_change(width, setpoints, expected):
    law = JinNPID(kp=0, ki=1, width=width, **UNITS)
    for r in setpoints:
        law.update(r, 0)
    us = [law.update(r, r - 0.4) for _ in range(51)]
    assert us[-1] - us[0] == pytest.approx(0.4 * math.exp(-(0.4**2) / (2 * expected**2)), rel=0.005)


@pytest.mark.parametrize("name", ["rtda", "two-dof"])
def test_new_gains_before_the_first_sample_leave_the_delay_line_at_rest(name):
    law = build(name)
    law.reset(u=0.5, bumpless=False)
    law.adopt(build(name, **HOTTER[name]))
    assert [law.update(0.5, 0.5) for _ in range(30)] == pytest.approx([0.5] * 30, abs=1e-4)


@pytest.mark.parametrize("name", ["npid", "npid-korkmaz"])
def test_scale_is_the_error_that_counts_as_one(name):
    law, wide = build(name), build(name, scale=64, y_range=(-64, 128), u_range=(-128, 128))
    assert all(law.step(r, y) == wide.step(r, y) for r, y in extreme_inputs(Random(3), 300))
    with pytest.raises(ValueError, match=r"^scale "):
        build(name, scale=0)
