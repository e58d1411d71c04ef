"""What the page can ask for, by name. Each request is checked, and handed to the station or the guide."""

import asyncio
import dataclasses
import inspect
import math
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
        return await method(self, **values)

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
            "can_restart": bool(station.restart),
            "can_undo": bool(station.earlier),
            "plant": loop.summary() if isinstance(loop, SimulatedLoop) else None,
            "test": test
            and {
                "number": station.tests,
                "began": station.test_began,
                "doing": test.doing,
                "outcome": test.outcome,
                "stepped": test.stepped,
            },
            "marks": [mark for mark in list(station.marks) if start <= mark[0] <= end][-_MARKS_SHOWN:],
            "lines": dict(zip(_COLUMNS, lines, strict=False))
            | {"terms": lines[samples.TERMS :][: len(facts.terms)]},
        }

    @_request
    async def select(self, number: int) -> None:
        """Operate another of the board's loops. A model and its gains were for the last one."""
        checks.whole("number", number, most=len(self._station.loops) - 1)
        await asyncio.wrap_future(self._station.do(lambda: self._station.select(number), needs_loop=False))
        self._guide.forget()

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
    async def test(
        self, start: float, end: float, hold: float | None = None, seen: int | None = None
    ) -> None:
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
        if name == "history.csv":
            text = await asyncio.to_thread(
                step_test.csv, self._station.everything(), loop.facts, setpoint=True
            )
        elif name == "step.csv":
            text = self._finished_test().csv()
        elif name == "scenario.toml":
            text = self._guide.scenario(loop.facts).to_toml()
        else:
            text = await self._guide.program(loop.facts, tidy(loop.state.r, loop.facts.y_range))
        return {"text": text}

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

    def _finished_test(self) -> step_test.StepTest:
        if not ((test := self._station.test) and test.outcome):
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
