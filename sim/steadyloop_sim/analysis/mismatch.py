"""A plant that is off its model: which of its numbers can be off, and a scenario in which they are."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants import Plant, PythonPlant, TransferFunction
from steadyloop_sim.scenario import Scenario

# What each number is multiplied by, under names such as "gain" and "taus[0]".
Factors = Mapping[str, float]

_OPERATING_POINT = ("type", "u0", "y0")


def with_plain_plant(scenario: Scenario) -> Scenario:
    """The scenario with a linear system from a user's file written out, so that it has numbers to vary."""
    plant = scenario.plant
    if not isinstance(plant, PythonPlant) or not isinstance(linear := plant.resolved(), TransferFunction):
        return scenario
    return scenario.replace(plant=linear, instance=scenario.instance)


def uncertain(plant: Plant, only: Collection[str] = ()) -> list[str]:
    """The plant's numbers but its starting state and its zeros; with `only`, those under these keys."""
    found: dict[str, list[str]] = {}
    for key, value in plant.to_dict().items():
        if key not in (*_OPERATING_POINT, *plant.fixed):
            numbers = [name for name, item in _items(key, value) if type(item) in (int, float) and item]
            found |= {key: numbers} if numbers else {}
    if not found:
        raise InputError("plant has no parameter to vary; give its function's keywords values in [plant]")
    for key in only:
        checks.choice("vary", key, found)
    return [name for key, names in found.items() if key in (only or found) for name in names]


def papers_mismatch(plant: Plant, names: Collection[str], share: float) -> dict[str, float] | None:
    """More gain, more dead time and faster lags (So 2021, section 4). None for a plant not given that way."""
    if plant.type not in ("lags", "transfer-function"):
        return None
    factors = {name: 1 - share if name.startswith("taus") else 1 + share for name in names}
    if isinstance(plant, TransferFunction):
        # Every time constant of den shrinks, and its lowest term, which sets the gain, stays.
        lowest = max(index for index, value in enumerate(plant.den) if value)
        factors |= {f"den[{index}]": (1 - share) ** (lowest - index) for index in range(lowest + 1)}
    return {name: factors[name] for name in names}


def off_model(scenario: Scenario, factors: Factors) -> Scenario:
    """The scenario on another plant, under the same controller. Values that events set are off as much."""
    table = scenario.plant.to_dict()
    keys = {name.partition("[")[0] for name in factors}
    changed = scenario.with_plant(**_scaled({key: table[key] for key in keys}, factors))
    events = [dataclasses.replace(event, plant=_scaled(event.plant, factors)) for event in changed.events]
    return changed.replace(events=events, instance=scenario.instance)


def _items(key: str, value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, list | tuple):
        return [(f"{key}[{index}]", item) for index, item in enumerate(value)]
    return [(key, value)]


def _scaled(table: Mapping[str, Any], factors: Factors) -> dict[str, Any]:
    scaled = {}
    for key, value in table.items():
        if f"{key}[0]" in factors and not isinstance(value, list | tuple):
            value = [value]  # An event may write a list of one as a number.
        items = [item * factors[name] if name in factors else item for name, item in _items(key, value)]
        scaled[key] = items if isinstance(value, list | tuple) else items[0]
    return scaled
