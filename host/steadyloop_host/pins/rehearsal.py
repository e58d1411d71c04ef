"""Trials on a scenario's plant, to learn which way it answers u, how soon, how fast, and with what ripple."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from steadyloop_sim.runs.result import Run
from steadyloop_sim.runs.simulation import Simulation, simulate
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.model import MAX_STEPS
from steadyloop_sim.scenario.timeline import Conditions, events_by_step, limits_by_step
from steadyloop_sim.scenario.wiring import SENSOR_PINS

__all__ = ["LOAD", "acts_in_reverse", "exercise", "held", "rehearse", "ripple", "sweep"]

LOAD = 0.2  # of u_range
_LONGEST = 50_000  # samples
_LEG = 8  # the longest leg of a sweep, in settling times
_HEADROOM = 0.9  # the share of the way to a limit of u that a load may take


def held(scenario: Scenario, u: float, seconds: float | None = None) -> Run:
    """The open-loop response to `u`: for so long, or else for the scenario's duration."""
    trial = _trial(_unsensed(scenario), [{"t": 0.0, "manual": u}], seconds)
    return simulate(trial, _OnOff(False))


def acts_in_reverse(scenario: Scenario) -> bool:
    """Whether more u gives less y. It goes by where two step responses end, so no dead time can hide it."""
    prompt = scenario.replace(plant=scenario.plant.replace(delay=0.0))
    low, high = (held(prompt, u).y for u in scenario.u_range)
    last = min(len(low), len(high)) - 1  # One may have diverged.
    return bool(high[last] < low[last])


def rehearse(scenario: Scenario, reverse: bool) -> Run:
    """On/off control, about the scenario's first setpoint."""
    trial = _trial(scenario, [{"t": 0.0, "setpoint": setpoint} for setpoint in scenario.setpoints[:1]])
    return simulate(trial, _OnOff(reverse))


def sweep(scenario: Scenario, reverse: bool, ends: tuple[float, float], settling: int) -> Run:
    """Full drive up to one end and down to the other, twice. A leg also ends when y has come to rest."""
    settling = min(settling, _LONGEST)
    loop = Simulation(_trial(_unsensed(scenario), [], 4 * _LEG * settling * scenario.dt), _OnOff(False))
    rest = (ends[1] - ends[0]) / 100
    for up in (True, False, True, False):
        if not loop.done:
            loop.change(manual=scenario.u_range[up != reverse])
        before = math.inf
        for k in range(settling * (1 if scenario.wraps else _LEG)):
            if loop.done or (not scenario.wraps and (loop.y >= ends[1] if up else loop.y <= ends[0])):
                break
            if k % settling == 0:
                if abs(loop.y - before) < rest:
                    break
                before = loop.y
            loop.step()
    return loop.result()


def exercise(scenario: Scenario, samples: int, change: float, lost: float) -> Iterator[Run]:
    """The scenario's law through steps both ways and a short stop, and then through loads both ways."""
    start = Conditions(scenario).setpoint
    setpoints = [setpoint for event in scenario.events for setpoint in event.setpoints]
    far = max([start, *setpoints], key=lambda r: abs(r - start))
    back = np.clip(far - np.copysign(max(abs(far - start) / 2, 5 * change), far - start), *scenario.y_range)
    steps = [("setpoint", back), ("setpoint", far), ("manual", np.clip(0, *limits_by_step(scenario)[0]))]
    for changes in (steps, [("load", way) for way in (-1, 0, 1, 0)]):
        if run := _through(
            scenario, [("setpoint", far), *changes], min(samples, MAX_STEPS // 6), change, lost
        ):
            yield run


def _through(
    scenario: Scenario, changes: Sequence[tuple[str, float]], samples: int, change: float, lost: float
) -> Run | None:
    """So many samples after each change.

    It ends before the first of them that the loop fails: by `lost`, or with u at a limit, by `change`.
    """
    low, high = limits_by_step(scenario)[0]
    first = events_by_step(scenario).get(0, ())
    events = [
        {"t": 0.0, key: value}
        for event in first
        for key, value in event.to_dict().items()
        if key in ("limits", "feedforward")
    ]
    loop = Simulation(_trial(scenario, events, 6 * samples * scenario.dt))
    idle = np.clip(0, low, high)
    load, good, u = LOAD * (scenario.u_range[1] - scenario.u_range[0]), 0, 0.0

    for key, value in changes:
        if key == "load":
            value *= min(load, _HEADROOM * (high - u if value < 0 else u - low))
        loop.change(**{key: float(value)})
        if key == "manual":
            loop.step(samples // 20)
            if not loop.done:
                loop.change(automatic=True)
        if loop.done:
            break
        loop.step(samples)
        run, end = loop.result(), slice(-samples // 10, None)
        u, error = run.u[end].mean(), abs(run.error[end]).mean()
        resting = abs(u - idle) < (high - low) / 64
        allowed = change if min(u - low, high - u) < (high - low) / 64 else lost
        if run.stopped or (error > allowed and not (resting and error < lost)):
            break
        good = loop.k
    return _first(run, good) if good else None


def ripple(scenario: Scenario, u: float) -> float:
    """How far a relay's window swings y to each side, with the output held at `u`."""
    if not scenario.wiring.longest_window:
        return 0.0
    window = scenario.step_at(scenario.wiring.longest_window)
    y = held(scenario, u, scenario.plant.delay + 10 * window * scenario.dt).y[-window - 1 :]
    return float(np.ptp(y - np.linspace(y[0], y[-1], len(y)))) / 2


def _trial(scenario: Scenario, events: list[Any], seconds: float | None = None) -> Scenario:
    duration = seconds or min(scenario.duration, _LONGEST * scenario.dt)
    return scenario.replace(duration=duration, events=events, expect={}, guard=None)


def _unsensed(scenario: Scenario) -> Scenario:
    """For an open loop, which must go on where a part's range ends."""
    wiring = {key: value for key, value in scenario.wiring.to_dict().items() if key not in SENSOR_PINS}
    return scenario.replace(sensor={}, wiring=wiring, events=[], expect={}, guard=None)


def _first(run: Run, samples: int) -> Run:
    part = Run(scenario=run.scenario, r=run.r[:samples], y=run.y[:samples], u=run.u[:samples])
    part.measured = run.measured[:samples]
    return part


class _OnOff:
    """Over all of `u_range`."""

    def __init__(self, reverse: bool) -> None:
        self._reverse = reverse

    def step(self, r: int, y: int) -> int:
        return 0xFFFF * ((y < r) != self._reverse)
