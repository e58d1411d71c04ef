"""Whole modules for a board: those of firmware/steadyloop/generated, and a user's own."""

import ast
import json
import re
import symtable
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import steadyloop
from steadyloop import parts
from steadyloop.kernels import guard, move, profile, sample
from steadyloop.moved import released_modules
from steadyloop.parts.kernel import state_of
from steadyloop.parts.words import BIAS, lay_out
from steadyloop_sim.inliner.flat import built_in_kernels, flat_function, flat_kernel, flatten
from steadyloop_sim.inputs import user_code
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import StrPath, read_text, write_text

GENERATED = Path(steadyloop.__file__).with_name("generated")
PACKAGE_JSON = GENERATED.parents[2] / "package.json"

_LOOP_KERNELS: tuple[Any, ...] = (
    (sample, sample.take, sample.tick),
    (guard, guard.check),
    (profile, profile.steer_profile),
    (move, move.steer_move),
)
_IMPORT = "from steadyloop.viper import micropython, ptr32\n"
_BANNER = """\
# GENERATED from ../kernels/{name}.py by `python -m steadyloop_sim.inliner`. Do not edit.
# ruff: noqa
# fmt: off
# mypy: ignore-errors
"""


def generated_modules() -> dict[str, str]:
    """What each file in `GENERATED` should hold, by file name."""
    modules = {}
    for name, kernel in built_in_kernels().items():
        flat, state = flat_kernel(kernel), lay_out(state_of(kernel))[0]
        words = ", ".join(f"{at}={field}" for at, field in sorted((n.at, n.name) for n, _ in state.numbers()))
        key = textwrap.fill(
            f"Signed words are stored plus {BIAS}. {words}", 108, initial_indent="# ", subsequent_indent="# "
        )
        modules[f"{name}.py"] = (
            f"{_BANNER.format(name=name)}{key}\n{_IMPORT}\nLAYOUT = {flat.layout}\n\n\n{flat.source}"
        )
    for module, *kernels in _LOOP_KERNELS:
        name = module.__name__.rpartition(".")[2]
        banner = _BANNER.format(name=name)
        modules[f"{name}_words.py"] = banner + _constants(module)
        for function in kernels:
            source = flat_function(function).source
            if function is sample.tick:
                source = _with_calls_at_hand(source)
            imports = _IMPORT.replace("ptr32", "ptr16, ptr32") if "ptr16" in source else _IMPORT
            modules[f"{function.__name__}.py"] = f"{banner}{imports}\n\n{source}"
    return modules


def _with_calls_at_hand(source: str) -> str:
    """A flat function that takes its owner's functions from one tuple, `calls`, in the order of `CALLS`.

    Viper takes 2 microseconds to find each attribute. Most loops never call `steer`, so that stays one.
    """
    call = re.compile(r"self\.(?!steer)(\w+)\(")
    names = tuple(dict.fromkeys(call.findall(source)))
    decorator, head, *body = call.sub(r"_\1(", source).split("\n")
    unpacking = f"    _{', _'.join(names)} = self.calls"
    return "\n".join([f"CALLS = {names}\n\n", decorator, head, unpacking, *body])


def _constants(module: Any) -> str:
    """Each field's place, by its name in capitals; how many words there are; and the module's own numbers."""
    numbers = list(lay_out(module.State)[0].numbers())
    places = {number.name.upper().replace(".", "_"): number.at for number, _ in numbers}
    places["WORDS"] = sum(length for _, length in numbers)
    own = {name: value for name, value in vars(module).items() if name.isupper() and name[0] != "_"}
    return "".join(f"{name} = {value}\n" for name, value in dict(**places, **own).items())


def board_modules() -> dict[str, str]:
    """Each module that a board gets, and the file that it is a copy of, by their paths in the package."""
    folder = GENERATED.parent
    paths = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.py"))
    own = {path: path for path in paths if not path.startswith(("kernels/", "parts/"))}
    return own | {f"{name}.py": "forward.py" for name in released_modules()}


def package_json() -> str:
    """What `PACKAGE_JSON` should hold, for `mpremote mip install`."""
    urls = [[f"steadyloop/{name}", f"firmware/steadyloop/{file}"] for name, file in board_modules().items()]
    rows = ",\n    ".join(map(json.dumps, urls))
    return f'{{\n  "version": "{steadyloop.__version__}",\n  "urls": [\n    {rows}\n  ]\n}}\n'


