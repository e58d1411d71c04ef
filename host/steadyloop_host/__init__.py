"""Boards, the serial link, real-time sessions, flashing, timing, reports and the command line.

A name is imported when it is first used, so importing the package costs nothing.
"""

import importlib
import sys
from typing import Any

# Each public name, and its module.
_EXPORTS = {
    "Board": "session.board",
    "BoardError": "errors",
    "GPIODevice": "devices",
    "I2CDevice": "devices",
    "RelayFailed": "pins.autotune",
    "RemoteController": "link.remote",
    "SPIDevice": "devices",
    "Session": "session",
    "Wiring": "pins.export",
    "attach": "watch.served",
    "autotune": "pins.autotune",
    "compare": "session.comparison",
    "export": "pins.export",
    "open_board": "session.board",
    "record": "watch.step_test",
    "run_on_pins": "pins.emulated",
    "time_laws": "bench",
}

__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    from steadyloop_sim.lazy import find  # Not above: every pytest run loads this package's plugin.

    return find(__name__, _EXPORTS, name)


def __dir__() -> list[str]:
    return __all__


class _Moved:
    """Loads the table of earlier releases' module paths, once a module of this package is not found."""

    @staticmethod
    def find_spec(name: str, *_: Any) -> Any:
        if name.startswith(f"{__name__}."):
            return importlib.import_module("steadyloop_sim.moved").Finder.find_spec(name)
        return None


sys.meta_path.append(_Moved)
