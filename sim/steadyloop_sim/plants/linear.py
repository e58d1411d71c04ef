"""Linear plants, advanced by an exact zero-order hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import dropwhile
from typing import Any, Self

import numpy as np

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants.base import Floats, Plant, Sampled, Vector

MAX_ORDER = 20

# For n states, x is the state, the input last held, and n words of scratch.
# p is the output's row and then one row a state; each row holds n weights, the input's weight and a constant.


def advance(x: Vector, p: Vector, u: float, dt: float) -> None:
    n = len(x) // 2
    x[n] = u
    for i in range(n):
        row = (i + 1) * (n + 2)
        total = p[row + n + 1]
        for j in range(n + 1):
            total += p[row + j] * x[j]
        x[n + 1 + i] = total
    for i in range(n):
        x[i] = x[n + 1 + i]


def output(x: Vector, p: Vector) -> float:
    n = len(x) // 2
    total = p[n + 1]
    for j in range(n + 1):
        total += p[j] * x[j]
    return total


def zero_order_hold(plant: Plant, dt: float, rows: Floats, output_row: Floats) -> Sampled:
    """Sample dx/dt = rows @ (x, u, 1), y = output_row @ (x, u, 1), starting from x = 0."""
    from scipy.linalg import expm, matrix_balance

    n = len(rows)
    with np.errstate(all="ignore"):
        held = np.vstack([rows * dt, np.zeros((2, n + 2))])
        if np.isfinite(held).all():
            # A companion matrix spans many decades; balancing scales it by exact powers of two.
            balanced, (scale, _) = matrix_balance(held, permute=False, separate=True)
            held = expm(balanced) * scale[:, None] / scale
    p = np.concatenate([output_row, held[:n].ravel()])
    if not np.isfinite(p).all():
        raise InputError(f"type {plant.type} overflows within one step; check its parameters, or shorten dt")
    x = np.zeros(2 * n + 1)
    x[n] = plant.u0
    return Sampled(advance, output, x, p, plant.delay_steps(dt))


@dataclass(frozen=True, kw_only=True)
class _Linear(Plant):
    """y = y0 + G(s) (u - u0): at rest at the operating point (u0, y0)."""

    y0: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.number, "y0")

    def _state_space(self) -> tuple[Floats, Floats, Floats, float]:
        """A, B, C and D, in coordinates that keep y continuous when a parameter changes."""
        raise NotImplementedError

    def sampled(self, dt: float) -> Sampled:
        with np.errstate(all="ignore"):
            a, b, c, d = self._state_space()
            rows = np.column_stack([a, b, -b * self.u0])
        return zero_order_hold(self, dt, rows, np.array([*c, d, self.y0 - d * self.u0]))

    def changed(self, changes: Mapping[str, Any]) -> Self:
        new = super().changed(changes)
        order = len(self._state_space()[1])
        if len(new._state_space()[1]) != order:
            key = "taus" if "taus" in changes else "den"
            raise InputError(f"{key} changes the plant's order during a run; keep it at {order}")
        return new


@dataclass(frozen=True)
class Lags(_Linear):
    """Lags with dead time, such as a FOPDT or SOPDT model: y = y0 + G(s) (u - u0).

    G(s) = gain (lead s + 1) e^(-delay s) / ((tau1 s + 1) (tau2 s + 1) ...). The other parameters are as in
    `Plant`.

    Args:
        gain (y/u): The steady-state gain. Default: 1.
        taus (s): The time constants, up to 20. Default: one, of 1.
        lead (s): The time constant of a zero. It is negative for an inverse response. Default: 0.
        y0 (y): The output at rest, with the input at `u0`. Default: 0.
    """

    type = "lags"

    gain: float = 1.0
    taus: Sequence[float] = (1.0,)
    lead: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.number, "gain", "lead")
        self._check(checks.number_list, "taus", above=0)
        if len(self.taus) > MAX_ORDER:
            raise InputError(f"taus has {len(self.taus)} lags; give at most {MAX_ORDER}")
        if self.lead and not self.taus:
            raise InputError("lead needs a lag to go with it; give taus")

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in super().to_dict().items() if key != "lead" or value}

    def _state_space(self) -> tuple[Floats, Floats, Floats, float]:
        n = len(self.taus)
        rates = 1 / np.array(self.taus)
        a = (np.eye(n, k=-1) - np.eye(n)) * rates[:, None]
        b, c = np.zeros(n), np.zeros(n)
        b[:1] = self.gain * rates[:1]
        c[-1:] = 1.0
        if self.lead:  # y = x + lead dx/dt, of the last lag
            return a, b, c + self.lead * a[-1], self.lead * b[-1]
        return a, b, c, 0.0 if n else self.gain


@dataclass(frozen=True)
class TransferFunction(_Linear):
    """y = y0 + num(s) / den(s) e^(-delay s) (u - u0). The other parameters are as in `Lags`.

    Args:
        num (numbers): The numerator, from the highest power of s down.
        den (numbers): The denominator. Its order is at least the numerator's, and at most 20.
    """

    type = "transfer-function"

    num: Sequence[float]
    den: Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(polynomial, "num", "den")
        if len(self.num) > len(self.den):
            raise InputError(
                f"num has degree {len(self.num) - 1}, above den's {len(self.den) - 1}, so the plant is not "
                "proper; add a fast pole to den"
            )

    def _state_space(self) -> tuple[Floats, Floats, Floats, float]:
        # The observable canonical form: the first state is y, less any feed-through.
        n = len(self.den) - 1
        den = np.array(self.den) / self.den[0]
        num = np.pad(self.num, (n + 1 - len(self.num), 0)) / self.den[0]
        a, c = np.eye(n, k=1), np.zeros(n)
        a[:, :1] = -den[1:, None]
        c[:1] = 1.0
        return a, num[1:] - num[0] * den[1:], c, num[0]


def polynomial(key: str, value: Any) -> tuple[float, ...]:
    coefficients = tuple(dropwhile(lambda item: item == 0, checks.number_list(key, value)))
    if not coefficients:
        raise InputError(f"{key} is zero; give its coefficients, from the highest power of s down")
    if len(coefficients) > MAX_ORDER + 1:
        raise InputError(f"{key} has degree {len(coefficients) - 1}; keep it within {MAX_ORDER}")
    return coefficients
