"""Simulated processes. A new plant is one module here and one entry in PLANTS."""

from collections.abc import Mapping
from typing import Any

from steadyloop_sim.inputs import checks
from steadyloop_sim.plants.base import Plant, Sampled
from steadyloop_sim.plants.cstr import CSTR
from steadyloop_sim.plants.discrete import DiscreteTransferFunction
from steadyloop_sim.plants.fmu import FMU
from steadyloop_sim.plants.linear import Lags, TransferFunction
from steadyloop_sim.plants.motor import DCMotor
from steadyloop_sim.plants.python import PythonPlant, from_system, is_nonlinear
from steadyloop_sim.plants.tank import ConicalTank

__all__ = [
    "CSTR",
    "FMU",
    "PLANTS",
    "ConicalTank",
    "DCMotor",
    "DiscreteTransferFunction",
    "Lags",
    "Plant",
    "PythonPlant",
    "Sampled",
    "TransferFunction",
    "as_plant",
]

PLANTS: dict[str, type[Plant]] = {
    plant.type: plant
    for plant in (
        Lags,
        TransferFunction,
        CSTR,
        ConicalTank,
        DCMotor,
        PythonPlant,
        DiscreteTransferFunction,
        FMU,
    )
}


def as_plant(source: Any) -> Plant:
    """A plant from a [plant] table, a function of (x, u), or a system of SciPy or python-control."""
    if isinstance(source, Plant):
        return source
    if isinstance(source, Mapping):
        keys = dict(source)
        checks.misspelling_of("type", keys)
        return PLANTS[checks.choice("type", keys.pop("type", None), PLANTS)].from_keys(keys)
    # python-control's systems are callable too.
    if callable(source) and not hasattr(source, "dt"):
        return PythonPlant(source)
    return PythonPlant(system=source) if is_nonlinear(source) else from_system(source)
