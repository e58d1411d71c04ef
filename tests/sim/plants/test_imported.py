"""Plants that engineers already have: discrete and nonlinear systems, and FMUs."""

import subprocess
import sys

import control
import numpy as np
import pytest
from pytest import approx
from scipy import signal

from steadyloop_sim import InputError, Lags, Scenario, load_scenario, margins, simulate, tune
from steadyloop_sim.plants import FMU, PythonPlant, TransferFunction, as_plant

U = np.repeat([0.0, 1.0, -0.5, 2.0], 30)
G = control.tf([2, 4], [1, 4, 3])
PI = {"law": "pid", "kp": 0.8, "ki": 0.6, "y_range": [-5, 10], "u_range": [-5, 10]}


def loop(plant, **tables):
    return Scenario(
        dt=0.1, duration=30, plant=plant, controller=PI, events=[{"t": 0, "setpoint": 2}], **tables
    )


def test_a_lead_is_that_of_the_transfer_function():
    for taus in ([3.0], [3.0, 1.0]):
        same = TransferFunction([2 * 1.5, 2], np.poly(-1 / np.array(taus)) * np.prod(taus))
        assert Lags(2.0, taus, lead=1.5).response(U, 0.1) == approx(same.response(U, 0.1))


@pytest.mark.parametrize("period", [0.1, 0.025, 0.3, 0.07])
@pytest.mark.parametrize("form", [control.tf, control.ss])
def test_a_discrete_system_of_any_period_is_the_plant_that_was_sampled(period, form):
    found = as_plant(form(control.c2d(G, period)))
    assert found.response(U, 0.1) == approx(as_plant(G).response(U, 0.1), abs=1e-7)
    assert margins(loop(found)).ms == approx(margins(loop(G)).ms, rel=1e-5)


def test_poles_at_zero_are_dead_time_and_a_scenario_keeps_the_system(tmp_path):
    system = signal.dlti([0.5], [1, -0.75, 0, 0], dt=0.1)
    assert as_plant(system).response(U, 0.1) == approx(signal.dlsim(system, U)[1].ravel())
    assert as_plant(system).sampled(0.05).delay == 4
    saved = load_scenario(loop(system).save(tmp_path / "a.toml"))
    assert simulate(saved).y == approx(simulate(loop(system)).y)
    with pytest.raises(InputError, match="make dt a whole multiple"):
        as_plant(control.tf([1], [1, 0.5], 0.1)).sampled(0.05)


def tank(t, x, u, params):
    return u - params["valve"] * np.sqrt(np.maximum(x, 0))


def test_a_nonlinear_system_runs_and_has_margins_as_its_function_does():
    system = control.nlsys(tank, inputs=1, outputs=1, states=1, params={"valve": 1.0})
    given = PythonPlant(system=system, x0=[1.0], parameters={"valve": 2.0})
    own = PythonPlant(lambda x, u: u - 2 * np.sqrt(np.maximum(x, 0)), x0=[1.0])
    assert simulate(loop(given)).y == approx(simulate(loop(own)).y, abs=1e-6)
    assert margins(loop(given)).ms == approx(margins(loop(own)).ms)
    assert simulate(loop(system)).u[-1] == approx(2**0.5, abs=0.01)


def test_a_discrete_nonlinear_system_from_a_file(tmp_path):
    (tmp_path / "model.py").write_text(
        "import control\n"
        "pond = control.nlsys(lambda t, x, u, p: x + 0.05 * (u - p['k'] * x**3), inputs=1, outputs=1,"
        " states=1, params={'k': 1.0}, dt=0.05)\n"
    )
    scenario = loop({"type": "python", "file": str(tmp_path / "model.py"), "system": "pond", "k": 0.25})
    assert (simulate(scenario).u[-1], margins(scenario).points[0].u) == approx((2, 2), abs=0.01)
    with pytest.raises(InputError, match="whole multiple"):
        simulate(scenario.replace(dt=0.03))


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (control.nlsys(lambda t, x, u, p: u[0] - x, inputs=2, outputs=1, states=1), "several inputs"),
        (
            control.nlsys(lambda t, x, u, p: u - x, lambda t, x, u, p: x + u, inputs=1, outputs=1, states=1),
            "at once",
        ),
    ],
)
def test_a_nonlinear_system_that_cannot_be_a_plant_is_refused(system, message):
    with pytest.raises(InputError, match=message):
        simulate(loop(system))


OVEN = """
import math
from pythonfmu import Fmi2Causality as Is, Fmi2Slave, Fmi2Variability, Real

class Oven(Fmi2Slave):
    def __init__(self, **keywords):
        super().__init__(**keywords)
        self.power, self.heat, self.wall, self.tau = 0.0, 0.0, 0.0, 2.0
        self.register_variable(Real("power", causality=Is.input))
        self.register_variable(Real("heat", causality=Is.output))
        self.register_variable(Real("wall", causality=Is.output))
        self.register_variable(Real("tau", causality=Is.parameter, variability=Fmi2Variability.fixed))

    def do_step(self, t, dt):
        self.heat += (self.power - self.heat) * -math.expm1(-dt / self.tau)
        return True
"""


@pytest.fixture(scope="module")
def oven(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmu")
    (folder / "oven_unit.py").write_text(OVEN)
    subprocess.run([sys.executable, "-m", "pythonfmu", "build", "-f", "oven_unit.py"], cwd=folder, check=True)
    return folder / "Oven.fmu"


def test_an_fmu_runs_as_its_equations_do_and_starts_anew_in_each_run(oven):
    given = loop({"type": "fmu", "file": str(oven), "output": "heat", "tau": 3.0, "delay": 0.2})
    scenario = load_scenario(given.save(oven.with_name("oven.toml")))
    assert 'file = "Oven.fmu"' in oven.with_name("oven.toml").read_text()
    for _ in range(2):
        assert simulate(scenario).y == approx(simulate(loop(Lags(1.0, [3.0], delay=0.2))).y, abs=1e-3)
    tuning = tune(scenario, population=8, generations=5)
    assert tuning.score < tuning.start_score
    assert any("FMU has no small-signal model" in text for text in tuning.warnings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "output must name one of the FMU's real outputs: heat, wall"),
        ({"output": "haet"}, "output is 'haet'"),
        ({"output": "heat", "tua": 1}, "tua"),
        ({"file": __file__}, "not a readable FMU"),
    ],
)
def test_a_wrong_name_in_an_fmu_is_refused(oven, keys, message):
    with pytest.raises(InputError, match=message):
        simulate(loop({"type": "fmu", "file": str(oven), **keys}))


def test_without_fmpy_the_error_names_the_extra(oven, monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(InputError, match=r"steadyloop\[fmu\]"):
        FMU(oven).sampled(0.1)
