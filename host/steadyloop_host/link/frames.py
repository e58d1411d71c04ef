"""Frames out of a stream of bytes that may be damaged, or mixed with the board's own text."""

import re
from array import array

from steadyloop.link import protocol as wire
from steadyloop.link.frames import pack, unpack

__all__ = ["Frame", "Parser", "encode"]

Frame = tuple[int, int, int, int]  # op, number, a, b

_WHOLE = re.compile(rb"[\xa0-\xbf][\xc0-\xff]{11}")
_BEGUN = re.compile(rb"[\xa0-\xbf][\xc0-\xff]{0,10}\Z")
_NOT_ASCII = bytes(range(0x80, 0x100))
_TEXT_KEPT = 4096


def encode(op: int, number: int, a: int = 0, b: int = 0) -> bytearray:
    frame = bytearray(wire.SIZE)
    pack(frame, op, number, a, b)
    return frame


class Parser:
    """`text` is the latest ASCII that came between frames: a traceback, or the banner of a reset."""

    def __init__(self) -> None:
        self.text = b""
        self._begun = b""
        self._fields = array("i", (0, 0, 0))

    def feed(self, data: bytes) -> list[Frame]:
        """The sound frames that `data` completes."""
        data = self._begun + data
        candidates = _WHOLE.findall(data)
        self._begun = b""
        if len(candidates) * wire.SIZE != len(data):
            self.text = (self.text + data.translate(None, _NOT_ASCII))[-_TEXT_KEPT:]
            if begun := _BEGUN.search(data, max(0, len(data) - wire.SIZE)):
                self._begun = begun[0]
        frames = []
        fields = self._fields
        for candidate in candidates:
            op = unpack(candidate, fields)
            if op >= 0:
                frames.append((op, fields[0], fields[1], fields[2]))
        return frames
