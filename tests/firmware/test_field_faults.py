"""Faults that users have met in other controllers, kept out of every law they could touch."""

from fractions import Fraction

import numpy as np
import pytest

import steadyloop
from steadyloop import PID, to_counts
from steadyloop.kernels import pid
from steadyloop.parts.words import View, lay_out
from support.laws import NAMES, ORDINARY, UNITS, build, close_loop

TAU = 50  # samples
GUARDED = [(name, {}) for name in NAMES if name != "chen"] + [
    (name, {"anti_windup": "back-calculation"}) for name in NAMES if name not in ("chen", "rtda")
]
ONE_COUNT = {"dt": 1.0, "y_range": (0, 65535), "u_range": (-32768, 32767)}


def recovery(law, time_constants):
    """Samples to settle at 0.4, after so long at a setpoint that the actuator cannot reach."""
    held = time_constants * TAU
    ys, us = close_loop(law.update, [1.0] * held + [0.4] * 1500)
    assert us[held - 1] == law.u_range[1]
    return np.flatnonzero(np.abs(np.array(ys[held:]) - 0.4) > 0.01)[-1]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "options"), GUARDED)
def test_recovery_from_saturation_takes_as_long_after_1000_time_constants_as_after_10(name, options):
    short, long = (recovery(build(name, u_range=(-0.8, 0.8), **options), held) for held in (10, 1000))
    assert abs(long - short) <= 2
    assert long < 10 * TAU


def test_without_anti_windup_that_recovery_never_comes():
    assert recovery(build("pid", u_range=(-0.8, 0.8), anti_windup="none"), 1000) == 1499


def test_chen_learns_ever_more_slowly_near_a_limit_so_it_comes_back_at_once():
    law = build("chen", u_range=(-0.8, 0.8))
    for _ in range(50_000):
        top = law.update(1.9, -0.9)
    assert top > 0.799
    assert law.update(-0.9, 1.9) < 0.7


@pytest.mark.parametrize("name", ["pid", "npid-jin", "npid", "npid-korkmaz", "two-dof"])
def test_the_integrator_stays_empty_while_p_alone_saturates(name):
    law = build(
        name, u_range=(-0.1, 0.1), **({"taus": (1e3,), "rejection": (2, 0, 0)} if name == "two-dof" else {})
    )
    for _ in range(500):
        assert law.update(0.3, 0) == 0.1
    after = [law.update(0, 0) for _ in range(40)]
    assert abs(after[-1]) < 0.01


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("error", [0, 0.2, -0.5])
@pytest.mark.parametrize("manual", [0.7, -1.2])
def test_the_first_output_after_a_hand_over_is_the_manual_one(name, error, manual):
    law = build(name)
    close_loop(law.update, [1.0] * 30)
    law.reset(u=manual)
    us = [law.update(0.5 + error, 0.5) for _ in range(20)]
    assert to_counts(us[0], law.u_range) == to_counts(manual, law.u_range)
    assert np.abs(np.diff(us)).max() <= 0.2 * abs(error) + 1e-4


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("limit", UNITS["u_range"])
def test_a_hand_over_at_a_limit_holds_it_and_then_still_reaches_the_setpoint(name, limit):
    law = build(name, **({"eta": 2.0} if name == "chen" else {}))
    law.reset(u=limit)
    assert [law.update(0, 0) for _ in range(5)] == [limit] * 5
    assert close_loop(law.update, [0.5] * 4000)[0][-1] == pytest.approx(0.5, abs=0.005)


DERIVATIVE_ONLY = {
    "pid": {"kp": 3, "ki": 0, "kd": 3000},
    "npid-jin": {"kp": 3, "ki": 0, "kd": 3000},
    "npid": {"a1": 3, "a2": 0, "b": 0, "c1": 3000, "c2": 0},
    "two-dof": {"tracking": (0, 0, 0), "rejection": (3, 0, 3000), "gain": 1, "taus": (10,)},
}


