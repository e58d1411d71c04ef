"""What `loop.serve()` does while it waits: answer `steadyloop watch` and `record` on the REPL's port.

The board speaks only when it is asked, so it never waits on a port that nobody reads, and a terminal sees
nothing of it. Only a change of gains allocates. docs/watch.md describes the requests.
"""

import binascii
import json
import sys
import time
from array import array

import steadyloop
from steadyloop.link.frames import SIZE, pack, unpack
from steadyloop.link.telemetry import LIMITS, STATE, TAIL, TERM, Tap
from steadyloop.loops.ticks import ticks_diff, ticks_us
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

PROTOCOL = const(1)
LEASE = const(5)  # seconds of silence after which the host counts as gone
ASK = const(0x96)  # This byte, which no frame holds, asks for a report. A prompt ignores it.

# Requests. The link's agent takes these ops for replies, and ignores them.
HELLO = const(0x10)  # a: a random number, by which a repeat is known
DESCRIBE = const(0x11)
THIN = const(0x12)  # a: how many times as long a bucket is to be as it would be
STOP = const(0x13)
AIM = const(0x14)  # a: r
HOLD = const(0x15)  # a: u
AUTOMATIC = const(0x16)
TEST = const(0x17)  # a: u, until RESTORE or the end of the lease
RESTORE = const(0x18)
TEXT = const(0x19)  # Four bytes of a change. Its number is their place, and it gets no answer.
CHANGE = const(0x1A)  # a: the length of that text, which is JSON

# The number of a report's STATE frame: these flags, and from bit 6 up the description's revision.
MANUAL = const(1)
STOPPED = const(2)
TESTING = const(4)
REFUSED = const(8)  # the last request
ENDED = const(16)

STRANGER = const(0x0F)  # In place of a report, without HELLO. a: whether any host has said it since the reset

TEXT_MAX = const(4096)
TERMS_MAX = const(4)
TERM_BIAS = const(0x20000000)

_NONE = const(-1)
_UNLIMITED = (0, 0xFFFF)
_UART_PIECE = const(120)  # An ESP32 runs no timer while it waits for its UART's FIFO, of 128 bytes.
_UART_PIECE_MS = const(11)


