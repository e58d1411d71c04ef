"""The frame that host and board exchange. Both ends run this code; docs/internals/protocol.md describes it.

    byte   0          1-2        3-5        6-8        9-11
           101ooooo   11xxxxxx   11xxxxxx   11xxxxxx   11xxxxxx     six bits a byte, high bits first
           op         number     a          b          CRC-16/CCITT-FALSE of bytes 0-8

Every byte is two bit flips or more from Ctrl-C, Ctrl-D, CR and LF, and only a frame's first byte starts
with 101. Nothing here allocates.
"""

from steadyloop.viper import const, micropython, ptr8, ptr32

_HEAD = const(0xA0)
_BODY = const(0xC0)


@micropython.viper
def pack(frame: object, op: int, number: int, a: int, b: int):  # type: ignore[no-untyped-def]
    """Fill the 12 bytes of `frame`. `number` keeps its low 12 bits, `a` and `b` their low 18."""
    p = ptr8(frame)
    p[0] = _HEAD | op
    p[1] = _BODY | (number >> 6 & 0x3F)
    p[2] = _BODY | (number & 0x3F)
    p[3] = _BODY | (a >> 12 & 0x3F)
    p[4] = _BODY | (a >> 6 & 0x3F)
    p[5] = _BODY | (a & 0x3F)
    p[6] = _BODY | (b >> 12 & 0x3F)
    p[7] = _BODY | (b >> 6 & 0x3F)
    p[8] = _BODY | (b & 0x3F)
    crc = int(_crc(frame))
    p[9] = _BODY | crc >> 12
    p[10] = _BODY | (crc >> 6 & 0x3F)
    p[11] = _BODY | (crc & 0x3F)


@micropython.viper
def unpack(frame: object, fields: object) -> int:
    """Return the op and put (number, a, b) in the `array("i")` `fields`; or return -1 for a damaged frame."""
    p = ptr8(frame)
    marks = p[1] & p[2] & p[3] & p[4] & p[5] & p[6] & p[7] & p[8] & p[9] & p[10] & p[11]
    if (p[0] & 0xE0) != _HEAD or marks < _BODY:
        return -1
    if ((p[9] & 0x3F) << 12 | (p[10] & 0x3F) << 6 | (p[11] & 0x3F)) != int(_crc(frame)):
        return -1
    out = ptr32(fields)
    out[0] = (p[1] & 0x3F) << 6 | (p[2] & 0x3F)
    out[1] = (p[3] & 0x3F) << 12 | (p[4] & 0x3F) << 6 | (p[5] & 0x3F)
    out[2] = (p[6] & 0x3F) << 12 | (p[7] & 0x3F) << 6 | (p[8] & 0x3F)
    return p[0] & 0x1F


@micropython.viper
def _crc(frame: object) -> int:
    p = ptr8(frame)
    crc = 0xFFFF
    for i in range(9):
        # A byte at a time without a table: the polynomial is x^16 + x^12 + x^5 + 1.
        x = crc >> 8 ^ p[i]
        x ^= x >> 4
        crc = (crc << 8 ^ x << 12 ^ x << 5 ^ x) & 0xFFFF
    return crc
