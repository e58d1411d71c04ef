"""The fit finds the plant from any record, knows how sure it is, and warns when it should."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from steadyloop_sim import simulate
from steadyloop_sim.identify import Log, fit
from steadyloop_sim.inputs.errors import InputError
from support.records import closed_loop, random_bits, respond, step_test

HEATER = {"gain": 0.8, "tau": 25, "delay": 4.2}
T = np.arange(1200) * 0.5
INPUTS = {
    "one step": np.where(T < 20, 10.0, 60.0),
    "a step down": np.where(T < 300, 60.0, 10.0),
    "a staircase": np.select([T < 20, T < 200, T < 400], [0.0, 30.0, 80.0], 50.0),
    "a pulse": 50.0 * ((T > 20) & (T < 40)),
    "a square wave": 50.0 * (T % 40 > 20),
    "random bits": 50 * random_bits(T.size, 12),
    "random levels": np.random.default_rng(2).uniform(0, 100, T.size),
    "a chirp": 50 + 40 * np.sin((T / 80) ** 2),
    "a ramp": np.clip(T - 20, 0, 60),
}


def heater(u, noise=0.0, **options):
    return respond(T, u, 0.8, [25, 1], 4.2, **options) + np.random.default_rng(0).normal(0, noise, T.size)


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("name", INPUTS)
def test_an_exact_record_gives_the_plant_exactly_and_no_warning(name):
    result = fit(Log(T, INPUTS[name], heater(INPUTS[name])))
    assert result.model.parameters == approx(HEATER, rel=1e-5)
    assert (result.model.u0, result.model.y0) == approx((INPUTS[name][0], 20))
    assert result.warnings == result.notes == []


@pytest.mark.slow
@pytest.mark.parametrize("name", INPUTS)
def test_noise_and_a_coarse_sensor_cost_little_and_raise_no_warning(name):
    result = fit(Log(T, INPUTS[name], (heater(INPUTS[name], 0.15) / 0.32).round() * 0.32))
    assert result.model.parameters == approx(HEATER, rel=0.04)
    assert result.rms_error == approx(np.hypot(0.15, 0.32 / 12**0.5), rel=0.1)
    assert result.warnings == result.notes == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gain", "tau", "delay"), [(-3e4, 2, 0), (1e-6, 5, 150), (2, 80, 0.1), (-1, 0.8, 33.3), (1, 3, 250)]
)
@pytest.mark.parametrize("name", ["one step", "random bits"])
def test_any_sign_scale_and_ratio_of_delay_to_lag(name, gain, tau, delay):
    model = fit(Log(T, INPUTS[name], respond(T, INPUTS[name], gain, [tau, 1], delay))).model
    assert (model.gain, model.tau) == approx((gain, tau), rel=1e-3)
    assert model.delay == approx(delay, abs=1e-3)


def test_uneven_and_repeated_stamps():
    u = INPUTS["random bits"]
    changes = np.flatnonzero(np.diff(u, prepend=-1))
    rows = np.sort(np.concatenate([changes, np.random.default_rng(0).integers(0, T.size, 400)]))
    assert fit(Log(T[rows], u[rows], heater(u)[rows])).model.parameters == approx(HEATER, rel=1e-5)


@pytest.mark.parametrize(("name", "first"), [("random bits", 333), ("a staircase", 60), ("a staircase", 40)])
def test_a_start_away_from_rest(name, first):
    u = INPUTS[name]
    result = fit(Log(T[first:], u[first:], heater(u, 0.1)[first:]))
    assert result.model.parameters == approx(HEATER, rel=0.02)
    assert result.model.y0 == approx(20 + 0.8 * (u[first] - u[0]), abs=0.2)
    assert "away from rest" in result.notes[0]


def test_one_step_while_the_plant_still_cools_from_the_last_test():
    u = np.select([T < 200, T < 240], [90.0, 10.0], 60.0)
    result = fit(Log(T[420:], u[420:], heater(u, 0.1)[420:]))
    assert result.model.parameters == approx(HEATER, rel=0.02)


@pytest.mark.parametrize("den", [[2, 1], [125, 30, 1]], ids=["fast", "second order"])
@pytest.mark.parametrize("rows", [1, 3, 6])
def test_a_short_baseline_is_taken_neither_for_outliers_nor_for_a_moving_start(den, rows):
    u = 50.0 * (np.arange(T.size) >= rows)
    result = fit(Log(T, u, respond(T, u, 0.8, den, 0) + np.random.default_rng(0).normal(0, 0.1, T.size)))
    assert result.model.gain == approx(0.8, rel=0.03)
    assert not any("away from rest" in note for note in result.notes)


def test_a_log_that_begins_with_its_step_needs_the_earlier_input():
    u = np.full(T.size, 50.0)
    log = Log(T, u, heater(u, before=10))
    with pytest.raises(InputError, match="give its earlier value with --initial-input"):
        fit(log)
    with pytest.raises(InputError, match="from before the step"):
        fit(log, initial_input=50)
    assert fit(log, initial_input=10).model.parameters == approx(HEATER, rel=1e-5)


@pytest.mark.parametrize(
    ("rows", "value"),
    [([0], 85), ([5, 90, 91, 700], -127), (range(300, 330), 0), ([70, 1199], 5), ([9], 1e9)],
)
def test_outliers_are_left_out_and_counted(rows, value):
    y = heater(INPUTS["one step"], 0.1)
    y[list(rows)] = value
    result = fit(Log(T, INPUTS["one step"], y))
    assert result.model.parameters == approx(HEATER, rel=0.02)
    assert np.flatnonzero(result.outliers).tolist() == list(rows)
    assert f"{len(rows)} outlier" in result.notes[0]


def test_a_short_transient_in_a_long_record_is_found():
    t = np.arange(100_000) * 0.5
    u = np.where(t < 31_000, 10.0, 60.0)
    y = respond(t, u, 0.8, [25, 1], 4.0, fine=1) + np.random.default_rng(0).normal(0, 0.2, t.size)
    assert fit(Log(t, u, y)).model.parameters == approx(HEATER | {"delay": 4.0}, rel=0.03)


@pytest.mark.parametrize(
    ("den", "lags"),
    [
        ([30 * 8, 38, 1], {"tau": 30, "tau2": 8}),
        ([100, 8, 1], {"tau": 10, "damping": 0.4}),
        ([16, 0.8, 1], {"tau": 4, "damping": 0.1}),
    ],
)
@pytest.mark.parametrize("name", ["one step", "random bits"])
def test_second_order(name, den, lags):
    y = respond(T, INPUTS[name], 0.8, den, 4.2) + np.random.default_rng(0).normal(0, 0.02, T.size)
    result = fit(Log(T, INPUTS[name], y), order=2)
    assert result.model.parameters == approx({"gain": 0.8, "delay": 4.2, **lags}, rel=0.02)
    assert all(0 < result.uncertainty[key] < 0.05 * value for key, value in result.model.parameters.items())
    assert result.warnings == []


@pytest.mark.parametrize("den", [[100, 20, 1], [25, 1]], ids=["a double lag", "a single lag"])
def test_second_order_at_the_edges_of_its_family(den):
    y = respond(T, INPUTS["one step"], 0.8, den, 4.2)
    result = fit(Log(T, INPUTS["one step"], y), order=2)
    assert np.abs(result.y_model - y).max() < 0.01
    assert np.abs(result.model.plant().response(INPUTS["one step"], 0.5) - y).max() < 0.35


@pytest.mark.slow
@pytest.mark.parametrize("memory", [0.0, 0.9], ids=["white noise", "wandering noise"])
def test_the_intervals_hold_the_truth_about_95_times_in_100_and_are_not_idle(memory):
    t, u, clean = step_test()
    ratios = []
    for seed in range(30):
        noise = lfilter([1], [1, -memory], np.random.default_rng(seed).normal(0, 0.2, t.size + 50))[50:]
        result = fit(Log(t, u, clean + noise))
        ratios += [
            abs(result.model.parameters[key] - HEATER[key]) / result.uncertainty[key] for key in HEATER
        ]
    assert np.mean(np.array(ratios) < 1) >= 0.87
    assert np.median(ratios) > 0.2  # An honest interval gives 0.34.


def test_a_record_cut_short_has_not_settled():
    assert warned(fit(Log(*step_test(rows=120, noise=0.05))), "not settled")


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize(("name", "limits"), [("one step", (0, 48)), ("a step down", (-10, 50))])
def test_a_sensor_at_the_end_of_its_range_is_noticed(name, limits, noise):
    y = heater(INPUTS[name], noise)
    assert warned(fit(Log(T, INPUTS[name], y.clip(*limits))), "is clipped at")


@pytest.mark.slow
@pytest.mark.parametrize("den", [[25, 1], [625, 500, 150, 20, 1], [100, 18, 1]])
@pytest.mark.parametrize("digits", [0, 1, 2])
def test_an_output_that_settles_on_one_reading_is_not_taken_for_clipped(den, digits):
    u = INPUTS["one step"]
    assert not warned(fit(Log(T, u, respond(T, u, 0.8, den, 4.2).round(digits))), "is clipped at")


def test_swapped_columns_are_noticed():
    u = INPUTS["one step"]
    result = fit(Log(T, heater(u, 0.1), u))
    assert warned(result, "swapped")
    with pytest.raises(InputError, match="no scenario can be made"):
        result.scenario()


@pytest.mark.parametrize("noise", [0.0, 0.3])
@pytest.mark.parametrize("name", ["one step", "a pulse", "random bits", "a staircase"])
def test_an_integrator_is_fitted_as_one_and_named_with_its_slope(name, noise):
    y = respond(T, INPUTS[name], -0.02, [1, 0], 3) + np.random.default_rng(0).normal(0, noise, T.size)
    result = fit(Log(T, INPUTS[name], y))
    assert result.model.integrating
    assert result.model.parameters == approx({"gain": -0.02, "tau": 0, "delay": 3}, rel=0.05)
    assert result.uncertainty["gain"] < 0.001
    assert [warning.split(",")[0] for warning in result.warnings] == ["The output never levels off"]
    assert warned(result, f"gain / tau = {result.model.gain:.4g}")


def test_a_motors_position_is_an_integrator_behind_a_lag():
    u = INPUTS["random bits"] - 25
    model = fit(Log(T, u, respond(T, u, 0.5, [8, 1, 0], 2, before=0)), order=2, initial_input=0).model
    assert model.integrating
    assert model.parameters == approx({"gain": 0.5, "tau": 8, "delay": 2}, rel=1e-3)


def test_a_level_that_falls_before_the_step_shows_the_input_that_would_hold_it():
    u = np.where(T < 200, 10.0, 60.0)
    y = respond(T, u, 0.02, [1, 0], 3) - 0.02 * 15 * T + np.random.default_rng(0).normal(0, 0.05, T.size)
    model = fit(Log(T, u, y)).model
    assert model.integrating
    assert [model.gain, model.delay, model.u0] == approx([0.02, 3, 25], rel=0.03)


def test_a_lag_longer_than_the_record_stays_a_lag_if_its_curve_shows():
    u = INPUTS["one step"]
    model = fit(
        Log(T, u, respond(T, u, 0.8, [2000, 1], 3) + np.random.default_rng(0).normal(0, 0.01, T.size))
    ).model
    assert not model.integrating
    assert model.tau == approx(2000, rel=0.05)


@pytest.mark.parametrize(("noise", "resolution", "rms"), [(0.3, 1e-9, 0.3), (0.0, 1.0, 12**-0.5)])
def test_the_noise_counts_scatter_and_rounding_but_not_the_models_misfit(noise, resolution, rms):
    u = INPUTS["one step"]
    y = respond(T, u, 0.8, [400, 16, 1], 0) + np.random.default_rng(0).normal(0, noise, T.size)
    result = fit(Log(T, u, (y / resolution).round() * resolution))
    assert result.rms_error > 3 * rms
    assert result.scenario().sensor.noise == approx(rms, rel=0.1)


def pi_controller(kp=2.0, limit=100):
    integral = 0.0

    def law(k, y):
        nonlocal integral
        error = (20 if k < 30 else 45) - y
        integral += kp / 25 * 0.5 * error
        return min(limit, max(0, kp * error + integral))

    return law


def thermostat():
    state = 0.0

    def law(k, y):
        nonlocal state
        state = 100.0 * (k > 10) if y < 59 else 0.0 if y > 61 else state
        return state

    return law


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("law", [pi_controller, lambda: pi_controller(6, 60), thermostat])
def test_feedback_is_noticed_without_a_setpoint_column(law, noise):
    assert warned(fit(Log(*closed_loop(law(), noise=noise))), "closed-loop")


def test_a_measured_noisy_input_is_not_taken_for_feedback():
    u = INPUTS["one step"]
    result = fit(Log(T, u + np.random.default_rng(5).normal(0, 0.5, T.size), heater(u, 0.1)))
    assert result.model.parameters == approx(HEATER, rel=0.03)
    assert result.warnings == []


def test_a_ringing_plant_fits_first_order_poorly_and_is_told_the_remedy():
    result = fit(
        Log(T, INPUTS["one step"], respond(T, INPUTS["one step"], 1, [100, 5, 1], 0)), fixed_order=True
    )
    assert warned(result, "--order 2")
    assert not result.outliers.any()


def test_an_output_that_ignores_the_input_fits_poorly():
    result = fit(Log(T, INPUTS["one step"], np.random.default_rng(0).normal(20, 1, T.size)))
    assert warned(result, "fit is poor")


def test_a_plant_faster_than_the_sampling_is_noticed():
    assert warned(fit(Log(T, INPUTS["one step"], respond(T, INPUTS["one step"], 1, [0.05, 1], 1))), "faster")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gain", "den", "delay", "scale", "order"),
    [
        (0.8, [25, 1], 4.2, 1, 1),
        (-300, [25, 1], 0, 1, 1),
        (1e-3, [2, 1], 40, 1, 1),
        (0.8, [25, 1], 4.2, 1e-4, 1),
        (0.8, [25, 1], 4.2, 300, 1),
        (0.8, [240, 38, 1], 2, 1, 2),
        (0.8, [100, 4, 1], 2, 1, 2),
        (0.02, [1, 0], 3, 1, 1),
        (-5, [1, 0], 0, 1e-3, 1),
        (0.02, [10, 1, 0], 1, 1, 2),
        (0.8, [0.01, 1], 0, 1, 1),
    ],
)
def test_the_scenario_runs_as_it_is_and_holds_its_setpoint(gain, den, delay, scale, order):
    u = INPUTS["one step"]
    result = fit(Log(T * scale, u, respond(T, u, gain, den, delay, y0=300)), order=order)
    scenario = result.scenario()
    run = simulate(scenario)
    step = run.r[0] - 300
    assert run.y[0] == approx(300, abs=abs(step) * 1e-3)
    assert np.max((run.y - run.r) / step) < 0.3
    assert run.y[[scenario.steps // 2 - 1, -1]] == approx(run.r[0], abs=0.02 * abs(step))
    assert run.warnings == run.failures == []
    assert set(scenario.expect) == {"overshoot", "final_error", "ms"}
    assert scenario.dt >= 0.5 * scale * 0.999
    assert scenario.duration / scenario.speed <= 21


@pytest.mark.parametrize(
    ("t", "u", "y"),
    [(T[::-1], T, T), (T, T[1:], T), (T, T * np.nan, T), (T[:5], T[:5], T[:5]), (T, T, T * 0)],
)
def test_arrays_that_are_no_record_are_refused(t, u, y):
    with pytest.raises(InputError):
        fit(Log(t, u, y))
