"""The module `steadyloop.fast_handler`: FastLoop's interrupt handler, as machine code for the RP2040."""

import ast
import functools
import inspect
from dataclasses import replace
from types import ModuleType
from typing import Any

from steadyloop.kernels import guard, sample
from steadyloop.loops import fast_sampler
from steadyloop_host.compiler import flat, interrupt_handler, thumb
from steadyloop_host.compiler.machine import from_kernel

ARCH = "armv6m"
NAME = "fast_handler.py"


@functools.cache
def module_source() -> bytes:
    sampler = _functions(fast_sampler)
    functions = [
        *_functions(interrupt_handler).values(),
        _for_handler(sample.hurry, check="check_good"),
        *map(_for_handler, (sample.hurry_again, sample.skip)),
        *(flat.detach(from_kernel(kernel), kernel.__name__) for kernel in (guard.check, guard.check_plainly)),
        flat.detach(sampler["Sampler._compare"], "compare"),
        flat.detach(sampler["Sampler.stop"], "stop", {"_compare": "compare"}),
    ]
    return b"CODE = %r\n" % thumb.link(functions, entry="handler")


def _for_handler(kernel: Any, **instead: str) -> flat.Function:
    """It takes the handler's words and the sample's. It finds `self.<name>` through `own_<name>`.

    `instead` gives other names for some.
    """

    def own(path: list[str], arguments: Any = ()) -> ast.expr:
        if path == ["w"]:
            return ast.Name("self.w")
        return ast.Call(ast.Name(f"own_{instead.get(path[0], path[0])}"), [ast.Name("h"), *arguments], [])

    return flat.without_self(from_kernel(kernel), ["h", "self.w"], own, own)


def _functions(module: ModuleType) -> dict[str, flat.Function]:
    constants = {name: value for name, value in vars(module).items() if isinstance(value, int)}
    found = flat.functions(inspect.getsource(module), module.__name__)
    return {name: replace(function, constants=constants) for name, function in found.items()}
