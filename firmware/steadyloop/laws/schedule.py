"""Gain scheduling: its keywords. Its sample is in kernels/schedule.py."""

from steadyloop.generated.schedule import step
from steadyloop.laws.base import IntegerLaw
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array
    from typing import Any

_LOW = const(0)
_HIGH = const(1)
_NOW = const(2)
_ASKED = const(3)


class GainSchedule(IntegerLaw):
    """Gain scheduling: the nearest operating point gives the gains of another law.

    With `wrap`, distance is not measured across the ends of `y_range`, so put a point with the same gains at
    each end. The other parameters are as in `IntegerLaw`.

    Args:
        law (text): The law to schedule, such as "pid". In a scenario this key is `base`.
        points (dicts): Each has `at`, in the unit of y, and keywords of that law.
        by (text): "setpoint" or "measurement". A measurement switches only after two samples in a row, so a
            spike does not. Default: "setpoint".
        hysteresis (y): The switch comes this far past the middle of two points. Default: 1 % of `y_range`.
        **common (keywords): Keywords for every point. `slew`, `deadband` and `wrap` must be given here.
    """

    step = step
    law: "Any"  # the one that runs

    def __init__(
        self,
        *,
        law: str,
        points: "list[dict[str, Any]]",
        by: str = "setpoint",
        hysteresis: "float | None" = None,
        dt: float,
        y_range: "tuple[float, float]",
        u_range: "tuple[float, float]",
        **common: "Any",
    ) -> None:
        from steadyloop.laws.schedule_coefficients import arrange

        common.update(dt=dt, y_range=y_range, u_range=u_range)
        arrange(self, law, points, by, hysteresis, common)

    def resume(self, u: int, bumpless: bool = True) -> None:
        self.law.resume(u, bumpless)
        self.w[_NOW] = self.w[_HIGH] = self.w[_ASKED] = 0
        self.w[_LOW] = 1

    def limit_counts(self, low: int, high: int) -> None:
        self.law.limit_counts(low, high)
        if self._guard:
            self._guard.limit_counts(low, high)

    def feed_counts(self, u: int) -> None:
        self.law.feed_counts(u)

    def terms_counts(self, out: object) -> None:
        self.law.terms_counts(out)

    def _finish(self, w: "array[int]") -> None:
        law = self.law
        self.gains, self._guard = self.gains, self._guard
        self.law_step, self.wrap, self._layout = law.step, law.wrap, law._layout  # The last names the terms.
        self._use(w)
        self._limits, self._feeds = law._limits, law._feeds

    def _use(self, w: "array[int]") -> None:
        # MicroPython remembers where it last found each name. If `step` asked for `w` here and then in the
        # law, both would miss, which costs viper 3 us.
        self._w = w
        IntegerLaw._use(self, w)