@pytest.mark.parametrize("name", DERIVATIVE_ONLY)
def test_one_count_of_noise_moves_the_output_by_no_more_than_eleven_times_kp(name):
    law = steadyloop.law_class(name)(**DERIVATIVE_ONLY[name], **ONE_COUNT)
    us = [law.step(30000, 30000 + k % 2) - 32768 for k in range(2000)]
    assert 15 < max(map(abs, us)) <= 11 * 3 + 1


@pytest.mark.parametrize("name", DERIVATIVE_ONLY)
@pytest.mark.parametrize("blip", [1, -1, 900, -900])
def test_the_derivative_filter_decays_to_exactly_zero_from_either_side(name, blip):
    law = steadyloop.law_class(name)(**DERIVATIVE_ONLY[name], **ONE_COUNT)
    law.step(30000, 30000)
    assert law.step(30000, 30000 + blip) != 32768
    us = [law.step(30000, 30000 + blip) for _ in range(4000)]
    assert set(us[-500:]) == {32768 - 3 * blip}


def test_rtda_answers_one_count_of_noise_in_proportion_and_then_goes_quiet():
    law = build("rtda")
    us = [law.step(30000, 30000 + k % 2) - 32768 for k in range(200)]
    assert 0 < max(map(abs, us)) < 10
    us = [law.step(30000, 30000) for _ in range(4000)]
    assert max(us[-500:]) - min(us[-500:]) <= 1


def integrator(name, ki):
    keywords = {
        "pid": {"kp": 0, "ki": ki},
        "npid-jin": {"kp": 0, "ki": ki, "width": 65535},
        "npid": {"a1": 0, "a2": 0, "b": ki, "c1": 0, "c2": 0},
        "npid-korkmaz": {"a1": 0, "a2": 0, "b": ki, "c1": 0, "c2": 0},
        "two-dof": {"tracking": (0, 0, 0), "rejection": (0, ki, 0), "gain": 1, "taus": (10,)},
    }[name]
    span = 1e-9 if "a1" in keywords else 65535  # so small an error leaves f at 0
    law = steadyloop.law_class(name)(**keywords, dt=1, y_range=(0, span), u_range=(0, span))
    law.resume(32768, False)
    law.step(30000, 30000)
    return law


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pid", "npid-jin", "npid", "npid-korkmaz", "two-dof"])
@pytest.mark.parametrize(("ki", "error"), [(2**-13, 1), (2**-13, -1), (2**-23, 20000), (2**-23, -20000)])
def test_small_increments_add_up_exactly(name, ki, error):
    law = integrator(name, ki)
    shape = np.exp(-((error / 65535) ** 2) / 2) if name == "npid-jin" else 1
    for _ in range(100_000):
        u = law.step(30000, 30000 - error)
    exact = Fraction(ki) * error * Fraction(199_999, 2)
    assert abs(u - 32768 - exact * shape) <= 1


@pytest.mark.parametrize("error", [1, -1])
def test_the_smallest_ki_keeps_every_fraction_of_a_count(error):
    ki = Fraction(1, 2**35)
    law = PID(kp=0, ki=float(ki), **ONE_COUNT)
    for _ in range(100_000):
        law.step(30000 + error, 30000)
    # Far too little to show in u, so read the integrator's word and its two carries.
    s = View(law.w, lay_out(pid.State)[0])
    held = s.i - 32768 + Fraction(s.ki.high * 2**16 + s.ki.low, 2**46)
    assert held == ki * error * Fraction(199_999, 2)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_integrator_left_to_wind_up_stops_at_its_rail_and_never_wraps(sign):
    law = PID(kp=8000 * sign, ki=4000 * sign, kd=1e7 * sign, anti_windup="none", **ONE_COUNT)
    assert {law.step(65535, 0) for _ in range(1000)} == {65535 if sign > 0 else 0}


def test_every_law_has_an_ordinary_design_to_be_tested_with():
    assert set(ORDINARY) == {row[0] for row in steadyloop.LAWS}
