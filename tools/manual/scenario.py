"""The reference page of a scenario's keys, from the classes that read them."""

from collections.abc import Iterator
from typing import Any

import steadyloop
from manual import markdown
from manual.docstrings import Entry, describe
from steadyloop_sim import Event, EventMetrics, Run, Scenario
from steadyloop_sim.analysis.margins import Margins
from steadyloop_sim.plants import PLANTS
from steadyloop_sim.scenario.faults import KINDS
from steadyloop_sim.scenario.sensors import TYPES
from steadyloop_sim.scenario.tables import RUN_LIMITS, Faults, GuardTable, Sensor
from steadyloop_sim.scenario.wiring import WiringTable

TABLES = {"[guard]": GuardTable, "[wiring]": WiringTable, "[faults]": Faults, "[[event]]": Event}
_INTRODUCTION = (
    "[Scenarios](../topics/scenarios.md) explains the file. The unit *y* is that of your measurement, and "
    "*u* that of your output. A file may also have `format = 1`, which every later release opens."
)
# Keys that the scenario reads itself, and does not pass to a constructor
_OF_THE_CONTROLLER = [
    Entry("law", "text", 'One of the laws below, or "python" for a class of your own.', "required"),
    Entry("limits", "u", "Low and high limits of u, inside `u_range`. An event can move them.", "`u_range`"),
    Entry("file", "path", 'With law = "python": the file. Other keys go to the constructor.', "none"),
    Entry("class", "text", 'With law = "python": the class.', "none"),
    Entry("levels", "cm", "For a schedule on a conical tank: linearise there, in place of `points`.", "none"),
    Entry("response", "s", "With `levels` and a PID: the closed-loop time constant.", "see `tank_schedule`"),
]
_OF_THE_RUN = [
    Entry("tripped_by", "s", "The guard must trip by this time. Without it, a trip fails the run."),
    Entry("step_us", "µs", "The 99th percentile of the computation time. Skipped with no board."),
    Entry("round_trip_us", "µs", "The same for the time from a request to its reply."),
]


def _keys(thing: Any, *without: str) -> str:
    entries = [each for each in describe(thing).parameters if each.name not in without]
    kept = [
        each for each in entries if not each.meaning.startswith("In Python only") and "*" not in each.name
    ]
    return markdown.parameters(kept, "Key")


def _plants() -> Iterator[str]:
    yield "## `[plant]`"
    for name, plant in PLANTS.items():
        yield f'### `type = "{name}"`'
        yield markdown.prose(describe(plant).text)
        yield _keys(plant).replace("| `parameters` | dict |", "| any other | |")


def _controller() -> Iterator[str]:
    ranges = [each for each in describe(steadyloop.IntegerLaw).parameters if each.name.endswith("_range")]
    yield "## `[controller]`"
    yield markdown.parameters([*_OF_THE_CONTROLLER, *ranges], "Key")
    for name, _, kind in steadyloop.LAWS:
        yield f'### `law = "{name}"`'
        yield markdown.prose(describe(getattr(steadyloop, kind)).text)
        yield _keys(getattr(steadyloop, kind), "dt", "y_range", "u_range").replace("| `law` |", "| `base` |")


def _sensor() -> Iterator[str]:
    yield "## `[sensor]`"
    yield markdown.prose(describe(Sensor).text)
    yield _keys(Sensor)
    for name, part in TYPES.items():
        if own := [
            each for each in describe(getattr(steadyloop, part.driver)).parameters if each.name in part.keys
        ]:
            yield f'### `type = "{name}"`'
            yield markdown.parameters(own, "Key")


def _faults() -> Iterator[str]:
    def keys(given: Any) -> str:
        return "; ".join(f"`{key}`: {'required' if value is None else value}" for key, value in given.items())

    yield "### An event's `fault`"
    yield "A fault lasts for its `seconds`, or else until the next fault of that part."
    rows = ((f"`{name}`", kind.part, kind.meaning, keys(kind.keys)) for name, kind in KINDS.items())
    yield markdown.table(("`type`", "Part", "Effect", "Keys and defaults"), rows)


def _limits() -> Iterator[str]:
    known = {each.name: each for kind in (Margins, Run, EventMetrics) for each in describe(kind).attributes}
    known |= {each.name: each for each in _OF_THE_RUN}
    yield "## `[expect]`"
    yield (
        "Each key is an upper limit. The keys down to `tracking` apply to every event that has that figure; "
        "if no event has it, the run fails. The others apply to the whole run. "
        "[`EventMetrics`](sim.md#eventmetrics) says how they are measured."
    )
    yield markdown.attributes((known[name] for name in RUN_LIMITS), "Key")


def pages() -> Iterator[tuple[str, str]]:
    top = _keys(Scenario).replace("| `events` |", "| `event` |")
    blocks = [_INTRODUCTION, "## Top level", top, *_plants(), *_controller(), *_sensor()]
    for name, table in TABLES.items():
        blocks += [f"## `{name}`", markdown.prose(describe(table).text), _keys(table)]
    yield "scenario.md", markdown.page("Scenario keys", *blocks, *_faults(), *_limits())
