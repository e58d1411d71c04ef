"""What the page can ask for, by name. Each request is checked, and handed to the station or the guide."""

import asyncio
import dataclasses
import inspect
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from steadyloop_host.errors import BoardError
from steadyloop_host.watch import samples, step_test
from steadyloop_host.watch.facts import settings_of, tidy
from steadyloop_host.watch.guide import LAWS, Guide
from steadyloop_host.watch.live import LiveLoop
from steadyloop_host.watch.simulated import FAULTS, SimulatedLoop
from steadyloop_host.watch.station import Station
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.laws import RECORDS
from steadyloop_sim.scenario import Scenario

_COLUMNS = ("t", "r", "y", "y_low", "y_high", "u", "u_low", "u_high")
_MARKS_SHOWN = 12
_LEAST_SPREAD = 1e-100  # Rounding to over 308 decimals gives NaN.
_REQUESTS: dict[str, Callable[..., Any]] = {}


def _request(method: Callable[..., Any]) -> Callable[..., Any]:
    _REQUESTS[method.__name__] = method
    return method


class Panel:
    def __init__(self, station: Station, guide: Guide) -> None:
        self._station, self._guide = station, guide

    async def call(self, name: str, values: Any) -> Any:
        method = _REQUESTS[checks.choice("the request", name, _REQUESTS)]
        parameters = list(inspect.signature(method).parameters.values())[1:]
        required = [each.name for each in parameters if each.default is each.empty]
        checks.keys(checks.table("the request", values), [each.name for each in parameters], required)
        try:
            return await method(self, **values)
        except InputError as error:  # Its words are for a file, where text has quotes.
            words = re.sub(r", without quotes( or a unit)?", "", str(error))
            raise InputError(re.sub(r"is (''|\"\");", "is empty;", words)) from None

    @_request
    async def frame(self, span: float | None = None, end: float | None = None, columns: int = 600) -> Any:
        """The loop now, and its rows for the `span` seconds up to `end`: by default all, and the latest."""
        station = self._station
        stops = station.stops  # before the state: see Station
        loop, test = station.loop, station.test
        facts, state = loop.facts, loop.state
        now = station.now
        end = now if end is None else checks.number("end", end)
        start = 0.0 if span is None else end - checks.number("span", span, above=0)
        rows = station.view(start, end, checks.whole("columns", columns, least=10, most=4000))
        lines = _rounded(rows)
        return {
            "facts": {**vars(facts), "y_limits": facts.y_limits, "settings": settings_of(facts.controller)},
            "state": dataclasses.asdict(state)
            | {"t": now, "r": tidy(state.r, facts.y_range), "u": tidy(state.u, facts.u_range)},
            "loops": [_in_brief(each) for each in station.loops],
            "selected": station.selected,
            "laws": LAWS,
            "labels": {name: law.label for name, law in RECORDS.items()},
            "trouble": station.trouble,
            "news": station.news,
            "returns": station.returns,
            "stops": stops,
            "silent": station.silent,
            "busy": station.busy,
            "can_restart": bool(station.restart) and station.port_is_there,
            "can_undo": bool(station.earlier),
            "plant": loop.summary() if isinstance(loop, SimulatedLoop) else None,
            "test": test
            and {
                "number": station.tests,
                "began": station.test_began,
                "doing": test.doing,
                "outcome": test.outcome,
                "stepped": test.stepped,
                "set_aside": bool(test.outcome) and test is not station.best_test,
            },
            "has_log": bool(station.best_test),
            "marks": [mark for mark in list(station.marks) if start <= mark[0] <= end][-_MARKS_SHOWN:],
            "lines": dict(zip(_COLUMNS, lines, strict=False))
            | {"terms": lines[samples.TERMS :][: len(facts.terms)]},
        }

    @_request
    async def select(self, number: int) -> None:
        """Operate another of the board's loops. Each has its own tests and model."""
        checks.whole("number", number, most=len(self._station.loops) - 1)
        await asyncio.wrap_future(self._station.do(lambda: self._station.select(number), needs_loop=False))
        self._guide.select(number)

    @_request
    async def setpoint(self, value: float, seen: int | None = None) -> None:
        await self._operate(lambda: self._station.loop.aim(value), seen)

    @_request
    async def manual(self, u: float | None = None, seen: int | None = None) -> None:
        """Without `u` the loop holds its own present output, which the page knows only as it was."""
        label = "manual" * (self._station.loop.state.mode != "manual")
        await self._choose(lambda: self._station.loop.manual(u), seen, label)

    @_request
    async def output(self, u: float, seen: int | None = None) -> None:
        """A new output in manual mode. It never changes the mode."""
        checks.number("u", u)
        await self._operate(lambda: self._station.set_output(u), seen)

    @_request
    async def automatic(self, seen: int | None = None) -> None:
        await self._choose(lambda: self._station.loop.automatic(), seen, "automatic")

    @_request
    async def stop(self) -> None:
        """A rig that is out of reach may still drive its output. It is stopped when it comes back."""
        station = self._station
        done = station.stop()
        if not self._out_of_reach():  # Else the answer would wait for an attempt to reconnect.
            await asyncio.wrap_future(done)
        if self._out_of_reach():
            raise BoardError(station.trouble)

    @_request
    async def restart(self, seen: int | None = None) -> None:
        station = self._station
        if not (station.restart and station.trouble):
            raise InputError("only a board whose program has ended can be restarted")
        await self._operate(station.restart, seen, needs_loop=False)

    @_request
    async def apply(self, controller: dict[str, Any], seen: int | None = None) -> None:
        await self._operate(lambda: self._station.apply(controller), seen, "new gains")

    @_request
    async def undo(self, seen: int | None = None) -> None:
        await self._operate(self._station.undo, seen, "undo")

    @_request
    async def speed(self, value: float) -> None:
        await self._do(lambda: self._plant().set_speed(value))

    @_request
    async def load(self, value: float) -> None:
        await self._do(lambda: self._plant().set_load(value), "load")

    @_request
    async def fault(self, kind: str, seconds: float) -> None:
        label = FAULTS[checks.choice("kind", kind, FAULTS)]
        await self._do(lambda: self._plant().fault(kind, seconds), label)

    @_request
    async def end_faults(self) -> None:
        await self._do(lambda: self._plant().end_faults(), "fault ended")

    @_request
    async def reset(self) -> None:
        """Put a simulated plant in its first state. The gains stay, and so does a stop."""
        await self._do(lambda: self._station.start_afresh(self._plant().reset))

    @_request
    async def rough(self, law: str = "pid") -> Any:
        """A law's table with gains to start from, and its form. A gain is None if no model can give it."""
        loop = self._station.loop
        table = await self._guide.rough(loop.facts, law, self._own_scenario())
        return {"law": law, "controller": table, "settings": settings_of(table)}

    @_request
    async def test(
        self, start: float, end: float, hold: float | None = None, seen: int | None = None
    ) -> None:
        for name, u in (("the first u", start), ("the second u", end)):
            self._station.loop.check_output(name, u)
        await self._operate(lambda: self._station.begin_test(start, end, hold), seen, "step test")
        self._guide.warm_up()

    @_request
    async def end_test(self) -> None:
        await self._do(self._station.end_test)

    @_request
    async def fit(self, order: int | None = None) -> Any:
        return await self._guide.fit(self._finished_test(), order)

    @_request
    async def design(self, law: str, ms: float) -> Any:
        return await self._guide.design(self._station.loop.facts, law, ms)

    @_request
    async def file(self, name: str) -> Any:
        """The text of a file, which the browser saves: the server writes none."""
        loop = self._station.loop
        checks.choice("name", name, ("history.csv", "step.csv", "scenario.toml", "main.py"))
        warnings: list[str] = []
        if name == "history.csv":
            text = await asyncio.to_thread(
                step_test.csv, self._station.everything(), loop.facts, setpoint=True
            )
        elif name == "step.csv":
            text = self._guide.better_of(self._finished_test()).csv()
        elif name == "scenario.toml":
            text = self._guide.scenario(loop.facts, self._own_scenario()).to_toml()
        else:
            setpoint = tidy(loop.state.r, loop.facts.y_range)
            text, warnings = await self._guide.program(loop.facts, setpoint, self._own_scenario())
        return {"text": text, "warnings": warnings}

    async def _do(self, job: Callable[[], object], label: str = "") -> None:
        await asyncio.wrap_future(self._station.do(job, label))

    async def _operate(
        self, job: Callable[[], object], seen: int | None, label: str = "", *, needs_loop: bool = True
    ) -> None:
        """A job that a stop cancels. `seen` is the frame's `stops` when the user began the gesture."""
        seen = self._station.stops if seen is None else checks.whole("seen", seen)
        await asyncio.wrap_future(self._station.do(job, label, seen=seen, needs_loop=needs_loop))

    async def _choose(self, mode: Callable[[], object], seen: int | None, label: str) -> None:
        def choose() -> None:
            if seen is None and self._station.loop.state.mode == "stopped":
                raise InputError(
                    "the loop is stopped; to start it, send the latest frame's `stops` as `seen`"
                )
            self._station.choose_mode(mode)

        await self._operate(choose, seen, label)

    def _out_of_reach(self) -> bool:
        loop = self._station.loop
        return bool(self._station.trouble) and not (loop.state.ended or isinstance(loop, SimulatedLoop))

    def _plant(self) -> SimulatedLoop:
        if not isinstance(loop := self._station.loop, SimulatedLoop):
            raise InputError("loads, faults and the clock can be changed only on a simulated plant")
        return loop

    def _own_scenario(self) -> Scenario | None:
        return loop.scenario if isinstance(loop := self._station.loop, SimulatedLoop) else None

    def _finished_test(self) -> step_test.StepTest:
        if not (test := self._station.best_test):
            raise InputError("there is no log yet; run a step test to its end")
        return test


def _in_brief(loop: LiveLoop) -> dict[str, Any]:
    facts, state = loop.facts, loop.state
    told = {name: getattr(state, name) for name in ("y", "mode", "tripped", "running")}
    return told | {name: getattr(facts, name) for name in ("name", "y_unit", "y_range")}


def _rounded(rows: np.ndarray) -> list[np.ndarray]:
    """Each column to a millionth of its own spread, which halves the frame's text."""
    columns: list[Any] = []
    for column in rows.T:
        finite = column[np.isfinite(column)]
        spread = np.ptp(finite) or abs(finite[0]) if len(finite) else 0
        columns.append(np.round(column, 6 - math.floor(math.log10(max(spread, _LEAST_SPREAD)))))
    return columns
