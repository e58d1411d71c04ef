"""A plant near a steady state, as a linear system at the loop's sample period."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants import FMU, ConicalTank, DCMotor, Plant, PythonPlant, linear
from steadyloop_sim.plants.base import Floats

# Of the state and then the input: how fast each state moves, and then the output.
Motion = Callable[[Floats], Floats]

_NUDGE = 1e-6  # of a value's size, to take a derivative
_SHOVE = 2.0**50  # for a linear plant, where any size is exact and this one drowns the constants
_NEWTON_STEPS = 60


class NotLinear(InputError):
    """A plant or a law has no small-signal model, so its loop has no margins."""


@dataclass(frozen=True, eq=False)
class SmallSignal:
    """x' - x = `move` x + `push` u and y = `read` x, with u late by `delay` samples.

    `u` is the input that holds the steady state, and `hold` how much more it takes for each unit of y.
    The model is `exact` if the plant is linear.
    """

    move: Floats
    push: Floats
    read: Floats
    delay: int
    u: float
    hold: float
    exact: bool

    @property
    def poles(self) -> Floats:
        """In z."""
        return 1 + np.linalg.eigvals(self.move)

    @property
    def unstable(self) -> bool:
        """Left alone, it leaves faster than an integrator does."""
        return bool((abs(self.poles) > 1 + 1e-7).any())


def small_signal(plant: Plant, dt: float, y: float, u_range: tuple[float, float]) -> SmallSignal:
    """The plant about the steady state whose output is `y`."""
    plant = plant.resolved() if isinstance(plant, PythonPlant) else plant
    if isinstance(plant, FMU):
        raise NotLinear("an FMU has no small-signal model")
    if isinstance(plant, ConicalTank):
        if not 0 < y <= plant.height:
            raise NotLinear(f"the tank has no small-signal model at a level of {y:g}")
        return replace(small_signal(plant.linearise(y), dt, y, u_range), exact=False)

    if isinstance(plant, DCMotor):  # While the shaft turns one way, dry friction is only a load.
        plant = plant.without_friction()
    sampled = plant.sampled(dt)
    exact = sampled.advance is linear.advance
    continuous = isinstance(plant, PythonPlant) and not exact

    def one_sample(point: Floats) -> Floats:
        x = point[:-1].copy()
        sampled.advance(x, sampled.p, point[-1], dt)
        return np.append(x - point[:-1], sampled.output(point[:-1], sampled.p))

    # A solver's own errors would swamp a derivative, so a user's function is differentiated as it stands.
    motion = _rates(plant, dt) if isinstance(plant, PythonPlant) and continuous else one_sample
    with np.errstate(all="ignore"):
        point, slopes = _steady_state(motion, np.append(sampled.x, plant.u0), y, u_range, exact)
    states = np.flatnonzero(_linked(slopes)[:-1] & _linked(slopes.T)[:-1])
    rows = slopes[np.ix_(states, np.append(states, -1))]
    if continuous:
        from scipy.linalg import expm

        rows = (expm(np.vstack([rows, np.zeros(len(states) + 1)])) - np.eye(len(states) + 1))[:-1]
    u, hold = float(point[-1]), float(_newton_step(slopes, -np.eye(len(point))[-1], _linked(slopes))[-1])
    return SmallSignal(rows[:, :-1], rows[:, -1], slopes[-1, states], sampled.delay, u, hold, exact)


def _rates(plant: PythonPlant, dt: float) -> Motion:
    slopes, measure = plant.slopes(), plant.measure()

    def motion(point: Floats) -> Floats:
        try:
            return np.append(dt * slopes(point[:-1].copy(), 0.0, point[-1]), measure(point[:-1].copy()))
        except (ValueError, ArithmeticError):  # outside the function's domain
            return np.full(len(point), math.nan)

    return motion


def _steady_state(
    motion: Motion, start: Floats, y: float, u_range: tuple[float, float], exact: bool
) -> tuple[Floats, Floats]:
    """The state and input at which nothing that shows in the output moves, and the derivatives there."""
    low, high = u_range
    goal = np.append(np.zeros(len(start) - 1), y)
    if exact:
        slopes = np.column_stack(
            [motion(row) / _SHOVE - motion(0 * row) / _SHOVE for row in _SHOVE * np.eye(len(start))]
        )
        return start + _newton_step(slopes, motion(start) - goal, _linked(slopes)), slopes

    # A plant may start where it has no derivative, as an empty tank does, so there are other first guesses.
    # They also find the steady state that u can reach, where a curve has another outside u_range.
    found = []
    for share, u in ((0, start[-1]), (0.01, (low + high) / 2), (1, (low + high) / 2), (-1, (low + high) / 2)):
        point = np.append(start[:-1] + share * (abs(y) or 1), u)
        for _ in range(_NEWTON_STEPS):
            sizes = np.append(np.maximum(abs(point[:-1]), 1e-3 * (abs(y) or 1)), high - low)
            nudges = np.diag(_NUDGE * sizes)
            slopes = np.column_stack(
                [(motion(point + h) - motion(point - h)) / (2 * h.sum()) for h in nudges]
            )
            if not np.isfinite(slopes).all():
                break
            seen, off = _linked(slopes), motion(point) - goal
            if (abs(off) <= 1e-9 * (abs(slopes) @ sizes))[seen].all():
                if low <= point[-1] <= high:
                    return point, slopes
                found.append((point, slopes))
                break
            # Shorten the step until the next one would be shorter still.
            step = _newton_step(slopes, off, seen)
            length = np.linalg.norm(step / sizes)
            for _ in range(20):
                after = motion(point + step) - goal
                if (
                    np.isfinite(after).all()
                    and np.linalg.norm(_newton_step(slopes, after, seen) / sizes) < length
                ):
                    break
                step /= 2
            point = point + step
    if not found:
        raise NotLinear(f"no steady state of the plant was found with y = {y:g}")
    return min(found, key=lambda each: abs(each[0][-1] - (low + high) / 2))


def _newton_step(slopes: Floats, off: Floats, seen: NDArray[np.bool_]) -> Floats:
    step, square = np.zeros(len(off)), slopes[np.ix_(seen, seen)]
    rows = abs(square).max(axis=1) + 1e-300
    columns = abs(square / rows[:, None]).max(axis=0) + 1e-300
    step[seen] = np.linalg.lstsq(square / rows[:, None] / columns, -off[seen] / rows)[0] / columns
    return step


def _linked(slopes: Floats) -> NDArray[np.bool_]:
    """The last entry, and the states that its row depends on at any remove.

    The others do not belong to the loop: a motor's angle grows for ever while its speed is held.
    """
    linked = np.arange(len(slopes)) == len(slopes) - 1
    for _ in slopes:
        linked = linked | (slopes[linked] != 0).any(axis=0)
    return linked
