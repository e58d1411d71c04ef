"""The names that viper code uses, for any Python.

MicroPython's compiler acts on `const`, `@micropython.viper` and the pointer casts by name. Anywhere else
they change nothing, so a kernel runs as it stands. In CPython a "pointer" is the array itself.
"""

import sys


def const(value: "Value") -> "Value":
    return value


TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, TypeVar

    Value = TypeVar("Value")

ptr8: "Any" = const
ptr16: "Any" = const
ptr32: "Any" = const
micropython: "Any"

if sys.implementation.name == "micropython":
    micropython = __import__("micropython")
    const = ptr8 = ptr16 = ptr32 = micropython.const  # type: ignore[misc]  # So nothing holds this module.
    # That release's compiler gets viper's stores wrong for Xtensa, with no error. It never sees a .mpy file.
    if (
        sys.platform == "esp32"
        and sys.implementation.version[:2] == (1, 25)
        and getattr(sys.implementation, "_mpy", 0) >> 10 != 11  # RISC-V
        and __file__.endswith(".py")
    ):
        raise ImportError("MicroPython 1.25 miscompiles this source; run `steadyloop flash`, or move to 1.26")
else:
    micropython = type("micropython", (), {"viper": staticmethod(const), "native": staticmethod(const)})
