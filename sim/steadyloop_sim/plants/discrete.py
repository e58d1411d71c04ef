"""Plants that are given in discrete time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants import linear
from steadyloop_sim.plants.base import Floats, Plant, Sampled, Vector


@dataclass(frozen=True)
class DiscreteTransferFunction(Plant):
    """y = y0 + num(z) / den(z) (u - u0). The other parameters are as in `Lags`.

    Args:
        num (numbers): The numerator, from the highest power of z down.
        den (numbers): The denominator.
        period (s): Its sample time. At another `dt`, u is taken as held between samples. Default: the loop's
            `dt`.
    """

    type = "discrete"
    fixed = ("num", "den", "period")  # Its coefficients mean nothing one by one.

    num: Sequence[float]
    den: Sequence[float]
    period: float | None = None
    y0: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.number, "y0")
        self._check(checks.optional(checks.number), "period", above=0)
        self._check(checks.number_list, "num", "den")
        num, den, _ = self._parts()
        if len(linear.polynomial("num", num)) > len(linear.polynomial("den", den)):
            raise InputError("num has a higher degree than den, so the plant is not causal")

    def to_dict(self) -> dict[str, object]:
        return {key: value for key, value in super().to_dict().items() if value is not None}

    def sampled(self, dt: float) -> Sampled:
        from scipy.linalg import fractional_matrix_power

        num, den, late = self._parts()
        a, b, c, d = linear.TransferFunction(num, den)._state_space()  # The algebra in z is that in s.
        n, periods = len(b), dt / (self.period or dt)
        step = np.block([[a, b[:, None]], [np.zeros(n), np.ones(1)]])
        if whole := _whole(periods):
            step = np.linalg.matrix_power(step, whole)
        elif any(pole.real <= 0 and abs(pole.imag) < 1e-9 for pole in np.linalg.eigvals(a)):
            raise InputError(
                f"period is {self.period:g}, and this system has no value between its samples; "
                "make dt a whole multiple of it"
            )
        else:
            step = fractional_matrix_power(step, periods).real
        rows = np.column_stack([step[:n], -step[:n, n] * self.u0])
        x = np.zeros(2 * n + 1)
        x[n] = self.u0
        delay = self.replace(delay=self.delay + late * (self.period or dt)).delay_steps(dt)
        p = np.concatenate([c, [d, self.y0 - d * self.u0], rows.ravel()])
        return Sampled(linear.advance, linear.output, x, p, delay)

    def _parts(self) -> tuple[list[float], list[float], int]:
        """num and den without their dead time, and that in samples."""
        num, den = (np.trim_zeros(np.array(each), "f").tolist() for each in (self.num, self.den))
        late = max(min(len(den) - len(np.trim_zeros(den, "b")), len(den) - len(num) - 1), 0)
        return num, den[: len(den) - late], late


@dataclass(frozen=True)
class DifferenceEquation(Plant):
    """x' = update(x, u) once in each `period`, and y = measure(x)."""

    type = "python"

    update: Callable[[Floats, float], Floats]
    measure: Callable[[Floats], float]
    x0: Sequence[float]
    period: float | None

    def sampled(self, dt: float) -> Sampled:
        if not (count := _whole(dt / (self.period or dt))):
            raise InputError(f"system takes a step every {self.period:g} s; make dt a whole multiple of that")

        def advance(x: Vector, p: Vector, u: float, dt: float) -> None:
            for _ in range(count):
                x[:] = self.update(np.array(x), u).tolist()

        def output(x: Vector, p: Vector) -> float:
            return self.measure(np.array(x))

        return Sampled(
            advance, output, np.array(self.x0), np.zeros(0), self.delay_steps(dt), compilable=False
        )


def _whole(periods: float) -> int:
    """That number, or 0 if it is not whole."""
    return round(periods) if abs(round(periods) - periods) < 1e-6 * periods else 0
