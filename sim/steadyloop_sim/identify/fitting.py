"""Fit a model to a log."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import fdtri

from steadyloop_sim.identify.diagnosis import diagnose, explains_nothing, step_times
from steadyloop_sim.identify.model import Model
from steadyloop_sim.identify.response import HeldInput, poles
from steadyloop_sim.identify.search import LEAST_M, LONGEST_LAG, Problem, independent_samples, likely_delays
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.logs.log import Log
from steadyloop_sim.logs.names import unit_of
from steadyloop_sim.logs.table import counted
from steadyloop_sim.plants.base import Floats
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.actuating import steady_drive

Mask = NDArray[np.bool_]

_OUTLIER_SIGMAS = 6.0
_OUTLIER_PASSES = 3
_NOISE_ROWS = 11  # An error that lasts longer is the model's misfit.


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, and how far to trust it."""

    model: Model
    uncertainty: dict[str, float]  # half the width of each parameter's 95 % interval
    r_squared: float
    rms_error: float
    log: Log
    y_model: Floats  # at each of the log's times; NaN before the first row that the model can answer for
    outliers: Mask  # rows left out of the fit
    notes: list[str]
    warnings: list[str]

    @property
    def noise(self) -> float:
        """The sensor's standard deviation: the quick part of the error, and at least what rounding leaves."""
        used = np.isfinite(self.log.y - self.y_model) & ~self.outliers
        errors = (self.log.y - self.y_model)[used]
        quick = np.var(errors - uniform_filter1d(errors, _NOISE_ROWS)) * _NOISE_ROWS / (_NOISE_ROWS - 1)
        rounding = np.diff(np.unique(self.log.y[used])).min() ** 2 / 12
        return min(math.sqrt(max(quick, rounding)), self.rms_error)

    def scenario(self) -> Scenario:
        """A scenario that runs as it is: this model under a cautious PID, within what the log has seen.

        A log that describes its `loop` gives the period, the controller, the guard and the devices instead,
        and its setpoint if that is near the test.
        """
        if not self.uncertainty["gain"] < abs(self.model.gain):
            raise InputError(
                f"{self.log.source}: the log does not show even the sign of the gain, so no scenario can be"
                " made from it; record a larger step, until the output settles"
            )
        if explains_nothing(self.model, self.log, self.y_model[np.isfinite(self.y_model)]):
            raise InputError(
                f"{self.log.source}: the input does not explain the output, so no scenario can be made from"
                " it; check --input and --output"
            )
        log, loop, model = self.log, dict(self.log.loop or {}), self.model
        inputs, outputs = np.append(log.u, self.model.u0), log.y[~(np.isnan(log.y) | self.outliers)]
        setpoint, span = loop.pop("setpoint", None), np.ptp(outputs)
        if setpoint is not None and not outputs.min() - span <= setpoint <= outputs.max() + span:
            setpoint = None
        if setpoint is not None and abs(setpoint - model.y0) < span / 3:
            model = _a_step_away(model, float(span), loop["controller"])
        tested = float(inputs.min()), float(inputs.max())
        scenario = model.scenario(
            (min(tested[0], model.u0), max(tested[1], model.u0)),
            Path(log.source).stem,
            outputs=(float(outputs.min()), float(outputs.max())),
            period=log.period,
            noise=self.noise,
            dt=loop.get("dt"),
        )
        u_unit, y_unit = (unit_of(log.columns.get(role, "")) for role in ("input", "output"))
        scenario = scenario.replace(y_unit=y_unit, u_unit=u_unit)
        return _on_the_rig(scenario, loop, setpoint, tested, f"{log.source}, '# loop:'") if loop else scenario

    def summary(self) -> dict[str, Any]:
        """What `identify --json` prints."""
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
        }


