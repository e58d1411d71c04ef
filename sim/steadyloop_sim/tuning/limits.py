"""What a tuning aims for, and the limits on robustness and noise, which need no run to check."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from steadyloop_sim.analysis.margins import NOISY, Margins
from steadyloop_sim.analysis.operating import OperatingPoint, noise_scale, uncertain_points
from steadyloop_sim.laws.record import Keywords
from steadyloop_sim.linear.frequency import OpenLoop
from steadyloop_sim.linear.small_signal import NotLinear
from steadyloop_sim.runs.result import OF_THE_DESIGN, Expectation, Run
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.tuning.loop import Refused

OBJECTIVES = ("iae", "ise", "itae")


@dataclass(frozen=True)
class Bounds:
    """The most that `ms` and `u_noise` may be."""

    ms: float = math.inf
    u_noise: float = math.inf

    def __bool__(self) -> bool:
        return min(self.ms, self.u_noise) < math.inf

    def excess(self, ms: float, u_noise: float) -> float:
        """0 inside both, and then about the share by which they are passed."""
        pairs = (ms, self.ms), (u_noise, self.u_noise)
        return sum(math.log(value / (most or 1e-12)) for value, most in pairs if value > most)

    def broken(self, found: Margins) -> list[Expectation]:
        worst = found.uncertain or found
        ms = max(worst.ms, found.large_error.ms if found.large_error else 0)
        both = Expectation("ms", self.ms, ms), Expectation("u_noise", self.u_noise, worst.u_noise)
        return [limit for limit in both if not limit.passed]


# An Ms of 1.6 ensures a gain margin of 2.7 and a phase margin of 36 degrees.
USUAL = Bounds(ms=1.6, u_noise=NOISY)


@dataclass(frozen=True)
class Goal:
    """The integral to make least. The scenario's [expect] holds limits too.

    The user's limits, `firm` among them, must hold. The `usual` ones are defaults: in a search that is
    `eased` they may be passed, by as little as will do.
    """

    objective: str
    max_overshoot: float | None = None
    max_travel: float | None = None
    firm: Bounds = Bounds()
    usual: Bounds = Bounds()
    eased: bool = False

    @property
    def bounds(self) -> Bounds:
        return Bounds(min(self.firm.ms, self.usual.ms), min(self.firm.u_noise, self.usual.u_noise))

    @property
    def restrains(self) -> bool:
        """It has a limit that a controller could keep by doing nothing."""
        return (self.max_overshoot, self.max_travel) != (None, None)

    def broken(self, run: Run) -> list[Expectation]:
        """The limits that a run is over. One that nothing in the run measures is no fault of the gains."""
        limits = run.expectations
        if self.max_overshoot is not None:
            limits += [Expectation("overshoot", self.max_overshoot, e.overshoot, e.t) for e in run.events]
        if self.max_travel is not None:
            limits.append(Expectation("travel", self.max_travel, run.travel))
        return [limit for limit in limits if limit.value is not None and not limit.passed]


class Gauge:
    """Ms and the noise on u, the worst over some operating points and the uncertain plants, for any gains.

    Ms counts large errors too. Without `inner`, a loop inside the law is left to another search.
    """

    def __init__(self, scenario: Scenario, points: Sequence[OperatingPoint], *, inner: bool = True) -> None:
        self._scenario, self._inner, self._noise = scenario, inner, noise_scale(scenario)
        self._keywords = scenario.controller_keywords()
        points = [*points, *uncertain_points(scenario, points)]
        self._points = list({point.loop(scenario): point for point in points}.values())

    def __call__(self, gains: Keywords) -> tuple[float, float]:
        ms = noise = 0.0
        keywords = {**self._keywords, **gains}
        for point in self._points:
            try:
                law = point.feedback(self._scenario, keywords)
            except NotLinear:
                return math.inf, math.inf
            except (ValueError, ArithmeticError) as error:
                raise Refused(str(error)) from None
            loop = OpenLoop(point.spectrum, law.small)
            if not loop.stable or (self._inner and law.inner and not law.inner.stable):
                return math.inf, math.inf
            ms = max([ms, loop.ms, *(OpenLoop(point.spectrum, end).ms for end in law.large)])
            noise = max(noise, self._noise * loop.noise_gain)
        return ms, noise


def has_limits(scenario: Scenario) -> bool:
    return bool(scenario.expect) or any(event.expect for event in scenario.events)


def without_margin_limits(scenario: Scenario) -> Scenario:
    """For runs with other gains than the scenario's, whose margins it cannot speak for."""
    expect = {name: limit for name, limit in scenario.expect.items() if name not in OF_THE_DESIGN}
    return scenario if expect == scenario.expect else scenario.replace(expect=expect)


def offset(run: Run) -> float:
    """The error that a run ends with, if that is more than half of what its last event caused. Or else 0."""
    last, (low, high) = run.events[-1], run.scenario.y_range
    if last.final_error is None:
        return 0.0
    caused = abs(run.error[run.scenario.step_at(last.t) :]).max()
    sensor = run.scenario.sensor
    step = run.scenario.resolution if run.scenario.sensing.driver else (high - low) * 2.0**-sensor.bits
    visible = 3 * sensor.noise + max(2 * step, (high - low) * 1e-3)
    return last.final_error * (
        last.final_error > max(caused / 2, visible + run.scenario.controller.get("deadband", 0))
    )
