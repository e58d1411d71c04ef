"""A trace cut at its events, and the figures of each piece."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from steadyloop_sim.plants.base import Floats
from steadyloop_sim.runs import metrics
from steadyloop_sim.runs.following import under_way
from steadyloop_sim.runs.metrics import EventMetrics
from steadyloop_sim.runs.trace import Trace
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.tables import Event
from steadyloop_sim.scenario.timeline import events_by_step

# A loop passes some of its sensor's noise on to the plant. This many standard deviations cover that.
_NOISE_BAND = 2.0


@dataclass(frozen=True)
class Window:
    """From the events at one sample to the next, whose own sample closes it: y is not yet touched there."""

    events: list[Event]
    t: Floats
    r: Floats
    y: Floats
    u: Floats
    travel: float
    manual: bool  # or held safe after a trip
    moved: bool  # the setpoint is new
    tracking: float | None  # the largest error while a ramp, a profile or a move is under way


def windows(trace: Trace) -> Iterator[Window]:
    """One for each sample that has events. If the first sample has none, one with no events comes first."""
    every: dict[int, list[Event]] = {0: [], **events_by_step(trace.scenario)}
    due = {k: events for k, events in every.items() if k < trace.steps}
    manual, following = False, under_way(trace)
    for (k, events), end in zip(due.items(), [*list(due)[1:], trace.steps], strict=False):
        for event in events:
            manual = event.manual is not None or (manual and not event.automatic)
        manual = manual or bool(trace.tripped and trace.tripped.t <= trace.t[k])
        r = trace.r[k : end + 1].copy()
        r[-1] = trace.r[end - 1]
        moved = k == 0 or (any(event.setpoints for event in events) and r[-1] != trace.r[k - 1])
        travel = float(trace._moves[k:end].sum())
        y = trace._y_near(r, k)
        errors = abs(r - y)[: end - k][following[k:end]]
        tracking = float(errors.max()) if len(errors) and not manual else None
        yield Window(events, trace.t[k : end + 1], r, y, trace.u[k:end], travel, manual, moved, tracking)


def figures(window: Window, scenario: Scenario) -> EventMetrics:
    t, y, target = window.t, window.y, float(window.r[-1])
    visible, noise = 2 * scenario.resolution, _NOISE_BAND * scenario.sensor.noise
    found: dict[str, Any] = {}
    if window.manual:
        kind = "manual"
    elif any(event.profile for event in window.events):
        kind = "profile"
    elif window.moved and (way := abs(target - y[0])) > visible:
        kind, found = "setpoint", metrics.step_metrics(t, y, target, band=max(0.02, noise / way))
    else:
        kind = "disturbance"
        found = metrics.disturbance_metrics(t, y - window.r, 0, floor=max(visible, noise))
    if not window.manual:
        found["final_error"] = abs(target - float(y[-1]))
    found |= metrics.error_integrals(t, window.r - y)
    label = ", ".join(event.label for event in window.events)
    own: dict[str, Any] = {"kind": kind, "label": label, "travel": window.travel, "tracking": window.tracking}
    return EventMetrics(t=round(float(t[0]), 12), **own, **found)
