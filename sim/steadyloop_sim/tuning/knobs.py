"""The parameters that a search may move, and their bounds: from [tune], or else from the plant."""

import dataclasses
import inspect
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import steadyloop
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.scenario import Scenario, controllers
from steadyloop_sim.tuning.ranges import default_bounds, shaping_bounds

Path = tuple[Any, ...]

TERMS = ("kp", "ki", "kd")
CONTROLLERS = ("tracking", "rejection")
_NOT_NUMBERS = ("dt", "y_range", "u_range", "kick", "anti_windup", "taus", "wrap", "law", "file", "class")
_RAMP = 0.05  # the share of a logarithmic axis that runs straight down to 0
_DIGITS = 5


@dataclass(frozen=True)
class Knob:
    """One number in [controller], at `path`, and how an axis from 0 to 1 covers its bounds.

    With `least` the axis is logarithmic, from that value to the bound furthest from 0.
    """

    name: str
    path: Path
    low: float
    high: float
    least: float | None = None
    start: float | None = None

    def value(self, place: float) -> float:
        """Rounded before it is scored, so that a tuned file holds short numbers and scores the same."""
        if self.least is None:
            exact = self.low + _bent(place, self._bend) * (self.high - self.low)
        elif place < self._ramp:
            exact = self.least * place / self._ramp
        else:
            exact = self.least * self._ratio ** ((place - self._ramp) / (1 - self._ramp))
        return min(max(float(f"{exact:.{_DIGITS}g}") + 0.0, self.low), self.high)

    def place(self, value: float | None) -> float:
        if value is None or self.low == self.high:
            return 0.5
        if self.least is None:
            place = _bent((value - self.low) / (self.high - self.low), 1 / self._bend)
        elif value / self.least < 1:
            place = self._ramp * value / self.least
        else:
            place = self._ramp + (1 - self._ramp) * math.log(value / self.least, self._ratio)
        return min(max(place, 0.0), 1.0)

    @property
    def clamped_start(self) -> float | None:
        return None if self.start is None else min(max(self.start, self.low), self.high)

    @property
    def reaches_zero(self) -> bool:
        """The axis is logarithmic, but for a ramp down to a bound of 0."""
        return bool(self.least) and 0 in (self.low, self.high)

    @property
    def _bend(self) -> float:
        """RTD-A's knobs act through their distance from 0 or from 1, so both ends get more of the axis."""
        return 2.5 if str(self.path[-1]).startswith("theta_") else 1.0

    @property
    def _ramp(self) -> float:
        return _RAMP if self.reaches_zero else 0.0

    @property
    def _ratio(self) -> float:
        return max(-self.low, self.high) / abs(self.least or 1)


def _bent(share: float, power: float) -> float:
    """An S-curve from 0 to 1, undone by the inverse power."""
    share = min(max(share, 0.0), 1.0)
    return share**power / (share**power + (1 - share) ** power)


def with_values(table: Any, knobs: Sequence[Knob], values: Sequence[float | None]) -> dict[str, Any]:
    """The keys of `table` that these values change, with their new contents."""
    changed: dict[str, Any] = {}
    for knob, value in zip(knobs, values, strict=True):
        key = knob.path[0]
        if value is not None:
            changed[key] = _put(changed.get(key, table.get(key)), knob.path[1:], value)
    return changed


def value_at(table: Any, path: Path) -> Any:
    for key in path:
        table = table.get(key) if isinstance(table, Mapping) else table[key]
    return table


def _put(container: Any, path: Path, value: float) -> Any:
    if not path:
        return value
    copy = container.copy()
    copy[path[0]] = _put(value_at(copy, path[:1]), path[1:], value)
    return copy


