"""What every plant is: a frozen set of parameters that can be sampled at a period."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError

MAX_DELAY_STEPS = 100_000

Floats = NDArray[np.float64]
# The dynamics take float64 arrays under Numba, and lists, which are faster there, under CPython.
Vector = Any


@dataclass(frozen=True)
class Sampled:
    """A plant at one sample period.

    `advance(x, p, u, dt)` moves the state `x` on by one period, in place, with `u` held, and `output(x, p)`
    is y. When `compilable`, Numba compiles both as they are. The caller delays u by `delay` samples.
    A change of parameters during a run replaces `p` and `delay`, and keeps `x`.
    """

    advance: Callable[[Vector, Vector, float, float], None]
    output: Callable[[Vector, Vector], float]
    x: Floats
    p: Floats
    delay: int
    compilable: bool = True
    notes: list[str] = dataclasses.field(default_factory=list)  # what its solver has to say, as it runs


@dataclass(frozen=True, kw_only=True)
class Plant(checks.Record):
    """The base class of the plants: a process with one input and one output.

    Args:
        delay (s): The dead time at the input. It is rounded to whole samples, and a run warns if that changes
            it by more than 5 %. Default: 0.
        u0 (u): The input before t = 0. It fills the dead time, and the controller starts at rest there.
            Default: 0.
    """

    type: ClassVar[str]
    # Parameters that describe the start or the structure, which an event cannot change.
    fixed: ClassVar[tuple[str, ...]] = ()

    delay: float = 0.0
    u0: float = 0.0

    def __post_init__(self) -> None:
        self._check(checks.number, "delay", least=0)
        self._check(checks.number, "u0")

    def sampled(self, dt: float) -> Sampled:
        """The dynamics at period `dt`, in their starting state."""
        raise NotImplementedError

    def delay_steps(self, dt: float) -> int:
        if self.delay / dt > MAX_DELAY_STEPS + 0.5:
            raise InputError(
                f"delay is {self.delay / dt:.6g} samples, past the limit of {MAX_DELAY_STEPS:,}; "
                f"keep it within {MAX_DELAY_STEPS * dt:g} s, or lengthen dt"
            )
        return round(self.delay / dt)

    def to_dict(self) -> dict[str, Any]:
        """The plant as a scenario's [plant] table."""
        own = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        offsets = {key: own.pop(key) for key in ("delay", "u0", "y0") if key in own}
        return checks.plain({"type": self.type, **own, **{k: v for k, v in offsets.items() if v}})

    def replace(self, **changes: Any) -> Self:
        """A copy with some parameters changed.

        Args:
            **changes (keywords): The parameters.
        """
        checks.keys(changes, [field.name for field in dataclasses.fields(self)])
        return dataclasses.replace(self, **changes)

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """`replace` for a running plant, whose state must keep its meaning."""
        for key in changes:
            if key in ("type", "u0", *self.fixed):
                raise InputError(f"{key} cannot change during a run; set it in [plant]")
        return self.replace(**changes)

    def response(self, u: ArrayLike, dt: float) -> Floats:
        """The open-loop output at each sample, read just before that sample's input is applied.

        Args:
            u (u): The input at each sample.
            dt (s): The sample period.
        """
        model = self.sampled(dt)
        x, p = model.x.tolist(), model.p.tolist()
        inputs = np.asarray(u, dtype=float)
        y = np.empty(len(inputs))
        for k, held in enumerate(([self.u0] * model.delay + inputs.tolist())[: len(y)]):
            y[k] = model.output(x, p)
            model.advance(x, p, held, dt)
        return y
