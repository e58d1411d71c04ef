"""Lee's nonlinear PID law."""

from steadyloop_sim.laws.record import FILTER, Feedback, Keywords, LawRecord, Site, Table, lag_share, terms
from steadyloop_sim.linear.frequency import Ratio, Spectrum


def feedback(keys: Keywords, spectrum: Spectrum, u: float) -> Feedback:
    a1, a2, c1, c2, dt, n = *(keys[name] for name in ("a1", "a2", "c1", "c2", "dt")), keys.get("n", 10.0)

    def end(kp: float, ki: float, kd: float) -> Ratio:
        share = lag_share(dt, kd / (n * kp) if kp else 0)
        return terms(spectrum, dt, kp, ki, kp * n * (1 - share), share)

    # c2 counts only while the error grows, so a large swing meets both derivatives.
    large = [end(a1 + a2, 0, kd) for kd in {c1, c1 + c2}] if a2 or c2 else []
    return Feedback(end(a1, keys["b"], c1), large)


def like_pid(site: Site, *, derivative: bool) -> Table:
    gains, scale = site.robust_pid(derivative=derivative)[0], 4 * site.largest_error()
    return {"a1": gains["kp"], "a2": 0, "b": gains["ki"], "c1": gains["kd"], "c2": 0, "scale": scale}


RECORD = LawRecord(
    "Nonlinear PID",
    feedback,
    start=lambda site: like_pid(site, derivative=True) | {"n": FILTER},
    ranges={"a1": "P", "a2": "P", "b": "I", "c1": "D", "c2": "D"},
    gains={"a1": 0.8, "a2": 0.3, "b": 0.6, "c1": 0.05, "c2": 0.03},
    checks=[{"a1": 3.0, "a2": 1.1, "b": 0.9, "c1": 0.05, "c2": 0.3}],
)
