"""The user's own plant: a Python function of state and input, or a SciPy or python-control system."""

import dataclasses
import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from steadyloop_sim.inputs import checks, user_code
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants.base import Floats, Plant, Sampled, Vector
from steadyloop_sim.plants.discrete import DifferenceEquation, DiscreteTransferFunction
from steadyloop_sim.plants.linear import TransferFunction

_KEYS = ("file", "function", "system", "x0", "output", "delay", "u0")
_LSODA: dict[str, Any] = {"rtol": 1e-9, "atol": 1e-11, "mxstep": 5000}
_AT_REST = "x0 and output go with function; a system starts at rest, so remove them"
_PIECES = 20  # of a period, for Runge-Kutta
_GAVE_UP = (
    f"the plant's solver, LSODA, gave up, as it does where a slope jumps. {_PIECES} fixed Runge-Kutta steps "
    "a sample took over, and are less exact; write a smooth tanh(w / 0.01) for sign(w), or shorten dt"
)


@dataclass(frozen=True)
class PythonPlant(Plant):
    """A plant of your own: dx/dt = function(x, u, **parameters), where x is a NumPy array.

    The other parameters are as in `Plant`.

    Args:
        function (function): The derivative of the state; with `file`, its name. Default: none, for a
            `system`.
        x0 (numbers): The state at the start. Default: one state, at 0.
        output (index): y is this element of x. Or a function of x, or its name in `file`. Default: 0.
        parameters (dict): Keywords of the function, or the `params` of a nonlinear system. In a scenario file
            they are further keys of [plant], which an event can change. Default: none.
        file (path): A Python file, relative to the scenario. It runs when the plant is first sampled.
            Default: none.
        system (system): A SciPy or python-control system, or its name in `file`, in place of `function` and
            `output`. Default: none.
    """

    type = "python"
    fixed = ("file", "function", "system", "x0", "output")

    function: Callable[..., Any] | str | None = None
    x0: Sequence[float] = (0.0,)
    output: Callable[..., float] | str | int = 0
    parameters: Mapping[str, Any] = field(default_factory=dict)
    file: str | None = None
    system: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.function is None) == (self.system is None):
            raise InputError("function or system must name the plant; give one of the two")
        if self.file is not None:
            object.__setattr__(self, "file", os.path.abspath(self.file))
        if not (callable(self.function) or is_nonlinear(self.system)):
            self._check(checks.string, "function" if self.system is None else "system")
        self._check(checks.number_list, "x0")
        if self.system is not None and self.output != 0:
            raise InputError(_AT_REST)
        if not self.x0:
            raise InputError("x0 is empty; give the starting value of each state")
        if not callable(self.output) and not isinstance(self.output, str):
            self._check(checks.whole, "output", most=len(self.x0) - 1)
        for key, value in self.parameters.items():
            checks.finite(key, value)

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Self:
        if not {"function", "system"} & keys.keys():
            checks.keys(keys, _KEYS)
        own = {key: value for key, value in keys.items() if key in _KEYS}
        return cls(**own, parameters={key: value for key, value in keys.items() if key not in own})

    def to_dict(self) -> dict[str, Any]:
        named = (
            ("file", "function", "x0", "output")
            if self.system is None
            else ("file", "system", *["x0"] * any(self.x0))
        )
        keys = {key: getattr(self, key) for key in named if getattr(self, key) is not None}
        keys |= {
            key: getattr(value, "__name__", "callable") for key, value in keys.items() if callable(value)
        }
        offsets = {key: getattr(self, key) for key in ("delay", "u0") if getattr(self, key)}
        return checks.plain({"type": self.type, **keys, **offsets, **self.parameters})

    def replace(self, **changes: Any) -> Self:
        own = {key: changes.pop(key) for key in _KEYS if key in changes}
        return dataclasses.replace(self, **own, parameters={**self.parameters, **changes})

    def resolved(self) -> Plant:
        """The plant that `system` stands for; or this one, if it is a function."""
        if self.system is None:
            return self
        system = self._resolve("system")
        offsets: dict[str, Any] = {"delay": self.delay, "u0": self.u0}
        if not is_nonlinear(system):
            checks.keys(self.parameters, _KEYS)
            if any(self.x0):
                raise InputError(_AT_REST)
            with checks.within("system: "):
                return from_system(system).replace(**offsets)

        if (system.ninputs, system.noutputs) != (1, 1):
            raise InputError(
                "system has several inputs or outputs, or does not say how many; give it one of each"
            )
        checks.keys(self.parameters, [*system.params, *_KEYS])
        x0 = self.x0 if any(self.x0) else [0.0] * (system.nstates or len(self.x0))
        if len(x0) != (system.nstates or len(x0)):
            raise InputError(f"x0 has {len(x0)} states but the system has {system.nstates}; make them agree")
        given = dict(self.parameters)

        def update(x: Floats, u: float) -> Floats:
            return self._call(system.dynamics, 0.0, x, [u], given)

        def measure(x: Floats, u: float = self.u0) -> float:
            return float(self._call(system.output, 0.0, x, [u], given)[0])

        if abs(measure(np.array(x0), self.u0 + 1) - measure(np.array(x0))) > 0:
            raise InputError("system has an output that follows u at once; put a lag between them")
        if system.dt:
            return DifferenceEquation(update, measure, x0, _period(system), **offsets)
        return PythonPlant(update, x0, measure, **offsets)

    def sampled(self, dt: float) -> Sampled:
        if self.system is not None:
            return self.resolved().sampled(dt)

        from scipy.integrate import ODEintWarning, odeint

        slopes, measure = self.slopes(), self.measure()

        notes: list[str] = []

        def advance(x: Vector, p: Vector, u: float, dt: float) -> None:
            # LSODA copes with stiff plants, but not with a slope that jumps. NaN is a divergence.
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", ODEintWarning)
                try:
                    if not notes:
                        try:
                            x[:] = odeint(slopes, x, (0.0, dt), (u,), **_LSODA)[1].tolist()
                            return
                        except ODEintWarning:
                            notes.append(_GAVE_UP)
                    x[:] = _runge_kutta(slopes, np.array(x), u, dt).tolist()
                except OverflowError:
                    x[:] = [math.nan] * len(x)

        def output(x: Vector, p: Vector) -> float:
            return measure(np.array(x))

        x0 = np.array(self.x0)
        try:
            slopes(x0.copy(), 0.0, self.u0)
            measure(x0.copy())
        except OverflowError:
            raise InputError("x0 makes the function overflow at once; check it and the parameters") from None
        return Sampled(advance, output, x0, np.zeros(0), self.delay_steps(dt), compilable=False, notes=notes)

    def slopes(self) -> Callable[[Floats, float, float], Floats]:
        function = self._resolve("function")
        if not callable(function):
            raise InputError(f"function '{self.function}' is not a function; for a linear system use system")
        known, required, takes_any = user_code.keywords_of(function, skip=2)
        if "u" in required and "u" not in self.parameters:
            raise InputError("function must take (x, u) first, then any parameters; it is not given the time")
        checks.keys(self.parameters, [*known, *_KEYS, *(self.parameters if takes_any else ())], required)

        def slopes(x: Floats, t: float, u: float) -> Floats:
            result = self._call(function, x, u, **self.parameters)
            if len(result) != len(x):
                raise InputError(
                    f"x0 has {len(x)} states but the function gave {len(result)}; make them agree"
                )
            return result

        return slopes

    def measure(self) -> Callable[[Floats], float]:
        if isinstance(self.output, int):
            index = self.output
            return lambda x: float(x[index])
        function = self._resolve("output")
        return lambda x: float(self._call(function, x)[0])

    def _call(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Floats:
        try:
            result = function(*arguments, **keywords)
            if result is None:
                raise TypeError(f"{function.__name__} returned nothing")
            return np.asarray(result, dtype=float).ravel()
        except Exception as error:
            # A script's own function keeps its traceback; overflow is a divergence, not a mistake.
            if self.file is None or isinstance(error, OverflowError):
                raise
            raise user_code.failure(error, self.file) from error

    def _resolve(self, key: str) -> Any:
        value = getattr(self, key)
        if not isinstance(value, str):
            return value
        if self.file is None:
            raise InputError(f"file is missing; name the Python file that defines '{value}'")
        return user_code.load_object(self.file, key, value)


def _runge_kutta(slopes: Callable[[Floats, float, float], Floats], x: Floats, u: float, dt: float) -> Floats:
    h = dt / _PIECES
    for _ in range(_PIECES):
        a = slopes(x, 0.0, u)
        b = slopes(x + h / 2 * a, 0.0, u)
        c = slopes(x + h / 2 * b, 0.0, u)
        x = x + h / 6 * (a + 2 * b + 2 * c + slopes(x + h * c, 0.0, u))
        if not np.isfinite(x).all():
            return x * math.nan
    return x


def is_nonlinear(system: Any) -> bool:
    """Whether this is a NonlinearIOSystem of python-control, of which its linear ones are a kind."""
    return hasattr(system, "updfcn") and not (hasattr(system, "A") or hasattr(system, "den"))


def _period(system: Any) -> float | None:
    """A discrete system's sample time. True stands for any."""
    return None if system.dt is True else float(system.dt)


def from_system(system: Any) -> TransferFunction | DiscreteTransferFunction:
    """A linear SciPy or python-control system of one input and one output."""
    if hasattr(system, "A"):
        from scipy.signal import ss2tf

        single = np.shape(system.D) == (1, 1)
        num, den = ss2tf(system.A, system.B, system.C, system.D)
    elif hasattr(system, "to_tf") or hasattr(system, "den"):
        ratio = system if hasattr(system, "den") else system.to_tf()
        num, den = ratio.num, ratio.den
        single = np.ndim(num[0]) == 0 or (len(num) == 1 and len(num[0]) == 1)
    else:
        raise InputError(
            f"{checks.shown(system)} is not a plant; give a [plant] table, a Plant, a function of (x, u), "
            "or a SciPy or python-control system"
        )
    if not single:
        raise InputError("the system has several inputs or outputs; pick one of each")
    if getattr(system, "dt", None):
        return DiscreteTransferFunction(np.ravel(num).tolist(), np.ravel(den).tolist(), _period(system))
    return TransferFunction(np.ravel(num).tolist(), np.ravel(den).tolist())
