"""What each law does to a small change in y, as the board runs it: u = -C y.

These are the laws' own recurrences in z, before rounding: the trapezoid integral, the filter's exact pole,
and dead times in whole samples. The setpoint's path plays no part in a margin.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from steadyloop.laws.rtda_coefficients import fold
from steadyloop_sim.analysis.frequency import OpenLoop, Ratio, Spectrum
from steadyloop_sim.analysis.small_signal import small_signal
from steadyloop_sim.plants import Lags

Keywords = Mapping[str, Any]


class Feedback(NamedTuple):
    """`small` holds near the setpoint, and `large` far from it, where gains grow with the error.

    `inner` is a loop inside the law, which the plant cannot upset but which must be stable too.
    """

    small: Ratio
    large: Sequence[Ratio] = ()
    inner: OpenLoop | None = None


def in_force(law: str, keywords: Keywords, y: float) -> tuple[str, Keywords]:
    """The law that runs when the loop rests at `y`, and its keywords: for a schedule, the nearest point's."""
    if law != "schedule":
        return law, keywords
    point = min(keywords["points"], key=lambda point: (abs(point["at"] - y), -point["at"]))
    return keywords["law"], {**keywords, **point}


def feedback(law: str, keywords: Keywords, spectrum: Spectrum, u: float) -> Feedback:
    """For a law's constructor arguments, with its output at rest at `u`."""
    return _FORMS[law](keywords, spectrum, u)


def _terms(spectrum: Spectrum, dt: float, kp: float, ki: float, slope: float, share: float) -> Ratio:
    """P, a trapezoid I, and `slope` x the change in a sample through a filter."""
    change = spectrum.difference
    direct = kp + slope * change / spectrum.lag(share) if slope else kp
    if not ki:
        return Ratio(direct, 1.0)
    return Ratio((direct - ki * dt / 2) * change + ki * dt, change)


def _share(dt: float, tau: float) -> float:
    return -math.expm1(-dt / tau) if tau else 1.0


def _parallel(spectrum: Spectrum, keys: Keywords, kp: float, ki: float, kd: float) -> Ratio:
    dt, tf = keys["dt"], keys.get("tf")
    share = _share(dt, (abs(kd / kp) / 10 if kp else 0) if tf is None else tf)
    return _terms(spectrum, dt, kp, ki, kd * share / dt, share)


def _pid(keys: Keywords, spectrum: Spectrum, u: float) -> Feedback:
    return Feedback(_parallel(spectrum, keys, keys["kp"], keys.get("ki", 0), keys.get("kd", 0)))


def _lee(keys: Keywords, spectrum: Spectrum, u: float) -> Feedback:
    a1, a2, c1, c2, dt, n = *(keys[name] for name in ("a1", "a2", "c1", "c2", "dt")), keys.get("n", 10.0)

    def end(kp: float, ki: float, kd: float) -> Ratio:
        share = _share(dt, kd / (n * kp) if kp else 0)
        return _terms(spectrum, dt, kp, ki, kp * n * (1 - share), share)

    # c2 counts only while the error grows, so a large swing meets both derivatives.
    large = [end(a1 + a2, 0, kd) for kd in {c1, c1 + c2}] if a2 or c2 else []
    return Feedback(end(a1, keys["b"], c1), large)


def _korkmaz(keys: Keywords, spectrum: Spectrum, u: float) -> Feedback:
    a1, a2, c1, c2, dt = (keys[name] for name in ("a1", "a2", "c1", "c2", "dt"))
    large = [_terms(spectrum, dt, a1 + a2, 0, (c1 + c2) / dt, 1)] if a2 or c2 else []
    return Feedback(_terms(spectrum, dt, a1, keys["b"], c1 / dt, 1), large)


def _chen(keys: Keywords, spectrum: Spectrum, u: float) -> Feedback:
    """A PI law whose gains fade with the slope of tanh, taken no nearer a limit than a hand-over starts."""
    low, high = keys["u_range"]
    slope = 1 - min(abs(2 * u - low - high) / (high - low), 0.99) ** 2
    kp = keys["m"] * (high - low) / 4 * slope
    ki = kp * keys["eta"] * abs(keys["m"]) * slope
    return Feedback(_terms(spectrum, keys["dt"], kp + ki * keys["dt"] / 2, ki, 0, 1))


def _rtda(keys: Keywords, spectrum: Spectrum, u: float) -> Feedback:
    """u = (1 - g) x - g / gain (e - trend), where e = y - gain xd and x is u through the model's lag."""
    dt, change = keys["dt"], spectrum.difference
    share, late = _share(dt, keys["tau"]), round(keys.get("delay", 0) / dt)
    g, _, ch = fold(dt / keys["tau"], share, late, *(keys[f"theta_{knob}"] for knob in "rtda"))
    trend = (1 - ch) * change / spectrum.lag(1 - keys["theta_r"])
    waiting = -np.expm1(-1j * late * spectrum.w)
    bottom = change + g * share * spectrum.q * (waiting + trend * (1 - waiting))
    return Feedback(Ratio(g / keys["gain"] * (1 - trend) * spectrum.lag(share), bottom))


def _two_dof(keys: Keywords, spectrum: Spectrum, u: float) -> Feedback:
    inner = _model_spectrum(keys["gain"], tuple(keys["taus"]), keys.get("delay", 0), keys["dt"])
    tracking = OpenLoop(inner, _parallel(inner, keys, *keys["tracking"]))
    return Feedback(_parallel(spectrum, keys, *keys["rejection"]), inner=tracking)


@functools.lru_cache(maxsize=16)
def _model_spectrum(gain: float, taus: tuple[float, ...], delay: float, dt: float) -> Spectrum:
    return Spectrum(small_signal(Lags(gain, taus, delay=delay), dt, 0, (0, 1)))


_FORMS: dict[str, Callable[[Keywords, Spectrum, float], Feedback]] = {
    "pid": _pid,
    "npid-jin": _pid,
    "npid": _lee,
    "npid-korkmaz": _korkmaz,
    "chen": _chen,
    "rtda": _rtda,
    "two-dof": _two_dof,
}
