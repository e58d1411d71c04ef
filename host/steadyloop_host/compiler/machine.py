"""A module whose viper kernels are swapped for machine code that MicroPython calls directly."""

import ast
import functools
import inspect
from dataclasses import replace
from typing import Any

from steadyloop.kernels import sample
from steadyloop_host.compiler import flat, glue, splice, thumb, timer_glue
from steadyloop_host.compiler.flat import Function
from steadyloop_sim.inliner.flat import flat_function

_KERNELS = {"step": "self r y", "take": "self r y", "check": "self r y u", "tick": "self failed"}
_KERNELS |= dict.fromkeys(("steer_profile", "steer_move"), "self y overruns")
_MARK = 0x357E9000  # The stand-ins hold this word, and those that follow it.


def kernels_in(source: str | bytes, file: str) -> list[Function]:
    """The module's viper functions that the inliner wrote: a law's, the guard's or the sample's."""
    return [
        function
        for function in flat.each_function(source, file)
        if " ".join(argument.arg for argument in function.tree.args.args) == _KERNELS.get(function.name)
        and [ast.unparse(decorator) for decorator in function.tree.decorator_list] == ["micropython.viper"]
    ]


@functools.lru_cache(maxsize=256)
def swap(source: bytes, file: str) -> tuple[bytes, dict[int, bytes]]:
    """The source with a stand-in for each kernel, on the same lines, and the code for each stand-in."""
    lines = source.decode().split("\n")
    texts = {}
    for mark, kernel in enumerate(kernels_in(source, file), _MARK):
        names, texts[mark] = wrap(kernel)
        own = kernel.tree.name
        keywords = "=0, ".join([*names, "_machine", own, "bind"])
        made = f"{splice.stand_in(own, mark)}\n{own} = {own}({keywords}=0)"
        first, last = kernel.tree.decorator_list[0].lineno, kernel.tree.end_lineno or 0
        new = [" " * kernel.tree.col_offset + line for line in made.split("\n")]
        # A kernel of under four lines borrows room from no other: its stand-in shares the last of them.
        span = last - first + 1
        lines[first - 1 : last] = [*new[: span - 1], "\n".join(new[span - 1 :]), *[""] * span][:span]
    return "\n".join(lines).encode(), texts


def wrap(kernel: Function) -> tuple[list[str], bytes]:
    """The attributes that a kernel reads, and its code with the glue."""
    parts = flat.functions(inspect.getsource(glue), "glue.py")
    first = parts["make"].constants["_FIRST"]
    names = ["w"]
    if kernel.name == "tick":
        parts |= flat.functions(inspect.getsource(timer_glue), "timer_glue.py")
        names.append("errors")
        kernel = from_kernel(sample.tick)  # which finds its owner's functions by name

    def fetch(path: list[str]) -> str:
        """The expression for an attribute's object."""
        names.extend(name for name in dict.fromkeys(path) if name not in names)
        found = f"ptr32(_this)[{first + names.index(path[0])}]"
        for name in path[1:]:
            found = f"attribute(_this, {found}, {first + names.index(name)})"
        return found

    def array(path: list[str]) -> ast.expr:
        return ast.parse(f"items({fetch(path)})", mode="eval").body

    def invoke(path: list[str], arguments: list[ast.expr]) -> ast.expr:
        function = ast.parse(fetch(path), mode="eval").body
        if path[-1].endswith("_counts"):  # Its argument is another call's result, which is still an object.
            return _call("unbox", _call("converted", function, *vars(arguments[0])["args"]))
        counted = [ast.Constant(len(arguments)), *arguments, *[ast.Constant(0)] * 3][:4]
        return _call("unbox", _call("invoke", function, *counted))

    body = flat.without_self(kernel, ["_this"], array, invoke)
    for node in ast.walk(body.tree):
        match node:
            case ast.Expr(ast.Call(ast.Name("unbox"), [unused])):
                node.value = unused
    count = len(body.tree.args.args) - 1
    body.tree.args.args += [ast.arg("_unused")] * (3 - count)
    sizes = {"_END": first + len(names), "_COUNT": count, "_ERRORS": first + 1}
    parts = {name: replace(part, constants={**part.constants, **sizes}) for name, part in parts.items()}
    parts["kernel"] = replace(body, name="kernel")
    return names, thumb.link(list(parts.values()), entry="make")


def from_kernel(kernel: Any) -> Function:
    """One of the loop's kernels, with its parts inlined."""
    return flat.functions(flat_function(kernel).source, kernel.__module__)[kernel.__name__]


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name), list(arguments), [])
