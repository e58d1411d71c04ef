"""How far a scenario's loop is from oscillating, and how much noise it passes to the actuator."""

import dataclasses
import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from steadyloop_sim.analysis.operating import OperatingPoint, noise_scale, operating_points, uncertain_points
from steadyloop_sim.inputs.files import StrPath, strict_json
from steadyloop_sim.laws import RECORDS
from steadyloop_sim.laws.record import Keywords
from steadyloop_sim.linear.frequency import Figures, OpenLoop
from steadyloop_sim.linear.small_signal import NotLinear
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.file import load_scenario
from steadyloop_sim.scenario.timeline import limits_by_step

__all__ = ["Margins", "margins"]

FRAGILE_MS = 2.0
NOISY = 1.0  # per cent of u_range, rms

_NAMES = [each.name for each in dataclasses.fields(Figures)]


@dataclass(frozen=True, kw_only=True)
class PointMargins(Figures):
    """The figures from time `t`, with the loop at rest at `setpoint` and the controller's output at `u`.

    `large_error` holds those far from the setpoint, for a law whose gains grow with the error.
    """

    t: float
    setpoint: float
    u: float
    large_error: Figures | None
    loop: OpenLoop = field(repr=False, compare=False)
    large_loop: OpenLoop | None = field(repr=False, compare=False)


@dataclass(frozen=True, kw_only=True)
class Margins(Figures):
    """Returned by `margins`. Each figure is the worst over the operating points.

    An unstable loop has margins of 0, and infinite `ms` and `u_noise`.

    Attributes:
        stable (flag): Whether small disturbances decay.
        ms (ratio): The peak sensitivity.
        gain_margin (ratio): The factor on the plant's gain at which the loop oscillates.
        lower_gain_margin (ratio): The same for less gain. None if less gain is always safe.
        phase_margin (degrees): The phase margin.
        delay_margin (s): The extra dead time at which the loop oscillates.
        crossover (rad/s): The gain crossover frequency.
        u_noise (% of u_range): The rms noise on u at rest.
        scenario (Scenario): The loop.
        points (list): These figures at each operating point, with its `t`, `setpoint` and `u`.
        large_error (figures): The same for a nonlinear law's gains at a large error; or None.
        small_signal (flag): The plant or the law is nonlinear, so the figures hold only near the points.
        uncertain (figures): The worst over the plants of [[uncertainty]] too; or None.
        warnings (texts): What limits these figures.
        passed (flag): The loop is stable, and within the `ms` and `u_noise` of [expect].
    """

    scenario: Scenario = field(repr=False)
    points: list[PointMargins] = field(repr=False)
    large_error: Figures | None
    small_signal: bool
    warnings: list[str]
    uncertain: Figures | None = None

    @property
    def instability(self) -> str | None:
        """In words, if the loop is unstable at any point."""
        if not (unstable := [point for point in self.points if not point.stable]):
            return None
        levels = dict.fromkeys(f"{point.setpoint:g}" for point in unstable)
        where = f" at y = {', '.join(levels)}" if self.small_signal else ""
        when = f" from t = {unstable[0].t:g}" if self.points[0].stable else ""
        return f"the loop is unstable{where}{when}"

    @property
    def failures(self) -> list[str]:
        """That, or each of `ms` and `u_noise` that is over its limit in [expect]."""
        if self.instability:
            return [self.instability]
        limits = {name: self.scenario.expect.get(name, math.inf) for name in ("ms", "u_noise")}
        over = [name for name, limit in limits.items() if getattr(self, name) > limit]
        return [f"{name} is {getattr(self, name):.4g}; the limit is {limits[name]:g}" for name in over]

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def cautions(self) -> list[str]:
        """What an engineer would object to in a stable loop."""
        found = []
        if self.stable and self.ms > FRAGILE_MS:
            found.append(f"the loop is not robust: Ms is {self.ms:.3g}, where 1.2 to {FRAGILE_MS:g} is usual")
        elif self.stable and self.large_error and self.large_error.ms > FRAGILE_MS:
            state = _in_words(self.large_error)
            found.append(f"the loop is not robust far from the setpoint: with the gains there it {state}")
        elif self.stable and self.uncertain and self.uncertain.ms > FRAGILE_MS:
            state = _in_words(self.uncertain)
            found.append(f"the loop may not be robust: on a plant within the model's uncertainty it {state}")
        if self.stable and self.u_noise > NOISY:
            found.append(f"the loop is noisy: at rest the noise on u is {self.u_noise:.3g} % of u_range, rms")
        return found

    def summary(self) -> dict[str, Any]:
        """As strict JSON: a figure that is infinite is None."""
        points = [{"t": p.t, "setpoint": p.setpoint, "u": p.u, **_both_ends(p)} for p in self.points]
        own: dict[str, Any] = {"small_signal": self.small_signal, "points": points, "passed": self.passed}
        own["uncertain"] = self.uncertain and _named(self.uncertain)
        words = {"failures": self.failures, "warnings": [*self.warnings, *self.cautions]}
        return strict_json({"name": self.scenario.name, **_both_ends(self), **own, **words})


