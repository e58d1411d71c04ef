"""What the pytest fixture `hil` gives a test: the same loop in this process or on a board."""

import copy
import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import pytest

from steadyloop_host.errors import BoardError
from steadyloop_host.report import plots, traces
from steadyloop_host.session.board import Board
from steadyloop_host.session.loop import Session, check_speed
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.runs.result import Run
from steadyloop_sim.runs.simulation import Simulation
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.file import load_scenario

if TYPE_CHECKING:  # It loads the emulator.
    from steadyloop_host.devices import GPIODevice

__all__ = ["Hil"]

_P = ParamSpec("_P")
_T = TypeVar("_T")


def _briefly(method: Callable[_P, _T]) -> Callable[_P, _T]:
    """Show a bad input or a board's failure at the test's own line: the message has the whole cause."""

    @functools.wraps(method)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        __tracebackhide__ = True
        try:
            return method(*args, **kwargs)
        except (InputError, BoardError) as error:
            raise error.with_traceback(None) from None

    return wrapper


class Hil:
    """Made by pytest as the fixture `hil`. A controller is copied, so a test may use it again.

    Attributes:
        board (Board): The open board, or None in process.
    """

    def __init__(self, board: Board | None, folder: Path, temporary: pytest.TempPathFactory) -> None:
        self.board = board
        self._folder = folder
        self._temporary = temporary
        self._unjudged: Callable[[], Run] | None = None

    @_briefly
    def check(
        self,
        scenario: Scenario | StrPath | Run,
        controller: Any = None,
        *,
        speed: float | None = None,
        **limits: float,
    ) -> Run:
        """Run a scenario, and fail the test on a broken limit or an early stop. Returns the `Run`.

        Args:
            scenario (scenario): A `Scenario`, a built-in name, or a file: beside the test, or else in the
                working folder. For `check`, also a finished `Run`.
            controller (law): An object with `step(r, y)`. Default: the scenario's.
            speed (ratio): 1 is real time, where deadlines count. Default: lockstep, which gives the same
                trace on a board as in process.
            **limits (keywords): Keys of [expect]. Each replaces the scenario's limits on that figure; the
                others stay.
        """
        __tracebackhide__ = True
        if isinstance(scenario, Run):
            if controller is not None or speed is not None:
                raise InputError("this run is over, so it takes no controller or speed; give limits only")
            run = _judged(scenario, limits)
        else:
            # The limits go in first, so that a misspelt one is refused before the run.
            run = self.run(_with_limits(self._load(scenario), limits), controller, speed=speed)
        return self._verdict(run, f"on the {self.board.kind} board" if self.board else "in process")

    @_briefly
    def program(
        self,
        path: StrPath,
        scenario: Scenario | StrPath,
        *,
        devices: "Sequence[GPIODevice]" = (),
        beside: Sequence[Scenario | StrPath] = (),
        **limits: float,
    ) -> Run:
        """`check` for a whole program, always on the emulated Pico. The other parameters are as in `check`.

        Args:
            path (path): A main.py, or a project's folder.
            devices (devices): Your own models of parts. Default: none.
            beside (scenarios): One for each further loop. Each must keep its own limits and `limits`.
                Default: none.
        """
        __tracebackhide__ = True
        from steadyloop_host.pins.emulated import run_on_pins

        near = self._folder / path
        others = [_with_limits(self._load(each), limits) for each in beside]
        scenario = _with_limits(self._load(scenario), limits)
        try:
            run = run_on_pins(scenario, near if near.exists() else Path(path), devices=devices, beside=others)
        except BoardError as error:
            if error.run:
                self._unjudged = functools.partial(copy.copy, error.run)
            raise
        return self._verdict(run, f"with {path} on the emulated Pico")

    def _verdict(self, run: Run, where: str) -> Run:
        __tracebackhide__ = True
        self._unjudged = None
        if run.failures:
            lines = [
                *run.failures,
                *(f"warning: {text}" for text in run.warnings),
                f"scenario: {run.scenario.name}, {where}",
                f"plot: {self._plot(run)}",
            ]
            pytest.fail("\n".join(lines))
        scenario = run.scenario
        if not (scenario.expect or any(event.expect for event in scenario.events)):
            pytest.fail("nothing to check: give a limit, such as overshoot=5, or use hil.run and assert")
        return run

    @_briefly
    def run(self, scenario: Scenario | StrPath, controller: Any = None, *, speed: float | None = None) -> Run:
        """Return the `Run` for your own `assert`, and plot it if that fails.

        The parameters are as in `check`.
        """
        __tracebackhide__ = True
        loop = self.session(scenario, controller, speed=speed)
        loop.step(loop.scenario.steps)
        return loop.result()

    @_briefly
    def session(
        self, scenario: Scenario | StrPath, controller: Any = None, *, speed: float | None = None
    ) -> Session | Simulation:
        """Return a loop to drive with `step` and `change`. The parameters are as in `check`."""
        __tracebackhide__ = True
        check_speed(False, speed)
        scenario = self._load(scenario)
        loop: Session | Simulation
        if self.board:
            loop = self.board.session(scenario, controller, speed=speed)
        else:
            loop = Simulation(scenario, copy.deepcopy(controller))
        self._unjudged = loop.result
        return loop

    def _load(self, scenario: Scenario | StrPath) -> Scenario:
        """A relative path is looked for beside the test, and then in the working directory."""
        if not isinstance(scenario, Scenario) and os.path.isfile(self._folder / scenario):
            scenario = self._folder / scenario
        return load_scenario(scenario)

    def _plot_unjudged(self) -> Path | None:
        run = self._unjudged and self._unjudged()
        return self._plot(run) if run and run.steps else None

    def _plot(self, run: Run) -> Path:
        figure = traces.response_figure(run)
        figure.suptitle("\n".join(run.failures[:3]) or run.scenario.name, fontsize=10)
        path = self._temporary.mktemp("steadyloop") / "response.png"
        plots.save(figure, path)
        return path


def _with_limits(scenario: Scenario, limits: dict[str, float]) -> Scenario:
    events = [
        dataclasses.replace(event, expect={k: v for k, v in event.expect.items() if k not in limits})
        for event in scenario.events
    ]
    return scenario.replace(expect=scenario.expect | limits, events=events)


def _judged(run: Run, limits: dict[str, float]) -> Run:
    """The same trace under other limits."""
    kept = (
        "r",
        "y",
        "u",
        "step_us",
        "round_trip_us",
        "missed",
        "board",
        "warnings",
        "stopped",
        "details",
        "tripped",
        "bad_readings",
    )
    judged = Run(scenario=_with_limits(run.scenario, limits), **{name: getattr(run, name) for name in kept})
    judged.measured = run.measured
    return judged
