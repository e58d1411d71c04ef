"""So's modified two-degrees-of-freedom law."""

import functools

from steadyloop_sim.laws import pid
from steadyloop_sim.laws.record import DEAD_SAMPLES, DT, TAU, Feedback, Keywords, LawRecord, Site, Table
from steadyloop_sim.linear.frequency import OpenLoop, Spectrum
from steadyloop_sim.linear.small_signal import small_signal
from steadyloop_sim.plants import Lags


def feedback(keys: Keywords, spectrum: Spectrum, u: float) -> Feedback:
    inner = _model_spectrum(keys["gain"], tuple(keys["taus"]), keys.get("delay", 0), keys["dt"])
    tracking = OpenLoop(inner, pid.parallel(inner, keys, *keys["tracking"]))
    return Feedback(pid.parallel(spectrum, keys, *keys["rejection"]), inner=tracking)


@functools.lru_cache(maxsize=16)
def _model_spectrum(gain: float, taus: tuple[float, ...], delay: float, dt: float) -> Spectrum:
    return Spectrum(small_signal(Lags(gain, taus, delay=delay), dt, 0, (0, 1)))


def start(site: Site) -> Table:
    model, gains = site.model(4), pid.RECORD.start(site)
    both = [gains.pop(term) for term in ("kp", "ki", "kd")]
    return {"tracking": both, "rejection": both, **gains, **model}


_MODEL = {"gain": 2.0, "taus": (TAU, 0.2), "delay": DEAD_SAMPLES * DT}
_CHECK_MODEL = {"gain": 0.8, "taus": (2.0, 0.7), "delay": 0.5}
RECORD = LawRecord(
    "Two degrees of freedom",
    feedback,
    start,
    ranges=pid.RECORD.ranges,
    gains={"tracking": (1.0, 0.6, 0.05), "rejection": (1.0, 0.3, 0.05), **_MODEL},
    checks=[{"tracking": (1.9, 0.6, 0.1), "rejection": (2.4, 0.9, 0.2), "weight": 0.7, **_CHECK_MODEL}],
    tenfold={"delay": 10 * DEAD_SAMPLES * DT},
    linear=True,
)
