"""A sampled loop over frequency, and its margins.

Plant and law are each a ratio of polynomials in q = 1 / z = exp(-j w), with w in radians a sample. The loop
is stable if `top` + `bottom`, its characteristic polynomial, does not wind about 0 as w goes from 0 to pi.
That one test covers dead time, integrators and unstable plants, with no poles to count.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steadyloop_sim.linear.small_signal import SmallSignal
from steadyloop_sim.plants.base import Floats

Complex = NDArray[np.complex128]

_SPREAD = np.concatenate([np.geomspace(1e-12, 1e-6, 30, endpoint=False), np.geomspace(1e-6, math.pi, 360)])
_TURN = 0.3  # radians: the most that a dead time or a resonance turns between two frequencies
_FACTORS = (1e-6, 1e12)  # on the gain. Outside these, L is only rounding away from infinity or from 0.


class Ratio(NamedTuple):
    """A transfer function at each frequency. Neither part has a pole on or outside the unit circle."""

    top: Any
    bottom: Any


@dataclass(frozen=True, kw_only=True)
class Figures:
    """How far a loop is from oscillating. An unstable one has margins of 0, and infinite `ms` and `u_noise`.

    The loop is stable with its gain multiplied by anything between `lower_gain_margin`, which is None if
    less gain is always safe, and `gain_margin`. `phase_margin` is in degrees, `delay_margin` in seconds and
    `crossover` in rad/s. `u_noise` is the rms of u at rest, in per cent of `u_range`.
    """

    stable: bool
    ms: float
    gain_margin: float
    lower_gain_margin: float | None
    phase_margin: float
    delay_margin: float
    crossover: float | None
    u_noise: float


class Spectrum:
    """Frequencies `w` close enough to follow one plant, and the plant's response at each.

    `longest` is a dead time inside the law, in samples, which they must follow too.
    """

    def __init__(self, model: SmallSignal, longest: int = 0) -> None:
        turns = max(model.delay, longest) + len(model.push) + 6
        step = math.pi / math.ceil(math.pi * turns / _TURN)
        grid = [_SPREAD[24 * step > _SPREAD], step * np.arange(24, round(math.pi / step) + 1)]
        for pole in model.poles:
            width, centre = max(abs(1 - abs(pole)), 1e-9), float(np.angle(pole))
            if width < centre / 5:
                offsets = width * np.sinh(np.arange(0.06, math.asinh(centre / width / 2), _TURN / 2))
                grid += [centre - offsets, (centre + offsets)[centre + offsets < math.pi]]
        self.model = model
        self.w = np.unique(np.concatenate(grid))
        self.q = np.exp(-1j * self.w)
        self.difference: Complex = -np.expm1(-1j * self.w)  # 1 - q, with its digits kept
        self.plant = self._response(model)

    def _response(self, model: SmallSignal) -> Ratio:
        n, q = len(model.push), self.q[:, None, None]
        system = np.block([[-model.move, model.push[:, None]], [-model.read, np.zeros(1)]])
        top, bottom = np.empty((2, len(self.w)), dtype=complex)
        for first in range(0, len(self.w), 4096):
            part = slice(first, first + 4096)
            bordered = q[part] * system + self.difference[part, None, None] * np.diag([1.0] * n + [0.0])
            top[part], bottom[part] = np.linalg.det(bordered), np.linalg.det(bordered[:, :n, :n])
        size = abs(top) + abs(bottom) + 1e-300
        return Ratio(top * np.exp(-1j * self.w * (model.delay - 1)) / size, bottom / size)

    def lag(self, share: float) -> Any:
        """The denominator of a filter that closes `share` of its gap in a sample."""
        return share + (1 - share) * self.difference

    @cached_property
    def weights(self) -> Floats:
        """Turn a squared gain at each frequency into the gain in variance for white noise."""
        edges = np.concatenate([[0], (self.w[1:] + self.w[:-1]) / 2, [math.pi]])
        return np.diff(edges) / math.pi


class OpenLoop:
    """A law's feedback in series with a plant. `ms` and `noise_gain` are quick enough for a search."""

    def __init__(self, spectrum: Spectrum, law: Ratio) -> None:
        self.spectrum, self._law, self._plant = spectrum, law, spectrum.plant
        self._top, self._bottom = law.top * self._plant.top, law.bottom * self._plant.bottom
        self._characteristic = self._top + self._bottom

    @cached_property
    def stable(self) -> bool:
        phase = np.angle(self._characteristic)
        wraps = np.rint((phase[1:] - phase[:-1]) / (2 * math.pi)).sum()
        return bool(self._characteristic[0] and abs(phase[0]) < 1 and abs(phase[-1]) < 1 and not wraps)

    @property
    def gain(self) -> Complex:
        """L at each frequency."""
        return self._top / self._bottom

    @cached_property
    def sensitivity(self) -> Complex:
        """S = 1 / (1 + L)."""
        return self._bottom / self._characteristic

    @property
    def noise(self) -> Complex:
        """From the sensor to u."""
        return self._law.top * self._plant.bottom / self._characteristic

    @property
    def ms(self) -> float:
        """The peak of |S|. Between frequencies, the squared distance from L to -1 is close to a parabola."""
        if not self.stable:
            return math.inf
        size, w = abs(self.sensitivity), self.spectrum.w
        ms = float(size.max())
        middle = size[1:-1]
        peaks = np.flatnonzero((middle > size[:-2]) & (middle >= size[2:]) & (middle > max(0.9 * ms, 1.001)))
        for k in peaks[np.argsort(middle[peaks])[-6:]].tolist():
            (w0, w1, w2), (d0, d1, d2) = w[k : k + 3].tolist(), (size[k : k + 3] ** -2).tolist()
            left, right = (d1 - d0) / (w1 - w0), (d2 - d1) / (w2 - w1)
            bend = (right - left) / (w2 - w0)
            if bend > 0:
                ms = max(ms, max(d1 - (left + bend * (w1 - w0)) ** 2 / (4 * bend), d1 / 100) ** -0.5)
        return ms

    @property
    def noise_gain(self) -> float:
        """The rms of u for white noise of rms 1 on y."""
        return math.sqrt(abs(self.noise) ** 2 @ self.spectrum.weights) if self.stable else math.inf

    def figures(self, dt: float, noise: float) -> Figures:
        """`noise` is the `u_noise` that a noise gain of 1 would give."""
        stable, factors = self.stable, self._oscillating_gains()
        crossings = self._crossings()
        phase, crossover = min(((abs(lead), w / dt) for lead, w in crossings), default=(math.inf, None))
        delay = min((lead % (2 * math.pi) / w * dt for lead, w in crossings), default=math.inf)
        return Figures(
            stable=stable,
            ms=self.ms,
            gain_margin=min((k for k in factors if k > 1), default=math.inf) if stable else 0.0,
            lower_gain_margin=max((k for k in factors if k < 1), default=None) if stable else None,
            phase_margin=math.degrees(phase) if stable else 0.0,
            delay_margin=delay if stable else 0.0,
            crossover=crossover,
            u_noise=noise * self.noise_gain,
        )

    @cached_property
    def _polar(self) -> tuple[Floats, Floats]:
        """log |L|, and the phase of -L. Both are nearly straight between two frequencies."""
        return np.log(abs(self.gain) + 1e-300), np.angle(-self.gain)

    def _oscillating_gains(self) -> list[float]:
        """Each factor on the gain that puts L through -1."""
        size, lead = self._polar
        k = np.flatnonzero((lead[:-1] * lead[1:] <= 0) & (abs(np.diff(lead)) < 2) & (lead[:-1] != lead[1:]))
        sizes = size[k] + (size[k + 1] - size[k]) * lead[k] / (lead[k] - lead[k + 1])
        ends = [size[end] for end in (0, -1) if abs(lead[end]) < 1e-3]
        return [factor for each in (*sizes, *ends) if _FACTORS[0] < (factor := math.exp(-each)) < _FACTORS[1]]

    def _crossings(self) -> list[tuple[float, float]]:
        """Wherever |L| is 1: the phase that L leads -1 by, and the frequency."""
        (size, lead), w = self._polar, self.spectrum.w
        found = []
        for k in np.flatnonzero((size[:-1] > 0) != (size[1:] > 0)):
            at = w[k] * (w[k + 1] / w[k]) ** (size[k] / (size[k] - size[k + 1]))
            turn = math.remainder(lead[k + 1] - lead[k], 2 * math.pi) * (at - w[k]) / (w[k + 1] - w[k])
            found.append((math.remainder(lead[k] + turn, 2 * math.pi), float(at)))
        return found
