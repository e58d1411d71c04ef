"""Fit a model to a log."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import fdtri

from steadyloop_sim.identify import shapes, spread
from steadyloop_sim.identify.diagnosis import diagnose, explains_nothing, step_times
from steadyloop_sim.identify.model import Model
from steadyloop_sim.identify.outliers import Mask, far_from, wild_readings
from steadyloop_sim.identify.response import HeldInput, poles
from steadyloop_sim.identify.search import LEAST_M, LONGEST_LAG, Problem, independent_samples, likely_delays
from steadyloop_sim.identify.shapes import Solution
from steadyloop_sim.identify.writing import scenario_for
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.logs.log import Log
from steadyloop_sim.logs.table import counted
from steadyloop_sim.plants.base import Floats
from steadyloop_sim.scenario import Scenario

_OUTLIER_PASSES = 3
_NOISE_ROWS = 11  # An error that lasts longer is the model's misfit.
_LEAST_R_SQUARED = 0.25  # for a scenario
_MISLEADING = 0.2  # of the response near the crossover: a summary that is this far off gets a warning
_WIDE = 0.1  # of the same: a spread that costs speed


@dataclass(frozen=True, eq=False)
class Fit:
    """Returned by `fit`: a model, and how far to trust it.

    Attributes:
        model (Model): The model of the order that was asked for.
        best (Fit): The simplest shape that fits, which goes into the scenario.
        richer (Fit): The same, or None if that is this fit.
        uncertainty (dict): Half the width of each parameter's 95 % confidence interval.
        r_squared (ratio): The coefficient of determination.
        rms_error (y): The error of the fit.
        noise (y): The standard deviation of the sensor.
        log (Log): The data.
        y_model (y): The model's output at each time of the log; NaN where it is not yet known.
        outliers (flags): The rows that were left out.
        alternatives (models): The worst plants that the log cannot rule out.
        spread (ratio): How far those are from the best model, near the loop's crossover.
        notes (texts): What was assumed.
        warnings (texts): What needs attention.
    """

    model: Model
    uncertainty: dict[str, float]  # half the width of each parameter's 95 % interval
    r_squared: float
    rms_error: float
    log: Log
    y_model: Floats  # at each of the log's times; NaN before the first row that the model can answer for
    outliers: Mask  # rows left out of the fit
    notes: list[str]
    warnings: list[str]
    richer: "Fit | None" = field(default=None, repr=False)
    alternatives: tuple[Model, ...] = ()
    spread: float = 0.0

    @property
    def best(self) -> "Fit":
        """The fit whose model goes into the scenario."""
        return self.richer or self

    @cached_property
    def misfit(self) -> tuple[float, float]:
        """The rms error over the noise: in the whole log, and in the early response to each step."""
        log, model = self.log, self.best.model
        steps = step_times(log.t, log.u, self.model.u0 if not model.integrating else log.u[0] - 1e-9)
        since = log.t - steps[np.maximum(np.searchsorted(steps, log.t, side="right") - 1, 0)]
        rise = model.tau2 if model.lead and model.tau2 else model.tau / 2
        errors = np.where(self.outliers, np.nan, log.y - self.y_model)
        early = errors[(since >= 0) & (since <= model.delay + rise + 3 * log.period) & np.isfinite(errors)]
        noise = max(self.noise, 1e-6 * float(np.nanmax(log.y) - np.nanmin(log.y)))
        return self.rms_error / noise, math.sqrt(early @ early / max(early.size, 1)) / noise

    @property
    def advice(self) -> str:
        """What test would allow faster gains, if this one leaves the model uncertain."""
        if self.spread < _WIDE:
            return ""
        log, model, (misfit, _) = self.log, self.best.model, self.best.misfit
        if misfit > 2:
            remedy = "Repeat it with no disturbance, or with smaller steps about the working point"
        elif model.delay + (model.tau2 or 0) < 3 * log.period:
            remedy = "Sample faster, or step further"
        else:
            remedy = "Step further, or step up and down several times; each step adds to what the log shows"
        return (
            f"The test leaves the early response uncertain by {min(self.spread, 1):.0%}, so tune will give"
            f" cautious gains. {remedy}."
        )

    @cached_property
    def noise(self) -> float:
        """The sensor's standard deviation: the quick part of the error, and at least what rounding leaves."""
        used = np.isfinite(self.log.y - self.y_model) & ~self.outliers
        errors = (self.log.y - self.best.y_model)[used]
        quick = np.var(errors - uniform_filter1d(errors, _NOISE_ROWS)) * _NOISE_ROWS / (_NOISE_ROWS - 1)
        rounding = np.diff(np.unique(self.log.y[used])).min() ** 2 / 12
        return min(math.sqrt(max(quick, rounding)), self.rms_error)

    def scenario(self) -> Scenario:
        """A scenario that runs as it is: the best model under a cautious PID, within what the log has seen.

        A log that describes its `loop` gives the period, the controller, the guard and the devices instead,
        and its setpoint if that is near the test.
        """
        log, best = self.log, self.best
        if not self.richer and not self.uncertainty["gain"] < abs(self.model.gain):
            problem = "the log does not show even the sign of the gain"
            remedy = "record a larger step, until the output settles"
        elif explains_nothing(best.model, log, best.y_model[np.isfinite(best.y_model)]):
            problem, remedy = "the input does not explain the output", "check --input and --output"
        elif best.r_squared < _LEAST_R_SQUARED:
            problem = f"the model explains only {max(best.r_squared, 0):.0%} of the output's movement"
            remedy = "check the columns, or record a larger step"
        else:
            outputs = log.y[~(np.isnan(log.y) | self.outliers)]
            return scenario_for(best.model, self.alternatives, log, outputs, self.noise)
        raise InputError(f"{log.source}: {problem}, so no scenario can be made from it; {remedy}")

    def summary(self) -> dict[str, Any]:
        """What `identify --json` prints."""
        best = self.best
        return {
            **self.model.parameters,
            "integrating": self.model.integrating,
            "u0": self.model.u0,
            "y0": self.model.y0,
            "uncertainty": self.uncertainty,
            "r_squared": self.r_squared,
            "rms_error": self.rms_error,
            "noise": self.noise,
            "rows": self.log.t.size,
            "outliers": int(self.outliers.sum()),
            "duration": float(self.log.t[-1] - self.log.t[0]),
            "columns": self.log.columns,
            "notes": self.notes,
            "warnings": self.warnings,
            **dict(zip(("misfit", "early_misfit"), self.misfit, strict=True)),
            "best": {
                "shape": best.model.shape,
                **best.model.parameters,
                "r_squared": best.r_squared,
                "rms_error": best.rms_error,
                **dict(zip(("misfit", "early_misfit"), best.misfit, strict=True)),
            },
            "alternatives": [each.parameters for each in self.alternatives],
            "spread": self.spread,
            "advice": self.advice,
        }


