"""Reduce a linear plant to first order plus dead time (So 2021, section 3.3).

Plant and model get the same unit step, and the model is adjusted for the least integral of the absolute
difference. So searches with a genetic algorithm; a simplex from a least-squares fit needs no seed.
A plant that integrates keeps its integrator, and the rest of it is reduced.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from steadyloop_sim.identify.fitting import fit
from steadyloop_sim.identify.model import Model
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.linear.small_signal import small_signal
from steadyloop_sim.logs.log import Log
from steadyloop_sim.plants import ConicalTank, DCMotor, Lags, Plant, TransferFunction, as_plant
from steadyloop_sim.plants.base import Floats
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.timeline import Conditions

_SAMPLES = 4000
_POOR = 0.2  # of the final value


@dataclass(frozen=True, eq=False)
class Reduction:
    """Returned by `reduce_model` and `reduce_scenario`. For an integrator the responses are of the slope.

    Attributes:
        model (Model): The FOPDT model.
        iae (y s): The integral of its absolute error, after a unit step.
        worst_error (y): Its largest error.
        t (s): The times of the responses.
        y (y): The plant's unit step response.
        y_model (y): The model's.
        warnings (texts): What needs attention.
    """

    model: Model
    iae: float
    worst_error: float
    t: Floats
    y: Floats
    y_model: Floats
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """What `identify --reduce --json` prints."""
        errors = {"iae": self.iae, "worst_error": self.worst_error}
        return {
            **self.model.parameters,
            "integrating": self.model.integrating,
            **errors,
            "warnings": self.warnings,
        }


def reduce_model(plant: Any) -> Reduction:
    """Reduce a stable or integrating linear plant to a FOPDT model.

    Args:
        plant (plant): A `Plant`, a [plant] table, or a SciPy or python-control system.
    """
    plant = _linear(as_plant(plant))
    if not isinstance(plant, TransferFunction) or plant.den[-1] or not plant.num[-1]:
        return _first_order(plant)
    if len(plant.den) == len(plant.num):
        raise InputError("the plant passes its input straight through, so no lag can model it; check num")
    slope = plant.replace(den=plant.den[:-1])
    if len(slope.den) == 1:
        gain = slope.num[0] / slope.den[0]
        t = np.array([0.0, plant.delay, plant.delay, 2 * plant.delay or 1.0])
        y = np.array([0.0, 0.0, gain, gain])
        found = Reduction(Model(gain, 0.0, plant.delay, u0=plant.u0, y0=plant.y0), 0.0, 0.0, t, y, y, [])
    else:
        found = _first_order(slope)
    return replace(found, model=replace(found.model, integrating=True))


def reduce_scenario(scenario: Scenario) -> Reduction:
    """Reduce a scenario's plant to a FOPDT model. A nonlinear one is linearised at the first setpoint.

    Args:
        scenario (Scenario): It needs no gains.
    """
    plant = scenario.plant
    if isinstance(plant, Lags | TransferFunction | DCMotor):
        return reduce_model(plant)
    from scipy.signal import ss2tf

    y = (scenario.setpoints or [Conditions(scenario).setpoint])[0]
    dt = scenario.dt / 100  # So short a step moves the state by its rate times dt.
    near = small_signal(plant.replace(delay=0.0), dt, y, scenario.u_range)
    num, den = ss2tf(near.move / dt, near.push[:, None] / dt, near.read[None, :], 0.0)
    if abs(den[-1]) * scenario.duration < 1e-4 * abs(den[-2:][0]):
        den[-1] = 0.0
    return reduce_model(TransferFunction(num[0].tolist(), den.tolist(), delay=plant.delay, u0=near.u, y0=y))


def _first_order(plant: Lags | TransferFunction) -> Reduction:
    bare = plant.replace(delay=0.0, u0=0.0, y0=0.0)
    horizon = _horizon(bare)
    t = np.linspace(0.0, horizon, _SAMPLES, endpoint=False)
    y = bare.response(np.ones(_SAMPLES), t[1])
    final = y[-1]
    if abs(final) < 1e-3 * np.abs(y).max() or not final:
        raise InputError("the plant has no steady gain, so it has no FOPDT model; check num")

    def step(x: Floats) -> Floats:
        gain, tau, delay = x[0], math.exp(x[1]), abs(x[2])
        return gain * -np.expm1(-np.maximum(t / horizon - delay, 0) / tau)

    rough = fit(Log(t, np.ones(_SAMPLES), y), initial_input=0.0).model
    start = np.array([1.0, math.log(rough.tau / horizon), rough.delay / horizon])
    simplex = start + np.vstack([np.zeros(3), np.diag([0.01, 0.1, 0.1 * rough.tau / horizon])])
    options = {"initial_simplex": simplex, "xatol": 1e-9, "fatol": 1e-12, "maxfev": 2000}
    best = minimize(
        lambda x: np.mean(np.abs(y / final - step(x))),
        start,
        method="Nelder-Mead",
        bounds=[(None, None), (math.log(0.01 / _SAMPLES), 5), (None, None)],
        options=options,
    ).x

    y_model = final * step(best)
    delay = plant.delay + round(abs(float(best[2])), 7) * horizon
    model = Model(float(best[0] * final), math.exp(best[1]) * horizon, delay, u0=plant.u0, y0=plant.y0)
    errors = np.abs(y - y_model)
    warnings = []
    if errors.max() > _POOR * abs(final):
        warnings.append(
            f"The fit is poor: the model is off by up to {errors.max() / abs(final):.0%} of the final value."
            " Tune on the full plant, not on this model."
        )
    t, y, y_model = np.append(0.0, t + plant.delay), np.append(0.0, y), np.append(0.0, y_model)
    return Reduction(model, float(errors.mean() * horizon), float(errors.max()), t, y, y_model, warnings)


def _linear(plant: Plant) -> Lags | TransferFunction:
    if isinstance(plant, ConicalTank) and plant.level > 0:
        return plant.linearise(plant.level)
    if isinstance(plant, DCMotor):
        den = np.polyadd(np.polymul([plant.j, plant.b], [plant.l, plant.r]), [plant.kt * plant.kb]).tolist()
        return TransferFunction([plant.kt], den + [0.0] * (plant.output == "position"), delay=plant.delay)
    if isinstance(plant, Lags | TransferFunction):
        return plant
    raise InputError(
        f"this {plant.type} plant has no linear form to reduce; fit a model to a logged step of it instead"
    )


def _horizon(plant: Lags | TransferFunction) -> float:
    """A time by which the step response has settled to about a part in 10^5."""
    poles = -1 / np.array(plant.taus) if isinstance(plant, Lags) else np.roots(plant.den)
    if not poles.size:
        raise InputError("the plant has no lag, so there is nothing to reduce; give it a time constant")
    if np.any(poles.real >= -1e-9 * np.abs(poles)):
        raise InputError(
            "the plant is unstable or integrates twice, so it has no FOPDT model; tune on the plant itself"
        )
    lags = -1 / poles.real
    return float(10 * lags.max() + 2 * lags.sum())
