"""The file of a loop's saved settings. docs/reference/files.md describes it.

It is written under another name and then renamed, so a power cut leaves the old file or the new one.
"""

import json
import os
from binascii import crc32

from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_FORMAT = const(1)
_LONGEST = const(8192)  # bytes
_ENOENT = const(2)
_BODY = b'"settings":'


def read(path: str) -> "dict[str, Any] | None":
    """None if there is no file. Raises ValueError, with the reason, for one that cannot be used."""
    data = _contents(path)
    if data is not None:
        return _parse(data)
    try:  # On FAT a rename first removes the old file. The new one is whole by then.
        return _parse(_contents(path + ".tmp") or b"")
    except ValueError:
        return None


def write(path: str, settings: "dict[str, Any]") -> None:
    body = json.dumps(settings).encode()
    with open(path + ".tmp", "wb") as file:
        file.write(f'{{"format": {_FORMAT}, "crc32": {crc32(body)}, "settings": '.encode() + body + b"}\n")
    _rename(path + ".tmp", path)


def set_aside(path: str) -> None:
    """Keep a file that could not be used, since it may be of use to another program or release."""
    _rename(path, path + ".bak")


def _rename(old: str, new: str) -> None:
    getattr(os, "replace", os.rename)(old, new)


def _contents(path: str) -> "bytes | None":
    try:
        with open(path, "rb") as file:
            return file.read(min(os.stat(path)[6], _LONGEST))
    except OSError as error:
        if error.args[0] == _ENOENT:
            return None
        raise ValueError(f"cannot be read ({error!r})")


def _parse(data: bytes) -> "dict[str, Any]":
    later = 0
    try:
        whole = json.loads(data)
        number, settings = whole["format"], whole["settings"]
        body = data[data.index(_BODY) + len(_BODY) :].rstrip()[:-1].strip()
        if number > _FORMAT:
            later = number
        elif number == _FORMAT and whole["crc32"] == crc32(body) and isinstance(settings, dict):
            return settings
    except Exception:
        pass
    raise ValueError(f"has format {later}, of a later Steadyloop" if later else "is damaged")
