"""Keep from a board's memory what only the compiler needs of a firmware module.

A board never frees a name that it has met, and it meets three for each module that it loads, however briefly.
"""

import ast
import importlib
from collections.abc import Callable, Iterator

from steadyloop_host.compiler.flat import POINTERS

_VIPER = "steadyloop.viper"
_NUMBERS = (
    "steadyloop.generated.sample_words",
    "steadyloop.generated.guard_words",
    "steadyloop.generated.profile_words",
    "steadyloop.generated.move_words",
    "steadyloop.link.protocol",
)


def compile_lean(build: Callable[[bytes, str, str], bytes], source: bytes, path: str, arch: str) -> bytes:
    """`build(source, path, arch)`, as a module that holds less. Its lines keep their numbers.

    Tracebacks call it by its module's name, which the board holds already, and not by `path`.
    """
    if path != "steadyloop/viper.py":  # which others ask for these names
        if b"\nTYPE_CHECKING = const(False)" in source:  # A const with an underscore is not stored.
            source = source.replace(b"TYPE_CHECKING", b"_TYPE_CHECKING")
        source = _without_viper(source)
    module = path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
    return build(source, path, arch).replace(_interned(path), _interned(module), 1)


def with_numbers(source: bytes) -> bytes:
    """`source` with each name from a module of numbers replaced by its value, and that import blanked."""
    if not any(name.encode() in source for name in _NUMBERS):
        return source
    tree, lines = ast.parse(source), source.split(b"\n")
    values: dict[str, int] = {}
    for node in tree.body:
        if isinstance(node, ast.ImportFrom) and node.module in _NUMBERS:
            module = vars(importlib.import_module(node.module))
            values |= {alias.asname or alias.name: module[alias.name] for alias in node.names}
            _blank(lines, node)
    uses = [node for node in ast.walk(tree) if isinstance(node, ast.Name) and node.id in values]
    for use in sorted(uses, key=lambda use: -use.col_offset):
        line = lines[use.lineno - 1]
        lines[use.lineno - 1] = line[: use.col_offset] + b"(%d)" % values[use.id] + line[use.end_col_offset :]
    return b"\n".join(lines)


def _blank(lines: list[bytes], node: ast.stmt) -> None:
    for at in range(node.lineno - 1, node.end_lineno or 0):
        lines[at] = b""


def _without_viper(source: bytes) -> bytes:
    """`source` with its import of viper.py blanked, if nothing that runs would look those names up."""
    tree, lines = ast.parse(source), source.split(b"\n")
    looked_up = set(_looked_up(tree, ()))
    for node in tree.body:
        if (
            isinstance(node, ast.ImportFrom)
            and node.module == _VIPER
            and not looked_up & {alias.asname or alias.name for alias in node.names}
        ):
            _blank(lines, node)
    return b"\n".join(lines)


def _looked_up(node: ast.AST, known: tuple[str, ...]) -> Iterator[str]:
    """The names in `node`, but for those that MicroPython's compiler acts on itself."""
    inner: list[ast.AST] = list(ast.iter_child_nodes(node))
    match node:
        case ast.Name(name) if name not in known:
            yield name
        case ast.Assign([ast.Name()], ast.Call(ast.Name("const"), [value])):
            inner = [value]
        case ast.FunctionDef(decorator_list=[ast.Attribute(ast.Name("micropython"), emitter) as decorator]):
            inner.remove(decorator)
            known = POINTERS if emitter == "viper" else ()
    for child in inner:
        yield from _looked_up(child, known)


def _interned(name: str) -> bytes:
    """A name of under 64 letters, as a .mpy file's table holds it."""
    return bytes([len(name) << 1]) + name.encode() + b"\0"
