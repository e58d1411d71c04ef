"""Whether a trace shows a loop that keeps oscillating, or one that runs away."""

import math
from dataclasses import replace

import numpy as np

from steadyloop_sim.plants.base import Floats
from steadyloop_sim.runs.trace import Trace
from steadyloop_sim.runs.windows import Window, windows
from steadyloop_sim.scenario import Scenario

_SHORTEST = 20  # samples: a shorter window shows too little
_DYING = 0.8  # a swing that keeps less than this of its size in each cycle is dying away


def instability(trace: Trace) -> str | None:
    """The trouble in plain words, or None. An open loop, or an injected fault, is not judged."""
    scenario, excused_until = trace.scenario, 0.0
    pieces = list(windows(trace))
    switched = "pins" in trace.details and bool(scenario.wiring.longest_window)  # Its u is the relay's pin.
    for left, window in enumerate(pieces, 1 - len(pieces)):
        lasts = [event.t + max(event.dropout or 0, event.stuck or 0) for event in window.events]
        lasts += [event.t + event.fault.get("seconds", math.inf) for event in window.events if event.fault]
        excused_until = max([excused_until, *lasts])
        if trace.tripped and trace.tripped.t <= window.t[-1]:
            break
        if window.manual or len(window.u) < _SHORTEST or excused_until > window.t[len(window.t) // 3]:
            continue
        if any(event.profile for event in window.events):  # Its own turns would pass for an oscillation.
            moves = np.flatnonzero(np.diff(window.r))
            rest = slice(int(moves[-1]) + 1 if len(moves) else 0, None)
            if len(window.u[rest]) < _SHORTEST:
                continue
            window = replace(window, t=window.t[rest], r=window.r[rest], y=window.y[rest], u=window.u[rest])
        # A loop that came back later had not run away.
        found = _oscillation(window, scenario, switched) or (not left and _runaway(window, scenario))
        if found:
            return found
    return None


def _oscillation(window: Window, scenario: Scenario, switched: bool) -> str | None:
    """A steady swing of y that the sensor cannot account for, or one of u over half its range."""
    (y_low, y_high), (u_low, u_high) = scenario.y_range, scenario.u_range
    sensor = 3 * scenario.sensor.noise + 2 * scenario.resolution + abs(scenario.faults.spike_size)
    error = window.y - window.r
    if cycle := scenario.wiring.longest_window:  # A relay's ripple is no oscillation of the loop.
        count = max(min(round(cycle / scenario.dt), len(error) // 2), 1)
        mean = np.convolve(error, np.ones(count) / count, "valid")
        ripple = (error[count - 1 :] - mean)[len(mean) // 2 :]
        error, sensor = mean, sensor + float(np.ptp(ripple)) / 2
    for name, values, floor in (
        ("y", error, max(sensor, (y_high - y_low) / 1000)),
        ("u", window.u, math.inf if switched else (u_high - u_low) / 4),
    ):
        if swing := _steady_swing(values[len(values) // 4 :], floor):
            size, period = swing
            return (
                f"the loop keeps oscillating after t = {window.t[0]:g}: "
                f"{name} swings by {size:.3g} every {period * scenario.dt:.3g} s"
            )
    return None


def _steady_swing(values: Floats, floor: float) -> tuple[float, float] | None:
    """The size and the period, in samples, of a regular swing past `floor` that lasts to the end."""
    late = values[len(values) // 3 :]
    offset = values - (late.max() + late.min()) / 2
    beyond = np.flatnonzero(np.abs(offset) > floor)
    turns = beyond[1:][np.diff(np.sign(offset[beyond])) != 0]
    if len(turns) < 4 or len(beyond) < len(values) / 4:  # Noise passes the floor only now and then.
        return None
    periods = turns[2:] - turns[:-2]
    period = float(periods.mean())
    if periods.std() > 0.3 * period or len(values) - turns[-1] > period:
        return None
    first, last = np.ptp(values[turns[0] : turns[2]]), np.ptp(values[turns[-3] : turns[-1]])
    cycles = (len(turns) - 3) / 2
    return (float(last), period) if last > first * _DYING**cycles else None


def _runaway(window: Window, scenario: Scenario) -> str | None:
    """An error that is large, is the largest yet, and grows no slower than before."""
    low, high = scenario.y_range
    error = np.abs(window.y - window.r)
    before, lately = np.diff(error[[-1 - 2 * (len(error) // 5), -1 - len(error) // 5, -1]])
    growing = lately > 0 and lately >= 0.9 * before and error[-1] >= 0.98 * error.max()
    if growing and error[-1] - error[0] > (high - low) / 10:
        end = f"y ends at {window.y[-1]:.4g} for a setpoint of {window.r[-1]:g}"
        return f"the loop runs away after t = {window.t[0]:g}: {end}"
    return None