def fit(log: Log, *, order: int = 1, initial_input: float | None = None, fixed_order: bool = False) -> Fit:
    """Fit a model by least squares on its simulated output, and return a `Fit`.

    If the output does not level off, an integrator takes the place of the longest lag.

    Args:
        log (Log): The data.
        order (count): The lags: 1 for FOPDT, or 2 for SOPDT. Default: 1.
        initial_input (u): The input before the first row, for a log that begins with its step. Default: that
            of the first row.
        fixed_order (flag): Try no other shapes for `best`. Default: False.
    """
    checks.whole("order", order, least=1, most=2)
    u0 = float(log.u[0]) if initial_input is None else checks.number("--initial-input", initial_input)
    measured = ~np.isnan(log.y)
    _require_a_test(log, u0, initial_input, log.t[measured][-1])

    used = measured.copy()
    used[measured] = ~wild_readings(log.y[measured])
    duration, u_span = float(log.t[-1] - log.t[0]), float(np.abs(log.u - u0).max())
    y_mean, y_span = float(log.y[used].mean()), float(np.ptp(log.y[used]))
    t, u, y = (log.t - log.t[0]) / duration, (log.u - u0) / u_span, (log.y - y_mean) / y_span
    period = float(np.median(np.diff(np.unique(t[measured]))))

    others = tuple(HeldInput(t, (each - each[0]) / (np.ptp(each) or 1), 0.0) for each in log.other_inputs)
    problem = Problem(HeldInput(t, u, 0.0), t[used], y[used], period, others=others)
    problem, theta = _best_kind(problem, t, u, order, known_past=initial_input is not None)
    if problem.unknown_past == 1 and np.mean(t[used] < theta[-1]) < 0.4:
        # For one delay, the output answers inputs from before the log began.
        measured &= t >= theta[-1]
    for _ in range(_OUTLIER_PASSES):
        curve = problem.basis(theta, t) @ problem.solve(theta)[0]
        agreeing = measured.copy()
        agreeing[measured] = ~far_from(y[measured], curve[measured])
        if np.array_equal(agreeing, used):
            break
        used = agreeing
        problem = replace(problem, t=t[used], y=y[used])
        theta = problem.refine(theta)

    scales = (y_span / u_span / (duration if problem.integrating else 1), duration)
    notes, outliers = list(log.notes), measured & ~used

    def model_of(solution: Solution) -> Model:
        own, weights = solution.problem, solution.weights
        model = _model(np.array([weights[0], *solution.theta]), *scales)
        model = replace(model, u0=u0, y0=float(y_mean + y_span * weights[1]))
        if own.integrating:
            # An integrator that drifts is at rest at another input than the first.
            drift = own.moving * weights[2:3].sum() + bool(own.unknown_past) * weights[-1]
            return replace(model, integrating=True, u0=float(u0 - u_span * drift / weights[0]))
        return (
            replace(model, lead=float(weights[own.lead_index] / weights[0]) * duration) if own.lead else model
        )

    def fit_of(solution: Solution, uncertainty: dict[str, float]) -> Fit:
        y_model = y_mean + y_span * solution.curve(t)
        y_model[: np.argmax(measured)] = np.nan
        variance = float(np.mean((log.y - y_model)[used] ** 2))
        figures = float(1 - variance / np.var(log.y[used])), math.sqrt(variance)
        return Fit(model_of(solution), uncertainty, *figures, log, y_model, outliers, notes, [])

    first = Solution.at(problem, theta)
    point = np.array([first.weights[0], *theta])
    found = fit_of(first, _uncertainty(point, problem.covariance(theta), *scales))
    best, richest = shapes.choose(first, float(step_times(t, u, 0.0)[0]), likely_delays(t, u, problem))
    richer = fit_of(best, {}) if best.size > first.size else None
    if richer and (richer.rms_error >= found.rms_error or 0 < richer.model.tau < log.period):
        richer = None  # It saw only the start of a very long log, or is quicker than the samples can show.
    held = best if richer and not fixed_order else first
    extremes, width = spread.extremes(held, richest, float(np.diff(np.unique(problem.y)).min()))
    alternatives = tuple(map(model_of, extremes))
    found = replace(found, richer=None if fixed_order else richer, alternatives=alternatives, spread=width)

    if problem.moving:
        notes.append("The record starts away from rest; fitted the starting state too.")
    if outliers.any():
        since = log.t[outliers][0]
        notes.append(f"Left {counted(int(outliers.sum()), 'outlier')} out of the fit, from t = {since:g} s.")
    warnings = log.warnings + diagnose(
        log, used, found.best.model, found.best.y_model, found.best.uncertainty
    )
    if richer and spread.mismatch(first, best) > _MISLEADING:
        misfit = replace(found, richer=richer).misfit[1]
        warnings.append(
            f"The model with {found.model.shape} misses the early response by {misfit:,.0f} times the"
            f" noise, so gains from its figures may not hold. The log shows {richer.model.shape}: "
            + ("leave out --order to fit that." if fixed_order else "tune on the scenario, which holds that.")
        )
    return replace(found, warnings=warnings)


