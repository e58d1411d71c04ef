"""A scenario's plant here and its controller on a board, with no end, for someone to operate.

The plant waits for each answer, so a busy computer slows the clock and misses no deadline. A twin of the law
steps here on the same integers, and tells the terms that the link does not carry.
"""

import dataclasses
import math
import time
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from steadyloop import to_counts
from steadyloop.link.server import TERMS_MAX
from steadyloop.loops.guard import U_HIGH, U_LOW
from steadyloop_host.errors import BoardError
from steadyloop_host.session.board import Board, open_board
from steadyloop_host.watch import samples
from steadyloop_host.watch.live import Facts, LiveLoop, Mode, State, table_of
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.plants.base import Floats
from steadyloop_sim.runs.commands import Adopt, Command, Feed, Resume
from steadyloop_sim.runs.rig import Rig
from steadyloop_sim.scenario import Scenario, controllers

_FAULTS = ("spike", "dropout", "loose", "stuck")
_TURN = 0.04  # seconds that a poll takes
_HURRY = 2.0  # seconds in which a long test runs e times as far, so that none is long to watch
_SPIKE = 0.2  # of y_range


@contextmanager
def simulate(scenario: Scenario, board: str, image: StrPath | None = None) -> Iterator["SimulatedLoop"]:
    with open_board(board, image=image) as opened:
        yield SimulatedLoop(opened, scenario)


