"""A law by its name, and as a list of words, so that a board can run exactly the host's coefficients.

A dump is: the law's row in LAWS, the length of its `w`, how many words follow, and those words.
A delay line is left out. A schedule's dump is followed by that of the law it drives.
"""

from array import array

from steadyloop.laws.base import Law
from steadyloop.names import law_class, rows
from steadyloop.viper import const

_MODE = const(0)
_U = const(1)
_FRESH = const(1)
_LINE = const(4)  # in a law's `_layout`


def dump(law: Law) -> "list[int]":
    """A law as a list of integers from 0 to 2^31 - 1, for `load` in the same Steadyloop version.

    Args:
        law (law): A built-in law. If its delay line has run, the copy starts again at rest, without a bump.
    """
    names = [row[2] for row in rows()]
    if type(law).__name__ not in names:
        raise ValueError(f"law must be one of {', '.join(names)}")
    inner = getattr(law, "law", None)
    kept = object.__new__(type(law))
    kept.w = law.w[: None if inner else law._layout[_LINE]]
    if len(kept.w) < len(law.w):
        kept.resume(kept.w[_U], kept.w[_MODE] != _FRESH)
    words = [names.index(type(law).__name__), len(law.w), len(kept.w)] + list(kept.w)
    return words + dump(inner) if inner else words


def load(words: "list[int]") -> Law:
    """The law that was dumped. It has no ranges, so only `adopt` and the methods in counts work.

    Args:
        words (integers): The result of `dump`.
    """
    laws = rows()
    if len(words) < 3 or not 0 <= words[0] < len(laws) or not 0 < words[2] <= min(words[1], len(words) - 3):
        raise ValueError("words are not the dump of a law")
    law = object.__new__(law_class(laws[words[0]][0]))
    w = array("i", bytes(4 * words[1]))
    w[: words[2]] = array("i", words[3 : 3 + words[2]])
    if laws[words[0]][0] == "schedule":
        law.law = load(words[3 + words[2] :])
    elif words[2] != law._layout[_LINE]:
        raise ValueError("words are not the dump of a law of this version")
    law._finish(w)
    return law
