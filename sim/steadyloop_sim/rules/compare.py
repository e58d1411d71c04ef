"""Try every rule on one model: its gains, their robustness, and a step on the firmware's own law."""

import dataclasses
import functools
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.rules.formulas import as_lag, delay_ratio, simc
from steadyloop_sim.rules.gains import Gains
from steadyloop_sim.rules.sensitivity import max_sensitivity
from steadyloop_sim.rules.table import RULES, TERMS, Rule
from steadyloop_sim.runs.metrics import error_integrals, step_metrics
from steadyloop_sim.runs.simulation import simulate
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.controllers import OF_THE_RIG

_SAFE = ("simc-pi", "robust-pid")  # The first is robust on any model, and has no derivative to amplify noise.


@dataclass(frozen=True)
class RuleResult:
    """Found in `RuleComparison.results`. A figure is None where `notes` says why.

    Attributes:
        rule (rule): The rule, with its `name`.
        in_range (flag): Whether the model's delay / tau is in the rule's range.
        gains (Gains): Its gains.
        ms (ratio): The peak sensitivity. It is infinite if the loop is unstable.
        overshoot (%): Measured to the final value.
        settling (s): The settling time to 2 %. It is infinite if the run ends first.
        iae (s): The integral of the absolute error, after a unit step.
        offset (%): The steady-state error of a P controller.
        notes (texts): What needs attention.
    """

    rule: Rule
    in_range: bool
    gains: Gains | None = None
    ms: float | None = None
    overshoot: float | None = None
    settling: float | None = None
    iae: float | None = None
    offset: float | None = None
    notes: tuple[str, ...] = ()

    def summary(self) -> dict[str, Any]:
        """The result as `steadyloop rules --json` prints it."""
        gains = dict.fromkeys(("kp", "ki", "kd", "weight", "ti", "td"))
        if self.gains:
            gains |= dataclasses.asdict(self.gains) | self.gains.standard()._asdict()
        return {
            "rule": self.rule.name,
            "terms": self.rule.terms,
            "law": self.rule.law,
            **gains,
            **{name: getattr(self, name) for name in ("overshoot", "settling", "iae", "offset", "ms")},
            "stable": None if self.ms is None else self.ms < math.inf,
            "in_range": self.in_range,
            "range": self.rule.valid,
            "notes": self.notes,
        }


@dataclass(frozen=True)
class RuleComparison:
    """Returned by `compare_rules`.

    Attributes:
        gain (y/u): The model's gain.
        tau (s): Its time constant.
        delay (s): Its dead time.
        integrating (flag): Whether it has an integrator.
        dt (s): The sample period of the simulated step.
        duration (s): The length of that step.
        results (list): A `RuleResult` for each rule.
    """

    gain: float
    tau: float
    delay: float
    dt: float
    duration: float
    results: tuple[RuleResult, ...] = ()
    integrating: bool = False

    def chosen(self, rule: str | None = None) -> RuleResult:
        """The `RuleResult` of one rule.

        Args:
            rule (text): Its name. The ending, such as "-pi", may be left out if only one fits. Default: a
                robust rule.
        """
        results = {result.rule.name: result for result in self.results}
        if rule is None:
            if not (rule := next((name for name in _SAFE if name in results), None)):
                raise InputError(
                    f"none of these rules is robust enough to be the default; name one: {', '.join(results)}"
                )
        elif rule not in results:
            named = [name for name in results if re.fullmatch(f"{re.escape(rule)}-pi?d?", name)]
            rule = named[0] if len(named) == 1 else rule
        return results[checks.choice("rule", rule, results)]

    def apply(self, scenario: Scenario, rule: str | None = None) -> Scenario:
        """A scenario with the law and the gains of one rule. The other parameters are as in `chosen`.

        Args:
            scenario (Scenario): The scenario to copy.
        """
        result = self.chosen(rule)
        rule = result.rule.name
        if result.gains is None or result.ms == math.inf:
            raise InputError(f"rule {rule} has no gains to use here ({result.notes[-1]}); choose another")
        law = result.rule.law
        gains = {key: float(f"{value:.5g}") for key, value in result.gains.keywords().items()}
        kept = {key: value for key, value in scenario.controller.items() if key in OF_THE_RIG}
        if law != scenario.law:
            if any(event.controller for event in scenario.events):
                raise InputError(f"an event changes the gains of '{scenario.law}', but {rule} is for '{law}'")
            scenario = scenario.replace(tune={})  # These bounds were for another law's gains.
        return scenario.replace(controller={"law": law, **gains, **kept}).check()

    def summary(self) -> dict[str, Any]:
        head = {
            name: getattr(self, name) for name in ("gain", "tau", "delay", "integrating", "dt", "duration")
        }
        return {**head, "rules": [result.summary() for result in self.results]}


def compare_rules(
    gain: float,
    tau: float,
    delay: float,
    *,
    terms: str | None = None,
    dt: float | None = None,
    duration: float | None = None,
    closed_loop_tau: float | None = None,
    integrating: bool = False,
) -> RuleComparison:
    """Apply every tuning rule to a FOPDT model, simulate a unit step with each, and return a comparison.

    The other parameters are as in `ultimate_point`.

    Args:
        terms (text): "P", "PI" or "PID". Default: all.
        dt (s): The loop's period, half of which counts as dead time. A very short one is simulated as the
            default. Default: short enough to stand for a continuous loop.
        duration (s): The length of the step, at most 1,000 dead times. Default: 40 to 80 dead times.
        closed_loop_tau (s): SIMC's closed-loop time constant. Default: the dead time.
        integrating (flag): The model has a further 1 / s, and the rules count `tau` as dead time. Default:
            False.
    """
    seen = check_model(gain, tau, delay, dt, integrating=integrating)
    hold = (dt or 0.0) / 2
    timing = _timing(seen[1], delay + tau * integrating, dt, duration, closed_loop_tau)
    if terms is not None:
        terms = checks.choice("terms", terms.upper(), TERMS)
    test = RuleComparison(gain, tau, delay, *timing, integrating=integrating)
    rules = [r for r in RULES.values() if terms in (None, r.terms) and (r.integrators or not integrating)]
    results = (_try(rule, test, seen, hold, closed_loop_tau) for rule in rules)
    return dataclasses.replace(test, results=tuple(results))


