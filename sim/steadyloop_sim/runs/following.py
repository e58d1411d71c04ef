"""How y followed a setpoint that was under way, and the setpoints that it never reached."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steadyloop_sim.plants.base import Floats
from steadyloop_sim.runs.trace import Trace
from steadyloop_sim.scenario.tables import Event
from steadyloop_sim.scenario.timeline import events_by_step

_NEAR = 0.05  # of the way to a setpoint


class _Goal(NamedTuple):
    start: int  # the sample from which r makes for it
    setpoint: float
    slack: float


def under_way(trace: Trace) -> NDArray[np.bool_]:
    """The samples of each ramp, profile and move."""
    found = np.zeros(trace.steps, dtype=bool)
    for event, start, end in _changes(trace):
        if event.ramp:
            end = min(start + trace.scenario.step_at(event.ramp) + 1, end)
        elif event.speed or event.profile:
            moves = np.flatnonzero(np.diff(trace.r[start:end]))
            arrival = start + (int(moves[-1]) + 1 if len(moves) else 0)
            end = min(arrival + _last_soak(trace, event, arrival, end) + 1, end)
        else:
            continue
        found[start:end] = True
    return found


def never_reached(trace: Trace) -> Iterator[str]:
    """A warning for the first setpoint that y missed. y has until the setpoint has turned and gone on."""
    scenario = trace.scenario
    if trace.tripped or trace.stopped or scenario.wraps or not trace.steps:
        return
    visible = 3 * scenario.sensor.noise + 2 * scenario.resolution + scenario.controller.get("deadband", 0)
    goals, missed = list(_goals(trace)), []
    ways = np.diff([trace.y[0], *(goal.setpoint for goal in goals)])
    origin = float(trace.y[0])
    extremes = _nearest(trace, goals, ways)
    for at, (goal, way, nearest) in enumerate(zip(goals, ways, extremes, strict=True)):
        if nearest is not None:
            short = (goal.setpoint - nearest) * np.sign(way)
            if short > max(_NEAR * abs(goal.setpoint - origin), visible) + goal.slack:
                missed.append((goal, nearest))
        if at + 1 < len(goals) and ways[at + 1] * way < 0:
            origin = goal.setpoint
    if missed:
        goal, nearest = missed[0]
        others = f", nor {len(missed) - 1} more" * (len(missed) > 1)
        timed = any(each.ramp or (each.profile and not each.holdback) for each in scenario.events)
        remedy = "use a profile with a holdback" if timed else "allow it more time, or retune"
        yield (
            f"y never reached the setpoint {goal.setpoint:g} of t = {goal.start * scenario.dt:g}{others}: "
            f"it came only to {nearest:.4g}; {remedy}"
        )


def _nearest(trace: Trace, goals: list[_Goal], ways: Floats) -> list[float | None]:
    """How far y went towards each goal, in its time; None where that cannot be judged.

    Goals in one direction share the end of their time, so a walk from the last reads each sample twice.
    """
    in_manual = np.concatenate([[0], np.cumsum(_in_manual(trace))])
    starts = [*(goal.start for goal in goals), trace.steps]
    found: list[float | None] = [None] * len(goals)
    direction, turn, end, read_from, far = 0.0, len(goals), 0, 0, -np.inf
    for at in reversed(np.flatnonzero(ways)):
        if (sign := np.sign(ways[at])) != direction:
            end = read_from = starts[min(turn + 1, len(goals))]
            direction, far = sign, -np.inf
        far = np.max(sign * trace.y[starts[at] : read_from], initial=far)
        turn, read_from = at, starts[at]
        if end > read_from and in_manual[end] == in_manual[read_from]:
            found[at] = float(sign * far)
    return found


def _changes(trace: Trace) -> list[tuple[Event, int, int]]:
    """Each event that changes the setpoint, its sample, and that of the next."""
    due = events_by_step(trace.scenario).items()
    given = [(event, k) for k, events in due if k < trace.steps for event in events if event.setpoints]
    ends = [*(k for _, k in given[1:]), trace.steps]
    return [(event, k, end) for (event, k), end in zip(given, ends, strict=False) if end > k]


def _last_soak(trace: Trace, event: Event, arrival: int, end: int) -> int:
    """The samples for which a profile stays at its last setpoint. Holdback lengthens them."""
    if not event.profile:
        return 0
    last, seconds = event.profile[-1][0], 0.0
    for row, before in zip(event.profile[::-1], [*event.profile[-2::-1], None], strict=True):
        level = before[0] == last if before else trace.r[arrival] == trace.r[max(arrival - 1, 0)]
        seconds += sum(row[2:]) + row[1] * level
        if not level:
            break
    counted = np.cumsum(np.abs(trace.error[arrival:end]) <= (event.holdback or np.inf))
    return int(np.searchsorted(counted, round(seconds / trace.scenario.dt)))


def _goals(trace: Trace) -> Iterator[_Goal]:
    """Of a profile, those that r came to, and the one that it was making for."""
    count = (trace.scenario.y_range[1] - trace.scenario.y_range[0]) / 65535
    for event, start, end in _changes(trace):
        for setpoint in event.setpoints:
            r = trace.r[start:end]
            there = np.flatnonzero(np.abs(r - setpoint) <= count)
            if len(there) or event.holdback or end == trace.steps:
                yield _Goal(start, setpoint, event.holdback or 0)
            if not len(there):
                break
            start += int(there[0])


def _in_manual(trace: Trace) -> NDArray[np.bool_]:
    modes = {0: False}
    for k, events in events_by_step(trace.scenario).items():
        for event in events:
            if k < trace.steps and (event.manual is not None or event.automatic):
                modes[k] = not event.automatic
    return np.repeat(list(modes.values()), np.diff([*modes, trace.steps]))
