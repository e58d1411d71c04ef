"""Reasons to distrust a fit, each with its remedy."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from steadyloop_sim.identify.model import Model
from steadyloop_sim.logs.log import Log
from steadyloop_sim.plants.base import Floats

_POOR_R_SQUARED = 0.8
_POOR_MISFIT = 0.12  # the error that is not noise, over the output's standard deviation
_VAGUE = 0.25  # a 95 % half-width, over the value
_MEMORY = 3  # samples that a PID looks back


def diagnose(
    log: Log, used: NDArray[np.bool_], model: Model, y_model: Floats, uncertainty: dict[str, float]
) -> list[str]:
    t, u, y = log.t[used], log.u[used], log.y[used]
    warnings = []
    if sign := _feedback(t, u, y, model, None if log.setpoint is None else log.setpoint[used]):
        warnings.append(
            f"The record looks closed-loop: {sign}. Feedback can bias the model;"
            " put the controller in manual and step the input."
        )
    if unsettled := _unsettled(log, model, uncertainty.get("gain", math.inf)):
        warnings.append(unsettled)
    # An integrator stops dead whenever its input does.
    if not model.integrating and (clipped := _clipped(t, y, 1) or _clipped(t, y, -1)):
        warnings.append(clipped)

    residuals = y - y_model[used]
    unexplained = np.mean(residuals**2) / np.var(y)
    misfit = np.mean(residuals[1:] * residuals[:-1]) / np.var(y)  # Noise does not carry to the next sample.
    if misfit > _POOR_MISFIT**2:
        second = "" if model.tau2 or model.damping or (model.integrating and model.tau) else "try --order 2, "
        warnings.append(
            f"The fit is poor: the model misses the shape of the response (R² = {1 - unexplained:.3f})."
            f" Check the columns, {second}or repeat the test with a smaller step and no disturbance."
        )
    elif 1 - unexplained < _POOR_R_SQUARED:
        warnings.append(
            f"The fit is poor: noise hides the response (R² = {1 - unexplained:.3f})."
            " Check the columns, or repeat the test with a larger step."
        )

    if explains_nothing(model, log, y):
        warnings.append(
            "The input explains under 1 % of the output's movement, so the model means nothing;"
            " check that --input and --output are not swapped."
        )
    elif model.tau < log.period and not model.integrating:
        warnings.append(
            f"The time constant is shorter than the {log.period:.3g} s between samples, so it cannot be told"
            " from the delay; sample faster."
        )
    elif vague := [
        name for name in ("gain", "tau") if uncertainty.get(name, 0) > _VAGUE * abs(getattr(model, name))
    ]:
        warnings.append(
            f"The record leaves {' and '.join(vague)} uncertain by more than {_VAGUE:.0%};"
            " use a larger step or a longer record."
        )
    return warnings


def explains_nothing(model: Model, log: Log, y: Floats) -> bool:
    """Whether the fit owes all to its starting state, and under 1 % to the input."""
    gain = model.gain * (np.ptp(log.t) if model.integrating else 1)
    return bool(abs(gain) * np.ptp(np.append(log.u, model.u0)) < 0.01 * np.ptp(y))


def step_times(t: Floats, u: Floats, before: float) -> Floats:
    """When the input made its larger moves: not its noise, if it was measured."""
    jumps = np.abs(np.diff(u, prepend=before))
    return t[jumps > 0.25 * jumps.max()]


def _unsettled(log: Log, model: Model, gain_error: float) -> str | None:
    """The gain is seen, not extrapolated, if one level is held to the end or the record is many lags long."""
    if model.integrating:
        return (
            f"The output never levels off, so the model is an integrator: gain / tau = {model.gain:.4g} per"
            " second is all that the record shows of a lag. If the plant does settle, record that."
        )
    steps = step_times(log.t, log.u, model.u0)
    longest = float(np.diff(steps, append=log.t[-1]).max())
    tested = log.t[-1] - steps[0]
    needed = model.settling_time * (0.8 if gain_error < 0.01 * abs(model.gain) else 1)
    if longest >= needed or tested >= (3 if steps.size > 5 else 5) * model.settling_time:
        return None
    return (
        f"The record has not settled: the input is never held for more than {longest:.4g} s, and the model"
        f" needs {model.settling_time:.4g} s. The gain is extrapolated; hold a step for longer."
    )


def _clipped(t: Floats, y: Floats, side: int) -> str | None:
    """A lag creeps up to its end. An output that arrives at speed, and then never stirs, has met a limit."""
    gap = (np.max(side * y) - side * y) / np.ptp(y)
    if np.diff(np.unique(gap)).min() > 0.01:  # A coarse sensor stands still anyway.
        return None
    far = np.flatnonzero(gap > 0.4)
    arrivals = np.flatnonzero(gap[far[0] :] == 0) + far[0]
    if arrivals.size < 10 or arrivals[9] - arrivals[0] > 20:
        return None
    end = arrivals[0]
    start, near = (np.flatnonzero(gap[:end] > level)[-1] for level in (0.4, 0.1))
    # The last tenth of the way takes a lag longer than the three tenths before it.
    if near - start < 5 or t[end] - t[near] > 0.75 * (t[near] - t[start]):
        return None
    # A slow output stays on one step of the sensor for many rows, but not for long at the speed that it had.
    if t[arrivals[-1]] - t[end] < 0.1 * (t[end] - t[near]):
        return None
    return (
        f"The output is clipped at {y[end]:g} from t = {t[end]:g} s, as a sensor does at the end of its"
        " range. That makes the gain and tau too small; repeat the test with a smaller step."
    )


def _feedback(t: Floats, u: Floats, y: Floats, model: Model, setpoint: Floats | None) -> str | None:
    """What shows that a controller was setting the input, if anything does."""
    changes = np.flatnonzero(np.diff(u)) + 1
    levels = np.unique(u).size
    if (
        setpoint is not None
        and changes.size > 4 + np.count_nonzero(np.diff(setpoint))
        and np.median(np.abs(y - setpoint)) < 0.25 * np.ptp(y)
    ):
        return "the input keeps moving while the output follows a setpoint"
    if changes.size >= 20 and levels > 5:
        if _answers(u[changes], y[changes], y[changes - 1]):
            return "the input responds to the output"
        if _overshoots_and_settles(u):
            return "the input overshoots and then settles, as a controller's does"
    reach = (np.ptp(y) if model.integrating else abs(model.gain) * np.ptp(u)) or np.inf
    if levels == 2 and changes.size >= 6 and _switches_at_a_level(t[changes], y[changes] / reach, model):
        return "the input switches whenever the output reaches a level, as a thermostat's does"
    return None


def _answers(u: Floats, y: Floats, y_before: Floats) -> bool:
    """Granger's test: does the output foretell the input's next move, beyond what the input's past does?"""
    count = min(u.size, 50_000)
    u, y, y_before = ((values[:count] - values.mean()) / (np.ptp(values) or 1) for values in (u, y, y_before))

    def past(values: Floats, first: int) -> list[Floats]:
        return [values[_MEMORY - back : count - back] for back in range(first, _MEMORY + 1)]

    def error(columns: list[Floats]) -> float:
        # A setpoint change and a limit are not foretold by anything: fit again without the worst rows.
        matrix, target = np.column_stack([np.ones(count - _MEMORY), *columns]), u[_MEMORY:]
        kept = np.ones(target.size, bool)
        for _ in range(3):
            misses = np.abs(target - matrix @ np.linalg.lstsq(matrix[kept], target[kept], rcond=None)[0])
            kept = misses <= np.quantile(misses, 0.9)
        return float(np.sum(misses[kept] ** 2) / max(kept.sum() - matrix.shape[1], 1))

    alone = error(past(u, 1))
    return count >= 40 and alone > 1e-8 and error(past(u, 1) + past(y, 0) + past(y_before, 0)) < 0.3 * alone


def _overshoots_and_settles(u: Floats) -> bool:
    """A kick, and then a long curved glide to a new level. No test signal has that shape."""
    u = median_filter(u, 3, mode="nearest")
    span, tail = np.ptp(u), u[-max(3, u.size // 10) :]
    kick = np.abs(np.diff(u)).max()
    after = u[np.argmax(u != u[0]) :] - tail.mean()
    glide = after[np.argmax(np.abs(after)) :]  # from the peak to the final level
    peak = abs(glide[0])
    if np.ptp(tail) >= 0.05 * span or kick <= 0.2 * span or peak <= 0.1 * span:
        return False
    return bool(np.abs(np.diff(glide)).max(initial=0) < min(0.3 * peak, 0.5 * kick))


def _switches_at_a_level(times: Floats, y: Floats, model: Model) -> bool:
    """The switches one way all come at the same output, though after unlike times and before it settles."""
    dwells = np.diff(times)
    scatter = max(np.ptp(y[1::2]), np.ptp(y[2::2]))
    unlike = max(np.ptp(part) / (np.median(part) or np.inf) for part in (dwells[::2], dwells[1::2])) > 0.3
    return bool(unlike and np.median(dwells) < model.settling_time / 2 and scatter < 0.06)
