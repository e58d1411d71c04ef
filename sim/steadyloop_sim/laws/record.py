"""The record of a law, and the pieces that records are written with."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from steadyloop_sim.linear.frequency import OpenLoop, Ratio, Spectrum
from steadyloop_sim.scenario import Scenario

Keywords = Mapping[str, Any]
Table = dict[str, Any]

# What each record's `gains` are for: these units, and a plant with this lag and dead time.
DT, Y_RANGE, U_RANGE = 0.05, (0.0, 6.0), (-2.0, 2.0)
TAU, DEAD_SAMPLES = 1.0, 8
FILTER = 5  # kd / kp / tf, at the start of a tuning


class Feedback(NamedTuple):
    """u = -C y. `small` holds near the setpoint, and `large` far from it, where gains grow with the error.

    `inner` is a loop inside the law, which the plant cannot upset but which must be stable too.
    """

    small: Ratio
    large: Sequence[Ratio] = ()
    inner: OpenLoop | None = None


class Site(Protocol):
    """What the tuner has worked out about the plant. See tuning/starts.py."""

    scenario: Scenario

    def robust_pid(self, *, derivative: bool = True) -> tuple[Table, float]: ...
    def model(self, most: int) -> Table: ...
    def largest_error(self) -> float: ...


class LawRecord(NamedTuple):
    label: str  # on the live page
    # The small-signal form, from the constructor's keywords and the u at rest: the law's own recurrence in z,
    # before rounding. The setpoint's path plays no part in a margin.
    feedback: Callable[[Keywords, Spectrum, float], Feedback]
    start: Callable[[Site], Table]  # gains from which to tune
    ranges: Mapping[str, str | tuple[float, float]]  # of each tuned gain: a term in tuning/ranges.py, or ends
    gains: Table  # for `bench`, whose inputs should both saturate the law and free it
    checks: Sequence[Table] = ({},)  # for `flash`: changes to `gains` that take each mode of the kernel
    tenfold: Table | None = None  # changes that give ten times the dead time, at no more cost for a step
    linear: bool = False  # whether `feedback` holds for an error of any size
    varies: bool = False  # whether it depends on the setpoint or on u


def terms(spectrum: Spectrum, dt: float, kp: float, ki: float, slope: float = 0, share: float = 1) -> Ratio:
    """P, a trapezoid I, and `slope` x the change in a sample through a filter."""
    change = spectrum.difference
    direct = kp + slope * change / spectrum.lag(share) if slope else kp
    if not ki:
        return Ratio(direct, 1.0)
    return Ratio((direct - ki * dt / 2) * change + ki * dt, change)


def lag_share(dt: float, tau: float) -> float:
    return -math.expm1(-dt / tau) if tau else 1.0
