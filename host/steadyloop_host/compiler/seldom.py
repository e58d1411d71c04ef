"""Move a module's `@seldom` functions into a second one, which a board loads for a call and can then free.

Both modules keep the source's line numbers, so a traceback points to the source.
"""

import ast
import copy

SUFFIX = "_seldom"  # `_later` in the firmware's loops/__init__.py knows this, and the list `_all`.

_STAND_IN = "def {name}(*a, **k): return _later(__name__, {place}, a, k)"


def split(source: bytes, module: str) -> tuple[bytes, ...]:
    """The module with stand-ins for those functions; and if there are any, the module that has them."""
    if b"@seldom\n" not in source:
        return (source,)
    tree, lines = ast.parse(source), source.decode().split("\n")
    kept, moved = list(lines), [""] * len(lines)
    owned: list[tuple[ast.ClassDef | None, ast.stmt]] = [(None, node) for node in tree.body]
    owned += [(kind, node) for kind in tree.body if isinstance(kind, ast.ClassDef) for node in kind.body]
    marked = [
        (kind, node) for kind, node in sorted(owned, key=lambda pair: pair[1].lineno) if _is_marked(node)
    ]

    needed: set[str] = set()
    for place, (kind, function) in enumerate(marked):
        assert isinstance(function, ast.FunctionDef)
        first, indent = function.lineno - 2, " " * function.col_offset
        for at in range(first, function.end_lineno or 0):
            kept[at], moved[at] = "", lines[at].replace("super()", f"super({kind and kind.name}, self)")
        moved[first] = f"{indent}@_keep"
        kept[first + 1] = indent + _STAND_IN.format(name=function.name, place=place)
        if kind:
            moved[kind.lineno - 1] = "if 1:"
        needed |= _used(function) | ({kind.name} if kind else set())

    used = _used(ast.parse("\n".join(kept)))
    borrowed = []
    for node in tree.body:
        span, names = slice(node.lineno - 1, node.end_lineno), _defined(node)
        if isinstance(node, ast.Import | ast.ImportFrom):
            # What both use is borrowed. Its module may have been freed, and a new import would make a twin.
            borrowed += sorted(names & needed & used)
            for target, wanted in ((kept, used), (moved, needed - used)):
                target[span] = [_importing(node, wanted), *[""] * (len(lines[span]) - 1)]
        elif " = const(" in lines[span.start]:
            moved[span] = lines[span]
        elif _is_marked(node):
            kept[span.start] *= bool(names & used)
        else:
            borrowed += sorted(names & needed)
    # The module's docstring gives up its lines.
    for at in range(tree.body[0].end_lineno or 0):
        kept[at] = ""
    kept[0] = "from steadyloop.loops import _later"
    moved[0] = f"from {module} import {', '.join(borrowed)}; _all = []; _keep = lambda f: _all.append(f) or f"
    return "\n".join(kept).encode(), "\n".join(moved).encode()


def _is_marked(node: ast.stmt) -> bool:
    return [ast.unparse(each) for each in getattr(node, "decorator_list", ())] == ["seldom"]


def _used(node: ast.Module | ast.FunctionDef) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)} - {"seldom"}


def _defined(node: ast.stmt) -> set[str]:
    match node:
        case (
            ast.FunctionDef(name)
            | ast.ClassDef(name)
            | ast.Assign([ast.Name(name)])
            | ast.AnnAssign(ast.Name(name))
        ):
            return {name}
        case ast.Import(aliases) | ast.ImportFrom(names=aliases):
            return {alias.asname or alias.name for alias in aliases}
    return set()


def _importing(node: ast.Import | ast.ImportFrom, wanted: set[str]) -> str:
    """The statement, with only the names that are wanted."""
    fewer = copy.copy(node)
    fewer.names = [alias for alias in node.names if (alias.asname or alias.name) in wanted | {"const"}]
    return ast.unparse(fewer) if fewer.names else ""
