"""A table that is built once and shown in the terminal, in HTML or as Markdown."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Literal

__all__ = ["Cell", "Table", "escape_markdown", "number", "printable", "verdict", "with_unit"]

Tone = Literal["plain", "good", "bad", "warn", "dim", "strong"]

MISSING = "-"

# Control characters but tab and line feed, and the lone halves that an undecodable file name leaves.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_MARKDOWN_SYNTAX = re.compile(r"[\\|*`<\[&$~]|(?<!\w)_|_(?!\w)")
_NUMERIC = re.compile(r"[-+<>±~*]? ?\d")


@dataclass(frozen=True)
class Cell:
    """A value with a tone: green for "good", red for "bad", amber for "warn"."""

    value: object
    tone: Tone = "plain"

    @staticmethod
    def of(value: object) -> "Cell":
        return value if isinstance(value, Cell) else Cell(value)

    @property
    def text(self) -> str:
        if self.value is None:
            return MISSING
        if isinstance(self.value, bool):
            return "yes" if self.value else "no"
        if isinstance(self.value, Integral):
            return f"{int(self.value):,}"
        if isinstance(self.value, Real):
            return number(float(self.value))
        return printable(str(self.value))


@dataclass
class Table:
    """Rows of strings, numbers, None or `Cell`s. Columns of numbers are set to the right.

    With `figures`, so is every column after the keys, whatever it holds.
    A table too wide for the terminal is shown in parts, each led by the first `keys` columns.
    """

    columns: Sequence[str]
    rows: list[Sequence[object]] = field(default_factory=list)
    title: str = ""
    note: str = ""
    keys: int = 1
    figures: bool = False

    def add(self, *row: object) -> None:
        self.rows.append(row)

    def cells(self) -> list[list[Cell]]:
        return [[Cell.of(value) for _, value in zip(self.columns, row, strict=True)] for row in self.rows]

    def numeric_columns(self) -> list[bool]:
        """For each column, whether most of its values are numbers, with or without a unit."""
        cells = self.cells()
        columns = ([row[i].text for row in cells] for i in range(len(self.columns)))
        return [
            (self.figures and i >= self.keys) or _mostly_numbers([t for t in texts if t not in ("", MISSING)])
            for i, texts in enumerate(columns)
        ]

    def markdown(self) -> str:
        rule = ["---:" if numeric else "---" for numeric in self.numeric_columns()]
        head = [escape_markdown(name) for name in self.columns]
        body = [[escape_markdown(cell.text) for cell in row] for row in self.cells()]
        grid = "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))
        title = self.title and f"**{escape_markdown(self.title)}**"
        return "\n\n".join(part for part in (title, grid, escape_markdown(self.note)) if part) + "\n"


def number(value: float | None, digits: int = 4) -> str:
    """Write a number to `digits` significant digits, without an exponent from 0.0001 to a billion."""
    if value is None or math.isnan(value):
        return MISSING
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"  # Adding zero turns -0.0 into 0.0.


def with_unit(name: str, unit: str) -> str:
    """A heading such as "peak, °C"."""
    return f"{name}, {unit}" if unit else name


def verdict(passed: bool) -> Cell:
    return Cell("pass", "good") if passed else Cell("FAIL", "bad")


def printable(text: str) -> str:
    """Spell out the characters that would drive a terminal or that no encoding can hold."""
    return _UNPRINTABLE.sub(lambda match: ascii(match.group())[1:-1], text)


def _mostly_numbers(texts: list[str]) -> bool:
    return 2 * sum(bool(_NUMERIC.match(text)) and len(text) <= 24 for text in texts) >= len(texts)


def escape_markdown(text: str) -> str:
    return _MARKDOWN_SYNTAX.sub(r"\\\g<0>", printable(text)).replace("\n", " ")
