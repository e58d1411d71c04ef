"""The operator's part of a scenario's events, as statements for a board."""

from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from steadyloop_host.pins.source import call, literal
from steadyloop_sim.scenario import Scenario, controllers
from steadyloop_sim.scenario.steering import with_feed_forward
from steadyloop_sim.scenario.tables import FEED_FORWARD, Event
from steadyloop_sim.scenario.timeline import Conditions, events_by_step

__all__ = ["Programme", "first_setpoint", "operations", "programme"]

# From so many rows on they are text. A board compiles a statement or a tuple into ten times its size.
_MANY = 20
_OF_A_MOVE = ("speed", "accel", *FEED_FORWARD)
# The columns of a table after its time, and the statement for each row
_TABLES = {
    False: ("setpoint, seconds", "loop.ramp(setpoint, seconds)"),
    True: (
        f"position, {', '.join(_OF_A_MOVE)}",
        f"loop.move(position, {', '.join(f'{key}={key}' for key in _OF_A_MOVE)})",
    ),
}


@dataclass
class Programme:
    first: list[str] = field(default_factory=list)  # before the start
    later: list[str] = field(default_factory=list)
    data: list[str] = field(default_factory=list)  # tables that `later` reads
    gains: list[dict[str, Any]] = field(default_factory=list)  # each new [controller]

    @property
    def memory(self) -> int:
        """About the bytes that a board needs to load it. Code takes three times its length."""
        parts = "\n    ".join([*self.first, *self.later, *self.data]).split('"""')
        return len("".join(parts[1::2])) + 3 * len("".join([*parts[::2], *map(str, self.gains)]))


def programme(scenario: Scenario, serve: str) -> Programme:
    """`serve` is the function that waits."""
    found, timed = Programme(), []
    for k, events in events_by_step(scenario).items():
        lines: list[str] = []
        for event in events:
            lines += operations(scenario, event, len(found.gains))
            if event.controller:
                before = found.gains[-1] if found.gains else scenario.controller
                found.gains.append(controllers.with_gains(before, event.controller))
        if k and lines:
            timed.append((k * scenario.dt, lines, _row(scenario, events) if len(lines) == 1 else []))
        elif not k:  # The constructor has the first setpoint, unless a ramp comes before it.
            ramps = any(map(_is_gradual, events))
            found.first = [line for line in lines if ramps or not line.startswith("loop.setpoint")]

    for width, group in groupby(timed, lambda change: len(change[2])):
        changes = list(group)
        if width and len(changes) >= _MANY:
            name, (columns, statement) = f"SCHEDULE_{len(found.data) + 1}", _TABLES[width > 2]
            found.data.append(f"# t, {columns}\n{name} = {_text([[t, *row] for t, _, row in changes])}")
            body = (f"t, {columns} = map(float, row.split())", f"{serve}(until=t)", statement)
            found.later += [f"for row in StringIO({name}):", *(f"    {line}" for line in body)]
        else:
            for t, lines, _ in changes:
                found.later += [f"{serve}(until={literal(t, 't')})", *lines]
    return found


def operations(scenario: Scenario, event: Event, gains: int = 0) -> list[str]:
    """The statements that do the operator's part of an event. `gains` counts the earlier changes of gains."""

    def arguments(*values: Any) -> str:
        return f"({', '.join(literal(value, 'event') for value in values)})"

    lines, given = [], with_feed_forward(scenario, event).to_dict()
    if event.profile:
        segments = _text(event.profile) if len(event.profile) >= _MANY else _segments(event.profile)
        lines.append(call("loop.profile", _picked(given, "holdback", "timeout"), segments))
    elif event.speed:
        lines.append(call("loop.move", _picked(given, *_OF_A_MOVE), literal(event.setpoint, "setpoint")))
    elif event.ramp:
        lines.append("loop.ramp" + arguments(event.setpoint, scenario.step_at(event.ramp) * scenario.dt))
    elif event.setpoint is not None:
        lines.append(f"loop.setpoint = {literal(event.setpoint, 'setpoint')}")
    if event.limits:
        lines.append("law.limit" + arguments(*event.limits))
    if event.feedforward is not None:
        lines.append("law.feed" + arguments(event.feedforward))
    if event.controller:
        lines.append(f"law.adopt(new_gains[{gains}])")
    if event.manual is not None:
        lines.append("loop.manual" + arguments(event.manual))
    if event.automatic:
        lines.append("loop.automatic()")
    return lines


def first_setpoint(scenario: Scenario) -> float:
    events = events_by_step(scenario).get(0, ())
    given = [event.setpoint for event in events if event.setpoint is not None and not _is_gradual(event)]
    return given[-1] if given else Conditions(scenario).setpoint


def setpoints(scenario: Scenario) -> list[float]:
    """Each that the board aims at, in turn."""
    due = events_by_step(scenario).items()
    later = [event for k, events in due for event in events if k or _is_gradual(event)]
    return [first_setpoint(scenario), *(value for event in later for value in event.setpoints)]


def _is_gradual(event: Event) -> bool:
    return bool(event.ramp or event.speed or event.profile)


def _row(scenario: Scenario, events: list[Event]) -> list[Any]:
    """The numbers of a step, a ramp or a move; or none."""
    for event in events:
        if event.speed:
            move = with_feed_forward(scenario, event)
            return [event.setpoint, *(getattr(move, key) for key in _OF_A_MOVE)]
        if event.setpoint is not None:
            return [event.setpoint, scenario.step_at(event.ramp or 0) * scenario.dt]
    return []


def _picked(given: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: given[key] for key in keys if key in given}


def _segments(rows: Any) -> str:
    line = literal(list(rows), "profile")
    return (
        line if len(line) < 80 else "[\n" + "".join(f"    {literal(row, 'profile')},\n" for row in rows) + "]"
    )


def _text(rows: Any) -> str:
    return '"""\\\n' + "".join(" ".join(f"{value:.9g}" for value in row) + "\n" for row in rows) + '"""'
