"""A scenario's plant here and its controller on a board, with no end, for someone to operate.

The board runs the same loop and server as a rig's, and the link is its clock. The plant waits for each
answer, so a busy computer slows the clock and misses no deadline.
"""

import dataclasses
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from steadyloop.generated.sample_words import OWN
from steadyloop.link import protocol as wire
from steadyloop_host.errors import BoardError
from steadyloop_host.pins.export import part_of
from steadyloop_host.pins.programme import first_setpoint, operations
from steadyloop_host.pins.source import literal
from steadyloop_host.session.board import Board, open_board
from steadyloop_host.watch.live import LiveLoop
from steadyloop_host.watch.reports import Report
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.runs.commands import Adopt
from steadyloop_sim.runs.rig import Rig
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.tables import Event

# Each kind of fault, and its label on the plot.
FAULTS = {"spike": "spike", "dropout": "sensor frozen", "loose": "sensor loose", "stuck": "actuator stuck"}

# What y and u are, by the plant's type
_MEANINGS = {
    "conical-tank": "y is the level in a cone, and u is the flow into it. A fuller cone is slower.",
    "cstr": "y is the reactor's temperature, and u its jacket's. Both are scaled, so they have no unit.",
    "dc-motor": "y is the shaft's angle or speed, and u is the voltage on the motor.",
}
_TURN = 0.04  # seconds that a poll takes
_HURRY = 2.0  # seconds in which a long test runs e times as far, so that none is long to watch
_SPIKE = 0.2  # of y_range
_BATCH = 50  # samples that one report has room for

_TRAVEL = '__import__("steadyloop.loops.travel", None, None, ("Travel",)).Travel{}'
_SET_UP = """\
from steadyloop import Guard
from steadyloop.loops.link_loop import LinkLoop
law, guard = _agent.law, {guard}
if guard:
    guard.period = {period!r}
{gains}
loop = LinkLoop(law, {setpoint!r}, {safe!r}, guard, {dt!r}, {y_range!r}, {u_range!r}, travel={travel})
_agent.operate(loop)"""


@contextmanager
def simulate(scenario: Scenario, board: str, image: StrPath | None = None) -> Iterator["SimulatedLoop"]:
    with open_board(board, image=image) as opened:
        yield SimulatedLoop(opened, scenario)


class _Plant(Rig):
    """A rig whose setpoint and mode are the board's. `lines` are the statements that change those there."""

    _steers = False

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, endless=True)
        self.lines: list[str] = []

    @property
    def load(self) -> float:
        return self._now.load

    def end_faults(self) -> None:
        self._now.end_faults()

    def _happen(self, event: Event, k: int) -> None:
        super()._happen(event, k)
        self._now.manual = None
        self.lines += [line for line in operations(self.scenario, event) if line.startswith("loop.")]