class Server:
    """Serves one `PinLoop` or `FastLoop`, which calls `nap` in place of sleeping."""

    def __init__(self, loop: "Any") -> None:
        self._loop = loop
        self._tap = Tap(loop._dt)
        self._ready, self._read, self._write = _streams()
        self._byte = bytearray(1)
        self._request = bytearray(SIZE)
        self._have = SIZE  # bytes of the request; a whole one means that none has begun
        self._fields = array("i", (0, 0, 0))
        self._terms = array("i", bytes(4 * TERMS_MAX))
        self._text = b""
        self._attached = self._greeted = False
        self._heard = self._host = self._number = self._revision = 0
        self._stopped = self._refused = False
        self._test = self._base = self._before = _NONE  # a test's u; its first u; the u held before it
        limits = loop.guard and loop.guard.y_limits
        self._aims = [steadyloop.to_counts(limit, loop._y_range) for limit in limits or loop._y_range]
        self.nap = self.nap  # type: ignore[method-assign]  # Binding it for each `serve` would allocate.
        self._describe()
        loop._tap(self._tap.ring)

    @property
    def holding(self) -> bool:
        """Whether a host's stop or test has the output, so that the program must leave it alone."""
        return self._stopped or self._test >= 0

    def nap(self, ms: int) -> None:
        """Answer what the host sends, and return within about `ms` milliseconds."""
        tap = self._tap
        if not 0 <= ticks_diff(ticks_us(), self._heard) < LEASE * 1000000:
            self.leave()
        if self._test >= 0 and not self._allows(self._test):
            self.restore()
        self._fold()
        for _ in range(SIZE + 1):  # No more, so that a flood of bytes cannot hold the program up.
            if not self._arrived(min(ms, tap.nap)):
                break
            self._take(self._byte[0])
            ms = 0

    def leave(self) -> None:
        """Forget the host, and end its test."""
        self._attached = False
        self.restore()

    def restore(self) -> None:
        """End any test."""
        if self._test >= 0:
            if self._before < 0:  # Taking over from the step, the law would go on pushing y for a while.
                self._set_mode(self._base)
            self._set_mode(self._before)
            self._test = _NONE

    def ended(self) -> None:
        """The loop has stopped. Say why at once, since the program may not be here for the next request."""
        self.restore()
        if self._attached:
            self._attached = False
            self._fold(True)
            self._tap.close()
            error = self._loop.error
            self._describe(ended=type(error).__name__ + ": " + str(error) if error else "")
            self._send(self._description, len(self._description))
            self._report(ENDED)
            self._describe()

    def _arrived(self, ms: int) -> bool:
        for _ in self._ready(ms):
            return bool(self._read(self._byte))
        return False

    def _fold(self, last: bool = False) -> None:
        count = self._loop._count()
        while (self._attached or last) and self._tap.fold(count):
            pass

    def _take(self, byte: int) -> None:
        if byte == ASK and self._attached:
            self._heard = ticks_us()
            self._fold()
            self._report(0)
        elif byte == ASK:
            pack(self._request, STRANGER, 0, self._greeted, 0)
            self._have = SIZE
            self._send(self._request, SIZE)
        elif byte >> 5 == 0b101:
            self._request[0], self._have = byte, 1
        elif self._have < SIZE:
            self._request[self._have] = byte
            self._have += 1
            if self._have == SIZE:
                self._receive(unpack(self._request, self._fields))

    def _receive(self, op: int) -> None:
        number, a, b = self._fields[0], self._fields[1], self._fields[2]
        if op == HELLO and not (self._attached and a == self._host):
            self.restore()
            self._tap.start(self._loop._count())
            self._attached = self._greeted = True
            self._heard, self._host = ticks_us(), a
            self._number, self._refused = number, False
        elif op <= HELLO or not (self._attached or op == STOP):
            pass  # Damaged; or a second HELLO; or it waited in the port while the program was away.
        elif op == DESCRIBE:
            self._send(self._description, len(self._description))
        elif op == TEXT:
            if not number:
                self._text = b""
            if 4 * number == len(self._text) < TEXT_MAX:
                self._text += bytes((a & 0xFF, a >> 8 & 0xFF, b & 0xFF, b >> 8 & 0xFF))
        elif number != self._number or op == STOP:  # Else the host has repeated itself.
            self._number, self._refused = number, not self._act(op, a)

    def _act(self, op: int, a: int) -> bool:
        loop = self._loop
        if a > 0xFFFF or (op in (HOLD, TEST) and not self._allows(a)):
            return False
        if op == THIN:
            self._tap.thin(a)
        elif op == AIM and self._aims[0] <= a <= self._aims[1]:
            loop._aim(a)
        elif op == TEST and not self._stopped:
            if self._test < 0:
                self._before, self._base = loop._held(), a
            self._test = a
            self._set_mode(a)
        elif op == RESTORE:
            self.restore()
        elif op == CHANGE:
            return self._change(a)
        elif STOP <= op <= AUTOMATIC and op != AIM:
            self._test, self._stopped = _NONE, op == STOP
            self._set_mode(loop._safe if op == STOP else a if op == HOLD else _NONE)
            # The next sample may be minutes off, and so may a relay's next switch.
            if op == STOP and hasattr(loop, "_halt"):
                loop._halt(loop._safe)
        else:
            return False
        return True

    def _set_mode(self, held: int) -> None:
        loop = self._loop
        if held < 0:
            loop._release()
            return
        loop._hold(held)
        if not loop.running:  # Else the next start would give that output. Asked last, so as to miss no trip.
            loop._hold(loop._safe)

    def _limits(self) -> "Any":
        law = self._loop.law
        return getattr(law, "_limits", _UNLIMITED) if hasattr(law, "limit_counts") else _UNLIMITED

    def _allows(self, u: int) -> bool:
        limits = self._limits()
        return limits[0] <= u <= limits[1] or u == self._loop._safe

    def _change(self, length: int) -> bool:
        """The law's own constructor checks the gains, and the old law runs until it has."""
        loop, text, self._text = self._loop, self._text, b""
        refusal = ""
        try:
            if len(text) != (length + 3) & ~3:
                raise ValueError("the gains arrived damaged")
            if self._gains is None:
                raise ValueError("the law is the program's own")
            name, gains = json.loads(text[:length])
            kind = steadyloop.law_class(name)
            law = kind(dt=loop._dt, y_range=loop._y_range, u_range=loop._u_range, **gains)
            if type(loop.law) is kind and loop.law.gains.get("law") == gains.get("law"):
                loop.law.adopt(law)
            else:
                loop._swap(law)
        except Exception as error:
            refusal = str(error) or type(error).__name__
        self._describe(refusal=refusal)
        return not refusal

    def _describe(self, **more: str) -> None:
        """Made ahead of the request, which then allocates nothing."""
        loop = self._loop
        law, guard = loop.law, loop.guard
        ours = type(law).__module__.startswith("steadyloop.")
        self._law, self._gains = law, getattr(law, "gains", None) if ours else None
        self._names = getattr(law, "term_names", ())[:TERMS_MAX]
        self._revision = (self._revision + 1) & 0x3F
        facts = {
            "protocol": PROTOCOL,
            "revision": self._revision,
            "version": steadyloop.__version__,
            "machine": getattr(sys.implementation, "_machine", sys.platform),
            "dt": loop._dt,
            "y_range": loop._y_range,
            "u_range": loop._u_range,
            "safe": loop._safe,
            "class": type(law).__name__,
            "gains": self._gains,
            "terms": self._names,
            "guard": guard and {"y_limits": guard.y_limits, "stall": guard.stall, "patience": guard.patience},
            "about": loop.about,
        }
        facts.update(more)
        text = json.dumps(facts).encode()
        line = b"<" + binascii.hexlify(text) + f":{binascii.crc32(text):08x}>".encode()
        # In whole frames' lengths, no piece is the 64 bytes that stall an ESP32's USB-Serial/JTAG.
        self._description = line + b" " * (-len(line) % SIZE)

    def _report(self, flags: int) -> None:
        loop, tap = self._loop, self._tap
        law = loop.law
        if law is not self._law or (self._gains is not None and law.gains is not self._gains):
            self._describe()
        held = loop._held()
        if held < 0 and self._names:
            count = loop._count()
            law.terms_counts(self._terms)
            if loop._count() != count:  # A sample came in between.
                law.terms_counts(self._terms)
            for at in range(len(self._names)):
                tap.put_wide(TERM, at, min(max(self._terms[at], -TERM_BIAS), TERM_BIAS - 1) + TERM_BIAS)
        limits = self._limits()
        if limits[0] or limits[1] != 0xFFFF:
            tap.put(LIMITS, 0, limits[0], limits[1])
        flags |= MANUAL * (held >= 0) | STOPPED * self._stopped | TESTING * (self._test >= 0)
        tap.put(STATE, flags | REFUSED * self._refused | self._revision << 6, self._number, tap.ring[1])
        tap.put_wide(TAIL, tap.length, loop.overruns)
        self._send(tap.report, tap.length * SIZE)
        tap.clear()

    def _send(self, data: "Any", length: int) -> None:
        if sys.platform != "esp32":
            self._write(data, 0, length)
            return
        for at in range(0, length, _UART_PIECE):
            self._write(data, at, min(length - at, _UART_PIECE))
            time.sleep_ms(_UART_PIECE_MS)


def _unheard(ms: int) -> "tuple[()]":
    if ms:
        time.sleep_ms(ms)
    return ()


def _streams() -> "Any":
    """Functions that wait for a byte, read into a buffer, and write (buffer, offset, length)."""
    if sys.implementation.name != "micropython":  # A main.py that is tried on a desktop has no host.
        return _unheard, None, None
    import select

    poller = select.poll()
    poller.register(sys.stdin, select.POLLIN)  # type: ignore[arg-type]
    return poller.ipoll, sys.stdin.buffer.readinto, sys.stdout.buffer.write  # type: ignore[union-attr]
