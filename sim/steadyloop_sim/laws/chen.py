"""The adaptive law of Chen and Peng."""

from steadyloop_sim.laws.record import Feedback, Keywords, LawRecord, Site, Spectrum, Table, terms


def feedback(keys: Keywords, spectrum: Spectrum, u: float) -> Feedback:
    """A PI law whose gains fade with the slope of tanh, taken no nearer a limit than a hand-over starts."""
    low, high = keys["u_range"]
    slope = 1 - min(abs(2 * u - low - high) / (high - low), 0.99) ** 2
    kp = keys["m"] * (high - low) / 4 * slope
    ki = kp * keys["eta"] * abs(keys["m"]) * slope
    return Feedback(terms(spectrum, keys["dt"], kp + ki * keys["dt"] / 2, ki))


def start(site: Site) -> Table:
    gains, (low, high) = site.robust_pid(derivative=False)[0], site.scenario.u_range
    m = 4 * gains["kp"] / (high - low)
    return {"m": m, "eta": gains["ki"] / gains["kp"] / abs(m)}


_RANGES, _GAINS = {"m": "slope", "eta": "learning rate"}, {"eta": 0.2, "m": 5.0}
RECORD = LawRecord("Adaptive (Chen)", feedback, start, _RANGES, _GAINS, [{"eta": 0.5, "m": 1.0}], varies=True)
