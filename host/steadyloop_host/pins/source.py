"""Values, calls and a user's class as source that a board can run."""

import ast
import keyword
import symtable
import textwrap
from collections.abc import Collection, Mapping
from typing import Any

from steadyloop_host.link import shipping
from steadyloop_host.link.neighbours import ON_A_BOARD
from steadyloop_sim.inputs.errors import InputError

__all__ = ["call", "comment", "definition", "imports_to_copy", "literal"]

_WIDTH = 100


def call(head: str, keywords: Mapping[str, Any], *arguments: str, packed: bool = False) -> str:
    """A call, on one line if it fits. Else each argument has its own line, unless they are `packed`."""
    words = list(arguments)
    for key, value in keywords.items():
        text = literal(value, key)
        if len(text) > _WIDTH - 20 and isinstance(value, list):
            text = "[\n" + "".join(f"    {literal(item, key)},\n" for item in value) + "]"
        plain = key.isascii() and key.isidentifier() and not keyword.iskeyword(key)
        words.append(f"{key}={text}" if plain else f"**{{{literal(key, key)}: {text}}}")
    line = f"{head}({', '.join(words)})"
    if len(line) <= _WIDTH and "\n" not in line:
        return line
    if packed:
        rows = words[:1]
        for word in words[1:]:
            if len(rows[-1]) + len(word) + 7 <= _WIDTH:
                rows[-1] += f", {word}"
            else:
                rows.append(word)
        words = rows
    return f"{head}(\n" + textwrap.indent("".join(f"{word},\n" for word in words), "    ") + ")"


def literal(value: Any, key: str) -> str:
    if isinstance(value, str):
        return f'"{ascii(value)[1:-1]}"' if not {"'", '"'} & set(value) else ascii(value)
    if isinstance(value, float):
        return repr(float(f"{value:.9g}"))  # more digits than a board's float holds
    if value is None or isinstance(value, int):
        return repr(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{literal(k, key)}: {literal(v, key)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        items = ", ".join(literal(item, key) for item in value)
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    raise InputError(f"controller.{key} is a {type(value).__name__}, which a board lacks; write it as text")


def comment(text: str) -> str:
    """Any text, as lines of comment."""
    lines = []
    for line in text.splitlines():
        shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)
        lines += textwrap.wrap(shown, _WIDTH - 2) or [""]
    return "\n".join(f"# {line}".rstrip() for line in lines)


def definition(kind: type, file: str, taken: Collection[str]) -> str:
    """The user's class, with whatever it needs from its file, which may define no name that is `taken`."""
    source = shipping.definition(kind)[1]
    for symbol in symtable.symtable(source, file, "exec").get_symbols():
        name = symbol.get_name()
        if name in taken and symbol.is_assigned():
            raise InputError(f"{file} defines {name}, and so does the exported file; rename yours")
    lines, text, end = source.split("\n"), "", 0
    for statement in ast.parse(source).body:
        start = min(node.lineno for node in [statement, *getattr(statement, "decorator_list", ())]) - 1
        text += "\n" * min(start - end, 2)
        start, end = max(start, end), statement.end_lineno or start
        text += "".join(f"{line}\n" for line in lines[start:end])
    return text.strip()


def imports_to_copy(source: str) -> list[str]:
    """The modules that an exported file imports and a board does not come with."""
    names: set[str] = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            names.add(node.module)
    tops = {name.partition(".")[0] for name in names}
    return sorted(top for top in tops if {top, top.removeprefix("u")}.isdisjoint(ON_A_BOARD))