def margins(scenario: Scenario | StrPath) -> Margins:
    """The stability margins of the sampled loop, at each operating point that the scenario visits.

    Raises `InputError` if the plant or the controller has no linear model, such as a thermostat.

    Args:
        scenario (scenario): A `Scenario`, a file, or a built-in name.
    """
    scenario = load_scenario(scenario)
    scenario.build_controller()
    keywords = {} if scenario.instance is not None else scenario.controller_keywords()
    places, warnings = operating_points(scenario)
    found, loops, limits = [], {}, list(limits_by_step(scenario).items())
    for place in places:
        if (key := place.loop(scenario)) not in loops:
            loops[key] = _at(place, scenario, keywords, warnings)
        found.append(PointMargins(**loops[key], t=place.t, setpoint=place.setpoint, u=place.u))
        _, ends = limits[bisect_right(limits, scenario.step_at(place.t), key=lambda each: each[0]) - 1]
        if bound := _passed_bound(place, scenario, ends):
            warnings.append(
                f"from t = {place.t:g}, y = {place.setpoint:g} takes u = {place.u:.4g}, outside {bound}"
            )

    wiring = scenario.wiring
    shaped = wiring.window or wiring.min_drive or wiring.output == "heat-cool"
    shaped = shaped or any(scenario.controller.get(key) for key in ("deadband", "slew"))
    linear = scenario.law in RECORDS and RECORDS[scenario.law].linear
    far = [point.large_error for point in found if point.large_error]
    return Margins(
        **_worst(found),
        scenario=scenario,
        points=found,
        large_error=Figures(**_worst(far)) if far else None,
        small_signal=bool(shaped) or not (linear and all(place.spectrum.model.exact for place in places)),
        warnings=list(dict.fromkeys(warnings)),
        uncertain=_over_uncertainty(scenario, places, keywords, found),
    )


def _over_uncertainty(
    scenario: Scenario, places: list[OperatingPoint], keywords: Keywords, nominal: list[PointMargins]
) -> Figures | None:
    """The worst of each figure, at large errors too. The noise is that at rest."""
    others = {place.loop(scenario): place for place in uncertain_points(scenario, places)}
    if not others:
        return None
    points = nominal + [
        PointMargins(**_at(place, scenario, keywords, []), t=place.t, setpoint=place.setpoint, u=place.u)
        for place in others.values()
    ]
    ends = [end for point in points for end in (point, point.large_error) if end]
    return dataclasses.replace(Figures(**_worst(ends)), u_noise=max(point.u_noise for point in points))


def _in_words(figures: Figures) -> str:
    return f"has an Ms of {figures.ms:.3g}" if figures.stable else "is unstable"


def _passed_bound(place: OperatingPoint, scenario: Scenario, limits: tuple[float, float]) -> str | None:
    """What keeps u from the value that holds the setpoint: `u_range`, or the limits in force by then."""
    low, high = scenario.u_range
    slack = (high - low) / 1e6
    if not low - slack <= place.u <= high + slack:
        return "u_range"
    low, high = limits
    return None if low - slack <= place.u <= high + slack else f"the limits of {low:g} to {high:g}"


def _at(place: OperatingPoint, scenario: Scenario, keywords: Keywords, warnings: list[str]) -> dict[str, Any]:
    """The fields of `PointMargins` that are the same for all points with the same loop."""
    law, scales = place.feedback(scenario, keywords), (scenario.dt, noise_scale(scenario))
    loop = OpenLoop(place.spectrum, law.small)
    large = max((OpenLoop(place.spectrum, end) for end in law.large), key=lambda end: end.ms, default=None)
    if law.inner and not law.inner.stable:
        loop.stable = False
        warnings.append("the tracking gains do not hold even the law's own model")
    far = large and large.figures(*scales)
    return {**_named(loop.figures(*scales)), "large_error": far, "loop": loop, "large_loop": large}


def margins_if_any(scenario: Scenario) -> Margins | None:
    """None for a loop that has no small-signal model."""
    try:
        return margins(scenario)
    except NotLinear:
        return None


def _named(figures: Figures) -> dict[str, Any]:
    return {name: getattr(figures, name) for name in _NAMES}


def _both_ends(figures: Margins | PointMargins) -> dict[str, Any]:
    return {**_named(figures), "large_error": figures.large_error and _named(figures.large_error)}


def _worst(each: Sequence[Figures]) -> dict[str, Any]:
    least = {
        name: min(getattr(one, name) for one in each)
        for name in ("stable", "gain_margin", "phase_margin", "delay_margin")
    }
    return least | {
        "ms": max(one.ms for one in each),
        "u_noise": max(one.u_noise for one in each),
        "lower_gain_margin": max(one.lower_gain_margin or 0 for one in each) or None,
        "crossover": min(each, key=lambda one: one.phase_margin).crossover,
    }
