"""The ways in which a sensor or an actuator fails, for an event's `fault`.

Each turns what the part would give, x, into gain x + offset. That depends on the time alone, and not on the
controller, so a whole run can be laid out in advance.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from steadyloop_sim.inputs import checks

Effect = tuple[float, float]  # gain and offset. An offset of NaN repeats the last reading.
HEALTHY: Effect = (1.0, 0.0)
REPORTED: Effect = (0.0, math.inf)  # The sensor's driver sees the fault, and gives no reading.


class Kind(NamedTuple):
    part: str
    effect: Callable[..., Effect]  # of the seconds since the fault began, and of its keys
    # With their defaults. None is required. Text names a value of the scenario: see `Conditions`.
    keys: Mapping[str, float | str | None]


def _towards(value: float, share: float) -> Effect:
    """Only `share` of the distance from `value` is left."""
    return share, (1 - share) * value


def _fixed(t: float, value: float) -> Effect:
    return 0.0, value


def _falling_off(t: float, value: float, lag: float) -> Effect:
    return _towards(value, math.exp(-t / lag) if lag else 0.0)


def _scaled(t: float, value: float, share: float) -> Effect:
    return _towards(value, share)


def _intermittent(t: float, value: float, share: float, period: float) -> Effect:
    return _fixed(t, value) if (t / period + 1e-9) % 1 < share else HEALTHY


OF_A_BUS = ("bus-high", "bus-low", "bad-crc", "power-loss")  # Only some digital sensors can have these.
KINDS = {
    "open": Kind("sensor", _fixed, {"value": "lowest y"}),
    "shorted": Kind("sensor", _fixed, {"value": "highest y"}),
    "frozen": Kind("sensor", lambda t: (0.0, math.nan), {}),
    "falling-off": Kind("sensor", _falling_off, {"value": "first y", "lag": 0.0}),
    "slipping": Kind("sensor", _scaled, {"value": "first y", "share": 0.6}),
    "intermittent": Kind("sensor", _intermittent, {"value": "first y", "share": 0.5, "period": None}),
    "drifting": Kind("sensor", lambda t, rate: (1.0, rate * t), {"rate": None}),
    **dict.fromkeys(OF_A_BUS, Kind("sensor", lambda t: REPORTED, {})),
    "dead": Kind("actuator", _fixed, {"value": "least drive"}),
    "weak": Kind("actuator", _scaled, {"value": "least drive", "share": 0.5}),
    "stuck-on": Kind("actuator", _fixed, {"value": "most drive"}),
}
_BOUNDS: dict[str, dict[str, float]] = {
    "seconds": {"above": 0, "most": 1e12},
    "period": {"above": 0},
    "lag": {"least": 0},
    "share": {"least": 0, "most": 1},
}


def check_fault(key: str, value: Any) -> dict[str, Any]:
    """A fault as a table, which may be written as its type alone. An empty one is no fault."""
    given = {"type": value} if isinstance(value, str) else checks.table(key, value)
    if not given:
        return {}
    with checks.within(f"{key}."):
        name = checks.choice("type", given.pop("type", None), KINDS)
        keys = KINDS[name].keys
        checks.keys(given, [*keys, "seconds"], [each for each, default in keys.items() if default is None])
        numbers = {each: checks.number(each, given[each], **_BOUNDS.get(each, {})) for each in given}
    return {"type": name, **numbers}


class Part:
    """A sensor or an actuator, and the fault that it has."""

    def __init__(self, dt: float, defaults: Mapping[str, float]) -> None:
        self._dt, self._defaults = dt, defaults
        self._first, self._end = 0, 0.0
        self._type = ""

    def fail(self, fault: Mapping[str, Any], k: int, *, reported: bool = False) -> None:
        """From sample k on, in place of any earlier fault."""
        kind, self._type = KINDS[fault["type"]], fault["type"]
        keys = {
            key: fault.get(key, self._defaults.get(str(usual), usual)) for key, usual in kind.keys.items()
        }
        self._effect = lambda t: REPORTED if reported else kind.effect(t, **keys)
        self._first, self._end = k, k + max(fault.get("seconds", math.inf) / self._dt - 1e-6, 1)

    def mend(self) -> None:
        self._end = 0.0

    def reported(self, k: int) -> str | None:
        """The type of the fault at sample k, if the part's driver can see it."""
        return self._type if self.at(k) is REPORTED else None

    def at(self, k: int) -> Effect:
        return self._effect((k - self._first) * self._dt) if k < self._end else HEALTHY
