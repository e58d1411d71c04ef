"""Starting values for any law, from the plant alone.

A coarse search over the plant's frequency response finds a robust PID. Each law is then set to act like
that PID near the setpoint, and one that holds a model gets a few lags fitted to the same response.
"""

import inspect
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import steadyloop
from steadyloop_sim.analysis.operating import (
    OperatingPoint,
    noise_scale,
    operating_point,
    operating_points,
    sensor_noise,
)
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.laws import RECORDS, pid
from steadyloop_sim.laws.record import FILTER, Table
from steadyloop_sim.linear.frequency import OpenLoop
from steadyloop_sim.plants import Lags
from steadyloop_sim.plants.base import Floats
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.controllers import OF_THE_RIG
from steadyloop_sim.scenario.timeline import Conditions
from steadyloop_sim.tuning.limits import USUAL, Bounds

_STRONGEST = 50  # An error of 2 % of y_range drives u across its range.
# At the crossover, the sizes of I and of D beside P.
_INTEGRALS = (0.1, 0.3, 1.0, 5.0)
_DERIVATIVES = (0.0, 0.5, 1.5)
_CLOSE = 0.01  # rms, as a share of the plant's response


class Unsuited(InputError):
    """A law cannot control this plant."""


@dataclass
class _Site:
    """Where a law is to work, and the limits that it is to keep there. Each law's record starts from this."""

    scenario: Scenario
    points: Sequence[OperatingPoint]
    bounds: Bounds

    def robust_pid(self, *, derivative: bool = True) -> tuple[Table, float]:
        """The PID with the most integral action inside the limits, or nearest to them; and its crossover."""
        scenario, dt, noise = self.scenario, self.scenario.dt, noise_scale(self.scenario)
        spectra = list({point.spectrum: None for point in self.points})
        sign = math.copysign(1, spectra[0].plant.top[0].real)
        strongest = _STRONGEST * float(np.ptp(scenario.u_range) / np.ptp(scenario.y_range))
        slowest = min(0.5 / scenario.steps, 0.01)
        crossovers = np.geomspace(slowest, 1, round(-8 * math.log10(slowest)))
        responses = [np.interp(crossovers, s.w, abs(s.plant.top / s.plant.bottom)) for s in spectra]

        def tried(w: float, size: float, i: float, d: float) -> tuple[float, float, Table, float]:
            shape = abs(1 - 1j * i + 1j * d / (1 + 1j * d / FILTER))
            kp = sign * min(1 / (size * shape + 1e-300), strongest / max(i * w, 1))
            tf = max(d, 0.5) / w * dt / FILTER
            gains = {"kp": kp, "ki": kp * i * w / dt, "kd": kp * d / w * dt, "tf": tf}
            loops = [OpenLoop(s, pid.feedback(gains | {"dt": dt}, s, 0).small) for s in spectra]
            excess = max(
                self.bounds.excess(min(each.ms, 1e9), noise * min(each.noise_gain, 1e9)) for each in loops
            )
            # Where no PID is stable, the gentlest does least harm.
            return excess, abs(gains["ki"]) * (-1 if all(each.stable for each in loops) else 1), gains, w / dt

        shapes = list(itertools.product(_INTEGRALS, _DERIVATIVES if derivative else [0]))
        places = zip(crossovers.tolist(), np.max(responses, axis=0).tolist(), strict=True)
        found = (tried(w, size, *shape) for w, size in places for shape in shapes)
        return min(found, key=lambda each: each[:2])[2:]

    def model(self, most: int) -> Table:
        """Up to `most` lags and a dead time, like the plant at its middle operating point."""
        from scipy.optimize import least_squares

        scenario, plant, dt = self.scenario, self.scenario.plant, self.scenario.dt
        if isinstance(plant, Lags) and not plant.lead and 0 < len(plant.taus) <= most:
            return {"gain": plant.gain, "taus": list(plant.taus), "delay": plant.delay}
        if any(point.spectrum.model.unstable for point in self.points):
            raise Unsuited(
                "this law holds a model made of lags, and the plant is unstable; choose another law"
            )
        spectrum = sorted(self.points, key=lambda point: point.setpoint)[(len(self.points) - 1) // 2].spectrum
        sign = math.copysign(1, spectrum.plant.top[0].real)
        response = sign * spectrum.plant.top / spectrum.plant.bottom + 1e-300
        size, phase = np.log(abs(response)), np.unwrap(np.angle(response))
        # Feedback feels the plant up to where it lags by half a turn. An integrator passes for a slow lag.
        top = min(spectrum.w[np.argmax(phase < -math.pi) or -1], 0.5)
        w = np.geomspace(min(1 / scenario.steps, top / 30), top, 60)
        # Holding u for a sample is half a sample's delay, in the law's model as in the plant.
        wanted = np.interp(w, spectrum.w, size) + 1j * (np.interp(w, spectrum.w, phase) + w / 2)

        def misfit(x: Floats) -> Floats:
            lags = np.log(1 + 1j * np.outer(w, np.exp(x[2:]))).sum(axis=1)
            gap = x[0] - 1j * w * x[1] / top - lags - wanted
            return np.append(gap.real, gap.imag)

        fits, slowest = [], math.log(10 / w[0])
        for lags in range(1, most + 1):
            start = [wanted[0].real, 0.5, *np.linspace(-math.log(w[0]) - 1, -math.log(top), lags)]
            ends = [-np.inf, 0, *[math.log(0.1)] * lags], [np.inf, np.inf, *[slowest] * lags]
            fits.append(least_squares(misfit, start, bounds=ends))
        errors = [np.std(fit.fun) for fit in fits]
        x = next(fit.x for fit, error in zip(fits, errors, strict=True) if error <= min(errors) + _CLOSE)
        taus = sorted((dt * np.exp(x[2:])).tolist(), reverse=True)
        return {"gain": sign * math.exp(x[0]), "taus": taus, "delay": round(x[1] / top) * dt}

    def largest_error(self) -> float:
        return largest_error(self.scenario)


def under_law(scenario: Scenario, law: str) -> Scenario:
    """The scenario with another law, and no gains."""
    if any(event.controller for event in scenario.events):
        raise InputError(
            f"an event changes the gains of {scenario.law}, which {law} lacks; remove that event"
        )
    table = {"law": law, **({"base": "pid"} if law == "schedule" else {})}
    takes = inspect.signature(steadyloop.law_class(table.get("base", law))).parameters
    if scenario.wraps and "wrap" not in takes:
        raise Unsuited("this law cannot wrap y_range; choose another")
    kept = [key for key in scenario.controller if key in ("limits", *takes) and key in OF_THE_RIG]
    return scenario.replace(controller=table | {key: scenario.controller[key] for key in kept}, tune={})


def completed(scenario: Scenario, bounds: Bounds) -> Scenario:
    """The scenario with starting values for the gains that it leaves out."""
    given, guess = scenario.controller, first_guess(scenario, operating_points(scenario)[0], bounds or USUAL)
    if scenario.law != "schedule":
        return scenario.replace(controller={"law": scenario.law, **guess, **given})
    points = [
        {key: value for key, value in point.items() if key not in given} | own
        for point, own in zip(guess["points"], given.get("points", itertools.repeat({})), strict=False)
    ]
    return scenario.with_controller(base=given.get("base", "pid"), points=points, levels=None, response=None)


def first_guess(scenario: Scenario, points: Sequence[OperatingPoint], bounds: Bounds) -> Table:
    """Keys of [controller] for the scenario's law, whatever gains it has now."""
    table = scenario.controller
    if scenario.law != "schedule":
        return _guess(scenario.law, _Site(scenario, points, bounds))
    places = [point["at"] for point in table.get("points", ())] or sorted(table.get("levels", ()))
    places = places or sorted({point.setpoint for point in points})
    sites = (_Site(scenario, [operating_point(scenario, scenario.plant, at)], bounds) for at in places)
    guesses = (_guess(table.get("base", "pid"), site) for site in sites)
    return {"points": [{"at": at, **guess} for at, guess in zip(places, guesses, strict=True)]}


def _guess(law: str, site: _Site) -> Table:
    return {key: _rounded(value) for key, value in RECORDS[law].start(site).items()}


def _rounded(value: Any) -> Any:
    return [*map(_rounded, value)] if isinstance(value, list) else float(f"{value:.5g}")


def largest_error(scenario: Scenario) -> float:
    """The largest step of the setpoint, but never so small that the sensor's noise would count as one."""
    setpoints = [Conditions(scenario.replace(events=[])).setpoint, *scenario.setpoints]
    setpoints = np.clip(setpoints, *scenario.y_range).tolist() if scenario.sensing.travel else setpoints
    return float(max([np.ptp(scenario.y_range) / 20, 30 * sensor_noise(scenario), *abs(np.diff(setpoints))]))