def write_generated() -> None:
    for name, text in generated_modules().items():
        write_text(GENERATED / name, text, force=True)
    if PACKAGE_JSON.exists():  # An installed wheel has none.
        write_text(PACKAGE_JSON, package_json(), force=True)


def board_source(path: StrPath) -> str:
    """A user's file as a board can run it. One that uses no parts comes back as it is.

    Raises InputError, with the file, the line and the reason.
    """
    text = read_text(path)
    if "steadyloop" not in text or "runs" not in text:  # Then it need not run here, and perhaps cannot.
        return text
    return "".join(inlined(path, text, user_code.classes_in(str(path)).values()))


def inlined(path: StrPath, text: str, classes: Iterable[type]) -> tuple[str, str]:
    """A module's text without what needs the parts, and the text that gives its classes their flat kernels.

    Lines are blanked, so the others keep their numbers.
    """
    laws = {law.__name__: law for law in classes if hasattr(vars(law).get("step"), "kernel")}
    if not laws:
        return text, ""
    module, lines = ast.parse(text), text.split("\n")
    definitions = [node for node in module.body if isinstance(node, ast.ClassDef) and node.name in laws]
    decorators = [node.decorator_list.pop() for node in definitions if node.decorator_list]
    if len(decorators) != len(laws):
        raise InputError(
            f"{', '.join(laws)}: put the class at the top level, with @runs(step) on the line above"
        )
    desktop, gone = _desktop_only([node for node in module.body if node not in definitions])
    unwanted: list[Any] = [*decorators, *desktop]
    for node in unwanted:
        first = min(each.lineno for each in [node, *getattr(node, "decorator_list", ())])
        lines[first - 1 : node.end_lineno] = [""] * (node.end_lineno - first + 1)
    kept = symtable.symtable("\n".join(lines), str(path), "exec").get_symbols()
    gone -= {name.get_name() for name in kept if name.is_assigned() or name.is_imported()}
    for definition in definitions:
        if missing := _first_use(definition, gone & globals_used_by(definition)):
            raise InputError(
                f"{path}, line {missing.lineno}: a board has no {missing.id}, which comes from or rests on "
                "steadyloop.parts or typing; use it in the kernel only"
            )
    flats = {name: flatten(law) for name, law in laws.items()}
    steps = (
        f"\n\n{flat.source}\n\n{name}.step, {name}._layout = step, {flat.layout}\n"
        for name, flat in flats.items()
    )
    return "\n".join(lines).rstrip(), f"\n\n\n{_IMPORT}{''.join(steps)}"


def globals_used_by(statement: ast.stmt) -> set[str]:
    used = set()
    scopes = [symtable.symtable(ast.unparse(statement), "<source>", "exec")]
    for scope in scopes:
        used |= {name.get_name() for name in scope.get_symbols() if name.is_global() and name.is_referenced()}
        scopes += scope.get_children()
    return used


def _first_use(node: ast.AST, names: set[str]) -> ast.Name | None:
    """Outside annotations, which a board skips."""
    if isinstance(node, ast.Name) and node.id in names:
        return node
    skipped = (getattr(node, "annotation", None), getattr(node, "returns", None))
    uses = (_first_use(child, names) for child in ast.iter_child_nodes(node) if child not in skipped)
    return next(filter(None, uses), None)


def _desktop_only(statements: list[ast.stmt]) -> tuple[list[ast.stmt], set[str]]:
    """The imports of the parts and of `typing`, each definition that rests on one, and all their names."""
    found: list[ast.stmt] = []
    names: set[str] = set()
    while True:
        fresh = [node for node in statements if node not in found and _needs(node, names)]
        if not fresh:
            return found, names
        found += fresh
        for node in fresh:
            match node:
                case ast.Import(aliases) | ast.ImportFrom(names=aliases):
                    names |= {alias.asname or alias.name for alias in aliases}
                case ast.FunctionDef(name) | ast.ClassDef(name):
                    names.add(name)
                case ast.Assign(targets):
                    names |= {ast.unparse(target) for target in targets}
        if "*" in names:
            names |= set(parts.__all__)


def _needs(statement: ast.stmt, names: set[str]) -> bool:
    if isinstance(statement, ast.Import | ast.ImportFrom):
        start = f"{statement.module}." if isinstance(statement, ast.ImportFrom) else ""
        desktop = ("steadyloop.parts", "steadyloop.kernels", "typing")
        return any((start + alias.name).startswith(desktop) for alias in statement.names)
    return bool(names & globals_used_by(statement))
