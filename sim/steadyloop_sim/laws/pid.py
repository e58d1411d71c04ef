"""The parallel PID law."""

from steadyloop_sim.laws.record import Feedback, Keywords, LawRecord, Ratio, Spectrum, lag_share, terms


def parallel(spectrum: Spectrum, keys: Keywords, kp: float, ki: float, kd: float) -> Ratio:
    dt, tf = keys["dt"], keys.get("tf")
    share = lag_share(dt, (abs(kd / kp) / 10 if kp else 0) if tf is None else tf)
    return terms(spectrum, dt, kp, ki, kd * share / dt, share)


def feedback(keys: Keywords, spectrum: Spectrum, u: float) -> Feedback:
    return Feedback(parallel(spectrum, keys, keys["kp"], keys.get("ki", 0), keys.get("kd", 0)))


CHECK = {"kp": 2.3, "ki": 0.7, "kd": 0.11}
_REVERSE = {name: -gain for name, gain in CHECK.items()}
RECORD = LawRecord(
    "PID",
    feedback,
    start=lambda site: site.robust_pid()[0] | {"weight": 1 if site.scenario.wraps else 0.7},
    ranges={"kp": "P", "ki": "I", "kd": "D"},
    gains={"kp": 1.0, "ki": 0.6, "kd": 0.05},
    checks=[CHECK, _REVERSE | {"weight": 0.6, "kick": True, "anti_windup": "back-calculation"}],
    linear=True,
)
