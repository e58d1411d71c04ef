"""Flat functions: what the back end compiles. Each is a syntax tree of 32-bit integers and pointers.

A viper `step` is one. So is a helper or an interrupt handler written with the names in `intrinsics`.
"""

import ast
import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from steadyloop_sim.inputs.errors import InputError

POINTERS = ("ptr8", "ptr16", "ptr32")


class NotFlat(InputError):
    """Source that the back end does not compile."""


@dataclass(frozen=True)
class Function:
    name: str
    tree: ast.FunctionDef
    constants: Mapping[str, int]  # its module's `const` names
    file: str

    def refuse(self, node: ast.AST, reason: str) -> NotFlat:
        return NotFlat(f"{self.file}, line {getattr(node, 'lineno', self.tree.lineno)}: {reason}")


def functions(source: str | bytes, file: str) -> dict[str, Function]:
    """Each function of a module by its name, and each method as "Class.name"."""
    return {function.name: function for function in each_function(source, file)}


def each_function(source: str | bytes, file: str) -> Iterator[Function]:
    """In order. Several may have one name."""
    module = ast.parse(source, file)
    known = constants(module)
    for node in module.body:
        prefix, members = (f"{node.name}.", node.body) if isinstance(node, ast.ClassDef) else ("", [node])
        for member in members:
            if isinstance(member, ast.FunctionDef):
                yield Function(prefix + member.name, member, known, file)


def constants(module: ast.Module) -> dict[str, int]:
    """The values of a module's `NAME = const(...)` integers."""
    known: dict[str, int] = {}
    for node in module.body:
        match node:
            case ast.Assign([ast.Name(name)], ast.Call(ast.Name("const"), [value])):
                parts = list(ast.walk(value))
                if all(part.id in known for part in parts if isinstance(part, ast.Name)):
                    number = eval(compile(ast.Expression(value), name, "eval"), dict(known))
                    if isinstance(number, int):
                        known[name] = int(number)
    return known


def detach(method: Function, name: str, calls: Mapping[str, str] | None = None) -> Function:
    """A method as a plain function, which is handed the arrays that the method finds through `self`.

    `calls` names the function that stands for each `self.<name>(...)`. It is handed the last of the arrays.
    """
    paths: list[str] = []
    for node in ast.walk(method.tree):
        match node:
            case ast.Call(ast.Name(cast), [inner]) if cast in POINTERS and (path := path_of(inner)):
                paths.append(".".join(path))
    paths = sorted(set(paths), key=lambda path: (path.count("."), path))

    def parameter(path: str) -> ast.expr:
        return ast.Name(f"self.{path}")

    def invoke(path: list[str], arguments: list[ast.expr]) -> ast.expr:
        callee = (calls or {}).get(".".join(path))
        if callee is None:
            raise method.refuse(arguments[0], f"no function stands for self.{'.'.join(path)}")
        return ast.Call(ast.Name(callee), [parameter(paths[-1]), *arguments], [])

    plain = without_self(method, [f"self.{path}" for path in paths], lambda p: parameter(".".join(p)), invoke)
    return replace(plain, name=name)


def without_self(
    method: Function,
    parameters: list[str],
    array: Callable[[list[str]], ast.expr],
    invoke: Callable[[list[str], list[ast.expr]], ast.expr],
) -> Function:
    """A method with `parameters` for `self`.

    `array(["law", "w"])` gives the address that `ptr32(self.law.w)` casts, and `invoke(["f"], arguments)`
    what stands for `self.f(...)`.
    """

    class Rewriter(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.expr:
            self.generic_visit(node)
            match node:
                case ast.Call(ast.Name(cast), [inner]) if cast in POINTERS and (path := path_of(inner)):
                    node.args = [array(path)]
                case ast.Call(called, arguments, []) if path := path_of(called):
                    return ast.copy_location(invoke(path, arguments), node)
            return node

    tree = Rewriter().visit(copy.deepcopy(method.tree))
    tree.args.args[:1] = [ast.arg(name) for name in parameters]
    return replace(method, tree=ast.fix_missing_locations(tree))


def path_of(node: ast.expr) -> list[str]:
    """["law", "w"] for `self.law.w`; empty for anything that is not an attribute of `self`."""
    path: list[str] = []
    while isinstance(node, ast.Attribute):
        path.insert(0, "w" if node.attr.endswith("_w") else node.attr)  # A second name serves only viper.
        node = node.value
    return path if isinstance(node, ast.Name) and node.id == "self" else []
