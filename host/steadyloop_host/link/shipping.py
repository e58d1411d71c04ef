"""Turn a user's controller into a program that makes the same controller on the board."""

import ast
import importlib.util
import inspect
import math
import sys
import textwrap
from array import array
from typing import Any

import steadyloop
from steadyloop_host.compiler.embed import with_machine_code
from steadyloop_sim.inliner import inlined
from steadyloop_sim.inliner.generate import globals_used_by
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import read_text

__all__ = ["COPIER", "definition", "expression", "is_law"]

# Makes an object from its attributes, without running its constructor again.
COPIER = """\
def _copy(cls, state):
    made = object.__new__(cls)
    for name in state:
        setattr(made, name, state[name])
    if hasattr(made, "_use") and "w" in state:
        made._use(made.w)
    return made
"""

_DEEPEST = 12  # Attributes nested deeper than this are taken for a cycle.


def is_law(controller: object) -> bool:
    """Whether it is one of the firmware's own laws, which travel as words. A subclass is the user's."""
    kind = type(controller)
    return any((kind.__module__, kind.__name__) == (f"steadyloop.laws.{m}", c) for _, m, c in steadyloop.LAWS)


def definition(kind: type) -> tuple[str, str]:
    """The file and the source that define a class on the board.

    The class may stand in a script or a test, so only the statements that it needs are kept. They keep their
    line numbers, for tracebacks. A law that is made of parts comes with its kernel inlined.
    """
    if _in_firmware(kind):
        return "<host>", f"from {kind.__module__} import {kind.__name__}"
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    source = read_text(file) if file and file.endswith(".py") else ""
    bases = [base for base in kind.__mro__ if base.__module__ == kind.__module__]
    source, kernels = inlined(file or "", source, bases)
    module = ast.parse(source)
    found = [n for n in ast.walk(module) if isinstance(n, ast.ClassDef) and n.name == kind.__name__]
    if not (file and found):
        raise InputError(
            f"cannot find the source of {kind.__name__} to send to the board; put it in a .py file"
        )
    step_line = getattr(
        getattr(inspect.getattr_static(kind, "step", None), "__code__", None), "co_firstlineno", 0
    )
    own = next((node for node in found if step_line in _lines(node)), found[-1])

    kept: list[ast.stmt] = [own]
    for statement in kept:  # which grows until it needs nothing more
        used = globals_used_by(statement)
        kept += [other for other in module.body if other not in kept and used & _defined_by(other)]
    lines = source.split("\n")
    shipped = [""] * len(lines)
    for statement in kept:
        span = slice(_lines(statement).start - 1, _lines(statement).stop - 1)
        shipped[span] = textwrap.dedent("\n".join(lines[span])).split("\n")
        if isinstance(statement, ast.ImportFrom) and statement.level:  # On the board it is in no package.
            relative = "." * statement.level + (statement.module or "")
            statement.module = importlib.util.resolve_name(relative, sys.modules[kind.__module__].__package__)
            statement.level = 0
            shipped[span] = [ast.unparse(statement), *[""] * (len(lines[span]) - 1)]
    return file, with_machine_code("\n".join(shipped).rstrip() + kernels)


def expression(value: Any, classes: set[type], where: str, depth: int = 0) -> str:
    """Source that evaluates to `value` on the board. The classes it needs there are added to `classes`."""

    def inner(item: Any, place: str = where) -> str:
        return expression(item, classes, place, depth + 1)

    if hasattr(value, "dtype") and getattr(value, "ndim", None) == 0:  # a NumPy scalar
        value = value.item()
    kind = type(value)
    if kind is float and not math.isfinite(value):
        return f"float('{value}')"
    if value is None or kind in (bool, int, float, str, bytes, bytearray):
        return repr(value)
    if kind is array:
        return f"__import__('array').array({value.typecode!r}, {value.tolist()})"
    if depth < _DEEPEST:
        if kind in (list, tuple, set):
            return f"{kind.__name__}([{', '.join(map(inner, value))}])"
        if kind is dict:
            return "{" + ", ".join(f"{inner(key)}: {inner(item)}" for key, item in value.items()) + "}"
        if hasattr(value, "__dict__") and not (callable(value) and depth) and not inspect.ismodule(value):
            classes.add(kind)
            fields = dict(vars(value))
            if isinstance(value, steadyloop.IntegerLaw) and not _plain(value.gains):
                del fields["gains"]  # A subclass may be given anything, and need not keep it.
            state = ", ".join(f"{name!r}: {inner(item, f'{where}.{name}')}" for name, item in fields.items())
            return f"_copy({kind.__name__}, {{{state}}})"
    raise InputError(
        f"{where} is of type {kind.__name__}, which cannot be sent to the board; keep to numbers, strings, "
        'lists, arrays and your own objects, or name the class in a scenario, as law = "python"'
    )


def _plain(value: Any) -> bool:
    try:
        expression(value, classes := set[type](), "")
    except InputError:
        return False
    return not classes


def _in_firmware(kind: type) -> bool:
    return kind.__module__.startswith("steadyloop.")


def _lines(statement: ast.stmt) -> range:
    first = min(node.lineno for node in [statement, *getattr(statement, "decorator_list", ())])
    return range(first, (statement.end_lineno or first) + 1)


def _defined_by(statement: ast.AST) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    if isinstance(statement, ast.alias):
        return {(statement.asname or statement.name).partition(".")[0]}
    if isinstance(statement, ast.Name):
        return {statement.id} if isinstance(statement.ctx, ast.Store) else set()
    # A script's own work is done in these, and must not follow its class to the board.
    if isinstance(statement, ast.With | ast.For | ast.While | ast.Expr | ast.comprehension):
        return set()
    if isinstance(statement, ast.If) and "__name__" in ast.unparse(statement.test):
        return set()
    return set().union(*map(_defined_by, ast.iter_child_nodes(statement)))
