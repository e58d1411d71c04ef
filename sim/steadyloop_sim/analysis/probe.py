"""Measure the feedback of a controller whose equations are not known: a user's class, or a law as an object.

Its `step` is run twice from rest, with y wobbling one way and then the other, and the difference is fitted
with an integrator, a few samples of memory and a ladder of lags. That is exact for no law, and close for any
that is linear near its setpoint and has no long dead time inside.
"""

import contextlib
import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from steadyloop import to_counts
from steadyloop_sim.inliner import flatten, from_parts
from steadyloop_sim.linear.frequency import Ratio, Spectrum
from steadyloop_sim.linear.small_signal import NotLinear
from steadyloop_sim.plants.base import Floats

_SAMPLES = 1000
_TAPS = 4
_SHARES = np.geomspace(0.5, 1 / 250, 11)
_WOBBLES = (2048, 512, 128, 32, 8, 2)  # counts of y: the largest that the law answers in proportion is used
_MISFIT = 0.02  # of the answer, rms


def probed(
    build: Callable[[], Any],
    spectrum: Spectrum,
    rest: tuple[float, float],
    y_range: tuple[float, float],
    u_range: tuple[float, float],
) -> Ratio:
    """`build` makes a new controller. `rest` is y and u."""
    y, u = (
        min(max(to_counts(value, span), 4096), 61439)
        for value, span in zip(rest, (y_range, u_range), strict=True)
    )
    for wobble, basis, solvers in map(_experiment, _WOBBLES):
        down = _answers(build(), y, u, wobble)
        if down is None or (up := _answers(build(), y, u, -wobble)) is None:
            continue
        answer = (up - down) / 2
        fits = [solver @ answer for solver in solvers]
        misfits = [float(np.std(basis @ weights - answer)) for weights in fits]
        if answer.any() and misfits[-1] <= _MISFIT * answer.std():
            # The integrator and the lags are alike over a short time, so each is kept only if it is needed.
            weights = next(
                fit for fit, misfit in zip(fits, misfits, strict=True) if misfit <= 1.05 * misfits[-1] + 1e-6
            )
            area, *others = weights * np.ptp(u_range) / np.ptp(y_range)
            parts = [*(spectrum.q**k for k in range(_TAPS)), *(s / spectrum.lag(s) for s in _SHARES)]
            direct = np.array(others) @ np.array(parts)
            if not area:
                return Ratio(direct, 1.0)
            return Ratio(direct * spectrum.difference + area, spectrum.difference)
    raise NotLinear(f"the controller does not respond linearly to small errors near y = {rest[0]:g}")


@functools.cache
def _experiment(size: int) -> tuple[Floats, Floats, list[Floats]]:
    """A wobble, each term's answer to it, and the matrices that fit ever more of those terms to an answer."""
    slow = np.repeat(np.resize([1, -1, -1, 1], 20), _SAMPLES // 20)
    wobble = np.rint(size * (slow + np.random.default_rng(0).uniform(-1, 1, _SAMPLES)) / 2).astype(int)
    pulses = [np.ones(_SAMPLES), *np.eye(_TAPS), *(s * (1 - s) ** np.arange(_SAMPLES) for s in _SHARES)]
    basis = np.column_stack([np.convolve(wobble, pulse)[:_SAMPLES] for pulse in pulses])
    solvers = []
    for lags, area in itertools.product((0, 1), repeat=2):
        kept = np.array([area, *[1] * _TAPS, *[lags] * len(_SHARES)])
        solvers.append(kept[:, None] * np.linalg.pinv(basis * kept, 1e-10))
    return wobble, basis, solvers


def _answers(law: Any, y: int, u: int, wobble: Floats) -> Floats | None:
    """The outputs for y + `wobble`, once the law is clear of its limits. None if it meets one again."""
    # Part by part, a user's kernel runs many times slower in Python.
    step = functools.partial(flatten(type(law)).step, law) if from_parts(type(law)) else law.step
    with contextlib.suppress(AttributeError):
        law.resume(u)
    r = y
    if not 2048 < (first := step(r, y)) < 63487:
        # An error brings it clear. It stays on only if the law has no integrator to hold it there.
        tries = (min(max(y + sign * int(1.01**k), 0), 65535) for sign in (1, -1) for k in range(4000))
        clear = next((each for each in tries if 8192 < step(each, y) < 57343), y)
        for _ in range(200):
            first = step(r, y)
        r = y if 2048 < first < 63487 else clear
    for _ in range(200):
        step(r, y)
    answers = list(
        itertools.takewhile(lambda u: 0 < u < 65535, (step(r, y + each) for each in wobble.tolist()))
    )
    return np.array(answers, dtype=float) if len(answers) == len(wobble) else None
