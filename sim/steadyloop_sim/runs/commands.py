"""What a rig tells its controller between samples, besides r and y. Outputs are in counts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from steadyloop import IntegerLaw, to_counts
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.controllers import require
from steadyloop_sim.scenario.tables import Event


@dataclass(frozen=True)
class Adopt:
    """Take this law's gains."""

    law: Any

    def send(self, controller: Any) -> None:
        controller.adopt(self.law)


@dataclass(frozen=True)
class Resume:
    """Carry on from this output."""

    u: int

    def send(self, controller: Any) -> None:
        controller.resume(self.u)


@dataclass(frozen=True)
class Limit:
    """Keep the output from `low` to `high`."""

    low: int
    high: int

    def send(self, controller: Any) -> None:
        require(controller, "limits", "limit_counts")
        controller.limit_counts(self.low, self.high)


@dataclass(frozen=True)
class Feed:
    """Add this much, of either sign, to the output."""

    u: int

    def send(self, controller: Any) -> None:
        require(controller, "feedforward", "feed_counts")
        controller.feed_counts(self.u)


Command = Adopt | Resume | Limit | Feed


class Outputs:
    """The commands for limits and feed-forward. A `HeatCool` narrows the limits, as it does on a board."""

    def __init__(self, scenario: Scenario) -> None:
        self._u_range = scenario.u_range
        self._asked = self._in_counts(scenario.controller.get("limits", scenario.u_range))
        self._sides: Any = None
        self._fed = self.moves = 0
        self.steps: set[int] = set()  # the samples at which it moves them
        actuator = scenario.build_actuator() if scenario.wiring.output == "heat-cool" else None
        if actuator and (scenario.law != "python" or isinstance(scenario.build_controller(), IntegerLaw)):
            self._sides, self.steps = actuator.device, {0, actuator.device.delay}

    def of_event(self, event: Event, k: int) -> Iterator[Limit | Feed]:
        if event.limits is not None:
            self._asked = self._in_counts(event.limits)
            yield self.limit_at(k)
        if event.feedforward is not None:
            self._fed = round(event.feedforward / (self._u_range[1] - self._u_range[0]) * 65535)
            yield self.feed_with(self.moves)

    def feed_with(self, moves: int) -> Feed:
        """The events' feed-forward, and so much of a move's."""
        self.moves = moves
        return Feed(min(max(self._fed + moves, -65535), 65535))

    def limit_at(self, k: int) -> Limit:
        sides = self._sides
        return Limit(*(sides.within(end, k < sides.delay) if sides else end for end in self._asked))

    def _in_counts(self, limits: Sequence[float]) -> list[int]:
        return [to_counts(end, self._u_range) for end in limits]
