"""Plots of runs: the response of one, the responses of several, and the timing."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from steadyloop_host.report import plots
from steadyloop_host.report.labels import shared_units
from steadyloop_host.report.table import with_unit
from steadyloop_sim.runs.result import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["overlay_figure", "response_figure", "timing_figure"]

_MOST_EVENT_LINES = 40  # More would grey out the plot.
_MARK_COLUMNS = 600
_LIMIT: dict[str, Any] = {"color": plots.BAD, "linestyle": ":", "linewidth": 1.0}


def response_figure(run: Run) -> Figure:
    """Setpoint and output above the controller's output, with the events, limits reached and misses."""
    figure, top, bottom = _two_panels([run])
    scenario = run.scenario
    count = (scenario.y_range[1] - scenario.y_range[0]) / 65535
    if (np.abs(run.measured - run.y) > count).any():
        plots.line(top, run.t, run.measured, color="#a6cee3", linewidth=0.8, label="y as measured")
    plots.line(top, run.t, run.r, drawstyle="steps-post", label="setpoint r", **plots.SETPOINT)
    plots.line(top, run.t, run.y, color=plots.COLORS[0], label="output y")
    plots.trace(bottom, run.t, run.u, color=plots.COLORS[1], drawstyle="steps-post", label="controller's u")
    _mark_limits(top, run.y, scenario.y_span, -count, "travel" if scenario.sensing.travel else "y_range")
    _mark_limits(bottom, run.u, scenario.u_range, 1e-9 * np.ptp(scenario.u_range), "u_range")
    _mark_misses(bottom, run)
    _mark_events((top, bottom), {"": run})
    for axes in (top, bottom):
        plots.legend(axes)
    return figure


def overlay_figure(runs: Mapping[str, Run]) -> Figure:
    """Every run's output, and its controller's, on the same axes."""
    figure, top, bottom = _two_panels(runs.values())
    longest = max(runs.values(), key=lambda run: run.steps * run.scenario.dt)
    shared = all(_follows(run, longest) for run in runs.values())
    if shared:
        plots.line(top, longest.t, longest.r, drawstyle="steps-post", label="setpoint", **plots.SETPOINT)
    for label, run in runs.items():
        drawn = plots.trace(top, run.t, run.y, label=label)
        style = {"color": drawn.get_color(), "drawstyle": "steps-post"}
        plots.trace(bottom, run.t, run.u, linestyle=drawn.get_linestyle(), **style)
        if not shared:
            plots.line(top, run.t, run.r, **plots.SETPOINT | style)
    # One loop that ran away must not flatten all the others: keep to what the sensors span.
    low = min(run.scenario.y_span[0] for run in runs.values())
    high = max(run.scenario.y_span[1] for run in runs.values())
    shown_low, shown_high = top.get_ylim()
    if shown_low < high and shown_high > low:
        top.set_ylim(max(shown_low, low - (high - low) / 4), min(shown_high, high + (high - low) / 4))
    _mark_events((top, bottom), runs)
    plots.legend(top, columns=6)
    return figure


def timing_figure(run: Run, step_name: str = "step time") -> Figure:
    """Each step's computation time and round trip, against the time allowed."""
    figure, (axes,) = plots.subplots(height=2.8)
    for label, times, color in (
        ("round trip", run.round_trip_us, plots.COLORS[5]),
        (step_name, run.step_us, plots.COLORS[2]),
    ):
        timed = ~np.isnan(times)
        if timed.any():
            # The board counts whole microseconds, and zero has no place on this scale.
            plots.line(
                axes, run.t[timed], np.maximum(times[timed], 1), color=color, linewidth=0.7, label=label
            )
    if run.details.get("mode") not in (None, "lockstep"):
        axes.axhline(1e6 * run.scenario.dt / run.details.get("speed", 1), label="deadline", **_LIMIT)
    _mark_misses(axes, run)
    axes.set(yscale="log", xlabel="time, s", ylabel="µs")
    _mark_events([axes], {"": run})
    plots.legend(axes)
    return figure


def _two_panels(runs: Collection[Run]) -> tuple[Figure, Axes, Axes]:
    figure, (top, bottom) = plots.subplots(2, sharex=True, height=5.6, height_ratios=(5, 3))
    y_unit, u_unit = shared_units(run.scenario for run in runs)
    top.set(ylabel=with_unit("y", y_unit))
    bottom.set(xlabel="time, s", ylabel=with_unit("u", u_unit))
    return figure, top, bottom


def _mark_events(panels: Sequence[Axes], runs: Mapping[str, Run]) -> None:
    """The guard's trips, then the events. One that not every run has is named with a run that has it."""
    trips = [
        (run.tripped.t, f"{name}: " * (len(runs) > 1) + "guard tripped", plots.BAD)
        for name, run in runs.items()
        if run.tripped
    ]
    owners: dict[tuple[float, str], list[str]] = {}
    units = shared_units(run.scenario for run in runs.values())
    for name, run in runs.items():
        for event in run.scenario.events:
            owners.setdefault((event.t, event.label_in(*units)), []).append(name)
    end = max(run.steps * run.scenario.dt for run in runs.values())
    reached = [name for name, run in runs.items() if run.steps]
    events = [
        (t, label if set(names) >= set(reached) else f"{names[0]}: {label}", plots.GREY)
        for (t, label), names in sorted(owners.items())
        if t < end
    ]
    plots.mark_times(panels, trips + (events if len(events) <= _MOST_EVENT_LINES else []))


def _follows(run: Run, other: Run) -> bool:
    """Whether `run` has the setpoints of `other`, for as long as it lasts."""
    if not run.steps:
        return True
    index = np.searchsorted(other.t, run.t + run.scenario.dt * 1e-6, side="right") - 1
    # At another period, each change may fall one sample apart.
    allowed = np.count_nonzero(np.diff(run.r)) if run.scenario.dt != other.scenario.dt else 0
    return bool(np.count_nonzero(run.r != other.r[index]) <= allowed)


def _mark_limits(axes: Axes, values: np.ndarray, span: tuple[float, float], near: float, name: str) -> None:
    """Draw the ends of `span` that the values come within `near` of."""
    low, high = span
    label = f"end of {name}"
    for limit, reached in ((low, values <= low + near), (high, values >= high - near)):
        if reached.any():
            axes.axhline(limit, label=label, **_LIMIT)
            label = ""


def _mark_misses(axes: Axes, run: Run) -> None:
    steps = np.flatnonzero(run.missed)
    if len(steps):
        _, first = np.unique(steps * _MARK_COLUMNS // run.steps, return_index=True)
        t, foot = run.t[steps[first]], axes.get_xaxis_transform()
        axes.plot(t, [0.02] * len(t), "|", transform=foot, color=plots.BAD, label="missed deadline")