def fit(log: Log, *, order: int = 1, initial_input: float | None = None) -> Fit:
    """Fit gain, lag and delay (two lags for `order=2`) by least squares on the simulated output.

    Where the output shows no sign of levelling off, an integrator takes the place of the longest lag.
    `initial_input` is what the input was before the first row, for a log that begins with its step.
    """
    checks.whole("order", order, least=1, most=2)
    u0 = float(log.u[0]) if initial_input is None else checks.number("--initial-input", initial_input)
    measured = ~np.isnan(log.y)
    _require_a_test(log, u0, initial_input, log.t[measured][-1])

    used = measured.copy()
    used[measured] = ~_wild(log.y[measured])
    duration, u_span = float(log.t[-1] - log.t[0]), float(np.abs(log.u - u0).max())
    y_mean, y_span = float(log.y[used].mean()), float(np.ptp(log.y[used]))
    t, u, y = (log.t - log.t[0]) / duration, (log.u - u0) / u_span, (log.y - y_mean) / y_span
    period = float(np.median(np.diff(np.unique(t[measured]))))

    problem = Problem(HeldInput(t, u, 0.0), t[used], y[used], period)
    problem, theta = _best_kind(problem, t, u, order, known_past=initial_input is not None)
    if problem.unknown_past == 1 and np.mean(t[used] < theta[-1]) < 0.4:
        # For one delay, the output answers inputs from before the log began.
        measured &= t >= theta[-1]
    for _ in range(_OUTLIER_PASSES):
        curve = problem.basis(theta, t) @ problem.solve(theta)[0]
        agreeing = measured.copy()
        agreeing[measured] = ~_outliers(y[measured], curve[measured])
        if np.array_equal(agreeing, used):
            break
        used = agreeing
        problem = replace(problem, t=t[used], y=y[used])
        theta = problem.refine(theta)

    weights, residuals = problem.solve(theta)
    point = np.array([weights[0], *theta])
    scales = (y_span / u_span / (duration if problem.integrating else 1), duration)
    uncertainty = _uncertainty(point, problem.covariance(theta), *scales)
    model = replace(_model(point, *scales), u0=u0, y0=float(y_mean + y_span * weights[1]))
    if problem.integrating:
        # An integrator that drifts is at rest at another input than the first.
        drift = problem.moving * weights[2:3].sum() + bool(problem.unknown_past) * weights[-1]
        model = replace(model, integrating=True, u0=float(u0 - u_span * drift / weights[0]))
    y_model = y_mean + y_span * (problem.basis(theta, t) @ weights)
    y_model[: np.argmax(measured)] = np.nan
    r_squared = float(1 - np.mean(residuals**2) / np.var(problem.y))

    notes, outliers = list(log.notes), measured & ~used
    if problem.moving:
        notes.append("The record starts away from rest; fitted the starting state too.")
    if outliers.any():
        first = log.t[outliers][0]
        notes.append(f"Left {counted(int(outliers.sum()), 'outlier')} out of the fit, from t = {first:g} s.")
    warnings = log.warnings + diagnose(log, used, model, y_model, uncertainty)
    rms_error = y_span * math.sqrt(np.mean(residuals**2))
    return Fit(model, uncertainty, r_squared, rms_error, log, y_model, outliers, notes, warnings)


def _a_step_away(model: Model, step: float, ranges: dict[str, Any]) -> Model:
    """The same plant, at rest `step` from where it was: on the side of less drive, as after a reset."""
    move = 0.0 if model.integrating else step / model.gain
    (u_low, u_high), (y_low, y_high) = ranges["u_range"], ranges["y_range"]
    starts = [replace(model, u0=model.u0 + way * move, y0=model.y0 + way * step) for way in (-1, 1)]
    possible = [each for each in starts if u_low <= each.u0 <= u_high and y_low < each.y0 < y_high]
    return min(possible or [model], key=lambda each: abs(each.u0))


def _on_the_rig(
    scenario: Scenario, loop: dict[str, Any], setpoint: float | None, inputs: tuple[float, float], source: str
) -> Scenario:
    data, controller = scenario.to_dict() | loop, loop["controller"]
    if part := loop.get("sensor"):
        with checks.within(f"{source}: "):
            data["sensor"] = {"noise": scenario.sensor.noise} | checks.table("sensor", part)
    if controller.get("law") in (None, "python"):  # A log is data, and must not get a Python file run.
        data["controller"] = scenario.controller | {key: controller[key] for key in ("y_range", "u_range")}
    # The test may have gone where the guard does not let the loop stay.
    guarded = Scenario.from_dict({**data, "event": []}, source=source)
    low, high = (guarded.guard and guarded.guard.y_limits) or guarded.y_range
    low, high = max(low, guarded.y_range[0]), min(high, guarded.y_range[1])
    step, start = data["event"][0], float(np.clip(scenario.plant.to_dict().get("y0", 0), low, high))
    inside = np.clip(step["setpoint"], start + 0.8 * (low - start), start + 0.8 * (high - start))
    step["setpoint"] = (
        setpoint if setpoint is not None and low <= setpoint <= high else float(f"{inside:.9g}")
    )
    return _without_devices(Scenario.from_dict(data, source=source), inputs)