def _require_a_test(log: Log, u0: float, initial_input: float | None, end: float) -> None:
    if np.nanmin(log.y) == np.nanmax(log.y):
        raise InputError(f"{log.source}: the output never changes; check the sensor, or use --output")
    if np.all(log.u[log.t < end] == u0):
        problem = f"{log.source}: the input is {u0:g} throughout, so the log holds no step"
        if initial_input is None:
            raise InputError(
                f"{problem}; if it was stepped at the first row, give its earlier value with --initial-input"
            )
        raise InputError(f"{problem}; --initial-input must be the value from before the step")


def _best_kind(
    problem: Problem, t: Floats, u: Floats, order: int, *, known_past: bool
) -> tuple[Problem, Floats]:
    """Fit a plant that settles. If its lag outlasts the test, it must also fit better than an integrator."""
    settling = _best_start(problem, t, u, order, known_past=known_past)
    lag = math.exp(settling[1][0])
    if lag < 1 - step_times(t, u, 0.0)[0]:
        return settling
    integrating = _best_start(replace(problem, integrating=True), t, u, order, known_past=known_past)
    _, significant = _improvement(integrating[0].cost(integrating[1]), *settling, added=1)
    return settling if significant and lag < LONGEST_LAG / 2 else integrating


def _best_start(
    resting: Problem, t: Floats, u: Floats, order: int, *, known_past: bool
) -> tuple[Problem, Floats]:
    """Fit from rest, and keep that unless the record shows otherwise.

    A free start also soaks up any misfit of the model, and bends the gain to do it: so it must be earned.
    """
    delays = likely_delays(t, u, resting)
    theta = resting.refine(resting.search(order, delays))
    steps = step_times(t, u, 0.0)
    still = not _drifts(resting.y[resting.t <= steps[0]])
    single = steps[-1] - steps[0] < 0.02
    if still and single:
        return resting, theta  # One step and a moving start look too much alike to be told apart.
    # A supposed step at the first row must not be free to stand in for the only real one.
    past = 0.0 if known_past else float(steps[0]) / 2 if single else 1.0
    moving = replace(resting, moving=True, unknown_past=past)
    other = moving.refine(min(moving.search(order, delays), theta, key=moving.cost))
    added = order + bool(past)
    gained, significant = _improvement(resting.cost(theta), moving, other, added=added)
    earned = gained > 3 or (significant and (steps.size > 5 or not still))
    return (moving, other) if earned else (resting, theta)


