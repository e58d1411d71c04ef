"""A Functional Mock-up Unit for co-simulation, of FMI 2 or 3, run by FMPy."""

import math
import os
import shutil
import weakref
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants.base import Plant, Sampled, Vector

_KEYS = ("file", "input", "output", "delay", "u0")
_REAL = ("Real", "Float64")


@dataclass(frozen=True)
class FMU(Plant):
    """A Functional Mock-up Unit for co-simulation. Its code runs when the plant is first sampled.

    The other parameters are as in `Plant`.

    Args:
        file (path): The .fmu file, with code for your computer.
        input (text): The name of the input variable. Default: the only one.
        output (text): The name of the output variable. Default: the only one.
        parameters (dict): Start values. In a scenario file they are further keys of [plant]. Default: none.
    """

    type = "fmu"
    fixed = ("file", "input", "output")

    file: str
    input: str | None = None
    output: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "file", os.path.abspath(self.file))
        self._check(checks.optional(checks.string), "input", "output")
        for key, value in self.parameters.items():
            checks.finite(key, value)

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Self:
        checks.keys(keys, keys, required=("file",))
        own = {key: value for key, value in keys.items() if key in _KEYS}
        return cls(**own, parameters={key: value for key, value in keys.items() if key not in own})

    def to_dict(self) -> dict[str, Any]:
        own = {key: getattr(self, key) for key in _KEYS if getattr(self, key)}
        return checks.plain({"type": self.type, **own, **self.parameters})

    def replace(self, **changes: Any) -> Self:
        return self.from_keys({key: x for key, x in (self.to_dict() | changes).items() if key != "type"})

    def changed(self, changes: Mapping[str, Any]) -> Self:
        raise InputError(f"{next(iter(changes))} cannot change during a run of an FMU; set it in [plant]")

    def sampled(self, dt: float) -> Sampled:
        """x is the count of steps and y. The unit holds the real state, and starts again when a run does."""
        unit = _Unit(self)

        def advance(x: Vector, p: Vector, u: float, dt: float) -> None:
            x[:] = x[0] + 1, unit.step(round(x[0]), u, dt)

        def output(x: Vector, p: Vector) -> float:
            return x[1]

        start = np.array([0.0, unit.start()])
        return Sampled(advance, output, start, np.zeros(0), self.delay_steps(dt), compilable=False)


class _Unit:
    def __init__(self, plant: FMU) -> None:
        try:
            import fmpy
        except ImportError:
            raise InputError('type "fmu" needs FMPy; run `pip install "steadyloop[fmu]"`') from None
        try:
            description = fmpy.read_model_description(plant.file, validate=False)
            platforms = fmpy.supported_platforms(plant.file)
        except Exception as error:  # FMPy raises plain ones.
            raise InputError(f"file {plant.file} is not a readable FMU ({error})") from None
        if description.coSimulation is None or description.fmiVersion.startswith("1"):
            raise InputError(f"file {plant.file} has no solver of FMI 2 or 3; export it for co-simulation")
        if fmpy.platform not in platforms:
            raise InputError(
                f"file {plant.file} has no code for {fmpy.platform}; export it for this platform"
            )
        variables = description.modelVariables
        self._input, self._output = (_variable(variables, key, getattr(plant, key)) for key in _KEYS[1:3])
        checks.keys(plant.parameters, [*_KEYS, *(each.name for each in variables if each.start is not None)])
        self._plant, self._description, self._steps = plant, description, 0
        self._folder, self._open = fmpy.extract(plant.file), list[Any]()
        weakref.finalize(self, _close, self._open, self._folder)

    def start(self) -> float:
        """Put a new instance in its first state, and give its output."""
        from fmpy import instantiate_fmu
        from fmpy.simulation import apply_start_values

        _close(self._open)
        try:
            self._open.append(unit := instantiate_fmu(self._folder, self._description, "CoSimulation"))
            newer = hasattr(unit, "getFloat64")
            self._get, self._set = (
                (unit.getFloat64, unit.setFloat64) if newer else (unit.getReal, unit.setReal)
            )
            if not newer:
                unit.setupExperiment(startTime=0.0)
            apply_start_values(unit, self._description, dict(self._plant.parameters))
            unit.enterInitializationMode()
            self._set(self._input, [self._plant.u0])
            unit.exitInitializationMode()
            self._steps = 0
            return self._get(self._output)[0]
        except Exception as error:
            raise InputError(f"file {self._plant.file} did not start ({error})") from None

    def step(self, k: int, u: float, dt: float) -> float:
        """The output after step `k`. A unit that fails has diverged."""
        from fmpy.fmi1 import FMICallException

        if self._steps and not k:
            self.start()
        try:
            self._set(self._input, [u])
            self._open[0].doStep(k * dt, dt)
            self._steps = k + 1
            return self._get(self._output)[0]
        except FMICallException:
            self._steps = k + 1
            return math.nan


def _variable(variables: list[Any], causality: str, name: str | None) -> list[int]:
    found = {each.name: each for each in variables if each.causality == causality and each.type in _REAL}
    if name is None and len(found) != 1:
        raise InputError(
            f"{causality} must name one of the FMU's real {causality}s: {', '.join(found) or 'it has none'}"
        )
    return [found[checks.choice(causality, name or next(iter(found)), found)].valueReference]


def _close(instances: list[Any], folder: str | None = None) -> None:
    while instances:
        instances.pop().freeInstance()
    if folder:
        shutil.rmtree(folder, ignore_errors=True)
