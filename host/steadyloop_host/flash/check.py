"""The known-answer check: each law must give, on the board, the very integers that it gives here.

A native code emitter has been seen to miscompile an expression on one architecture alone, so the laws are
proved on the board that will run them. Both sides start from the same coefficients, made here.
"""

import inspect
import random
import struct
import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable, Sequence
from typing import Any

import steadyloop
from steadyloop_host.errors import BoardError
from steadyloop_host.flash.survey import ask
from steadyloop_host.link.repl import BoardTraceback, Repl
from steadyloop_sim.laws import RECORDS

_COMMON = {"dt": 0.1, "y_range": (-1.0, 3.0), "u_range": (-4.0, 6.0)}
_OPTIONS = {"slew": 11.3, "deadband": 0.0001}  # Each case runs again with these, and if it can with `wrap`.
_LAST = 16  # So many samples at the end run on new words, as after `adopt`, with limits and a feed.
_GUARDS: list[dict[str, Any]] = [
    {"y_limits": (-0.5, 2.5), "stall": (0.1, 2.0), "patience": 0.3},
    {"stall": (0.1, 2.0), "patience": 3, "max_rate": 1, "max_fall": 0.8, "band": 0.02, "frozen": (99, 1)},
]

_ON_THE_BOARD = """
import binascii, gc, micropython, steadyloop
from array import array
def words(text):
    return array("i", binascii.a2b_base64(text))
inputs = words(%r)
count = len(inputs) // 2
def play(step, outputs, first, last, third):
    micropython.heap_lock()
    try:
        for k in range(first, last):
            r, y = inputs[2 * k], inputs[2 * k + 1]
            outputs[k] = step(r, y, r) if third else step(r, y)
    finally:
        micropython.heap_unlock()
def check(dumped, last):
    gc.collect()
    law, outputs = steadyloop.load(list(words(dumped))), array("i", bytes(4 * count))
    step = law.step
    play(step, outputs, 0, count - last, False)
    law._use(array("i", law.w))
    law.limit_counts(9000, 50000)
    law.feed_counts(-700)
    play(step, outputs, count - last, count, False)
    return binascii.crc32(law.w), binascii.b2a_base64(outputs)
def check_guard(dumped):
    guard, outputs = steadyloop.Guard(y_limits=(0, 1)), array("i", bytes(4 * count))
    guard.w[:] = words(dumped)
    play(guard.check, outputs, 0, count, True)
    return binascii.crc32(guard.w), binascii.b2a_base64(outputs)
"""


class WrongAnswer(BoardError):
    def __init__(self, law: str, fault: str, advice: str) -> None:
        super().__init__(f"{law} failed its known-answer check: {fault}. {advice}")
        self.law = law
        self.fault = fault


def check_laws(repl: Repl, *, native: bool, on_law: Callable[[str], None] = lambda law: None) -> list[str]:
    """Run every case on the board, with its heap locked, and return the laws' names. Raises `WrongAnswer`."""
    pairs = inputs()
    other_way = "`steadyloop flash --source`" if native else "another MicroPython release"
    name = "the firmware"
    try:
        repl.exec(_ON_THE_BOARD % encode_words([count for pair in pairs for count in pair]))
        for name in RECORDS:
            on_law(name)
            for law in build_cases(name):
                found = ask(repl, f"answer = check({encode_words(steadyloop.dump(law))!r}, {_LAST})")
                _compare(name, found, _play(law, pairs), law.w, other_way)
        name = "the guard"
        for settings in _GUARDS:
            guard = steadyloop.Guard(**settings)
            guard.arm(0.1, (-1.0, 3.0), 0, False)
            found = ask(repl, f"answer = check_guard({encode_words(guard.w)!r})")
            _compare(name, found, [guard.check(r, y, r) for r, y in pairs], guard.w, other_way)
    except BoardTraceback as error:
        raise WrongAnswer(name, str(error), f"Try {other_way}.") from None
    return list(RECORDS)


def build_cases(name: str) -> list[Any]:
    kind = steadyloop.law_class(name)
    options = _OPTIONS | ({"wrap": True} if "wrap" in inspect.signature(kind.__init__).parameters else {})
    cases = [RECORDS[name].gains | changes for changes in RECORDS[name].checks]
    return [kind(**_COMMON, **keywords) for keywords in (*cases, cases[0] | options)]


def inputs() -> list[tuple[int, int]]:
    """Pairs of counts (r, y): settling from each side, both limits, out of range, settling again."""
    noise = random.Random(0)
    pairs = []
    y = 24_000.0
    for r in (27_000, 42_000, 22_000):
        for _ in range(24):
            y += 0.3 * (r - y)
            pairs.append((r, round(y) + noise.randint(-3, 3)))
    far = (1 << 30) - 1  # the largest integer that a 32-bit board holds without allocating
    extremes = [(65_535, 0)] * 4 + [(0, 65_535)] * 4 + [(far, -far), (-far, far), (65_536, -1), (0, 0)]
    return pairs + extremes + pairs[:_LAST]


def _play(law: Any, pairs: list[tuple[int, int]]) -> list[int]:
    """What `check` does on the board."""
    outputs = [law.step(r, y) for r, y in pairs[:-_LAST]]
    law.limit_counts(9000, 50000)
    law.feed_counts(-700)
    return outputs + [law.step(r, y) for r, y in pairs[-_LAST:]]


def _compare(
    name: str, found: tuple[int, bytes], known: list[int], words: Sequence[int], other_way: str
) -> None:
    state, encoded = found
    outputs = struct.unpack(f"<{len(known)}i", b64decode(encoded))
    faults = [
        f"at step {k}, step{pair} gave {wrong} where {right} is right"
        for k, (pair, wrong, right) in enumerate(zip(inputs(), outputs, known, strict=True))
        if wrong != right
    ]
    if state != zlib.crc32(_pack(words)):
        faults.append("its outputs are right, but the state that it is left in is not")
    if faults:
        raise WrongAnswer(
            name,
            faults[0],
            "The firmware is installed, but control nothing with it on this board. "
            f"Try {other_way}, and please report this.",
        )


def _pack(words: Sequence[int]) -> bytes:
    return struct.pack(f"<{len(words)}i", *words)


def encode_words(words: Sequence[int]) -> bytes:
    return b64encode(_pack(words))
