"""With anti-windup off, each closed loop stays within 0.5 % of the step of its double-precision oracle."""

import math
from random import Random

import numpy as np
import pytest

import steadyloop
from steadyloop.laws.two_dof_coefficients import blends
from support.laws import ORDINARY, PLANT, UNITS, WITH_ANTI_WINDUP, close_loop
from support.oracles import ORACLES, Lags, oracle


def worst_gap(name, keywords, plant, steps, step=1.0, load=-0.3):
    """Through a setpoint step and then a load, as a share of the step."""
    if name in WITH_ANTI_WINDUP:
        keywords = {**keywords, "anti_windup": "none"}
    setpoints = [step] * steps
    loads = [0] * (steps // 2) + [load * step / plant["gain"]] * steps
    ours, exact = (
        np.array(close_loop(update, setpoints, Lags(**plant, dt=keywords["dt"]), loads)[0])
        for update in (steadyloop.law_class(name)(**keywords).update, oracle(name, **keywords))
    )
    assert abs(exact[steps // 2] - step) < 0.9 * abs(step), "the loop under test never got going"
    return np.abs(ours - exact).max() / abs(step)


def design(name, gain, tau, delay, dt, kp, ti, td, taus):
    """Each law, set to act much as one PID does."""
    ki, kd = kp / ti, kp * td
    lee = {"a1": 0.7 * kp, "a2": 0.4 * kp, "b": ki, "c1": kd, "c2": kd / 2}
    return {
        "pid": {"kp": kp, "ki": ki, "kd": kd, "weight": 0.8},
        "npid-jin": {"kp": kp, "ki": ki, "kd": kd, "width": 1.0},
        "npid": lee,
        "npid-korkmaz": lee,
        "rtda": {
            **{"gain": gain, "tau": tau, "delay": delay, "theta_r": 0.9, "theta_t": 0.7, "theta_d": 0.6},
            "theta_a": -math.expm1(-1.5 / abs(kp * gain)),
        },
        "two-dof": {
            **{"tracking": (kp, ki, kd), "rejection": (0.9 * kp, ki, kd), "weight": 0.8},
            **{"gain": gain, "taus": taus, "delay": delay},
        },
    }[name] | {"dt": dt, "y_range": (-0.5, 1.5)}


LINEAR_IN_U = [name for name in ORACLES if name != "chen"]


@pytest.mark.parametrize("name", ORACLES)
def test_an_ordinary_loop(name):
    assert worst_gap(name, UNITS | ORDINARY[name], PLANT, 1000) < 0.001


@pytest.mark.parametrize("name", LINEAR_IN_U)
def test_random_plants_and_gains_of_either_sign(name):
    random = Random(name)
    for _ in range(12):
        gain, tau = random.choice((-1, 1)) * 10 ** random.uniform(-2, 2), 10 ** random.uniform(-2, 3)
        taus = [tau] + [tau * random.uniform(0.01, 0.15) for _ in range(random.randrange(4))]
        delay, dt = tau * random.uniform(0.1, 1), tau / random.uniform(10, 80)
        late = delay + sum(taus[1:])
        kp = random.uniform(0.2, 0.5) * tau / late / gain
        keywords = design(name, gain, tau, late if name == "rtda" else delay, dt, kp, tau, late / 5, taus)
        keywords["u_range"] = tuple(sorted((-1.5 / gain, random.uniform(1.5, 6) / gain)))
        plant = {"gain": gain * random.uniform(0.9, 1.1), "taus": taus, "delay": delay}
        assert worst_gap(name, keywords, plant, 2000) < 0.005, keywords


def test_chen_on_random_plants_of_either_sign():
    random = Random(1)
    for _ in range(12):
        gain, tau = random.choice((-1, 1)) * 10 ** random.uniform(-2, 2), 10 ** random.uniform(-2, 3)
        m = math.copysign(random.uniform(0.5, 5), gain)
        keywords = {"m": m, "eta": random.uniform(0.2, 1) / abs(m) / tau, "dt": tau / 100}
        keywords |= {
            "y_range": (-0.5, 1.5),
            "u_range": tuple(sorted((-random.uniform(0.2, 2) / gain, 2 / gain))),
        }
        plant = {"gain": gain, "taus": [tau, tau / 10], "delay": tau / 20}
        assert worst_gap("chen", keywords, plant, 2000) < 0.005, keywords


@pytest.mark.slow
@pytest.mark.parametrize("name", LINEAR_IN_U)
def test_a_plant_a_hundred_thousand_samples_slow_with_ki_dt_at_a_ten_millionth(name):
    keywords = design(name, 1.0, 1e5, 0, 1.0, 30, 1e8, 200, [1e5]) | {"u_range": (-3.0, 3.0)}
    assert worst_gap(name, keywords, {"gain": 1.0, "taus": [1e5], "delay": 0}, 60_000) < 0.005


@pytest.mark.parametrize("name", LINEAR_IN_U)
def test_gains_of_several_thousand(name):
    keywords = design(name, 1.0, 1e5, 2, 1.0, 5000, 5e4, 1, [1e5]) | {"u_range": (-1.0, 1.0)}
    plant = {"gain": 1.0, "taus": [1e5], "delay": 2}
    assert worst_gap(name, keywords, plant, 12_000, step=0.02) < 0.005


@pytest.mark.parametrize("name", LINEAR_IN_U)
def test_a_model_whose_output_lies_far_outside_y_range(name):
    keywords = design(name, 3000.0, 2e4, 5, 1.0, 0.1, 400, 2, [2e4]) | {"u_range": (-1.0, 1.0)}
    assert worst_gap(name, keywords, {"gain": 3000.0, "taus": [2e4], "delay": 5}, 3000, load=-30) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("name", LINEAR_IN_U)
def test_two_thousand_samples_of_dead_time(name):
    keywords = design(name, 2.0, 10, 20, 0.01, 0.15, 10, 3, [10, 1]) | {"u_range": (-2.0, 2.0)}
    assert worst_gap(name, keywords, {"gain": 2.1, "taus": [10, 1], "delay": 20}, 24_000) < 0.005


@pytest.mark.parametrize(
    "taus", [(1, 1), (1, 1, 1, 1), (5, 2, 0.5), (100, 3, 0.01, 0.001), (0.3, 0.2, 0.1), (3e3, 2e3, 1e3, 1e3)]
)
def test_the_blended_lags_are_the_exact_hold_however_coarse_the_sampling(taus):
    exact, states, weights = Lags(1, taus, 0, 1), [0.0] * len(taus), [*blends(1, list(taus)), 0]
    for _ in range(30):
        goal = 1
        for k, tau in enumerate(taus):
            change = -math.expm1(-1 / tau) * (goal - states[k])
            goal = states[k] + weights[k] * change
            states[k] += change
        exact.advance(1)
        assert states[-1] == pytest.approx(exact.y, rel=0.02, abs=0)
        assert abs(states[-1] - exact.y) < 1e-4
