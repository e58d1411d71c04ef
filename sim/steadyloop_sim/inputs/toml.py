"""TOML as people write it: read with a remedy for each slip, and written in their layout."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import read_text

_MAX_BYTES = 5_000_000
# The parser's time and memory grow with the square of a dotted key's parts.
_MAX_PARTS = 20
_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(
    rf"(?:^[ \t]*+\[{{0,2}}|[{{,])(?:[ \t]*+{_PART}[ \t]*+\.){{{_MAX_PARTS}}}", re.MULTILINE
)

# What a line that is not TOML looks like, and the remedy. The first match wins.
_SLIPS = (
    (r"[“”„‘’]", 'use straight quotes, "like these"'),  # noqa: RUF001
    (r"[−–]", "write the minus sign as -"),  # noqa: RUF001
    (r"[\u00a0\u200b]", "retype the spaces: one is a non-breaking space"),
    (r'=\s*".*\\', "write a path with forward slashes"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "write a decimal point, not a comma"),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "put a digit on both sides of the decimal point"),
    (r"=\s*(True|False)\b", "write true and false in lower case"),
    (r"=\s*\(", "write a list in [square brackets]"),
    (r"=\s*-?\d[\d.]*\s*[A-Za-z%°µ]", "write the number without a unit"),
    (r"=\s*[A-Za-z]", 'put text in "quotes"'),
    (r"^\s*\[event\]", "start each event with [[event]], in double brackets"),
    (r"^[^=\[]*$", "write it as key = value, or start it with # for a comment"),
)


def read_toml(path: Path, name: str) -> dict[str, Any]:
    """The file's tables. A syntax error calls it by `name`."""
    text = read_text(path, max_bytes=_MAX_BYTES)
    if found := _LONG_KEY.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{name}: line {line} has a key of more than {_MAX_PARTS} dotted parts; "
            "check that this is a scenario file"
        )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: {_syntax_message(text, error)}") from None


def format_toml(data: Mapping[str, Any]) -> str:
    """TOML as a person lays it out: a block for each table and event, and each value on one line."""
    blocks = [_pairs({key: value for key, value in data.items() if not _has_block(value)})]
    for name, value in data.items():
        if isinstance(value, Mapping):
            nested = {key: item for key, item in value.items() if _is_tables(item)}
            blocks.append(f"[{name}]\n" + _pairs({k: v for k, v in value.items() if k not in nested}))
            for key, items in nested.items():
                blocks += [f"[[{name}.{_key(key)}]]\n{_pairs(item)}" for item in items]
        elif _is_tables(value):
            blocks += [f"[[{name}]]\n{_pairs(item)}" for item in value]
    return "\n".join(blocks)


def _syntax_message(text: str, error: Exception) -> str:
    cause, _, place = str(error).partition(" (at ")
    lines = text.rstrip().split("\n")
    found = re.match(r"line (\d+)", place)
    if not place:
        return f"not valid TOML ({cause[:80]}); check that this is a scenario file"
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1]
    if cause.startswith(("Cannot overwrite", "Duplicate")):
        fix = "this key is set twice; remove one"
    else:
        fix = next(
            (fix for slip, fix in _SLIPS if re.search(slip, line[:200])), "correct it or the line above"
        )
    return f"line {number}, {checks.shown(line.strip())}, is not valid TOML ({cause}); {fix}"


def _is_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, Mapping) for item in value)


def _has_block(value: Any) -> bool:
    return isinstance(value, Mapping) or _is_tables(value)


def _pairs(table: Mapping[str, Any]) -> str:
    return "".join(f"{_key(key)} = {_value(value)}\n" for key, value in table.items())


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    import tomli_w

    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")
