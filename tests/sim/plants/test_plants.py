"""Each plant against SciPy's solvers, on equations written here from the papers."""

import math

import control
import numba
import numpy as np
import pytest
from scipy import integrate, optimize, signal

from steadyloop_sim import CSTR, ConicalTank, DCMotor, InputError, Lags, PythonPlant, TransferFunction
from steadyloop_sim.plants import as_plant


def staircase(low, high, steps, hold, seed=1):
    return np.repeat(np.random.default_rng(seed).uniform(low, high, steps // hold), hold)


def solve(slopes, x0, u, dt, hold):
    """The state at each sample, by a tight adaptive solver restarted at each change of input."""
    rows, x, t = [], x0, np.arange(hold + 1) * dt
    for held in u[::hold]:
        solution = integrate.solve_ivp(
            lambda _, x, u: slopes(x, u), t[[0, -1]], x, "LSODA", t, args=(held,), rtol=1e-11, atol=1e-12
        )
        rows.append(solution.y.T[:-1])
        x = solution.y[:, -1]
    return np.vstack(rows)


def lsim(num, den, u, dt, delay=0):
    delayed = np.concatenate([np.zeros(delay), u])[: len(u)]
    return signal.lsim((num, den), delayed, np.arange(len(u)) * dt, interp=False)[1]


@pytest.mark.parametrize("taus", [[2.0], [10.0, 1.0], [1.0, 1.0, 1.0, 1.0], [1e-4, 500.0]])
def test_lags_with_dead_time_match_scipy(taus):
    u = staircase(-2, 2, 600, 30)
    den = np.poly([-1 / tau for tau in taus]) * np.prod(taus)
    expected = lsim([-1.5], den, u, 0.05, delay=14)
    assert Lags(-1.5, taus, delay=0.7).response(u, 0.05) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("num", "den"),
    [
        ([-2, 1], [1, 3, 3, 1]),
        ([4], [1, 0.1, 4]),
        ([1], [1, 0, 0]),
        ([1], [5, -1]),
        ([1], [0.00077, 0.0539, 1.441, 0]),
        ([1e12], np.poly([-1, -10, -100, -1e3, -1e3, -1e3])),
    ],
    ids=["inverse response", "resonant", "double integrator", "unstable", "servo", "badly scaled"],
)
def test_transfer_functions_match_scipy(num, den):
    u = staircase(-1, 1, 400, 20)
    y = TransferFunction(num, den, delay=0.1).response(u, 0.02)
    assert y == pytest.approx(lsim(num, den, u, 0.02, delay=5), abs=1e-7)


def test_feed_through_is_read_just_before_the_input_changes():
    u = staircase(-1, 1, 200, 20)
    jump = 2 * np.diff(u, prepend=0)
    y = TransferFunction([2, 1], [1, 3]).response(u, 0.02)
    assert y + jump == pytest.approx(lsim([2, 1], [1, 3], u, 0.02), abs=1e-9)


def test_no_lags_is_a_pure_dead_time():
    assert Lags(2.0, [], delay=0.2).response([1, 2, 3, 4, 5], 0.1).tolist() == [0, 0, 0, 2, 4]


@pytest.mark.parametrize("plant", [Lags(2, [3, 1]), TransferFunction([1, 2], [3, 1])])
def test_an_operating_point_shifts_the_response(plant):
    u = staircase(-1, 1, 200, 20)
    shifted = plant.replace(u0=40.0, y0=22.0, delay=0.5).response(u + 40, 0.1)
    assert shifted == pytest.approx(plant.replace(delay=0.5).response(u, 0.1) + 22, abs=1e-9)


def reactor(x, u, da=0.072, d1=0.0, d2=0.0):
    rate = da * (1 - x[0]) * math.exp(x[1] / (1 + x[1] / 20))
    return [-x[0] + rate + d1, -1.3 * x[1] + 8 * rate + 0.3 * u + d2]


@pytest.mark.parametrize("dt", [0.01, 0.5])
@pytest.mark.parametrize("changes", [{}, {"d1": -0.2, "d2": 0.2}, {"da": 0.09}])
def test_reactor_matches_scipy_through_ignition(changes, dt):
    hold = round(2 / dt)
    u = np.repeat([5.0, 5.0, -5.0, 0.0, 3.0], hold)
    expected = solve(lambda x, u: reactor(x, u, **changes), [0.144, 0.886], u, dt, hold)[:, 1]
    assert expected.max() > 7
    assert CSTR(**changes).response(u, dt) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("nudge", "ends_at"), [(-0.01, 0.886), (0.01, 4.705)])
def test_reactor_falls_off_its_middle_equilibrium(nudge, ends_at):
    x1, x2 = optimize.fsolve(reactor, [0.45, 2.75], args=(0.0,))
    assert (x1, x2) == pytest.approx((0.447, 2.752), abs=5e-4)
    assert CSTR(x0=[x1, x2 + nudge]).response(np.zeros(4000), 0.01)[-1] == pytest.approx(ends_at, abs=1e-3)


def cone(h, u):
    return (u - 4.3 * np.sqrt(h)) / (math.pi * (20 * h / 100) ** 2)


@pytest.mark.parametrize(("dt", "level"), [(1.0, 30.0), (20.0, 30.0), (1.0, 0.0), (0.01, 0.0)])
def test_tank_matches_scipy(dt, level):
    u = staircase(8, 42, 400, 40)
    expected = solve(cone, [max(level, 1e-4)], u, dt, 40)[:, 0]
    assert ConicalTank(level=level).response(u, dt) == pytest.approx(expected, abs=2e-3)


