"""What a name in a kernel can stand for, besides an integer."""

import ast
from dataclasses import dataclass
from typing import Any

from steadyloop.parts.words import Place
from steadyloop_sim.inliner.trees import binary, number, word


@dataclass
class Fields:
    """A part of the state, which is known at compile time but for the number of a list's item."""

    place: Place
    item: ast.expr | None = None
    indexed: bool = False


@dataclass
class Pointer:
    """Another array: the words of the law that a schedule drives, or a loop's ring or bounds."""

    name: str


Value = Any  # an ast.expr, Fields, Pointer, None, or a tuple of ast.expr


def is_list(found: Fields) -> bool:
    return found.place.length is not None and not found.indexed


def word_of(found: Fields) -> ast.expr:
    assert found.place.kind
    return word(
        "w", binary(found.item or number(0), ast.Add(), number(found.place.at)), found.place.kind.constant
    )


def outside_kind(owner: Value, name: str) -> type:
    """The type of the field `name` if it lies outside the words, or else `object`."""
    field = owner.place.fields.get(name) if isinstance(owner, Fields) else None
    return (field and field.outside) or object
