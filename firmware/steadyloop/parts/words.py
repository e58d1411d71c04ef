"""Named state. A `Words` class declares fields; `lay_out` gives each its place in a law's one array.

A field's type says what becomes of it at a restart and at a change of gains. No stored word is negative,
since viper on a 64-bit host reads a word without its sign: a signed field is stored plus `BIAS`.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

BIAS = 0x3F000000  # so a signed field holds -BIAS to BIAS, and a little more

# The array's sections, in order.
_HEADER, _KEPT, _SIGNED, _UNSIGNED, _CARRIES, _SETTINGS, _EXTRAS, _TERMS, _LINE = range(9)


class Kind(NamedTuple):
    section: int
    signed: bool = False

    @property
    def constant(self) -> bool:
        """Whether only a constructor writes it."""
        return self.section == _SETTINGS


FORMAT = "format"  # Marks settings that fix the state's units: when one changes, the state starts again.

# State: 0 after a restart, and kept through a change of gains.
Signed = Annotated[int, Kind(_SIGNED, True)]
Unsigned = Annotated[int, Kind(_UNSIGNED)]
Kept = Annotated[int, Kind(_KEPT, True)]  # the one word that outlives a change of format: the integrator
# A fraction that a product left over for the next sample: 0 after a restart or a change of gains.
Carry = Annotated[int, Kind(_CARRIES)]
# What the constructor supplies, in the order of declaration.
Setting = Annotated[int, Kind(_SETTINGS)]
SignedSetting = Annotated[int, Kind(_SETTINGS, True)]
Format = Annotated[Setting, FORMAT]
# A part of the last u, in counts, stored only for `law.terms()`.
Term = Annotated[int, Kind(_TERMS, True)]
# Words at places that the modules of laws/ know by number.
Header = Annotated[int, Kind(_HEADER)]
Extra = Annotated[int, Kind(_EXTRAS)]
SignedExtra = Annotated[int, Kind(_EXTRAS, True)]
# A delay line's samples, however many the last setting says.
Samples = Annotated[list[Annotated[int, Kind(_LINE)]], 0]


class Words:
    """Fields that belong together: numbers, other `Words`, or `Annotated[list[either], length]`.

    A field that a subclass declares again takes its new type and its new place in the order.
    """

    terms: "tuple[str, ...]" = ()  # of a law: the fields that `law.terms()` reports


class Driven:
    """The law that a schedule drives."""

    words: list[int]

    def step(self, r: int, y: int) -> int:
        raise NotImplementedError


class Action:
    """For a loop's sample: a function that the owner of the words holds. It may change any of them."""

    def __call__(self, *arguments: int) -> Any:
        raise NotImplementedError


class Query(Action):
    """One that returns an integer."""


class UserQuery(Query):
    """One that may return anything. The owner's `<name>_counts` makes an integer of it."""


class Halfwords(list[int]):
    """An `array("H")` that the owner of the words holds."""


class Fullwords(list[int]):
    """An `array("i")` that it holds."""


@dataclass
class Place:
    """Where a field lies. Item k of a list has each of its numbers k words after that of item 0."""

    name: str
    kind: Kind | None = None  # of a number
    fields: "dict[str, Place]" = field(default_factory=dict)
    length: int | None = None  # of a list
    format: bool = False
    outside: type | None = None  # of what has no words here: Driven, an array or an Action
    at: int = 0

    def has_list(self) -> bool:
        return self.length is not None or any(inner.has_list() for inner in self.fields.values())

    def numbers(self, length: int = 1) -> "Iterator[tuple[Place, int]]":
        """Each number in here, and how many words it takes."""
        length = length if self.length is None else self.length
        if self.kind:
            yield self, length
        for inner in self.fields.values():
            yield from inner.numbers(length)


@functools.cache
def lay_out(state: type[Words]) -> tuple[Place, tuple[Any, ...]]:
    """Every field's place, and a law's `_layout`.

    That is where the unsigned state, the carries, the settings, the extras and the line begin; the line's
    head, or 0; the settings that are formats; the terms; and their names.
    """
    root = _place("", state, False)
    starts, at = [], 0
    for section in range(_LINE + 1):
        starts.append(at)
        for number, length in root.numbers():
            if number.kind and number.kind.section == section:
                number.at, at = at, at + length
    numbers = list(root.numbers())
    formats = sorted(
        n.at + k for n, length in numbers if n.format and n.kind and n.kind.constant for k in range(length)
    )
    heads = [place.fields["head"].at for place in root.fields.values() if "samples" in place.fields]
    for name in state.terms:
        kind = root.fields[name].kind if name in root.fields else None
        if not (kind and kind.signed) or len(state.terms) > 3:
            raise TypeError(f"{state.__name__}.terms must name up to three signed fields, such as a Term")
    ends = (starts[section] for section in (_UNSIGNED, _CARRIES, _SETTINGS, _EXTRAS, _LINE))
    names = tuple(name for name in (*state.terms, "feed") if name in root.fields)
    terms = tuple(root.fields[name].at for name in names)
    return root, (*ends, heads[0] if heads else 0, tuple(formats), terms, names)


def _place(name: str, hint: Any, format: bool) -> Place:
    base, *marks = get_args(hint) if get_origin(hint) is Annotated else (hint,)
    format = format or FORMAT in marks
    if base is int and marks and isinstance(marks[0], Kind):
        return Place(name, marks[0], format=format)
    if get_origin(base) is list and marks and isinstance(marks[0], int):
        item = _place(name, get_args(base)[0], format)
        if item.has_list():
            raise TypeError(f"{name} cannot hold another list")
        item.length = marks[0]
        return item
    if base in (Driven, Action, Query, UserQuery, Halfwords, Fullwords):
        return Place(name, outside=base)
    if not (isinstance(base, type) and issubclass(base, Words)):
        raise TypeError(f"{name} must be Signed, Unsigned, Carry, Setting, Term or a part, not {hint!r}")
    hints = get_type_hints(base, include_extras=True)
    fields: dict[str, Place] = {}
    for ancestor in reversed(base.__mro__[: base.__mro__.index(Words)]):
        for key in ancestor.__annotations__:
            fields.pop(key, None)
            fields[key] = _place(f"{name}.{key}".lstrip("."), hints[key], format)
    return Place(name, fields=fields)


class View:
    """Words by their names, so that a kernel's source runs as it stands."""

    def __init__(self, words: Any, place: Place, item: int = 0, **others: Any) -> None:
        vars(self).update(others, _words=words, _place=place, _item=item)

    def __getattr__(self, name: str) -> Any:
        if name not in self._place.fields:
            raise AttributeError(f"{self._place.name or 'the state'} has no field {name}")
        place = self._place.fields[name]
        if place.kind and place.length is None:
            return self._words[place.at + self._item] - BIAS * place.kind.signed
        inner = vars(self)[name] = View(self._words, place, self._item)
        return inner

    def __setattr__(self, name: str, value: int) -> None:
        place = self._place.fields[name]
        self._words[place.at + self._item] = value + BIAS * place.kind.signed

    def __getitem__(self, item: int) -> Any:
        place = self._place
        self._check(item)
        if place.kind:
            return self._words[place.at + item] - BIAS * place.kind.signed
        return View(self._words, place, item)

    def __setitem__(self, item: int, value: int) -> None:
        self._check(item)
        self._words[self._place.at + item] = value + BIAS * self._place.kind.signed

    def _check(self, item: int) -> None:
        if item < 0 or 0 < self._place.length <= item:
            raise IndexError(f"{self._place.name} has no item {item}")
