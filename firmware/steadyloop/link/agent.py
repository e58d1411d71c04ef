"""The board's end of the link: it runs a control law for the host, over the REPL's own serial port.

The host starts it from the raw REPL with `Agent().serve()`, and Ctrl-C stops it at any time. A step, a
repeated request and a damaged frame allocate nothing. Every write is one 12-byte frame, so none is the
multiple of 64 bytes that stalls the ESP32's USB-Serial/JTAG.
"""

import gc
import io
import sys
from array import array

import steadyloop
from steadyloop.link import frames as wire
from steadyloop.link.frames import pack, realign, unpack
from steadyloop.loops.ticks import ticks_diff, ticks_us
from steadyloop.viper import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Viper folds in only the constants of its own module, so these repeat wire's.
_PING = const(0)
_HELLO = const(3)
_STEP = const(4)
_REPLY = const(0x10)
_NUMBER_MASK = const(0xFFF)
_FIELD_MAX = const(0x3FFFF)
_MANUAL = const(0x10000)
_TRIPPED = const(0x10000)

_OLD = const(0x800)  # A sequence number this far ahead, or further, is in fact behind.
_CLOSED = const(-1)

# `_fields`: the request in hand, and the number of the last one acted on.
_NUMBER = const(0)
_A = const(1)
_B = const(2)
_LAST = const(3)


class Agent:
    """Answers the host's requests. Its state outlives `serve`, which may be called again after Ctrl-C."""

    def __init__(self) -> None:
        self.law: Any = None
        self._guard: Any = None
        self._loaded: Any = None  # the last law built from words; any other may return anything
        self._reply = bytearray(wire.SIZE)  # to the last request acted on, kept in case the host asks again
        self._aside = bytearray(wire.SIZE)  # the reply to PING, WRITE or READ
        self._upload = bytearray()  # the host writes this
        self._text = b""  # and reads this
        self._globals = {"__name__": "controller", "_agent": self}
        self._request = bytearray(wire.SIZE)
        self._fields = array("i", (0, 0, 0, 0))
        # Slicing allocates, so make each view of "the rest of the request" now.
        self._rest = [memoryview(self._request)[have:] for have in range(wire.SIZE)]

    def serve(self, source: "Any" = None, sink: "Any" = None) -> None:
        """Answer until the host says goodbye. The streams default to the REPL's, in binary."""
        read = (source or sys.stdin.buffer).readinto  # type: ignore[union-attr]
        if sys.platform == "esp32":
            read = _wakeful(source or sys.stdin.buffer)  # type: ignore[union-attr]
        write = (sink or sys.stdout.buffer).write
        fields = self._fields
        op = _HELLO
        while op != wire.BYE:
            try:
                op = self._step_until_other(read, write)
                if op == _CLOSED:
                    return
                if op < _HELLO:
                    write(self._answer_aside(op, fields[_NUMBER], fields[_A], fields[_B]))
                    continue
                self._act(op, fields[_A], fields[_B])
                outcome = op + _REPLY
            except Exception as error:
                self.say(_traceback(error))
                outcome = wire.FAILED
            pack(self._reply, outcome, fields[_LAST], len(self._text), wire.PROTOCOL)
            write(self._reply)

    @micropython.viper
    def _step_until_other(self, read: object, write: object) -> int:
        """Deal with steps, pings, repeats and damage. Return the op of any other request, or _CLOSED."""
        # A local is quicker to find than an attribute or a global. Four to a line would allocate a tuple.
        request, rest, reply = self._request, self._rest, self._reply
        fields, law, foreign = self._fields, self.law, bool(self.law is not self._loaded)
        now, since, aside = ticks_us, ticks_diff, self._aside
        take, put, guard = unpack, pack, self._guard
        f = ptr32(fields)
        wanted = request
        while read(wanted):  # type: ignore[operator]
            op = int(take(request, fields))
            if op < 0:
                wanted = rest[realign(request)]
                continue
            wanted = request
            if op == _PING:  # Here, so that it costs what a step's frame does: the host times it.
                put(aside, _PING + _REPLY, f[_NUMBER], f[_A], now())
                write(aside)  # type: ignore[operator]
                continue
            if op < _HELLO:
                return op
            ahead = (f[_NUMBER] - f[_LAST]) & _NUMBER_MASK
            if ahead >= _OLD or op >= _REPLY:
                continue
            if ahead:
                f[_LAST] = f[_NUMBER]
                if op != _STEP:
                    return op
                r = f[_A] & 0xFFFF
                start = now()
                u = law.step(r, f[_B])
                took = int(since(now(), start))
                if foreign:
                    u = _counts(u)
                if guard:
                    cause = int(guard.check(r, f[_B], int(u) | 0 - int(f[_A] >= _MANUAL)))
                    if cause:
                        put(reply, _STEP + _REPLY, f[_NUMBER], _TRIPPED + cause, 0)
                        write(reply)  # type: ignore[operator]
                        continue
                if took > _FIELD_MAX:
                    took = _FIELD_MAX
                put(reply, _STEP + _REPLY, f[_NUMBER], u, took)
            write(reply)  # type: ignore[operator]
        return _CLOSED

    def say(self, text: str) -> None:
        """Leave text for the host to READ."""
        self._text = text.encode()[-wire.BUFFER_MAX :]

    def _act(self, op: int, a: int, b: int) -> None:
        self._text = b""
        if op == wire.RESUME:
            self.law.resume(a)
        elif op == wire.LIMIT:
            self.law.limit_counts(a, b)
        elif op == wire.FEED:
            self.law.feed_counts(a - b)
        elif op == wire.GUARD:
            self._guard = steadyloop.Guard() if a else None
            if a:
                self._guard.w[:] = array("i", self._upload)
                self._guard.follow(self.law)
        elif op == wire.OPEN:
            if a != len(self._upload):  # Else keep the contents: the host sends only what differs.
                self._upload = bytearray(a)
        elif op == wire.ADOPT:
            self.law.adopt(steadyloop.load(list(array("i", self._upload))))
        elif op == wire.LOAD:
            self.law = self._loaded = None
            self.law = self._loaded = steadyloop.load(list(array("i", self._upload)))
            gc.collect()
        elif op == wire.EXEC:
            name, source = str(self._upload, "utf-8").split("\n", 1)
            exec(compile(source, name, "exec"), self._globals)
        elif op == _HELLO:
            self.say(steadyloop.__version__ + "\n" + _runtime())
        elif op == wire.BYE:
            self.law = self._loaded = self._guard = None
            self._upload = bytearray()
            self._globals.clear()
        else:
            raise ValueError("unknown request")

    def _answer_aside(self, op: int, number: int, a: int, b: int) -> bytearray:
        at = (a >> 16 << 12 | number) * 4
        if op == wire.READ:
            four = self._text[at : at + 4] + bytes(4)
            a, b = four[0] | four[1] << 8, four[2] | four[3] << 8
        elif at + 4 <= len(self._upload):
            upload = self._upload
            upload[at], upload[at + 1] = a & 0xFF, a >> 8 & 0xFF
            upload[at + 2], upload[at + 3] = b & 0xFF, b >> 8 & 0xFF
        pack(self._aside, op + _REPLY, number, a, b)
        return self._aside


