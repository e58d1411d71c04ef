"""What a scenario's sensor makes of y: how often and how late it reads, in what steps, and over what range.

Numba compiles `aged`, `reading` and what they call as they are.
"""

import functools
import json
import math
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np

from steadyloop.generated.sample_words import MISSING
from steadyloop.loops.travel import Travel
from steadyloop_sim.plants.base import Floats
from steadyloop_sim.scenario.sensors import TOO_HIGH, TOO_LOW, TYPES
from steadyloop_sim.scenario.tables import Sensor

ADC_BITS = 12
_FAR = 1e300  # beyond any y, but short of the infinity that stands for a fault


@dataclass(frozen=True, eq=False)
class Sensing:
    """Times are in samples. Readings are multiples of `step`, or else among `levels`, or else only `bits`."""

    every: int  # from one reading to the next
    bits: int = 16
    first: int = 0  # the first with a reading, since a conversion must come before it
    age: float = 0.0  # of a new reading
    step: float = 0.0
    carries: bool = False  # What a step leaves over goes into the next reading, as when edges are counted.
    levels: Floats = field(default_factory=lambda: np.empty(0))
    span: tuple[float, float] = (-_FAR, _FAR)  # Outside it the reading is missing.
    travel: Travel | None = None  # With one, a reading is the encoder's edges, and not counts.
    driver: Any = None  # None for a bare ADC, which needs none
    reasons: dict[str, str] = field(default_factory=dict)  # the driver's words for each fault that it reports
    instead: dict[str, dict[str, Any]] = field(default_factory=dict)  # what a fault that it cannot see does

    @property
    def delay(self) -> float:
        """How old the law's reading is, on average."""
        return self.age + (self.every - 1) / 2

    def reads_at(self, k: int) -> bool:
        """Whether that sample has a new reading, or has none yet."""
        return k < self.first or (k - self.first) % self.every == 0

    def step_near(self, y: float) -> float:
        """The part's own resolution there."""
        if not len(self.levels):
            return self.step
        at = int(np.clip(np.searchsorted(self.levels, y), 1, len(self.levels) - 1))
        return float(self.levels[at] - self.levels[at - 1])

    def settings(self, y_range: tuple[float, float], wraps: bool) -> tuple[Any, ...]:
        """For `reading`."""
        floats = (*y_range, self.step, self.carries, *self.span)
        return (*map(float, floats), self.bits, wraps)


def sensing_of(sensor: Sensor, dt: float, y_range: tuple[float, float], wraps: bool) -> Sensing:
    """Raises the driver's ValueError for a setting that it refuses."""
    if sensor.type == "analog" and not sensor.settings:
        return Sensing(max(math.ceil((sensor.period or 0) / dt - 1e-6), 1), sensor.bits)
    keywords = json.dumps(sensor.keywords | {"period": sensor.period})
    return _of_part(sensor.type, keywords, sensor.bits, dt, y_range, wraps)


@functools.lru_cache(maxsize=32)
def _of_part(name: str, keywords: str, bits: int, dt: float, y_range: Any, wraps: bool) -> Sensing:
    kind = TYPES[name]
    driver = kind.build(**json.loads(keywords))
    driver._restart(dt)
    first, every, lead = driver._pace
    driver._suit(SimpleNamespace(_dt=dt, _y_range=y_range, law=SimpleNamespace(wrap=wraps)))
    found: dict[str, Any] = {"every": every, "first": first, "driver": driver}
    if kind.bus == "adc":
        return Sensing(**found, **(_curve(driver, bits) if len(driver._pieces) else {"bits": bits}))
    if kind.bus == "encoder":  # With a wire off, its count stops.
        speed = bool(driver._speed)
        stopped = {"type": "open", "value": 0.0} if speed else {"type": "frozen"}
        instead = dict.fromkeys(("open", "shorted"), stopped)
        if driver.travel:
            travel = driver._travel_under(SimpleNamespace(wrap=wraps), y_range)
            found |= {"travel": travel, "bits": travel.bits}
        return Sensing(**found, age=speed * every / 2, step=driver.step, carries=speed, instead=instead)
    # A reading stands for the middle of its conversion. One part is told when to start, and the other keeps
    # on converting from the last read.
    conversion = driver.conversion / dt
    since = lead if kind.bus == "onewire" else every - (max(every // conversion, 1) - 1) * conversion
    return Sensing(
        **found,
        age=since - conversion / 2,
        step=driver.step * (1 << 12 - bits if bits < 12 else 1),
        span=kind.span or (-_FAR, _FAR),
        reasons={fault: driver.FAULTS[at] for fault, at in kind.faults.items()},
        instead={"shorted": {"type": "falling-off"}},  # Shorted leads read the converter's own temperature.
    )


def _curve(driver: Any, bits: int) -> dict[str, Any]:
    """Each code of the ADC, through the driver's own formula. An open sensor reads low."""
    ys = [driver.at(code * driver._vref) for code in np.linspace(0, 1, 1 << min(bits, ADC_BITS)).tolist()]
    way = 1 if ys[-1] > ys[0] else -1
    rails = list(enumerate(driver._input[-2:]))[::way]
    span, reasons = [-_FAR, _FAR], dict[str, str]()
    for end, names in enumerate((("open", TOO_LOW), ("shorted", TOO_HIGH))):
        fault, level = rails[end]
        if 0 < level < 0xFFFF:
            span[end] = driver.at(level / 0xFFFF * driver._vref)
            reasons |= dict.fromkeys(names, driver.FAULTS[fault])
    return {"levels": np.array(ys[::way]), "span": tuple(span), "reasons": reasons}


def aged(ys: Any, k: int, age: float) -> float:
    """y as it was `age` samples before sample k."""
    whole = int(age)
    later = ys[max(k - whole, 0)]
    return later + (age - whole) * (ys[max(k - whole - 1, 0)] - later)


def reading(y: float, carry: Any, levels: Any, settings: Any) -> int:
    """In counts, or MISSING; with `travel`, in edges. `carry` is one float that lasts from call to call."""
    low, high, step, carries, least, most, bits, wraps = settings
    if not least <= y <= most:
        return MISSING
    if bits > 16:
        return math.floor(y / step + 0.5) & ((1 << bits) - 1)
    if step:
        exact = y + carry[0]
        y = math.floor(exact / step + 0.5) * step
        carry[0] = carries * (exact - y)
    elif len(levels):
        y = _nearest(y, levels)
    return read_counts(wrapped(y, low, high) if wraps else y, low, high, bits)


def _nearest(y: float, levels: Any) -> float:
    left, right = 0, len(levels) - 1
    while right - left > 1:
        middle = (left + right) // 2
        if y < levels[middle]:
            right = middle
        else:
            left = middle
    return levels[left] if y - levels[left] < levels[right] - y else levels[right]


def read_counts(y: float, low: float, high: float, bits: int) -> int:
    """A converter: `bits` of resolution over low..high, widened to 0..65535."""
    top = (1 << bits) - 1
    code = int(min(max((y - low) / (high - low), 0.0), 1.0) * top + 0.5)
    return (code * 65535 + top // 2) // top


def wrapped(y: float, low: float, high: float) -> float:
    """Where y lies on the circle that runs from low to high."""
    return low + (y - low) % (high - low)
