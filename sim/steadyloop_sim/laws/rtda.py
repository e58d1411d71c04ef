"""The RTD-A predictive law."""

import math

import numpy as np

from steadyloop.laws.rtda_coefficients import fold
from steadyloop_sim.laws import record
from steadyloop_sim.laws.record import DT, TAU, Feedback, Keywords, LawRecord, Ratio, Site, Spectrum, Table

HORIZON = 15  # samples, under the record's `gains`


def feedback(keys: Keywords, spectrum: Spectrum, u: float) -> Feedback:
    """u = (1 - g) x - g / gain (e - trend), where e = y - gain xd and x is u through the model's lag."""
    dt, change = keys["dt"], spectrum.difference
    share, late = record.lag_share(dt, keys["tau"]), round(keys.get("delay", 0) / dt)
    g, _, ch = fold(dt / keys["tau"], share, late, *(keys[f"theta_{knob}"] for knob in "rtda"))
    trend = (1 - ch) * change / spectrum.lag(1 - keys["theta_r"])
    waiting = -np.expm1(-1j * late * spectrum.w)
    bottom = change + g * share * spectrum.q * (waiting + trend * (1 - waiting))
    return Feedback(Ratio(g / keys["gain"] * (1 - trend) * spectrum.lag(share), bottom))


def start(site: Site) -> Table:
    model, w = site.model(1), site.robust_pid(derivative=False)[1]
    tau, pace = model["taus"][0], w * site.scenario.dt
    thetas = {"theta_r": math.exp(-pace), "theta_t": math.exp(-2 * pace), "theta_d": min(pace, 1)}
    thetas["theta_a"] = -math.expm1(-2 / (w * tau))
    thetas = {name: min(value, 0.9999) for name, value in thetas.items()}
    return {"gain": model["gain"], "tau": tau, "delay": model["delay"], **thetas}


def _lengths(times: int) -> Table:
    theta_a = -math.expm1((1 - times * HORIZON) * DT / TAU)
    return {"delay": times * record.DEAD_SAMPLES * DT, "theta_a": theta_a}


_RANGES = {f"theta_{knob}": (0.0, 1.0 if knob == "d" else 0.9999) for knob in "rtda"}
_GAINS = {"gain": 2.0, "tau": TAU, "theta_r": 0.8, "theta_t": 0.5, "theta_d": 0.8} | _lengths(1)
_DIALS = {"theta_r": 0.4, "theta_t": 0.7, "theta_d": 0.3, "theta_a": 0.5}
_CHECK = {"gain": 0.8, "tau": 2.0, "delay": 0.5, **_DIALS}
RECORD = LawRecord("RTD-A", feedback, start, _RANGES, _GAINS, [_CHECK], tenfold=_lengths(10), linear=True)
