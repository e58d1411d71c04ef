"""Ask the emulated board what loop its program ran, so that a run's figures are those of that loop."""

import math
from dataclasses import dataclass
from typing import Any, Self

import steadyloop
from steadyloop_host.link.repl import Repl
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.scenario import Scenario, controllers
from steadyloop_sim.scenario.sensors import TYPES

# It looks at the loops on a timer, and at whatever guard or FastLoop main.py has a name for.
_ASK = """\
from steadyloop.loops.guard import Guard, Tripped
from steadyloop.loops.timer import _started
def _tell(loop):
    law, sample, error = loop.law, getattr(loop, "_sample", None), loop.error
    ours = type(law).__module__.startswith("steadyloop.")
    read, write = getattr(sample, "read", None), getattr(sample, "write", None)
    return dict(
        name=getattr(loop, "name", None), bad=getattr(loop.guard, "bad_readings", None),
        kind=type(law).__name__, gains=getattr(law, "gains", None) if ours else None,
        dt=loop._dt, y_range=tuple(loop._y_range), u_range=tuple(loop._u_range),
        every=getattr(read, "_pace", [None] * 2)[1], window=getattr(write, "_window", None),
        gain=getattr(write, "_settings", [None])[0],
        tripped=str(error) if isinstance(error, Tripped) else None,
        failed=repr(error) if isinstance(error, Exception) and not isinstance(error, Tripped) else None,
    )
_found = [getattr(each, "guard", each) for each in _started + list(globals().values())]
_bad = max([each.bad_readings for each in _found if isinstance(each, Guard)], default=None)
_fast = [each for each in globals().values() if type(each).__name__ == "FastLoop" and each.periods]
_loops = [_tell(loop) for loop in _started + _fast if hasattr(loop, "law")]
"""


@dataclass(frozen=True)
class Answers:
    bad_readings: int | None
    loops: list[dict[str, Any]]

    @classmethod
    def ask(cls, repl: Repl) -> Self:
        """This interrupts the program."""
        repl.enter()
        repl.exec(_ASK)
        return cls(*repl.eval("(_bad, _loops)"))

    def about(self, name: str) -> Self:
        """Of several loops, only the one with that name, if there is one."""
        named = [loop for loop in self.loops if loop["name"] == name]
        return type(self)(named[0]["bad"], named) if named and len(self.loops) > 1 else self

    def first(self, key: str) -> str | None:
        """What any loop has under "tripped" or "failed"."""
        return next(filter(None, (loop[key] for loop in self.loops)), None)

    def controller(self, scenario: Scenario) -> tuple[dict[str, Any], str | None]:
        """The [controller] of what ran, with its last gains; and if that gives no true margins, why."""
        if len(self.loops) != 1:
            count, named = len(self.loops) or "no", f" with the name {scenario.name!r}" * bool(self.loops)
            return unknown(scenario), f"the program ran {count} loops of Steadyloop's, and not one{named}"
        loop = self.loops[0]
        law = next((row[0] for row in steadyloop.LAWS if row[2] == loop["kind"]), None)
        if law is None or loop["gains"] is None:
            return unknown(scenario, loop["kind"]), f"the program's {loop['kind']} is not a built-in law"
        stated = {"dt": scenario.dt, "y_range": scenario.y_range, "u_range": scenario.u_range}
        stated |= {"window": scenario.wiring.longest_window, "gain": scenario.wiring.pair("gain", 1)}
        if TYPES[scenario.sensor.type].bus != "adc" or (loop["every"] or 1) > scenario.sensing.every:
            stated["every"] = scenario.sensing.every
        for key, value in stated.items():
            if loop[key] is not None and not _same(loop[key], value):
                name = "count of samples between readings" if key == "every" else key
                why = f"its {name} is {loop[key]} in the program and {value} in the scenario; make them agree"
                return unknown(scenario, loop["kind"]), why
        table = controllers.table_of(law, loop["gains"]) | _ranges(scenario)
        try:
            controllers.build(table, scenario.dt, scenario.plant)
        except InputError as error:
            return unknown(scenario, loop["kind"]), f"the program's gains do not suit a scenario: {error}"
        return table, None


def unknown(scenario: Scenario, kind: str = "main.py") -> dict[str, Any]:
    """The [controller] of a program whose law is not known."""
    return {"law": "python", "class": kind, **_ranges(scenario), **({"wrap": True} if scenario.wraps else {})}


def _ranges(scenario: Scenario) -> dict[str, Any]:
    return {key: scenario.controller[key] for key in controllers.RANGES}


def _same(first: Any, second: Any) -> bool:
    """To a board's precision."""
    pairs = zip(first, second, strict=True) if isinstance(second, tuple) else [(first, second)]
    return all(math.isclose(a, b, rel_tol=1e-5) for a, b in pairs)