def check_model(
    gain: float, tau: float, delay: float, dt: float | None, *, integrating: bool
) -> tuple[float, float, float]:
    """Refuse a bad model. Returns the gain, tau and delay that the rules are given for it."""
    if integrating:
        delay = checks.number("delay", delay, least=0) + checks.number("tau", tau, least=0)
    else:
        delay_ratio(gain, tau, delay)
    if dt is not None:
        delay += checks.number("dt", dt, above=0, most=1e20 if integrating else 100 * (tau + delay)) / 2
    if integrating:
        if not delay:
            raise InputError("delay and tau are 0, so only the period limits the integrator's gain; give dt")
        delay_ratio(gain, delay, delay)
        gain, tau = as_lag(gain, delay)
    return gain, tau, delay


def _timing(
    tau: float, delay: float, dt: float | None, duration: float | None, closed_loop_tau: float | None
) -> tuple[float, float]:
    """The test's period and length, both set by the loop's pace: its delay, if it has one."""
    if closed_loop_tau is not None:
        simc(1.0, tau, delay, closed_loop_tau=closed_loop_tau)  # refuses a bad value
    dt = dt or 0.0
    pace = max(delay, dt) or min(tau / 10, closed_loop_tau or math.inf)
    if duration is None:
        duration = 40 * pace + min(4 * tau, 40 * pace) + min(6 * (closed_loop_tau or 0), 900 * pace)
    checks.number("duration", duration, least=2 * pace, most=1000 * pace)
    # A hundred samples to the delay, or as few as twenty in a long test. More would change nothing.
    samples = min(max(round(8000 * pace / duration), 20), 100)
    return max(dt, pace / samples), duration


def _try(
    rule: Rule,
    test: RuleComparison,
    seen: tuple[float, float, float],
    hold: float,
    closed_loop_tau: float | None,
) -> RuleResult:
    """`seen` is the gain, tau and delay that the rule is given. Of that delay, `hold` is dt/2."""
    (gain, tau, late), (low, high) = seen, rule.valid
    in_range = test.integrating or low <= round(late / tau, 12) <= high
    notes, options = [], {}
    if rule.gains is simc:
        options["closed_loop_tau"] = closed_loop_tau
        if closed_loop_tau is None and late == 0:
            options["closed_loop_tau"] = test.tau / 2
            notes.append("with no delay to set its speed, the closed loop's time constant is taken as tau/2")
    try:
        gains = rule.gains(*seen, **options)
    except InputError as error:
        return RuleResult(rule, in_range, notes=(str(error),))

    ms = max_sensitivity(gains, gain, tau, test.delay + hold, tau2=test.tau * test.integrating)
    figures = {}
    if ms == math.inf:
        notes.append("the loop is unstable")
    else:
        try:
            figures = _step_test(rule.law, gains, test, sampled=hold > 0)
        except InputError as error:
            notes.append(f"the firmware cannot run these gains at this dt ({error})")
    if figures.get("settling") == math.inf:
        notes.append("not settled when the test ends, so overshoot and IAE are lower bounds")
    return RuleResult(rule, in_range, gains, ms, notes=tuple(notes), **figures)


def _step_test(law: str, gains: Gains, test: RuleComparison, *, sampled: bool) -> dict[str, float]:
    """Run the step with the model's gain and the period both scaled to 1, so that any units will do."""
    dt = test.dt
    # An integrator's gain is how far it moves in the time that the loop takes to answer.
    pace = max(test.delay + test.tau, dt) / dt
    gain = test.gain * (pace * dt if test.integrating else 1)
    # A simulation delays by whole samples. A lag stands for the fraction that is left.
    whole = math.floor(test.delay / dt + 1e-6) if sampled else round(test.delay / dt)
    lags = [lag for lag in (test.tau / dt, (test.delay / dt - whole) * sampled) if lag > 1e-6]
    den = functools.reduce(
        np.polymul, ([lag, 1.0] for lag in lags), np.array([pace, 0] if test.integrating else [1.0])
    )
    scaled = Gains(gains.kp * gain, gains.ki * gain * dt, gains.kd * gain / dt, gains.weight)
    effort = 2 * max(scaled.kp * max(scaled.weight, 1.0), 1.0)  # room for u never to saturate
    scenario = {
        "dt": 1.0,
        "duration": round(test.duration / dt) + 1,
        "plant": {"type": "transfer-function", "num": [1.0], "den": den.tolist(), "delay": whole},
        "controller": {
            "law": law,
            **scaled.keywords(),
            "y_range": [-2, 3],
            "u_range": [-2 * effort, 3 * effort],
        },
        "event": [{"t": 0.0, "setpoint": 1.0}],
    }
    run = simulate(Scenario.from_dict(scenario))
    t, final = run.t * dt, 1.0 if scaled.ki or test.integrating else scaled.kp / (1 + scaled.kp)
    step = step_metrics(t, run.y, final)
    figures = {"overshoot": step["overshoot"], "settling": step["settling"], "offset": 100 * (1 - final)}
    if scaled.ki:  # with an offset, the integral only measures the length of the test
        figures["iae"] = error_integrals(t, 1 - run.y)["iae"]
    return figures
