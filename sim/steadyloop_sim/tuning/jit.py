"""Compile functions that were not written for Numba, as they stand: a law's `step` and a plant's dynamics.

A function is rebuilt around its own bytecode, with other globals: each function that it calls is compiled
in the same way, viper's pointer casts among them, and its constants are frozen.
"""

import collections
import functools
import hashlib
import pickle
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
from numba import extending

from steadyloop.generated.check import check
from steadyloop.generated.steer_move import steer_move
from steadyloop.generated.steer_profile import steer_profile
from steadyloop.parts.loop import IN_USE
from steadyloop.parts.words import BIAS
from steadyloop_sim.inliner import flatten

# Numba's annotations leave out some of the options that these two take.
_njit: Any = numba.njit
_overload_method: Any = extending.overload_method

# Without the interpreter's lock, threads run loops side by side. A division by zero gives infinity,
# which ends the run as a divergence. Nothing here allocates, so arrays need no reference counts.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@functools.cache
def as_tuple(law: Any) -> Any:
    """What `self` is to a compiled `step`: the law's words `w`, and the `law` that a schedule drives."""
    step = flatten(law).step if hasattr(law.step, "kernel") else law.step  # A user's is not yet flat.
    return type(law.__name__, (collections.namedtuple("Law", "w law"),), {"step": step})


@_overload_method(numba.types.BaseNamedTuple, "step", jit_options=_OPTIONS, strict=False)
def _step(self: Any, r: Any, y: Any) -> FunctionType | None:
    step = getattr(self.instance_class, "step", None)
    return step and _rebuilt(step, {})


# What `self` is to the compiled `take`. The functions below are its methods; a schedule has `law_step` too.
Sample = collections.namedtuple("Sample", "w ring bounds law guard profile move")
# And to a profile's kernel or a move's. `feeds` has the place of the feed in `law_w`, and the events' feed.
Steering = collections.namedtuple("Steering", "w sample rows law_w feeds")


def _law_step(self: Any, r: Any, y: Any) -> Any:
    return self.law.step(r, y)


def _law_step_counts(self: Any, u: Any) -> Any:
    return u


def _check(self: Any, r: Any, y: Any, u: Any) -> Any:
    return check(self.guard, r, y, u)


def _clock(self: Any) -> Any:
    return 0


def _steer(self: Any, y: Any, overruns: Any) -> Any:
    if len(self.profile.w):
        return steer_profile(self.profile, y, overruns)
    return steer_move(self.move, y, overruns)


def _unsteered(self: Any, y: Any, overruns: Any) -> Any:
    return y


@_overload_method(numba.types.BaseNamedTuple, "steer", jit_options=_OPTIONS, strict=False)
def _steer_if_asked(self: Any, y: Any, overruns: Any) -> FunctionType:
    """Most scenarios need not wait for those two to compile."""
    chosen: Any = _unsteered if self.types[-1] == numba.types.none else _steer
    return _rebuilt(chosen, {})


def _feed(self: Any, u: Any) -> Any:
    at, u = self.feeds[0], min(max(u + self.feeds[1], -65535), 65535)
    self.law_w[at] = u + BIAS
    if u:
        self.law_w[at + 1] |= IN_USE


def _add_method(function: Any) -> None:
    overload = _overload_method(
        numba.types.BaseNamedTuple, function.__name__[1:], jit_options=_OPTIONS, strict=False
    )
    overload(functools.wraps(function)(lambda *_: _rebuilt(function, {})))


_METHODS = (_check, _steer, _feed)
for _method in (_law_step, _law_step_counts, _check, _clock, _feed):
    _add_method(_method)


def specialised(function: Any, signature: Any, **parts: Any) -> Any:
    """`function`, compiled now, with each of `parts` as the global of that name.

    Numba checks its disk cache against one source file only, and would go on running a law that has since
    been edited. So the cached function is named after everything that went into it.
    """
    contents = repr(
        [_OPTIONS, *_contents(function, parts), *(each for own in _METHODS for each in _contents(own, {}))]
    )
    rebuilt = _rebuilt(function, parts)
    rebuilt.__qualname__ += "_" + hashlib.sha256(contents.encode()).hexdigest()[:20]
    try:
        return _njit(signature, cache=True, **_OPTIONS)(rebuilt)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):  # nowhere to write, or a damaged cache
        return _njit(signature, **_OPTIONS)(rebuilt)


@functools.cache
def _compiled(function: FunctionType) -> Any:
    return _njit(_rebuilt(function, {}), no_cpython_wrapper=True, **_OPTIONS)


def _rebuilt(function: FunctionType, parts: Mapping[str, Any]) -> FunctionType:
    names = {
        name: _compiled(value) if isinstance(value, FunctionType) else value
        for name, value in _globals(function, parts).items()
    }
    # A second name for a kernel's words serves only viper.
    code = function.__code__
    if function.__module__.startswith("steadyloop.generated."):
        code = code.replace(co_names=tuple("w" if name.endswith("_w") else name for name in code.co_names))
    rebuilt = FunctionType(code, {"__name__": function.__module__, **names})
    rebuilt.__qualname__, rebuilt.__defaults__ = function.__qualname__, function.__defaults__
    return rebuilt


def _globals(function: FunctionType, parts: Mapping[str, Any]) -> dict[str, Any]:
    """The globals that a function reads."""
    scope = {**function.__globals__, **parts}
    names = (name for code in _nested(function.__code__) for name in code.co_names)
    return {name: scope[name] for name in names if name in scope}


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _contents(function: Any, parts: Mapping[str, Any]) -> Iterator[Any]:
    """All that decides the machine code: bytecode and constants, here and in every function called."""
    yield function.__defaults__
    for code in _nested(function.__code__):
        yield code.co_code, code.co_names, [item for item in code.co_consts if not isinstance(item, CodeType)]
    for value in _globals(function, parts).values():
        called = getattr(value, "step", value)
        if isinstance(called, FunctionType):
            yield from _contents(called, {})
        else:
            yield value.__name__ if isinstance(value, ModuleType) else value
