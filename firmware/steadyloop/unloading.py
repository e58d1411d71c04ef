"""Keep a board's memory for the code that runs in a loop, and free the code that only sets one up."""

import sys

from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import TypeVar

    Function = TypeVar("Function")

# The last word of each module's name that `settle` frees
_PASSING = ("point", "coefficients", "checks", "names", "viper", "ticks", "unloading")


def seldom(function: "Function") -> "Function":
    """Marks a function that a board need not hold. `flash` moves it to a module that a loop's start frees.

    A later call may then allocate and read a file, so neither a sample nor a stop may depend on it.
    """
    return function


def settle(started: bool = False) -> None:
    """On a board, free the code that only a law's constructor needs; and once a loop has started, its own.

    Until then a watchdog may be running that nothing feeds, and loading a module takes 20 ms.
    """
    if sys.implementation.name == "micropython":
        passing = _PASSING + ("seldom",) * started
        for path in list(sys.modules):
            parts = path.split(".")
            # A class holds all that it needs of generated/.
            if parts[0] == "steadyloop" and ("generated" in parts or parts[-1].split("_")[-1] in passing):
                del sys.modules[path]
                package = sys.modules.get(path[: path.rfind(".")])
                if package and parts[-1] in package.__dict__:
                    delattr(package, parts[-1])
