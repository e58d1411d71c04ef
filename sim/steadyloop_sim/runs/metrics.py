"""How well a loop did. Crossings are interpolated between samples, and integrals use the trapezoid.

A time that is never reached is infinity. A figure that does not apply is None.
"""

import math
from dataclasses import dataclass

import numpy as np

from steadyloop_sim.plants.base import Floats

__all__ = ["EventMetrics", "disturbance_metrics", "error_integrals", "statistics", "step_metrics"]


@dataclass(frozen=True, kw_only=True)
class EventMetrics:
    """Found in `Run.events`: the response from one event to the next, on the plant's true output.

    Times count from the event. Crossings are interpolated, and integrals use the trapezoid rule. A figure
    that does not apply is None, and a time that is never reached is infinite. A ramp or a move counts as a
    step to its end. The bands of `settling` and `recovery` are never narrower than twice the sensor's noise.
    In manual mode, and after a trip, there are only the integrals and `travel`.

    Attributes:
        t (s): The time of the event.
        kind (text): "setpoint", "disturbance", "profile" or "manual".
        label (text): The change, in a few words.
        rise (s): Of a setpoint step: the rise time from 10 to 90 % of the way from y at the event.
        overshoot (%): Of a setpoint step: the overshoot, as a share of that way.
        undershoot (%): Of a setpoint step: how far y goes in the wrong direction.
        settling (s): Of a setpoint step: the settling time, to 2 % of the way.
        peak (y): Of a disturbance: the largest error.
        peak_time (s): The time of the peak.
        recovery (s): Of a disturbance: the last entry into 2 % of the peak, or two steps of the sensor.
        final_error (y): The size of the error at the end.
        tracking (y): The largest following error during a ramp, a profile or a move.
        travel (u): The sum of the moves of u.
        iae (y s): The integral of the absolute error.
        ise (y^2 s): The integral of the squared error.
        itae (y s^2): The integral of the absolute error times the time.
    """

    t: float
    kind: str
    label: str
    rise: float | None = None
    overshoot: float | None = None
    undershoot: float | None = None
    settling: float | None = None
    peak: float | None = None
    peak_time: float | None = None
    recovery: float | None = None
    final_error: float | None = None
    tracking: float | None = None
    travel: float | None = None
    iae: float
    ise: float
    itae: float


def error_integrals(t: Floats, error: Floats) -> dict[str, float]:
    """`iae`, `ise` and `itae`, the last weighted by the time since t[0]."""
    size, steps = np.abs(error), np.diff(t)

    def integral(values: Floats) -> float:
        return float(np.sum(steps * (values[1:] + values[:-1])) / 2)

    return {"iae": integral(size), "ise": integral(size * size), "itae": integral((t - t[:1]) * size)}


def step_metrics(
    t: Floats,
    y: Floats,
    target: float,
    *,
    start: float | None = None,
    rise: tuple[float, float] = (0.1, 0.9),
    band: float = 0.02,
) -> dict[str, float]:
    """The figures of a step from `start`, or y[0], to `target`."""
    start = y[0] if start is None else start
    progress = (y - start) / (target - start)
    low, high = (_first_reached(t, progress, level) for level in rise)
    top = int(np.argmax(progress))
    return {
        "rise": high - low if high < math.inf else math.inf,
        "overshoot": max(0.0, 100 * float(progress[top] - 1)),
        "undershoot": max(0.0, -100 * float(progress.min())),
        "settling": _last_entry(t, progress - 1, band),
        "peak_time": float(t[top] - t[0]),
    }


def disturbance_metrics(
    t: Floats, y: Floats, target: float, *, band: float = 0.02, floor: float = 0.0
) -> dict[str, float]:
    """`peak` deviation from `target`, its `peak_time`, and `recovery`: the last entry into `band` of it.

    The band is never narrower than `floor`, the smallest error that the controller can see.
    """
    deviation = y - target
    top = int(np.argmax(np.abs(deviation)))
    peak = abs(float(deviation[top]))
    return {
        "peak": peak,
        "peak_time": float(t[top] - t[0]),
        "recovery": _last_entry(t, deviation, max(band * peak, floor)),
    }


def statistics(values: Floats) -> dict[str, float] | None:
    """`median`, `p99` and `max` of the values that are not NaN; None if there are none."""
    known = values[~np.isnan(values)]
    if not len(known):
        return None
    median, p99, most = np.percentile(known, [50, 99, 100], overwrite_input=True).tolist()
    return {"median": median, "p99": p99, "max": most}


def _first_reached(t: Floats, values: Floats, level: float) -> float:
    k = int(np.argmax(values >= level))
    if values[k] < level:
        return math.inf
    return _crossing(t, values, k - 1, level) if k else 0.0


def _last_entry(t: Floats, deviation: Floats, width: float) -> float:
    outside = np.abs(deviation) > width
    if not outside.any():
        return 0.0
    if outside[-1]:
        return math.inf
    k = len(outside) - 1 - int(np.argmax(outside[::-1]))
    return _crossing(t, deviation, k, math.copysign(width, deviation[k]))


def _crossing(t: Floats, values: Floats, k: int, level: float) -> float:
    """When the line from sample k to the next passes `level`, counted from t[0]."""
    share = (level - values[k]) / (values[k + 1] - values[k])
    return float(t[k] - t[0] + share * (t[k + 1] - t[k]))