def _without_devices(scenario: Scenario, inputs: tuple[float, float]) -> Scenario:
    """The fit took in the sensor's delay and a side's gain, which every run of the scenario adds again."""
    plant = scenario.plant.to_dict()
    changes = {"delay": max(plant.get("delay", 0) - scenario.sensing.delay * scenario.dt, 0.0)}
    ends = [steady_drive(scenario.wiring, scenario.u_range, u) for u in inputs]
    if scenario.wiring.output == "heat-cool" and ends[0] != ends[1]:
        scale = (inputs[1] - inputs[0]) / (ends[1] - ends[0])
        u0 = float(np.clip(ends[0] + (scenario.plant.u0 - inputs[0]) / scale, *scenario.u_range))
        key = "gain" if "gain" in plant else "num"
        changes |= {key: (np.array(plant[key]) * scale).tolist(), "u0": u0}
    return scenario.with_plant(**changes) if scenario.sensing.delay or len(changes) > 1 else scenario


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


def _wild(y: Floats) -> Mask:
    """Readings so far out that they would wreck the search. Any that the fit then bears out are let back."""
    smooth = median_filter(y, min(21, y.size // 8 * 2 + 1), mode="mirror")
    distance = np.abs(y - smooth)
    wild = distance > max(np.ptp(smooth) or np.inf, 3 * np.quantile(distance, 0.8))
    for flags, values in ((wild, y), (wild[::-1], y[::-1])):
        # At either end, so is the start of a fast response; but that joins the rest by degrees.
        run = int(np.argmin(flags))
        if run and abs(values[run] - values[run - 1]) < 3 * abs(values[run + 1] - values[run]):
            flags[:run] = False
    # A sensor that drops out repeats one value, such as 0 or -127, with a cliff on either side.
    starts = np.flatnonzero(np.diff(y, prepend=np.nan))
    cliffs = np.diff(y[starts], prepend=np.nan, append=np.nan)
    stuck = np.repeat(cliffs[:-1] * cliffs[1:] < -((np.ptp(smooth) / 4) ** 2), np.diff(starts, append=y.size))
    return wild | stuck if np.mean(stuck) < 0.15 and np.ptp(y[~(wild | stuck)]) else wild


def _outliers(y: Floats, curve: Floats) -> Mask:
    """Readings far off the fit, that also leave or rejoin it abruptly. A smooth misfit is not an outlier."""
    residuals = y - curve
    size = np.abs(residuals)
    # For normal noise the 80th percentile is 1.28 sigma. Unlike the median, it is not zero for a coarse ADC.
    resolution = np.diff(np.unique(y)).min()
    limit = max(_OUTLIER_SIGMAS * np.quantile(size, 0.8) / 1.28, 2.5 * resolution, 0.05 * np.ptp(curve))
    far = size > limit
    edges = np.flatnonzero(np.diff(far, prepend=False, append=False))
    jumps = np.abs(np.diff(residuals, prepend=np.inf, append=np.inf))
    starts, ends = edges[::2], edges[1::2]
    abrupt = np.minimum(jumps[starts], jumps[ends]) > 0.5 * np.maximum(size[starts], size[ends - 1])
    far[far] = np.repeat(abrupt, ends - starts)
    return far


def _lags(shape: Floats, unit: float) -> dict[str, Any]:
    if not shape.size:
        return {"tau": 0.0}
    roots = poles(tuple(shape))
    if isinstance(roots[0], complex):
        return {"tau": float(1 / abs(roots[0])) * unit, "damping": float(-roots[0].real / abs(roots[0]))}
    return {name: float(-1 / root) * unit for name, root in zip(("tau", "tau2"), roots, strict=False)}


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
