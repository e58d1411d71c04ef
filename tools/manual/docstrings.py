"""What the docstrings say of each public name, read with Griffe.

They are in Google's style, with a unit in the place of a type:

    Args:
        ki (u/y/s): The integral gain. Default: 0.

"The other parameters are as in `Name`" takes the missing ones from that docstring.
"""

import importlib
import inspect
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import griffe

ROOT = Path(__file__).parents[2]
_AS_IN = re.compile(r"\s*The\s+(?:other\s+)?parameters\s+are\s+as\s+in\s+`([\w.]+)`\.")
# A docstring that starts like this is of a class that users get, and do not construct.
_NOT_CONSTRUCTED = ("Returned by", "Made by", "Found in", "Raised", "The base class of the built-in laws")
_PACKAGES = ("steadyloop", "steadyloop_sim", "steadyloop_host")
REQUIRED = "required"


@dataclass(frozen=True)
class Entry:
    """A parameter or an attribute. `default` is in words, and `actual` is the signature's."""

    name: str
    unit: str
    meaning: str
    default: str = ""
    actual: Any = inspect.Parameter.empty


@dataclass(frozen=True)
class Described:
    """A class, a function or a method. A parameter that no docstring describes has no `meaning`."""

    text: str
    signature: str | None  # None if users do not call it
    parameters: list[Entry]
    attributes: list[Entry]
    unknown: list[str]  # described, but not in the signature


@cache
def _package(name: str) -> Any:
    folders = [ROOT / folder for folder in ("firmware", "sim", "host")]
    return griffe.load(name, search_paths=folders, allow_inspection=False)


def _source(thing: Any) -> Any:
    package, _, module = thing.__module__.partition(".")
    return _package(package)[f"{module}.{thing.__qualname__}"]


def _sections(thing: Any) -> tuple[str, dict[str, list[Entry]]]:
    docstring = _source(thing).docstring
    texts: list[str] = []
    found: dict[str, list[Entry]] = {"parameters": [], "attributes": []}
    # Detached from its function, so that Griffe takes each unit as it is written.
    for section in griffe.Docstring(docstring.value if docstring else "").parse("google", warnings=False):
        if section.kind.value == "text":
            texts.append(section.value)
        else:
            for item in section.value:
                meaning, _, default = " ".join(item.description.split()).partition(" Default: ")
                entry = Entry(item.name, str(item.annotation or ""), meaning, default.removesuffix("."))
                found[section.kind.value].append(entry)
    return "\n\n".join(texts), found


def _named(name: str, beside: Any) -> Any:
    """What a docstring means by `name`: a method or a neighbour of `beside`, or any public name."""
    module = sys.modules[beside.__module__]
    owner = getattr(module, beside.__qualname__.partition(".")[0])
    first, *rest = name.split(".")
    package = beside.__module__.rpartition(".")[0]
    places = (owner, module, *map(importlib.import_module, (package, *_PACKAGES)))
    place = next((each for each in places if hasattr(each, first)), module)
    found = sys.modules.get(first) or getattr(place, first)
    for part in rest:
        found = getattr(found, part)
    return found


def _entries(thing: Any) -> Iterator[Entry]:
    text, sections = _sections(thing)
    yield from sections["parameters"]
    if reference := _AS_IN.search(text):
        yield from _entries(_named(reference[1], thing))


def describe(thing: Any) -> Described:
    text, sections = _sections(thing)
    text = "\n\n".join(" ".join(part.split()) for part in _AS_IN.sub("", text).split("\n\n"))
    if text.startswith(_NOT_CONSTRUCTED):  # A base class has the parameters that its subclasses share.
        shared = [replace(each, default=each.default or REQUIRED) for each in sections["parameters"]]
        return Described(text, None, shared, sections["attributes"], [])
    known = {entry.name: entry for entry in reversed(list(_entries(thing)))}
    parameters: list[Entry] = []
    words: list[str] = []
    for name, each in inspect.signature(thing).parameters.items():
        if name == "self":
            continue
        name = "*" * (each.kind is each.VAR_POSITIONAL) + "**" * (each.kind is each.VAR_KEYWORD) + name
        if each.kind is each.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        words.append(name)
        entry = known.get(name, Entry(name, "", ""))
        needed = each.default is each.empty and not name.startswith("*")
        default = REQUIRED if needed else entry.default
        parameters.append(Entry(name, entry.unit, entry.meaning, default, each.default))
    unknown = [entry.name for entry in sections["parameters"] if entry.name not in words]
    return Described(text, ", ".join(words), parameters, sections["attributes"], unknown)
