"""Import a .mpy file that is held in memory. This file runs on the board, as steadyloop.loader.

It is installed only beside machine code that has passed its checks, so importing it is also how a program
asks whether it may use machine code. It imports no firmware, since trial.py runs it before there is any.
"""

import io
import sys
from binascii import a2b_base64, crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_HOME = "/steadyloop.ram"
_NAME = "_loaded"
_modules: "dict[int, Any]" = {}  # MicroPython keeps machine code until a reset, so load none of it twice.


class _OneFile:
    def __init__(self, data: bytes) -> None:
        self.data = data

    def mount(self, *options: object) -> None:
        pass

    umount = mount

    def stat(self, path: str) -> "tuple[int, ...]":
        if not path.endswith(_NAME + ".mpy"):
            raise OSError(2)
        return (0x8000, 0, 0, 0, 0, 0, len(self.data), 0, 0, 0)

    def open(self, path: str, mode: str) -> io.BytesIO:
        return io.BytesIO(self.data)


def load(text: bytes) -> "Any":
    """The module whose .mpy file is `text`, in base 64. Raises ValueError if it is not for this board."""
    key = crc32(text)
    if key not in _modules:
        vfs = __import__("vfs")
        vfs.mount(_OneFile(a2b_base64(text)), _HOME)
        sys.path.insert(0, _HOME)
        try:
            _modules[key] = __import__(_NAME)
        finally:
            sys.modules.pop(_NAME, None)
            sys.path.remove(_HOME)
            vfs.umount(_HOME)
    return _modules[key]
