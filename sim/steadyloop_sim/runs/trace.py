"""What a run recorded, sample by sample."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steadyloop_sim.plants.base import Floats
from steadyloop_sim.runs import metrics
from steadyloop_sim.scenario import Scenario


@dataclass(frozen=True)
class Trip:
    """When the guard tripped, and why."""

    t: float
    cause: str


class Trace:
    """Row k holds the plant's true `y` at `t` = k dt and the `u` that answered it, in engineering units.

    `step_us` and `round_trip_us` are NaN where nothing was timed. `stopped` says why a run ended early.
    `tripped` is the guard's trip, after which the plant ran on under the safe output.
    `bad_readings` is how many it kept from the law: None with no guard, or where that is not known.
    """

    def __init__(
        self,
        *,
        scenario: Scenario,
        r: Floats,
        y: Floats,
        u: Floats,
        step_us: Floats | None = None,
        round_trip_us: Floats | None = None,
        missed: NDArray[np.bool_] | None = None,
        readings: NDArray[np.integer] | None = None,
        board: Mapping[str, Any] | None = None,
        warnings: Sequence[str] = (),
        stopped: str | None = None,
        details: Mapping[str, Any] | None = None,
        tripped: Trip | None = None,
        bad_readings: int | None = None,
    ) -> None:
        self.scenario = scenario
        self.steps = len(y)
        self.t = np.arange(self.steps, dtype=float)
        self.t *= scenario.dt
        self.r, self.y, self.u = r, y, u
        self.step_us = np.full(self.steps, math.nan) if step_us is None else step_us
        self.round_trip_us = np.full(self.steps, math.nan) if round_trip_us is None else round_trip_us
        self.missed = np.zeros(self.steps, dtype=bool) if missed is None else missed
        self.board = dict(board or {"kind": "in-process", "runtime": "CPython"})
        self.warnings = list(warnings)
        self.stopped = stopped
        self.tripped = tripped
        self.bad_readings = bad_readings
        self.details = dict(details or {})
        self._readings = readings

    def __repr__(self) -> str:
        return f"<Run {self.scenario.name!r}: {self.steps} steps, IAE {self.iae:.4g}>"

    @cached_property
    def measured(self) -> Floats:
        """y as the controller saw it: after noise, faults, quantisation and the limits of `y_range`."""
        low, high = self.scenario.y_range
        if self._readings is None:
            return np.clip(self.y, *self.scenario.y_span)
        if self.scenario.sensing.travel:
            return self._readings * self.scenario.sensing.step
        return low + (high - low) / 65535 * self._readings.astype(float)

    @property
    def missed_deadlines(self) -> int:
        return int(np.count_nonzero(self.missed))

    @property
    def error(self) -> Floats:
        """r - y, the short way round where `y_range` wraps."""
        return self.r - self._y_near(self.r)

    @property
    def travel(self) -> float:
        """How far the actuator moved in all, from where it rested."""
        return float(self._moves.sum())

    @property
    def iae(self) -> float:
        return self._integrals["iae"]

    @property
    def ise(self) -> float:
        return self._integrals["ise"]

    @property
    def itae(self) -> float:
        return self._integrals["itae"]

    @cached_property
    def _integrals(self) -> dict[str, float]:
        return metrics.error_integrals(self.t, self.error)

    @cached_property
    def _moves(self) -> Floats:
        return np.abs(np.diff(self.u, prepend=self.scenario.resting_input))

    def _y_near(self, r: Floats, start: int = 0) -> Floats:
        """y from sample `start`, as long as `r`. On a circle, it is taken on the turn nearest r."""
        y = self.y[start : start + len(r)]
        turn = self.scenario.y_range[1] - self.scenario.y_range[0]
        return y - turn * np.round((y - r) / turn) if self.scenario.wraps else y


class Recorder:
    """The columns of a trace, filled by rows. The system backs their pages only as they are written."""

    def __init__(self, steps: int) -> None:
        kinds = dict.fromkeys(("r", "y", "u", "step_us", "round_trip_us"), "f8")
        kinds |= {"readings": "i4", "missed": "?"}
        self._columns = {name: np.empty(steps, dtype=kind) for name, kind in kinds.items()}
        self._views: list[Any] = [column.data for column in self._columns.values()]

    def write(
        self,
        k: int,
        r: float,
        y: float,
        u: float,
        reading: int,
        step_us: float,
        round_trip_us: float,
        missed: bool,
    ) -> None:
        rs, ys, us, step_times, round_trips, readings, misses = self._views
        rs[k], ys[k], us[k], readings[k] = r, y, u, reading
        step_times[k], round_trips[k], misses[k] = step_us, round_trip_us, missed

    def columns(self, steps: int) -> dict[str, Any]:
        """The first rows, as the keywords of a `Trace`."""
        return {name: column[:steps] for name, column in self._columns.items()}
