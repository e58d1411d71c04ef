"""The server for a host that has the plant: it loads a law, and takes a sample whenever the host asks.

The host starts it from the raw REPL with `Agent().serve()`, and Ctrl-C stops it at any time. A step, a
repeated request and a damaged frame allocate nothing.
"""

import gc
import io
import sys
from array import array

import steadyloop
from steadyloop.generated.guard_words import SAFE
from steadyloop.generated.sample_words import TOOK
from steadyloop.link.frames import pack, unpack
from steadyloop.link.protocol import (
    ADOPT,
    BUFFER_MAX,
    BYE,
    EXEC,
    FEED,
    FIELD_MAX,
    GUARD,
    LIMIT,
    LOAD,
    NO_Y,
    NUMBER_MASK,
    OLD,
    PING,
    REPLY,
    RESUME,
    SIZE,
    STEP,
)
from steadyloop.link.server import Server
from steadyloop.loops.link_sample import LinkSample
from steadyloop.loops.ticks import ticks_us
from steadyloop.viper import const, micropython, ptr8, ptr32

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_CLOSED = const(-1)


class Agent(Server):
    """Its state outlives `serve`, which may be called again after Ctrl-C."""

    def __init__(self) -> None:
        super().__init__()
        self._attached = True  # for good: with no host there are no samples, so it needs no lease
        self._write = self._write_part
        self._globals = {"__name__": "controller", "_agent": self}
        # Slicing allocates, so make each view of "the rest of the request" now.
        self._rest = [memoryview(self._request)[have:] for have in range(SIZE)]
        self.run(None)

    def run(self, law: "Any", guard: "Any" = None) -> None:
        """Step this law from now on, with r and the mode from the host."""
        self.law, self._loops, self._stopped = law, (), False
        self._sample: Any = LinkSample(guard.w[SAFE] if guard else 0)
        if law is not None:
            self._sample.use(law, guard)

    def operate(self, loop: "Any") -> None:
        """Step this LinkLoop from now on, and take an operator's commands for it."""
        self.add(loop)
        self._sample = loop._sample
        loop.start()

    def serve(self, source: "Any" = None, sink: "Any" = None) -> None:
        """Answer until the host says goodbye. The streams default to the REPL's, in binary."""
        read = (source or sys.stdin.buffer).readinto  # type: ignore[union-attr]
        if sys.platform == "esp32":
            read = _wakeful(source or sys.stdin.buffer)  # type: ignore[union-attr]
        self._sink = (sink or sys.stdout.buffer).write
        self._serving = True
        while self._serving:
            try:
                op = self._step_until_other(read, self._sink)
            except Exception as error:
                self._fail(error)
                self._sink(self._reply)
                continue
            if op == _CLOSED:
                return
            self._receive(op)

    def say(self, text: str) -> None:
        """Leave text for the host to READ."""
        self._text = text.encode()[-BUFFER_MAX:]

    @micropython.viper
    def _step_until_other(self, read: object, write: object) -> int:
        """A short cut for the steps and pings that the host times. Returns any other op, or _CLOSED."""
        # A local is quicker to find than an attribute or a global. Four to a line would allocate a tuple.
        request, rest, reply = self._request, self._rest, self._reply
        fields, take, aside = self._fields, self._sample.take, self._aside
        get, put = unpack, pack
        f, w = ptr32(fields), ptr32(self._sample.w)
        wanted = request
        while read(wanted):  # type: ignore[operator]
            op = int(get(request, fields))
            if op < 0:
                wanted = rest[_realign(request)]
                continue
            wanted = request
            if op == int(PING):
                put(aside, op + int(REPLY), f[0], f[1], ticks_us())
                write(aside)  # type: ignore[operator]
                continue
            ahead = (f[0] - f[3]) & int(NUMBER_MASK)
            if op != int(STEP) or ahead == 0 or ahead >= int(OLD) or f[1] >> 17:
                return op
            y = f[2]
            if y >> 16:
                if y != int(NO_Y):
                    return op
                y = -0x3FFFFFFF - 1  # MISSING, whose literal would not compile for a 32-bit board
            f[3] = f[0]
            u = take(f[1], y)
            took = w[int(TOOK)]
            if took > int(FIELD_MAX):
                took = int(FIELD_MAX)
            put(reply, op + int(REPLY), f[0], u, took)
            write(reply)  # type: ignore[operator]
        return _CLOSED

    def _act(self, op: int, a: int, b: int) -> None:
        if op in (STEP, RESUME, LIMIT, FEED, GUARD, LOAD, ADOPT) and a >> 17 | b >> 16:
            raise ValueError("the link clocks only loop number 0")
        if op == RESUME:
            self.law.resume(a)
        elif op == LIMIT:
            self.law.limit_counts(a, b)
        elif op == FEED and a >> 16:
            self._sample.slide(a & 0xFFFF, b)
        elif op == FEED:
            self.law.feed_counts(a - b)
        elif op == GUARD:
            guard = steadyloop.Guard() if a else None
            if guard:
                guard.w[:] = array("i", self._upload)
                guard.follow(self.law)
            self.run(self.law, guard)
        elif op == ADOPT:
            self.law.adopt(steadyloop.load(list(array("i", self._upload))))
        elif op == LOAD:
            self.run(None)
            self.run(steadyloop.load(list(array("i", self._upload))))
            gc.collect()
        elif op == EXEC:
            name, source = str(self._upload, "utf-8").split("\n", 1)
            exec(compile(source, name, "exec"), self._globals)
        elif op == BYE:
            self.run(None)
            self._upload, self._serving = b"", False
            self._globals.clear()
        else:
            super()._act(op, a, b)

    def _write_part(self, data: "Any", at: int, length: int) -> None:
        self._sink(data if length == len(data) else data[at : at + length])

    def _explain(self, error: Exception) -> str:
        text = io.StringIO()
        if hasattr(sys, "print_exception"):
            sys.print_exception(error, text)
        else:
            __import__("traceback").print_exception(error, file=text)
        return text.getvalue()


@micropython.viper
def _realign(frame: object) -> int:
    """Move what may be the start of the next frame to the front of a damaged one, and return its length.

    A board's `readinto` blocks until its buffer is full. Reading only the rest never takes a byte too many,
    so the first whole frame after any damage is understood as soon as it has arrived.
    """
    p = ptr8(frame)
    size = int(SIZE)
    start = size - 1
    while start > 0:
        if p[start] >> 5 == 0b101:
            for i in range(size - start):
                p[i] = p[start + i]
            return size - start
        start -= 1
    return 0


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
