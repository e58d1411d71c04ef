"""The client for a served loop, on a rig or on a simulated plant: it follows the samples, and operates it."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from steadyloop import to_counts
from steadyloop.link import protocol as wire
from steadyloop_host.errors import BoardError
from steadyloop_host.link.frames import Frame
from steadyloop_host.link.requests import Link
from steadyloop_host.watch import samples
from steadyloop_host.watch.details import Details
from steadyloop_host.watch.facts import Facts, State
from steadyloop_host.watch.reports import UNNAMED, Reader, Report, Timeline, facts_of
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants import Lags
from steadyloop_sim.plants.base import Floats
from steadyloop_sim.scenario import controllers

_ANY_PLANT = Lags(1.0, [1.0])  # A law's gains are checked against its ranges alone.
_GAINS_MAX = 4096  # bytes
_PATIENCE_TO_BUILD = 90.0  # seconds: a new law takes the emulator long


class LiveLoop:
    """Made by `attach`: a loop that runs on a board. Use it from one thread.

    Call `poll` at least every few seconds, which prevents the board's timeout.

    Attributes:
        state (state): The latest `r`, `y`, `u`, `mode`, `lost` and `overruns`.
        facts (facts): Its `name`, `dt`, ranges and `controller`.
    """

    facts: Facts

    def __init__(self, link: Link, board: str, number: int = 0, *, beside: "LiveLoop | None" = None) -> None:
        self.state = State()
        self._link, self._board, self._number = link, board, number
        self._all: dict[int, Any] = beside._all if beside else {}  # the loops on this link, by number
        self._all[number] = self
        self._reader: Reader = beside._reader if beside else Reader()
        self._timeline, self._details = Timeline(), Details()
        self._reports: list[Report] = []  # not yet taken in
        self._rows: list[Floats] = []
        self._failure: BoardError | None = None
        self._revision: int | None = None  # of `facts`, which are fetched whenever a report has another
        self._stops = 0
        self._tested = False
        link.listener = self._hear
        self._command(wire.REPORT)

    def loops(self) -> "list[LiveLoop]":
        """All loops that the board serves, with this one. Poll each, to get all of its rows."""
        return [self]

    def refresh(self) -> None:
        """Bring `state` up to date now."""
        self._command(wire.REPORT)

    def poll(self, *, wait: bool = True) -> Floats:
        """Return the rows since the last call. Raises `BoardError` if the loop has ended or is disconnected.

        Args:
            wait (flag): First wait until the next report is due. Default: True.
        """
        try:
            if not self._rows and (wait or self._is_due()):
                self._advance()
        except BoardError:
            if not (self._rows and self._failure):  # Else they go first, and the next call raises.
                raise
        rows, self._rows = np.concatenate([samples.empty(), *self._rows]), []
        return rows

    def aim(self, setpoint: float) -> None:
        """Change the setpoint.

        Args:
            setpoint (y): Inside the guard's `y_limits`.
        """
        low, high = self.facts.y_limits
        if not low <= checks.number("setpoint", setpoint) <= high:
            whose = "y_range" if (low, high) == self.facts.y_range else "the guard's limits"
            raise InputError(f"setpoint is {setpoint:g}, outside {whose} of {low:g} to {high:g}")
        if self.facts.moves or self.facts.travel:
            self._link.upload(json.dumps(setpoint).encode())
            self._command(wire.MOVE)
        else:
            self._command(wire.AIM, to_counts(setpoint, self.facts.y_range))

    def manual(self, u: float | None = None) -> None:
        """Hold the output in manual mode.

        Args:
            u (u): The output. Default: the board's output when the command arrives.
        """
        if u is None:
            self._command(wire.FREEZE)
        else:
            self._command(wire.HOLD, to_counts(self.check_output("u", u), self.facts.u_range))

    def automatic(self) -> None:
        """Return to automatic mode, with bumpless transfer."""
        self._command(wire.AUTOMATIC)

    def stop(self) -> None:
        """Each of the board's loops holds its safe output until `manual` or `automatic`, and measures on."""
        self._command(wire.STOP)

    def test(self, u: float) -> None:
        """Hold `u` until `restore`, which a board calls by itself if this process goes."""
        self._tested = True
        self._command(wire.TEST, to_counts(self.check_output("u", u), self.facts.u_range))

    def restore(self) -> None:
        """Go back to the mode from before the test."""
        if self._tested:
            self._command(wire.RESTORE)
            self._tested = False

    def change(self, controller: Mapping[str, Any]) -> None:
        """Change the gains or the law, without a bump.

        Args:
            controller (dict): A [controller] table, of any built-in law.
        """
        facts = self.facts
        if facts.controller is None:
            raise InputError(f"{facts.law} is a law of your own, so its gains cannot be changed from here")
        table = checks.table("controller", controller)
        if "limits" in table:
            raise InputError(
                "set limits in the board's program, not here; they stay through a change of gains"
            )
        table = controllers.check_table(table | {"y_range": facts.y_range, "u_range": facts.u_range})
        if table["law"] == "python":
            raise InputError("law is 'python'; only a built-in law can take over a running loop")
        if controllers.build(table, facts.dt, _ANY_PLANT).wrap != facts.controller.get("wrap", False):
            raise InputError("wrap cannot change while the law runs")
        self._change(table["law"], controllers.keywords(table, facts.dt, _ANY_PLANT))

    def check_output(self, name: str, u: float) -> float:
        """Limits that were set on the law may be there to spare the plant, so they hold for the operator."""
        low, high = self.facts.limits or self.facts.u_range
        return (
            u if checks.number(name, u) == self.facts.safe else checks.number(name, u, least=low, most=high)
        )

    def _advance(self) -> None:
        """Let a little time pass, and ask for a report."""
        raise NotImplementedError

    def _is_due(self) -> bool:
        return True

    def _change(self, law: str, keywords: dict[str, Any]) -> None:
        gains = {key: value for key, value in keywords.items() if key not in ("dt", "y_range", "u_range")}
        text = json.dumps([law, gains], separators=(",", ":")).encode()
        if len(text) > _GAINS_MAX:
            raise InputError(f"these gains take {len(text):,} bytes, and a board takes {_GAINS_MAX:,}")
        link, usual = self._link, self._link.patience
        link.upload(text)
        link.patience = max(usual, _PATIENCE_TO_BUILD)
        try:
            self._command(wire.CHANGE)
        finally:
            link.patience = usual

    def _command(self, command: int, value: int = 0) -> None:
        """Have the board obey, and take in its state afterwards. Raises InputError if it refuses."""
        if self._failure:
            raise self._failure
        try:
            refusal = self._exchange(command, value)
            while not (self._reports and self._reports[-1].whole):
                self._exchange(wire.REPORT)
            latest = self._reports[-1]
            if latest.revision != self._revision:
                self._describe(self._exchange(wire.DESCRIBE), latest.loops)
            if self._details.are_old_for(next(each for each in reversed(self._reports) if each.whole)):
                self._details = Details(self._exchange(wire.DETAILS))
        except BoardError as error:
            self._failure = error
            raise
        finally:
            while self._reports and self._revision is not None:
                self._take(self._reports.pop(0))
        if refusal:
            raise InputError(f"the board refused: {refusal}")

    def _exchange(self, command: int, value: int = 0) -> str:
        link, number = self._link, self._number
        link.failure, link.parser.text = None, b""  # Ctrl-C must not keep a test from being ended.
        self._reader.pushed.clear()
        self._reader.asked = number
        size, _ = link.call(
            wire.COMMAND, number >> 2 << 17 | value, (number & 3) << 16 | self._stops << 4 | command
        )
        self._note(self._reader.close())
        return link.download(size, self._reader.pushed)

    def _describe(self, description: str, loops: int) -> None:
        self._revision, self.facts = facts_of(description, self._board)
        if self.facts.name == UNNAMED and loops > 1:
            self.facts = replace(self.facts, name=f"loop {self._number + 1}")

    def _hear(self, frame: Frame) -> None:
        where = f"the board on {self._link.channel.name}"
        if frame[0] == wire.STRANGER:
            if not frame[2]:
                raise BoardError(f"{where} has been reset.")
            raise BoardError(
                f"{where} got no request from this computer for {wire.LEASE} s, or its program left serve(). "
                "It ended any test."
            )
        self._note(self._reader.take(frame))

    def _note(self, report: Report | None) -> None:
        """Keep a report for its loop. Raises BoardError if the last running loop has ended."""
        if not report:
            return
        if loop := self._all.get(report.loop):
            loop._reports.append(report)
        if report.flags & wire.ENDED:
            ended = [each for at, each in self._all.items() if each is loop or not report.is_running(at)]
            if report.loops > 1 and any(map(report.is_running, self._all)):
                return  # The board goes on answering, and each loop's next report tells how it is.
            for each in ended if report.loops > 1 else ():
                each.state.ended, each.state.u = True, each.facts.safe
            if not ended:
                return
            kind, _, cause = self._reader.text.partition(": ")
            unknown = report.flags & wire.UNKNOWN
            output = (
                "Its output is unknown: it cannot write the safe one."
                if unknown
                else "It set the safe output."
            )
            if kind == "Tripped":
                for each in ended:
                    each.state.tripped = cause
                raise BoardError(f"the guard tripped: {cause}. {output}")
            raise BoardError(f"the loop stopped{kind and f' on {kind}: {cause}'}. {output}")

    def _take(self, report: Report) -> None:
        state, flags = self.state, report.flags
        self.facts = self._details.add_to(self.facts)
        if len(rows := self._timeline.rows(report, self.facts)):
            self._rows.append(rows)
            state.follow(rows)
        state.lost, state.thinning = self._timeline.lost, self._timeline.thinning
        if not report.whole:
            return
        state.mode = (
            "testing" if flags & wire.IN_TEST
            else "stopped" if flags & wire.IN_STOP
            else "manual" if flags & wire.IN_MANUAL
            else "automatic"
        )  # fmt: skip
        if flags & wire.ENDED:
            state.u, state.ended = np.nan if flags & wire.UNKNOWN else self.facts.safe, True
        self.facts = self.facts.limited(*report.limits)
        state.step_us, state.overruns = report.step_us, report.overruns
        state.bad_readings = report.bad_readings
        if not flags & wire.ENDED:
            self._details.update(state, report, self.facts)
        self._stops, self._latest = report.stops, report