class SimulatedLoop(LiveLoop):
    """The scenario's events play until the operator first changes something, and are then dropped."""

    def __init__(self, board: Board, scenario: Scenario) -> None:
        self.scenario, self.speed = scenario, scenario.speed
        self.playing = bool(scenario.events)
        self.achieved = self.speed  # the clock's scale, as the board and the computer allow
        self._plant = _Plant(scenario)
        self._remote = board.session(scenario.replace(guard=None), lockstep=True).controller
        law = scenario.build_controller()
        if guard := self._plant.guard:
            guard.follow(law)
        self._tested_at = 0.0  # when the last test began
        self._overruns = 0
        self._faults: dict[str, float] = {}  # when each ends
        self._reset = False
        self._owed = 0.0  # periods
        self._last, travel = time.perf_counter(), scenario.sensing.travel
        self._remote.execute(
            _SET_UP.format(
                guard=guard and f"Guard(**{literal(guard.settings(), 'guard')})",
                period=guard and guard.period,
                setpoint=first_setpoint(scenario),
                safe=scenario.safe_output,
                dt=scenario.dt,
                y_range=scenario.y_range,
                u_range=scenario.u_range,
                gains=self._naming(law),
                travel=travel
                and _TRAVEL.format((travel.limits, travel.per_unit, scenario.y_range, self._plant.y, 16)),
            )
        )
        super().__init__(self._remote.link, f"{board.runtime}, against a simulated plant")

    @property
    def load(self) -> float:
        return self._plant.load

    def test(self, u: float) -> None:
        if self.state.mode != "testing":
            self._tested_at = self._plant.t
        super().test(u)

    def summary(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("speed", "achieved", "load", "playing")}
        scenario, now = self.scenario, self._plant.t
        return own | {
            "usual_speed": scenario.speed,
            "duration": scenario.duration,
            "about": scenario.description,
            "meaning": _MEANINGS.get(scenario.plant.type, ""),
            "faults": {FAULTS[kind]: end - now for kind, end in dict(self._faults).items() if end > now},
        }

    def set_speed(self, speed: float) -> None:
        self.speed = self.achieved = checks.number("speed", speed, least=1e-6, most=1e6)

    def set_load(self, load: float) -> None:
        """Add this much to the plant's input, as a disturbance."""
        span = self.facts.u_range[1] - self.facts.u_range[0]
        self._upset(load=checks.number("load", load, least=-span, most=span))

    def fault(self, kind: str, seconds: float) -> None:
        """One bad reading; or for that long a frozen sensor, one that reads lowest, or a stuck actuator."""
        checks.choice("fault", kind, FAULTS)
        checks.number("seconds", seconds, above=0, most=1e9)
        if kind == "loose":
            self._upset(fault={"type": "open", "seconds": seconds})
        elif kind == "spike":
            self._upset(spike=_SPIKE * (self.facts.y_range[1] - self.facts.y_range[0]))
        else:
            self._upset(**{kind: seconds})
        if kind != "spike":  # A new loose sensor takes the place of the last. The others only lengthen.
            self._faults[kind] = max(self._plant.t + seconds, self._faults.get(kind, 0) * (kind != "loose"))

    def end_faults(self) -> None:
        self._plant.end_faults()
        self._faults.clear()

    def reset(self) -> None:
        """End this loop at the next poll, so that its station starts a new one."""
        self._reset = True

    def _advance(self) -> None:
        plant, dt = self._plant, self.facts.dt
        if self._reset:
            raise BoardError("the plant was reset to its initial state.")
        if plant.done:
            raise BoardError(f"the plant diverged at t = {plant.t:g}, and goes back to its initial state.")
        time.sleep(max(self._last + _TURN - time.perf_counter(), 0))
        began, first = time.perf_counter(), plant.k
        elapsed, self._last = min(began - self._last, 1.0), began
        speed = max(self.speed, (plant.t - self._tested_at) / _HURRY * (self.state.mode == "testing"))
        self._owed += elapsed * speed / dt
        while self._owed >= 1 and not plant.done and time.perf_counter() < began + _TURN:
            self._step()
            self._owed -= 1
            if (plant.k - first) % _BATCH == 0:
                self._command(wire.REPORT)
        if (plant.k - first) % _BATCH:
            self._command(wire.REPORT)
        made = (plant.k - first) * dt / elapsed if self._owed >= 1 else speed
        self.achieved += (made - self.achieved) * min(elapsed, 1)
        self._owed %= 1  # Time that was lost is not made up.
        self.playing &= plant.t < self.scenario.duration

    def _step(self) -> None:
        plant, remote = self._plant, self._remote
        _, y = plant.sample()
        for command in plant.take_commands():
            command.send(remote)
            if isinstance(command, Adopt):
                remote.execute(self._naming(command.law))
        if plant.lines:
            remote.execute("\n".join(plant.lines))
            plant.lines.clear()
        u, step_us = self._link.call(wire.STEP, OWN, wire.NO_Y if y < 0 else y & 0xFFFF)
        self._overruns += step_us > self.facts.dt * 1e6
        plant.apply(plant.heed(u))
        if plant.tripped:
            self.state.tripped = plant.tripped.cause
            self._drop_events()

    def _command(self, command: int, value: int = 0) -> None:
        if command != wire.REPORT:
            self._drop_events()
        super()._command(command, value)

    def _take(self, report: Report) -> None:
        """The host counts the overruns, since it is the clock. A trip lasts as long as the board's stop."""
        super()._take(dataclasses.replace(report, overruns=self._overruns))
        if self.state.mode != "stopped":
            self.state.tripped = self._plant.tripped = None

    def _describe(self, description: str, loops: int) -> None:
        """A board's floats may be shorter than the scenario's."""
        super()._describe(description, loops)
        names = ("name", "dt", "y_range", "u_range", "y_unit", "u_unit")
        known = {name: getattr(self.scenario, name) for name in names}
        known |= {"safe": self.scenario.safe_output, "wiring": self.scenario.wiring.to_dict()}
        known["sensor"] = part_of(self.scenario)
        self.facts = dataclasses.replace(self.facts, **known)

    def _naming(self, law: Any) -> str:
        """A built-in law travels as words. This statement tells the board what gains those stand for."""
        return f"law.gains = {literal(law.gains, 'gains')}" if self._remote.is_law else "pass"

    def _upset(self, **changes: Any) -> None:
        self._drop_events()
        self._plant.change(**changes)

    def _drop_events(self) -> None:
        self._plant.drop_events()
        self.playing = False
