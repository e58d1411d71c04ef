"""Loops: each takes samples on its own clock, and offers the same controls."""

from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


def _later(name: str, index: int, a: "Any", k: "Any") -> "Any":
    """Call a function that `flash` has moved out of the module `name`: see `seldom` in unloading.py."""
    return __import__(name + "_seldom", None, None, ("_all",))._all[index](*a, **k)
