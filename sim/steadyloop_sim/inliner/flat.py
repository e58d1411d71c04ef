"""A law's flat function: as source for a board, and as a function for Numba."""

import ast
import functools
import importlib
import inspect
from dataclasses import dataclass
from typing import Any, get_type_hints

import steadyloop
from steadyloop import viper
from steadyloop.parts.kernel import Kernel, state_of
from steadyloop.parts.words import Driven, lay_out
from steadyloop_sim.inliner.jumps import with_short_jumps
from steadyloop_sim.inliner.tidy import tidy
from steadyloop_sim.inliner.translate import translate
from steadyloop_sim.inliner.trees import SMALL, number
from steadyloop_sim.inputs.errors import InputError


@dataclass(frozen=True)
class Flat:
    source: str  # of one viper function, such as a law's `step(self, r, y)`
    layout: tuple[Any, ...]  # the law's `_layout`

    @functools.cached_property
    def step(self) -> Any:
        names = {"__name__": __name__, "micropython": viper.micropython, "ptr32": viper.ptr32}
        exec(compile(self.source, "<flat step>", "exec"), names)
        return names["step"]


def from_parts(law: type) -> bool:
    """Whether a class's `step` is a kernel, and nothing else: that of a built-in law, or a user's own."""
    step = getattr(law, "step", None)
    return hasattr(step, "kernel") or getattr(step, "__module__", "").startswith("steadyloop.generated.")


def kernel_of(law: Any) -> Kernel:
    """The source of a class's `step`, as people read it."""
    if not from_parts(law):
        raise InputError(f"{law.__name__} is not built from steadyloop.parts; give it a kernel with @runs")
    if hasattr(law.step, "kernel"):
        return law.step.kernel
    return built_in_kernels()[law.step.__module__.rpartition(".")[2]]


def built_in_kernels() -> dict[str, Kernel]:
    """By the name of their module."""
    return {row[1]: importlib.import_module(f"steadyloop.kernels.{row[1]}").step for row in steadyloop.LAWS}


def flatten(law: type) -> Flat:
    """A class's `step`, with its parts inlined. Raises InputError, with the file, the line and the reason."""
    return flat_kernel(kernel_of(law))


def flat_kernel(kernel: Kernel) -> Flat:
    return _flat(kernel, state_of(kernel), "step", ("r", "y"), "w")


def flat_function(kernel: Any) -> Flat:
    """One of the loop's kernels. It keeps its name and its parameters.

    Its words go by a second name, such as `guard_w`. MicroPython remembers where it last found each name, and
    would miss every time if the sample, the law and the guard all asked for `w`.
    """
    array = kernel.__module__.rpartition(".")[2] + "_w"
    state, *parameters = inspect.signature(kernel).parameters
    return _flat(kernel, get_type_hints(kernel)[state], kernel.__name__, tuple(parameters), array)


@functools.lru_cache(maxsize=64)
def _flat(kernel: Any, words: type, name: str, parameters: tuple[str, ...], array: str) -> Flat:
    state, layout = lay_out(words)
    # A schedule hands r and y on. They stay objects, since unpacking them only to pack them again is slow.
    # Its words go by a second name: see `GainSchedule._use`.
    driving = any(place.outside is Driven for place in state.fields.values())
    kind, array = ("object", "_w") if driving else ("int", array)
    arguments = (ast.parse(f"int({each})", mode="eval").body for each in parameters)  # A uint16 would wrap.
    body = tidy(translate(kernel, state, *arguments))
    module = _ForBoards(parameters).visit(ast.Module(body, []))
    lines = [
        f"w = ptr32(self.{array})",
        *ast.unparse(ast.Module(with_short_jumps(module.body), [])).split("\n"),
    ]
    head = f"def {name}(self, {', '.join(f'{each}: {kind}' for each in parameters)}) -> {kind}:"
    return Flat("@micropython.viper\n" + "\n    ".join([head, *lines]) + "\n", layout)


class _ForBoards(ast.NodeTransformer):
    """Avoids what a board's own compiler gets wrong, where mpy-cross may not."""

    def __init__(self, in_registers: tuple[str, ...]) -> None:
        self.in_registers = in_registers

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        """For RISC-V, v1.26 and v1.27 shift an index in place. So give them a copy."""
        if isinstance(node.slice, ast.Name) and node.slice.id in self.in_registers:
            node.slice = ast.BinOp(node.slice, ast.Add(), number(0))
        return self.generic_visit(node)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        """Without its sign, the least literal is too large for a 32-bit board."""
        return ast.BinOp(number(SMALL[1]), ast.Sub(), number(1)) if node.value == SMALL[0] else node

    def visit_While(self, node: ast.While) -> ast.AST:
        node.body = node.body or [ast.Pass()]
        return self.generic_visit(node)