def knobs_of(
    scenario: Scenario, guess: Mapping[str, Any] | None = None, *, shaping: bool = False
) -> tuple[Scenario, list[Knob]]:
    """The knobs, and the same scenario with each written where it is tuned: a schedule's, in each point.

    Default bounds leave room round `guess`, another table. With `shaping` they cover the setpoint's weight,
    the derivative's filter and the NPIDs' scale too.
    """
    if scenario.law != "schedule":
        law = controllers.class_of(scenario.controller)
        return scenario, _law_knobs(scenario, law, scenario.controller, guess, shaping)

    law = steadyloop.law_class(scenario.controller["base"])
    points, knobs = checks.plain(scenario.controller_keywords()["points"]), []
    moved: dict[str, None] = {}
    for index, point in enumerate(points):
        near = guess and guess["points"][index]
        for knob in _law_knobs(scenario, law, scenario.controller | point, near, shaping):
            key = knob.path[0]
            if key in scenario.controller:
                point.setdefault(key, scenario.controller[key])
                moved[key] = None
            name = f"{knob.name} at {point['at']:g}"
            knobs.append(dataclasses.replace(knob, name=name, path=("points", index, *knob.path)))
    for key in {knob.path[2] for knob in knobs} & {key for e in scenario.events for key in e.controller}:
        raise InputError(
            f"{key} is tuned for each point, so an event cannot set it for all; remove the event"
        )
    return scenario.with_controller(points=points, levels=None, response=None, **moved), knobs


def _law_knobs(
    scenario: Scenario, law: type, table: Mapping[str, Any], guess: Mapping[str, Any] | None, shaping: bool
) -> list[Knob]:
    parameters = inspect.signature(law).parameters
    defaults = {name: p.default for name, p in parameters.items() if p.default is not p.empty}
    settings = defaults | dict(table)
    names = [name for name, p in parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    if scenario.law == "python":
        names = [name for name in {*names, *table} if type(settings.get(name)) in (int, float, type(None))]
        names.sort(key=[*parameters, *table].index)
    paths: dict[str, Path] = {}
    for name in names:
        if name in CONTROLLERS and scenario.law != "python":
            paths |= {f"{name}.{term}": (name, index) for index, term in enumerate(TERMS)}
        elif name not in _NOT_NUMBERS:
            paths[name] = (name,)
    starts = {name: value_at(settings, path) for name, path in paths.items()}

    if not scenario.tune:
        guesses = {name: value_at(guess, path) for name, path in paths.items()} if guess else {}
        bounds = default_bounds(scenario, starts, guesses)
        if shaping and scenario.law != "python":
            bounds |= shaping_bounds(scenario, starts, guesses)
    else:
        with checks.within("tune."):
            bounds = dict(_given_bounds(scenario.tune, list(paths)))
    if not bounds:
        example = next(iter(paths), "kp")
        raise InputError(f"tune is missing; add a [tune] table with a line such as {example} = [0.0, 10.0]")
    return [Knob(name, path, *bounds[name], starts[name]) for name, path in paths.items() if name in bounds]


def _given_bounds(given: Mapping[str, Any], names: list[str]) -> Iterator[tuple[str, Any]]:
    """Read [tune]. For So's law `kp` means both controllers', and `tracking` all three gains of one."""
    groups = {name: [name] for name in names}
    for name in names:
        for part in name.split(".") if "." in name else ():
            groups.setdefault(part, []).append(name)

    flat: dict[str, Any] = {}
    for key, value in given.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}.{term}": ends for term, ends in value.items()}
        elif key in CONTROLLERS and isinstance(value, list) and [type(v) for v in value] == [list] * 3:
            flat |= {f"{key}.{term}": ends for term, ends in zip(TERMS, value, strict=True)}
        else:
            flat[key] = value
    checks.keys(flat, groups)

    for key in sorted(flat, key=lambda key: -len(groups[key])):  # The more exact name has the last word.
        ends = checks.number_list(key, flat[key])
        low, high = ends if len(ends) == 2 and ends[0] == ends[1] else checks.interval(key, flat[key])
        near, far = sorted((low, high), key=abs)
        least = near if near and far / near >= 100 else None
        yield from ((name, (low, high, least)) for name in groups[key])
