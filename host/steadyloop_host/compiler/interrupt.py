"""The module `steadyloop.fast_handler`: FastLoop's interrupt handler, as machine code for the RP2040."""

import functools
import inspect
from dataclasses import replace
from types import ModuleType

from steadyloop.loops import base as controls
from steadyloop.loops import fast_sampler, guard
from steadyloop_host.compiler import flat, interrupt_handler, thumb

ARCH = "armv6m"
NAME = "fast_handler.py"

# What the handler shares with the firmware, by the name under which it calls each.
_SHARED = {
    "check": (guard, "Guard.check"),
    "advance_ramp": (controls, "Loop._advance_ramp"),
    "compare": (fast_sampler, "Sampler._compare"),
    "stop": (fast_sampler, "Sampler.stop"),
}


@functools.cache
def module_source() -> bytes:
    functions = list(_functions(interrupt_handler).values())
    for name, (module, method) in _SHARED.items():
        functions.append(flat.detach(_functions(module)[method], name, {"_compare": "compare"}))
    return b"CODE = %r\n" % thumb.link(functions, entry="handler")


def _functions(module: ModuleType) -> dict[str, flat.Function]:
    constants = {name: value for name, value in vars(module).items() if isinstance(value, int)}
    found = flat.functions(inspect.getsource(module), module.__name__)
    return {name: replace(function, constants=constants) for name, function in found.items()}