class SimulatedLoop(LiveLoop):
    """The scenario's events play until the operator first changes something, and are then dropped."""

    def __init__(self, board: Board, scenario: Scenario) -> None:
        self.state = State()
        self.scenario, self.speed, self.load = scenario, scenario.speed, 0.0
        self.playing = bool(scenario.events)
        self.achieved = self.speed  # the clock's scale, as the board and the computer allow
        self._board = board
        self._rig = Rig(scenario, endless=True)
        self._twin = scenario.build_controller()
        self._remote = board.session(scenario.replace(guard=None), lockstep=True).controller
        self._feed = Feed(0)  # for the next law too
        self._before: tuple[Mode, float] = ("automatic", 0.0)
        self._tested = 0.0  # when the last test began
        self._loose_until = 0
        self._owed = 0.0  # periods
        self._last = time.perf_counter()
        own = scenario.law == "python"
        self.facts = Facts(
            name=scenario.name,
            board=f"{board.runtime}, against a simulated plant",
            dt=scenario.dt,
            y_range=scenario.y_range,
            u_range=scenario.u_range,
            safe=scenario.safe_output,
            law=scenario.controller["class"] if own else scenario.law,
            controller=None if own else table_of(scenario.law, scenario.controller_keywords()),
            terms=getattr(self._twin, "term_names", ()),
            y_unit=scenario.y_unit,
            u_unit=scenario.u_unit,
            guard=scenario.guard.to_dict() if scenario.guard else None,
            wiring=scenario.wiring.to_dict(),
        ).limited(*self._limits)

    def poll(self) -> Floats:
        rig, dt = self._rig, self.facts.dt
        if rig.done:
            raise BoardError(f"the plant diverged at t = {rig.t:g}, and starts again as the scenario has it.")
        time.sleep(max(self._last + _TURN - time.perf_counter(), 0))
        began = time.perf_counter()
        elapsed, self._last = min(began - self._last, 1.0), began
        speed = max(self.speed, (rig.t - self._tested) / _HURRY * (self.state.mode == "testing"))
        self._owed += elapsed * speed / dt
        found = []
        while self._owed >= 1 and not rig.done and time.perf_counter() < began + _TURN:
            found.append(self._step())
            self._owed -= 1
        made = len(found) * dt / elapsed if self._owed >= 1 else speed
        self.achieved += (made - self.achieved) * min(elapsed, 1)
        self._owed %= 1  # Time that was lost is not made up.

        self.facts = self.facts.limited(*self._limits)
        rows = samples.empty(len(found))
        if found:
            rows[:] = found
            self.facts.to_units(rows)
            self.state.follow(rows)
        if self.playing and not rig.tripped:
            self.state.mode = "automatic" if rig.manual is None else "manual"
            self.playing = rig.t < self.scenario.duration
            self.load = rig._now.load
        return rows

    def restore(self) -> None:
        if self.state.mode == "testing":
            self._set_mode(*self._before)
            if self.state.mode == "automatic":  # from the test's first u, as on a board
                self._rig.take_commands()
                self._send(Resume(to_counts(self._before[1], self.facts.u_range)))

    def summary(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("speed", "achieved", "load", "playing")}
        scenario = self.scenario
        return own | {
            "usual_speed": scenario.speed,
            "duration": scenario.duration,
            "about": scenario.description,
        }

    def set_speed(self, speed: float) -> None:
        self.speed = self.achieved = checks.number("speed", speed, least=1e-6, most=1e6)

    def set_load(self, load: float) -> None:
        """Add this much to the plant's input, unseen by the controller."""
        span = self.facts.u_range[1] - self.facts.u_range[0]
        self._operate(load=checks.number("load", load, least=-span, most=span))
        self.load = load

    def fault(self, kind: str, seconds: float) -> None:
        """One bad reading; or for that long a frozen sensor, one that reads lowest, or a stuck actuator."""
        checks.choice("fault", kind, _FAULTS)
        checks.number("seconds", seconds, above=0, most=1e9)
        if kind == "loose":
            self._loose_until = self._rig.k + max(round(seconds / self.facts.dt), 1)
        elif kind == "spike":
            self._operate(spike=_SPIKE * (self.facts.y_range[1] - self.facts.y_range[0]))
        else:
            self._operate(**{kind: seconds})

    @property
    def _limits(self) -> Sequence[int]:
        return getattr(self._twin, "_limits", (0, 0xFFFF))

    def _aim(self, setpoint: float) -> None:
        self._operate(setpoint=setpoint)

    def _set_mode(self, mode: Mode, u: float) -> None:
        rig, state = self._rig, self.state
        if mode == "testing" and state.mode != "testing":
            self._before = state.mode, u if rig.manual is None else rig.manual
            self._tested = rig.t
        if rig.tripped and mode != "stopped":
            rig.guard, rig.tripped, state.tripped = self.scenario.build_guard(), None, None
        self._operate(**{"automatic": True} if mode == "automatic" else {"manual": u})
        state.mode = mode

    def _change(self, table: dict[str, Any], keywords: dict[str, Any]) -> None:
        self._operate()
        law = controllers.build(table, self.facts.dt, self.scenario.plant)
        now = self.facts.controller or {}
        if all(table.get(key) == now.get(key) for key in ("law", "base")):
            self._send(Adopt(law))
        else:
            law.limit_counts(*self._limits)
            self._twin, self._remote = law, self._board.controller(law)
            for command in (self._feed, Resume(to_counts(self._rig.u, self.facts.u_range))):
                self._send(command)
        self._describe(table["law"], keywords)

    def _describe(self, law: str, keywords: dict[str, Any]) -> None:
        terms = getattr(self._twin, "term_names", ())
        self.facts = dataclasses.replace(self.facts, law=law, controller=table_of(law, keywords), terms=terms)

    def _operate(self, **changes: Any) -> None:
        self._rig.drop_events()
        self.playing = False
        if changes:
            self._rig.change(**changes)

    def _send(self, command: Command) -> None:
        if isinstance(command, Resume) and not self._remote.resumes:
            return
        command.send(self._remote)
        if self.facts.controller or self.facts.terms:
            command.send(self._twin)
        if isinstance(command, Feed):
            self._feed = command

    def _step(self) -> list[float]:
        """One period, as a row in counts."""
        rig, state, facts = self._rig, self.state, self.facts
        k, (r, y) = rig.k, rig.sample()
        if k < self._loose_until:
            y = 0
        for command in rig.take_commands():
            self._send(command)
            if isinstance(command, Adopt) and facts.controller:
                self._describe(facts.law, command.law.gains)

        u, terms = -1, [math.nan] * TERMS_MAX
        if rig.manual is None:
            u, state.step_us = self._remote.step(r, y), self._remote.step_us
            state.overruns += state.step_us > facts.dt * 1e6
            if facts.terms:
                self._twin.step(r, y)
                self._twin.terms_counts(parts := array("i", [0] * TERMS_MAX))
                terms = list(parts)
        if guard := rig.guard:
            guard.w[U_LOW], guard.w[U_HIGH] = self._limits
            if guard.check(r, y, u):
                rig.trip(str(guard.cause))
        rig.apply(u if u >= 0 else None)
        if rig.tripped and not state.tripped and not rig.done:
            state.tripped = rig.tripped.cause
            self.stop()
        u = to_counts(rig.u, facts.u_range)
        return [k, r, y, y, y, u, u, u, *terms]
