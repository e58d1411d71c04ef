"""Bounds for a scenario that has no [tune] table.

A gain's range is wide, and searched on a logarithmic axis. Its ends come from the plant's step response and
from the ranges. No model is fitted, so the plant may be nonlinear, integrate or be unstable.
"""

import math
from collections.abc import Mapping

import numpy as np

from steadyloop_sim.laws import RECORDS
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.tuning.starts import largest_error

Bounds = tuple[float, float, float | None]  # low, high and `Knob.least`
Values = Mapping[str, float | None]

_STRONGEST = 200  # An error of half a per cent of y_range drives u across its range.
_UNSTABLE = 5  # as the loop gain one dead time into a step. An integrator's loop rings for ever at pi / 2.
_WEAKEST = 0.02  # as a loop gain
_MARGIN = 4  # The bounds reach this far past the starting gain.
_PROBE_STEPS = 100_000


def default_bounds(scenario: Scenario, starts: Values, guesses: Values) -> dict[str, Bounds]:
    """Bounds for each name in `starts` that is a gain or a tuning knob, and not part of a model.

    They reach past the start, and past `guesses`, which are trusted for the sign.
    """
    # A user's gains are known only by the names that these two laws have.
    laws = ["pid", "rtda"] if scenario.law == "python" else [scenario.controller.get("base", scenario.law)]
    ranges = {name: each for law in laws for name, each in RECORDS[law].ranges.items()}
    kinds = {name: ranges.get(name.rpartition(".")[2]) for name in starts}
    bounds: dict[str, Bounds] = {name: (*at, None) for name, at in kinds.items() if isinstance(at, tuple)}
    if "tracking.kp" in starts:
        bounds["weight"] = (0.0, max(1.0, starts["weight"] or 0), None)
    terms = {name: term for name, term in kinds.items() if isinstance(term, str)}
    if not terms:
        return bounds

    y_span, u_span = (high - low for low, high in (scenario.y_range, scenario.u_range))
    dt, duration = scenario.dt, scenario.duration
    reach, early, sign = _probe(scenario)
    signed = [name for name, term in terms.items() if term != "learning rate"]
    sign = next((math.copysign(1, guesses[name] or 0) for name in signed if guesses.get(name)), sign)
    sign = sign or math.copysign(1, next((starts[name] or 0 for name in terms if starts[name]), 1))
    late = scenario.plant.delay + dt
    unstable = _UNSTABLE / early if early else math.inf
    strong = min(_STRONGEST * u_span / y_span, unstable)
    weak = min(_WEAKEST / reach if reach else math.inf, strong / 100)
    steep = min(strong * max(duration / 20, dt), unstable * late)
    sizes = {
        "P": (weak, strong),
        "I": (min(5 * weak / duration, strong / late / 1000), strong / (late + 4 * dt)),
        "D": (min(50 * weak * dt, steep / 100), steep),
        # Near the middle of u_range, Chen's law is a PI law with kp = m u_span / 4 and ki / kp = eta m.
        "slope": (4 * weak / u_span, 4 * strong / u_span),
        "learning rate": (u_span / (4 * strong * duration), u_span / (200 * weak * dt) + y_span / dt),
    }
    for name, term in terms.items():
        least, most = sizes[term]
        for known in filter(None, (starts[name], guesses.get(name))):
            least, most = min(least, abs(known) / _MARGIN), max(most, abs(known) * _MARGIN)
        way = sign if name in signed else 1
        least, most = (way * float(f"{size:.2g}") for size in (least, most))
        bounds[name] = (min(0.0, most), max(0.0, most), least)
    return bounds


def shaping_bounds(scenario: Scenario, starts: Values, guesses: Values) -> dict[str, Bounds]:
    """Bounds for the setpoint's weight, the derivative's filter and the NPIDs' scale, if a law has them."""
    dt, error = scenario.dt, largest_error(scenario)
    ends = {
        "weight": (0.0, 1.0),
        "tf": (dt / 10, max(30 * (guesses.get("tf") or 0), dt)),
        "n": (1.0, 500.0),
        # Errors far above the scale are not integrated, and a real load may be larger than the scenario's.
        "scale": (error, 30 * error),
    }
    if scenario.wraps:  # A circle has no zero to weigh a setpoint from.
        del ends["weight"]
    bounds: dict[str, Bounds] = {}
    for name in ends.keys() & starts.keys():
        low, high = (float(f"{end:.2g}") for end in ends[name])
        if (start := starts[name]) is not None and (name != "scale" or name in scenario.controller):
            low, high = min(low, start), max(high, start)
        bounds[name] = (low, high, low or (None if name == "weight" else dt / 10))
    return bounds


def _probe(scenario: Scenario) -> tuple[float, float, float]:
    """Step the open loop. For each unit of u: how far y gets, how far in one dead time of moving, which way.

    The second is 0 for a nonlinear plant, where it would hold only at the start. The sign is 0 if y swings.
    """
    (u_low, u_high), (y_low, y_high) = scenario.u_range, scenario.y_range
    rest, steps = scenario.resting_input, min(scenario.steps, _PROBE_STEPS)
    step = math.copysign((u_high - u_low) / 10, u_high + u_low - 2 * rest)
    furthest = 1000 * (y_high - y_low) / abs(step)
    try:
        with np.errstate(all="ignore"):
            inputs = (np.full(steps, rest + share * step) for share in (0, 0.5, 1))
            still, half, full = (scenario.plant.response(u, scenario.dt) for u in inputs)
            change = (full - still) / step
            linear = np.allclose(2 * (half - still) / step, change, rtol=0.01, equal_nan=True)
    except (ValueError, ArithmeticError):  # from a user's plant
        return furthest, 0, 0
    moved = change[np.isfinite(change) & (change != 0)]
    if not len(moved):
        return 0, 0, 0
    early = np.nanmax(abs(change[: 2 * scenario.plant.delay_steps(scenario.dt) + 2])) if linear else 0
    return min(float(abs(moved).max()), furthest), min(float(early), furthest), round(np.sign(moved).mean())