def _wakeful(stream: "Any") -> "Any":
    """`stream.readinto`, but it polls for each byte.

    An ESP32's UART does not wake a blocked read, which then sleeps until the system's next tick, 10 ms.
    """
    import select

    poller = select.poll()
    poller.register(stream, select.POLLIN)
    ready, read, byte = poller.ipoll, stream.readinto, bytearray(1)

    def readinto(buffer: "Any") -> int:
        have = 0
        while have < len(buffer):
            for _ in ready(0):
                if not read(byte):
                    return 0
                buffer[have] = byte[0]
                have += 1
        return have

    return readinto


def _counts(u: "Any") -> int:
    if u is None:
        raise TypeError("the controller's step returned None; return a count from 0 to 65535")
    return min(max(int(u), 0), 0xFFFF)


def _runtime() -> str:
    implementation: Any = sys.implementation
    version = ".".join(str(part) for part in implementation.version[:3])
    if implementation.name != "micropython":
        return "CPython " + version
    machine = getattr(implementation, "_machine", sys.platform)
    return "MicroPython " + version + ", " + ("Unix port" if sys.platform in ("linux", "darwin") else machine)


def _traceback(error: Exception) -> str:
    text = io.StringIO()
    if hasattr(sys, "print_exception"):
        sys.print_exception(error, text)
    else:
        __import__("traceback").print_exception(error, file=text)
    return text.getvalue()
