"""An incremental encoder. A leads B while y rises."""

from collections.abc import Mapping
from typing import Any, Self

from steadyloop_host.devices.gpio import Bench, GPIODevice
from steadyloop_sim.scenario import Scenario

_LEAST_GAP = 1e-6  # seconds between edges


class Model(GPIODevice):
    """The plant moves once a period, so the edges of each move are spread over the time before the sample."""

    lead = 0.6

    def __init__(self, *, phase_a: int, phase_b: int, counts: float, dt: float, speed: bool = False) -> None:
        super().__init__(phase_a=phase_a, phase_b=phase_b)
        self._counts, self._dt, self._speed = counts, dt, speed

    @classmethod
    def of(cls, scenario: Scenario, pins: Mapping[str, int]) -> Self:
        keywords: dict[str, Any] = {"counts": 1, **scenario.sensor.settings, **pins}
        keywords.pop("travel", None)
        return cls(**keywords, dt=scenario.dt)

    def attach(self, bench: Bench) -> None:
        super().attach(bench)
        self._alarm = bench.mcu.clock.create_alarm(self._step)
        self._y: float | None = None
        self._position, self._edges, self._gap = 0.0, 0, 0.0  # in edges: where the shaft is, and the pins
        self._show()

    def update(self) -> None:
        y, before = self.y, self._y
        self._y = y
        if before is not None:
            self._position += self._counts * ((y + before) / 2 * self._dt if self._speed else y - before)
        if ahead := abs(round(self._position) - self._edges):
            self._gap = max(0.9 * self.lead * self._dt / ahead, _LEAST_GAP)
            self._alarm.schedule(self._gap * 1e9)

    def _step(self) -> None:
        if ahead := round(self._position) - self._edges:
            self._edges += 1 if ahead > 0 else -1
            self._show()
            self._alarm.schedule(self._gap * 1e9)

    def _show(self) -> None:
        self.drive(self.pins["phase_a"], self._edges % 4 in (1, 2))
        self.drive(self.pins["phase_b"], self._edges % 4 in (2, 3))
