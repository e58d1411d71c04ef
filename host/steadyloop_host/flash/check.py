"""The known-answer check: each law, the guard and a guarded loop must give the same integers on the board.

Native code emitters have been seen to miscompile an expression on one architecture alone, so the firmware is
checked on the board that will run it. Both sides run the same trials, from coefficients that are made here.
"""

import inspect
import random
import struct
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import steadyloop
from steadyloop.generated.sample_words import DUE, WAITING
from steadyloop_host.errors import BoardError
from steadyloop_host.flash.survey import ask
from steadyloop_host.link.repl import BoardTraceback, Repl
from steadyloop_sim.laws import RECORDS

_COMMON: dict[str, Any] = {"dt": 0.1, "y_range": (-1.0, 3.0), "u_range": (-4.0, 6.0)}
_OPTIONS = {"slew": 11.3, "deadband": 0.0001}  # Each case runs again with these, and if it can with `wrap`.
_LAST = 24  # So many samples at the end follow a change of gains, then limits and a feed, then a hand-over.
_OTHER_DT = 0.13  # The same gains at this dt are other coefficients, for any law.
_GUARDS: list[dict[str, Any]] = [
    {"y_limits": (-0.5, 2.5), "stall": (0.1, 2.0), "patience": 0.3},
    {"stall": (0.1, 2.0), "patience": 3, "max_rate": 1, "max_fall": 0.8, "band": 0.02, "frozen": (99, 1)},
]

# Each trial returns a CRC of the state that it ends in, and its outputs. CPython runs this text too.
_TRIALS = """
import binascii, gc, steadyloop
from array import array
from steadyloop.viper import micropython
lock, unlock = (getattr(micropython, name, int) for name in ("heap_lock", "heap_unlock"))
def words(text):
    return array("i", binascii.a2b_base64(text))
def load(text):
    return steadyloop.load(list(words(text)))
inputs, last = words(%r), %d
count = len(inputs) // 2
outputs = array("i", bytes(4 * count))
def play(step, first, end, third=False):
    lock()
    try:
        for k in range(first, end):
            r, y = inputs[2 * k], inputs[2 * k + 1]
            outputs[k] = step(r, y, r) if third else step(r, y)
    finally:
        unlock()
def result(*arrays):
    return binascii.crc32(b"".join(map(bytes, arrays))), binascii.b2a_base64(outputs)
def try_law(dumped, other):
    law = load(dumped)
    step = law.step
    play(step, 0, count - last)
    law.adopt(load(other))
    play(step, count - last, count - 16)
    law.limit_counts(9000, 50000)
    law.feed_counts(-700)
    play(step, count - 16, count - 4)
    law.resume(20000)
    play(step, count - 4, count)
    return result(law.w)
def try_guard(dumped):
    guard = steadyloop.Guard(y_limits=(0, 1))
    guard.w[:] = words(dumped)
    play(guard.check, 0, count, True)
    return result(guard.w)
class Pins:
    def __init__(self):
        self.y = self.u = self.w = self.due = self.now = 0
    def init(self, callback, **_):
        self.tick = callback
    def deinit(self):
        pass
    def read(self):
        return self.y
    def write(self, u):
        self.u = u
    def step(self, r, y):
        self.y = y if y %% 13 else None
        self.w[self.due] = self.now()
        self.tick(self)
        return self.u
def try_loop(dumped, guarding, due, waiting):
    from steadyloop.loops.ticks import ticks_us
    pins, guard, ring = Pins(), steadyloop.Guard(y_limits=(0, 1)), array("H", bytes(64))
    law = load(dumped)
    options = {"setpoint": 24000, "safe": 7, "guard": guard, "timer": pins, "dt": 500}
    with steadyloop.PinLoop(law, pins.read, pins.write, **options) as loop:
        guard.w[:], loop._w[waiting] = words(guarding), 1
        loop._sample.record(ring)
        loop._sample.aim(33000, 41)
        pins.w, pins.due, pins.now = loop._w, due, ticks_us
        play(pins.step, 0, count)
    return result(law.w, guard.w, ring)
"""


