"""Keep a board's memory for the code that runs in a loop, and free the code that only sets one up."""

import sys

from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import TypeVar

    Function = TypeVar("Function")

# Parts of the names of modules to free: after a constructor, and at a loop's start. A class holds all that it
# needs of generated/. A loop's own code stays until the start, since nothing feeds a watchdog before that,
# and loading a module takes 20 ms. An ESP32 never frees native code, so none with any may be loaded twice.
_BUILT = (".generated", "_point", "_coefficients", ".checks", ".names", ".viper", ".ticks", ".unloading")
_STARTED = ("_seldom", ".checks", ".unloading")


def seldom(function: "Function") -> "Function":
    """Marks a function that a board need not hold. `flash` moves it to a module that a loop's start frees.

    A later call may then allocate and read a file, so neither a sample nor a stop may depend on it.
    """
    return function


def settle(started: bool = False) -> None:
    """On a board, free the code that only set-up needs. Not with asyncio, whose tasks a reload holds up."""
    if sys.implementation.name == "micropython" and "asyncio" not in sys.modules:
        for word in _STARTED if started else _BUILT:
            for path in [path for path in sys.modules if word in path and path.startswith("steadyloop.")]:
                del sys.modules[path]
                folder, name = path.rsplit(".", 1)
                package = sys.modules.get(folder)
                if package and name in package.__dict__:
                    delattr(package, name)
