"""Keep a board's memory for the code that runs in a loop, and free the code that only sets one up."""

import sys

from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import TypeVar

    Function = TypeVar("Function")

# The last word of each module's name that `settle` frees
_PASSING = ("point", "coefficients", "checks", "names", "viper", "ticks", "seldom", "unloading")


def seldom(function: "Function") -> "Function":
    """Marks a function that a board need not hold. `flash` moves it to a module that is loaded for each use.

    A call may then allocate and read a file, so neither a sample nor a stop may depend on it.
    """
    return function


def settle() -> None:
    """On a board, free the code that only constructors and imports need."""
    if sys.implementation.name == "micropython":
        for path in list(sys.modules):
            parts = path.split(".")
            # A class holds all that it needs of generated/.
            if parts[0] == "steadyloop" and ("generated" in parts or parts[-1].split("_")[-1] in _PASSING):
                del sys.modules[path]
                package = sys.modules.get(path[: path.rfind(".")])
                if package and parts[-1] in package.__dict__:
                    delattr(package, parts[-1])
