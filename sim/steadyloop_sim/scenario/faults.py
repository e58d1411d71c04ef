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
    meaning: str  # for the manual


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


# Only some digital sensors can have these.
OF_A_BUS = {
    "bus-high": "The data wire of a thermocouple converter or a DS18B20 is stuck high.",
    "bus-low": "That wire is stuck low.",
    "bad-crc": "A DS18B20's data is damaged.",
    "power-loss": "A DS18B20 gives the 85 °C of power-up.",
}
_FIRST_Y: dict[str, float | str | None] = {"value": "first y"}
_BROKEN = "It reads `value`. With a `[sensor] type` and no `value`, its driver reports the fault."
KINDS = {
    "open": Kind("sensor", _fixed, {"value": "lowest y"}, _BROKEN),
    "shorted": Kind("sensor", _fixed, {"value": "highest y"}, _BROKEN),
    "frozen": Kind("sensor", lambda t: (0.0, math.nan), {}, "It repeats its last reading."),
    "falling-off": Kind(
        "sensor", _falling_off, _FIRST_Y | {"lag": 0.0}, "It goes to `value`, with the time constant `lag`."
    ),
    "slipping": Kind(
        "sensor", _scaled, _FIRST_Y | {"share": 0.6}, "It shows only `share` of y's distance from `value`."
    ),
    "intermittent": Kind(
        "sensor",
        _intermittent,
        _FIRST_Y | {"share": 0.5, "period": None},
        "It reads `value` for `share` of each `period`.",
    ),
    "drifting": Kind(
        "sensor", lambda t, rate: (1.0, rate * t), {"rate": None}, "Its error grows by `rate` per second."
    ),
    **{name: Kind("sensor", lambda t: REPORTED, {}, meaning) for name, meaning in OF_A_BUS.items()},
    "dead": Kind(
        "actuator", _fixed, {"value": "least drive"}, "It gives `value`: by default, the u nearest to 0."
    ),
    "weak": Kind(
        "actuator",
        _scaled,
        {"value": "least drive", "share": 0.5},
        "It gives `share` of u's distance from `value`.",
    ),
    "stuck-on": Kind(
        "actuator", _fixed, {"value": "most drive"}, "It gives `value`: by default, the u furthest from 0."
    ),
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
