"""One run of a scenario: the plant here, the controller on the board."""

import copy
import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from steadyloop.generated.sample_words import MANUAL
from steadyloop.link import protocol as wire
from steadyloop_host.boards import counts_cycles
from steadyloop_host.errors import BoardError
from steadyloop_host.link.remote import RemoteController
from steadyloop_host.link.requests import Link, Tally
from steadyloop_host.session.pacing import EmulatedTime, Lockstep, RealTime
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.runs.result import Run
from steadyloop_sim.runs.rig import Rig
from steadyloop_sim.runs.simulation import scenario_under
from steadyloop_sim.scenario import Scenario

__all__ = ["OnStep", "Session", "check_speed"]

OnStep = Callable[[float, float, float, float, bool], object]  # t, r, y, u, missed

_PRINTED_LINES = 5


def check_speed(lockstep: bool, speed: float | None) -> None:
    if speed is not None:
        checks.number("speed", speed, above=0, least=1e-6)
        if lockstep:
            raise InputError("speed scales the clock, and lockstep has none; choose one of them")


class Session(Rig):
    """Made by `Board.session`. It is a `Simulation` whose controller runs on the board."""

    def __init__(
        self,
        link: Link,
        board: dict[str, str],
        scenario: Scenario,
        controller: Any,
        *,
        lockstep: bool,
        speed: float | None,
        emulated: bool,
    ) -> None:
        check_speed(lockstep, speed)
        link.parser.text = b""
        given = controller
        if controller is None:
            controller = scenario.build_controller()
            self.controller = RemoteController(link, controller, scenario)
        else:
            scenario = scenario_under(scenario, controller)
            self.controller = RemoteController(link, controller)
        super().__init__(scenario)
        self._note_controller(given)
        self._board = board
        self._stopped: str | None = None
        if self.guard:
            self.guard.follow(copy.copy(controller))  # The board's copy has words, and no gains.
            self.controller.set_guard(self.guard)
            link.settle()
        if emulated and not counts_cycles(board["runtime"]):
            if not lockstep:
                self._notes.append("the emulated ESP32's times are not a chip's, so no deadline was judged")
            lockstep, emulated = True, False
        self._pace = _pace(link, scenario, lockstep, speed or scenario.speed, emulated)
        self._tally = link.tally = Tally()
        self._parser = link.parser
        if lockstep and (scenario.faults.latency or scenario.faults.loss):
            self._notes.append("faults.latency and faults.loss did nothing: lockstep waits for every reply")
        for caution in self._pace.cautions:
            warnings.warn(caution, stacklevel=3)

    @property
    def mode(self) -> str:
        """What judges the deadlines: "real time", "emulated time", or nothing in "lockstep"."""
        return self._pace.mode

    def step(self, count: int = 1, *, on_step: OnStep | None = None) -> None:
        """Close the loop for some samples, or as many as are left.

        Args:
            count (count): The samples. Default: 1.
            on_step (function): Called after each sample. Default: none.
        """
        if count > 0:
            self._refuse_if_done()
        self.controller.link  # noqa: B018 - raises if the board has since been given another controller
        ask = self._pace.ask
        try:
            for k in range(self.k, min(self.k + count, self.scenario.steps)):
                r, y = self.sample()
                if self._commands:
                    self.send_commands(self.controller)
                true_y = self.y
                u, step_us, round_trip_us = ask(k, r if self.manual is None else MANUAL, y)
                self.apply(self.heed(u), step_us=step_us, round_trip_us=round_trip_us)
                if on_step:
                    on_step(k * self.scenario.dt, self.r, true_y, self.u, u is None and not self.tripped)
                if self.done:
                    self._pace.finish(self.k)
                    break
        except (BoardError, InputError) as error:
            self._stopped = f"at t = {self.t:g}, {error}"
            error.run = self.result()
            raise

    def _slide(self, r: int, wraps: int) -> None:
        self.controller.link.post(wire.FEED, 1 << 16 | r, wraps)

    def result(self, *, stopped: str | None = None, **more: Any) -> Run:
        """The run so far. `stopped` says why it ended early."""
        details = {**self._pace.details(), "link": dataclasses.asdict(self._tally)}
        notes = [*self._pace.cautions, *self._pace.explanation()]
        if self._tally.interrupts:
            notes.append(f"Ctrl-C reached the board {self._tally.interrupts} times; its controller continued")
        elif not (self._stopped or self.controller.is_law) and b"\n" in self._parser.text:
            printed = self._parser.text.decode().splitlines()[-_PRINTED_LINES:]
            notes.append("\n  ".join(["the last lines that the controller printed on the board:", *printed]))
        told: dict[str, Any] = {"board": self._board, "warnings": notes, "details": details} | more
        run = super().result(stopped=stopped or self._stopped, **told)
        # A late answer moves nothing, but its times belong in the figures.
        k, step_us, round_trip_us = np.array(self._pace.late).reshape(-1, 3).T
        recorded = k < run.steps
        run.step_us[k[recorded].astype(int)] = step_us[recorded]
        run.round_trip_us[k[recorded].astype(int)] = round_trip_us[recorded]
        return run


def _pace(link: Link, scenario: Scenario, lockstep: bool, speed: float, emulated: bool) -> Lockstep:
    if emulated:
        return EmulatedTime(link, scenario.dt, speed, scenario.faults, lockstep=lockstep)
    return Lockstep(link) if lockstep else RealTime(link, scenario.dt, speed, scenario.faults)