def _improvement(cost: float, richer: Problem, theta: Floats, *, added: int) -> tuple[float, bool]:
    """By what share `cost` is above a fit with `added` more parameters, and whether an F test believes it."""
    weights, residuals = richer.solve(theta)
    # Without a floor, an exact record would be judged on its rounding errors.
    gained = cost / max(float(residuals @ residuals), 1e-8 * residuals.size) - 1
    freedom = max(independent_samples(residuals) - len(weights) - len(theta), 2.0)
    return gained, bool(gained * freedom / added > fdtri(added, freedom, 0.999))


def _drifts(y: Floats) -> bool:
    """Whether the output moves by a telling amount, and further than its sample-to-sample noise would."""
    return bool(y.size >= 4 and np.ptp(y) > 0.02 and np.var(y) > 0.9 * np.mean(np.diff(y) ** 2))


def _lags(shape: Floats, unit: float) -> dict[str, Any]:
    if not shape.size:
        return {"tau": 0.0}
    roots = poles(tuple(shape))
    lags = [float(1 / abs(root)) * unit for root in roots]
    if isinstance(roots[0], complex):
        ringing = {"tau": lags[0], "damping": float(-roots[0].real / abs(roots[0]))}
        return ringing | ({"tau3": lags[2]} if lags[2:] else {})
    return dict(zip(("tau", "tau2", "tau3"), sorted(lags, reverse=True), strict=False))


def _model(point: Floats, gain_unit: float, time_unit: float) -> Model:
    """The model at (gain, *shape, delay) of the scaled record."""
    delay = float(point[-1]) if point[-1] > 1e-6 * math.exp(point[1:-1][:1].sum()) else 0.0
    return Model(gain=float(point[0]) * gain_unit, delay=delay * time_unit, **_lags(point[1:-1], time_unit))


def _uncertainty(point: Floats, covariance: Floats, gain_unit: float, time_unit: float) -> dict[str, float]:
    widths = np.sqrt(np.abs(np.diag(covariance)))
    best = _model(point, gain_unit, time_unit)
    found = {"gain": widths[0] * gain_unit, "tau": widths[1] * best.tau, "delay": widths[-1] * time_unit}
    if len(point) == 4:
        # Two lags are far from linear in the shape where they meet, so walk round the shape's ellipse.
        values, axes = np.linalg.eigh(covariance[1:3, 1:3])
        turn = np.linspace(0, 2 * np.pi, 32)
        rim = point[1:3] + (axes * np.sqrt(np.abs(values)) @ [np.cos(turn), np.sin(turn)]).T
        totals = np.exp(np.minimum(rim[:, 0], 50)) * time_unit
        m = np.maximum(rim[:, 1], LEAST_M)
        if best.damping:
            around = {"tau": totals * np.sqrt(m), "damping": 0.5 / np.sqrt(m)}
        else:
            root = np.sqrt(np.maximum(1 - 4 * m, 0))
            around = {"tau": totals * (1 + root) / 2, "tau2": totals * (1 - root) / 2}
        found |= {name: np.abs(values - getattr(best, name)).max() for name, values in around.items()}
    return {name: float(found[name]) for name in best.parameters}