def test_tank_empties_in_the_time_torricelli_gives_and_fills_again():
    emptying = math.pi * 0.2**2 * 30**2.5 / (2.5 * 4.3)
    y = ConicalTank(level=30).response(np.repeat([0.0, -5.0, 4.3], 1000), 0.1)
    assert np.argmax(y == 0) == math.ceil(emptying / 0.1)
    assert not y[math.ceil(emptying / 0.1) : 2001].any()
    assert y[-1] == pytest.approx(1.0)


@pytest.mark.parametrize("inflow", [1e-9, 0.01, 0.3, 1.0, 3.0])
@pytest.mark.parametrize("dt", [0.01, 1.0, 100.0])
def test_a_trickle_holds_a_nearly_empty_tank_steady(inflow, dt):
    for level in (0.0, 1.0):
        y = ConicalTank(level=level).response(np.full(100, inflow), dt)
        assert y[-1] == pytest.approx((inflow / 4.3) ** 2, rel=1e-3)


def test_overflow_spills_and_the_level_falls_as_soon_as_the_inflow_does():
    y = ConicalTank(level=95).response(np.repeat([100.0, 0.0], 500), 1.0)
    assert y.max() == y[200] == y[500] == 100
    assert y[501] == pytest.approx(100 + cone(100, 0), abs=1e-4)


def test_linearised_tank_gives_the_papers_models():
    model = ConicalTank(radius=25).linearise(50)
    assert (model.gain, model.taus[0]) == pytest.approx((3.2889, 1614.4), rel=1e-4)
    u = np.full(500, model.u0 + 0.01)
    moved = ConicalTank(radius=25, level=50).response(u, 10.0) - 50
    assert moved == pytest.approx(model.response(u, 10.0) - 50, rel=2e-3)


@pytest.mark.parametrize(("output", "state"), [("position", 0), ("speed", 1)])
def test_loaded_motor_matches_scipy(output, state):
    def motor(x, u):
        return [x[1], (0.06 * x[2] - 0.0005 * x[1] - 0.03) / 0.022, (u - 2.45 * x[2] - x[1]) / 0.035]

    u = staircase(-12, 12, 400, 50)
    expected = solve(motor, [0, 0, 0], u, 0.01, 50)[:, state]
    assert DCMotor(output=output, torque=0.03).response(u, 0.01) == pytest.approx(expected, abs=1e-7)


def test_motor_without_inductance_is_one_lag():
    u = staircase(-12, 12, 200, 50)
    expected = lsim([0.06], [0.022 * 2.45, 0.0005 * 2.45 + 0.06], u, 0.01)
    assert DCMotor(output="speed", l=0).response(u, 0.01) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("plant", [Lags(2, [1, 3]), CSTR(), ConicalTank()], ids=lambda plant: plant.type)
def test_numba_compiles_the_same_dynamics(plant):
    u, model = staircase(0, 5, 300, 30), plant.sampled(0.02)
    advance, output = numba.njit(model.advance), numba.njit(model.output)
    y = []
    for held in u:
        y.append(output(model.x, model.p))
        advance(model.x, model.p, held, 0.02)
    assert y == pytest.approx(plant.response(u, 0.02), rel=1e-9)


@pytest.mark.parametrize(
    "system",
    [
        signal.lti([2, 4], [1, 4, 3]),
        signal.ZerosPolesGain([-2], [-1, -3], 2),
        signal.lti([2, 4], [1, 4, 3]).to_ss(),
        control.tf([2, 4], [1, 4, 3]),
        control.ss(control.tf([2, 4], [1, 4, 3])),
    ],
    ids=["scipy tf", "scipy zpk", "scipy ss", "control tf", "control ss"],
)
def test_scipy_and_python_control_systems_are_plants(system):
    u = staircase(-1, 1, 100, 10)
    assert as_plant(system).response(u, 0.05) == pytest.approx(lsim([2, 4], [1, 4, 3], u, 0.05), abs=1e-9)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (control.tf([1, 0, 0], [1, -0.5], True), "is not causal"),
        (control.ss(-np.eye(2), np.eye(2), np.eye(2), 0), "several inputs"),
        (control.tf([[[1]], [[2]]], [[[1, 1]], [[1, 2]]]), "several inputs"),
        (signal.lti([[0, 1], [1, 2]], [1, 1]), "several inputs"),
        (control.tf([1, 0, 0], [1, 1]), "not proper"),
        ("lags", "is not a plant"),
    ],
)
def test_systems_that_cannot_be_simulated_are_refused(system, message):
    with pytest.raises(InputError, match=message):
        as_plant(system)


def test_a_function_of_state_and_input_is_a_plant():
    u = np.repeat([5.0, -5.0], 200)
    plant = PythonPlant(reactor, x0=[0.144, 0.886], output=1, parameters={"da": 0.09})
    assert plant.response(u, 0.01) == pytest.approx(CSTR(da=0.09).response(u, 0.01), abs=1e-3)


def test_a_stiff_function_with_its_own_output_is_integrated():
    plant = PythonPlant(lambda x, u: [(u - x[0]) * 1e6, x[0] - x[1]], x0=[0, 0], output=lambda x: 3 * x[1])
    u = staircase(-1, 1, 50, 10)
    assert plant.response(u, 0.1) == pytest.approx(Lags(3, [1e-6, 1]).response(u, 0.1), abs=1e-6)