class WrongAnswer(BoardError):
    def __init__(self, law: str, fault: str, advice: str) -> None:
        super().__init__(f"{law} failed its known-answer check: {fault}. {advice}")
        self.law = law
        self.fault = fault


def check_laws(repl: Repl, *, native: bool, on_law: Callable[[str], None] = lambda law: None) -> list[str]:
    """Run every trial on the board, and return the laws' names. Raises `WrongAnswer`."""
    program = _TRIALS % (encode_words([count for pair in inputs() for count in pair]), _LAST)
    here: dict[str, Any] = {}
    exec(program, here)
    other_way = "`steadyloop flash --source`" if native else "another MicroPython release"
    name = "the firmware"
    try:
        repl.exec(program)
        for name, needs, calls in trials():
            if name in RECORDS:
                on_law(name)
            _import(repl, program, needs)
            for call in calls:
                _compare(name, ask(repl, f"answer = {call}"), eval(call, here), other_way)
    except BoardTraceback as error:
        raise WrongAnswer(name, str(error), f"Try {other_way}.") from None
    return list(RECORDS)


def trials() -> Iterator[tuple[str, list[str], list[str]]]:
    """For each thing that is checked: its name, the firmware's names that it loads, and its trials."""
    for name in RECORDS:
        pairs = zip(build_cases(name), build_cases(name, dt=_OTHER_DT), strict=True)
        calls = [f"try_law({_dump(law)!r}, {_dump(other)!r})" for law, other in pairs]
        yield name, [steadyloop.law_class(name).__name__, "PID", "retune_counts"], calls
    guards = [steadyloop.Guard(**settings) for settings in _GUARDS]
    for guard in guards:
        guard.arm(_COMMON["dt"], _COMMON["y_range"], 0, False)
    yield "the guard", ["Guard"], [f"try_guard({encode_words(guard.w)!r})" for guard in guards]
    arguments = _dump(build_cases("pid")[0]), encode_words(guards[0].w), DUE, WAITING
    yield "a guarded loop", ["PID", "Guard", "PinLoop"], [f"try_loop{arguments}"]


def _import(repl: Repl, program: str, names: list[str]) -> None:
    """MicroPython keeps native code until a reset, and an ESP32 has little RAM that can hold it."""
    statement = f"gc.collect()\nfrom steadyloop import {', '.join(names)}"
    try:
        repl.exec(statement)
    except BoardTraceback as error:
        if "MemoryError" not in error.traceback:
            raise
        repl.soft_reset()
        repl.exec(program + statement)


def build_cases(name: str, **common: float) -> list[Any]:
    kind = steadyloop.law_class(name)
    options = _OPTIONS | ({"wrap": True} if "wrap" in inspect.signature(kind.__init__).parameters else {})
    cases = [RECORDS[name].gains | changes for changes in RECORDS[name].checks]
    return [kind(**_COMMON | common, **keywords) for keywords in (*cases, cases[0] | options)]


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


def _compare(name: str, found: tuple[int, bytes], known: tuple[int, bytes], other_way: str) -> None:
    outputs = (struct.unpack(f"<{len(inputs())}i", b64decode(each[1])) for each in (found, known))
    faults = [
        f"at step {k}, step{pair} gave {wrong} where {right} is right"
        for k, (pair, wrong, right) in enumerate(zip(inputs(), *outputs, strict=True))
        if wrong != right
    ]
    if found[0] != known[0]:
        faults.append("its outputs are right, but the state that it is left in is not")
    if faults:
        raise WrongAnswer(
            name,
            faults[0],
            "The firmware is installed, but do not use it to control anything on this board. "
            f"Try {other_way}, and please report this.",
        )


def _dump(law: Any) -> bytes:
    return encode_words(steadyloop.dump(law))


def encode_words(words: Sequence[int]) -> bytes:
    return b64encode(struct.pack(f"<{len(words)}i", *words))
