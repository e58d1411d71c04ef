"""Korkmaz's nonlinear PID law. It has the gains of Lee's, and no filter on its derivative."""

from steadyloop_sim.laws import npid
from steadyloop_sim.laws.record import Feedback, Keywords, Spectrum, terms


def feedback(keys: Keywords, spectrum: Spectrum, u: float) -> Feedback:
    a1, a2, c1, c2, dt = (keys[name] for name in ("a1", "a2", "c1", "c2", "dt"))
    large = [terms(spectrum, dt, a1 + a2, 0, (c1 + c2) / dt)] if a2 or c2 else []
    return Feedback(terms(spectrum, dt, a1, keys["b"], c1 / dt), large)


RECORD = npid.RECORD._replace(
    label="Nonlinear PID (Korkmaz)",
    feedback=feedback,
    start=lambda site: npid.like_pid(site, derivative=False),
)
