"""The board's end of the link, on the REPL's own port. `loop.serve()` runs it, and the agent extends it.

The board speaks only when it is asked, so it never waits on a port that nobody reads, and a terminal sees
nothing of it. Only an upload and a change of gains allocate. See docs/internals/protocol.md.
"""

import sys
import time
from array import array

import steadyloop
from steadyloop.link.frames import pack, unpack
from steadyloop.link.protocol import (
    COMMAND,
    DESCRIBE,
    ENDED,
    FAILED,
    HELLO,
    LEASE,
    LOOPS_MAX,
    NUMBER_MASK,
    OLD,
    OPEN,
    PING,
    PROTOCOL,
    READ,
    REPLY,
    REPORT,
    SIZE,
    STOP,
    STRANGER,
    TEXT,
    WRITE,
)
from steadyloop.loops.ticks import ticks_diff, ticks_us
from steadyloop.loops.waiting import started
from steadyloop.unloading import seldom
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_UART_PIECE = const(120)  # An ESP32 runs no timer while it waits for its UART's FIFO, of 128 bytes.
_UART_BYTES_A_MS = const(11)


class Server:
    """Answers one host for all of a board's loops, which call `nap` in place of sleeping.

    Unless it is `patient`, as under asyncio, it does nothing that takes long: see `send_more`.
    """

    @seldom
    def __init__(self, *loops: "Any") -> None:
        self._loops: tuple[Any, ...] = ()
        self._ready, self._read, self._write = _streams()
        self._byte = bytearray(1)
        self._request = bytearray(SIZE)
        self._have = SIZE  # bytes of the request; a whole one means that none has begun
        self._fields = array("i", bytes(16))  # its number, a and b; and the number of the last one acted on
        self._reply = bytearray(SIZE)  # to that one, kept in case the host asks again
        self._aside = bytearray(SIZE)  # any other frame
        self._upload: Any = b""  # The host writes this,
        self._text = self._greeting = (steadyloop.__version__ + "\n" + _runtime()).encode()  # and reads this.
        self._attached = False
        self._host = -1  # the random number of the last HELLO
        self._heard = 0
        self.patient = True
        self._unsent, self._sent_at = b"", 0  # for an ESP32's UART
        self._stopped = False  # A Stop holds for loops that start later, until a host hands back any output.
        self.nap = self.nap  # type: ignore[method-assign]  # Binding it for each `serve` would allocate.
        self.add(*loops)

    @seldom
    def add(self, *loops: "Any") -> None:
        """Serve these too. A loop's number is its place, which may be that of one the program has dropped."""
        from steadyloop.link.operator import Operator

        for loop in loops:
            served = list(self._loops)
            gone = [each for each in served if not (each.running or each in loops or each in started())]
            at = served.index(gone[0]) if gone else len(served)
            if loop not in served and at < LOOPS_MAX:
                revision = 0
                if gone:
                    revision, gone[0]._server = gone[0]._operator._revision, None
                loop._operator = Operator(loop, at, revision)
                self._loops = tuple(served[:at] + [loop] + served[at + 1 :])
                if self._stopped:
                    loop._operator.stop()
            loop._server = self

    def nap(self, ms: int) -> bool:
        """Answer what the host sends, and return within about `ms` milliseconds: whether it sent anything."""
        self.check_lease()
        for loop in started():
            if getattr(loop, "_server", self) is not self and loop.running:
                self.add(loop)
                break  # One takes 8 ms.
        ms = self.attend(ms)
        # No more, or a flood of bytes would hold the program up, and a FastLoop would fill its ring.
        for count in range(SIZE >> 1):
            if not self._take_byte(ms):
                return count > 0
            ms = 0
        return True

    def check_lease(self) -> None:
        if not 0 <= ticks_diff(ticks_us(), self._heard) < LEASE * 1000000:
            self.leave()

    def leave(self) -> None:
        """Forget the host, and end its tests."""
        self._attached = False
        for loop in self._loops:
            loop._operator.leave()

    def tell_end(self, loop: "Any", error: "BaseException | None") -> None:
        """The loop has stopped. Say why at once, since the program may not be here for the next request."""
        if loop not in self._loops:
            return
        loop._operator.restore()
        if self._attached:
            self._attached = any(each.running for each in self._loops)
            self._text = (type(error).__name__ + ": " + str(error) if error else "").encode()
            self._push_text()
            loop._operator.report(ENDED, self)

    def send(self, data: "Any", length: int) -> None:
        if sys.platform != "esp32":
            self._write(data, 0, length)
        elif self._unsent or not self.patient:
            self._unsent += data[:length]
            while self.patient and not self.send_more():
                time.sleep_ms(1)
        else:
            for at in range(0, length, _UART_PIECE):  # No piece is the 64 bytes that stall its USB port.
                piece = min(length - at, _UART_PIECE)
                self._write(data, at, piece)
                time.sleep_ms(piece // _UART_BYTES_A_MS)

    def send_more(self) -> bool:
        """Give the UART its next piece, if it has had time for the last. Returns whether all is sent."""
        unsent = self._unsent
        if unsent and not 0 <= ticks_diff(ticks_us(), self._sent_at) < 1000 * _UART_PIECE // _UART_BYTES_A_MS:
            self._write(unsent, 0, min(len(unsent), _UART_PIECE))
            self._unsent, self._sent_at = unsent[_UART_PIECE:], ticks_us()
        return not self._unsent

    def attend(self, ms: int) -> int:
        """Keep up with the samples. Returns `ms`, or less if they cannot wait so long."""
        for loop in self._loops:
            ms = min(ms, loop._operator.attend())
        return ms

    def _take_byte(self, ms: int) -> bool:
        """A blocking read of a whole frame would hang the program on one that is cut short."""
        for _ in self._ready(ms):
            if not self._read(self._byte):
                break
            byte = self._byte[0]
            have = 0 if byte >> 5 == 0b101 else self._have
            if have < SIZE:
                self._request[have], self._have = byte, have + 1
                if have == SIZE - 1:
                    self._receive(unpack(self._request, self._fields))
            return True
        return False

    def _receive(self, op: int) -> None:
        """Answer the request in hand. One that is damaged, with an op of -1, gets no answer."""
        fields = self._fields
        if not 0 <= op < REPLY:
            return
        if op == HELLO and not (self._attached and fields[1] == self._host):
            self._greet()
        ahead = fields[0] - fields[3] & NUMBER_MASK
        if not self._attached:  # It may have waited in the port while the program was away.
            if op == COMMAND and fields[2] & 15 == STOP:
                self._perform(op)
            self._send_aside(STRANGER, 0, self._host >= 0, 0)
        elif op < HELLO:
            self._answer_aside(op, fields[0], fields[1], fields[2])
        elif ahead < OLD:
            if ahead:
                fields[3] = fields[0]
                self._perform(op)
            self.send(self._reply, SIZE)
        self._heard = ticks_us()  # Only now: loading a new law can take longer than the lease.

    def _greet(self) -> None:
        self.leave()
        self._attached, self._host, self._upload = True, self._fields[1], b""
        self._fields[3] = self._fields[0] - 1 & NUMBER_MASK

    def _perform(self, op: int) -> None:
        try:
            self._text = b""
            self._act(op, self._fields[1], self._fields[2])
            pack(self._reply, op + REPLY, self._fields[3], len(self._text), PROTOCOL)
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self._text = self._explain(error).encode()[-4096:]
        pack(self._reply, FAILED, self._fields[3], len(self._text), PROTOCOL)

    def _explain(self, error: Exception) -> str:
        return repr(error)

    def _act(self, op: int, a: int, b: int) -> None:
        if op == HELLO:
            self._text = self._greeting
        elif op == OPEN:
            if a != len(self._upload):  # Else keep the contents: the host sends only what differs.
                self._upload = bytearray(a)
        elif op == COMMAND:
            number = a >> 17 << 2 | b >> 16
            if number >= len(self._loops):
                raise ValueError(f"there is no loop number {number}")
            operator, command = self._loops[number]._operator, b & 15
            if command == STOP:
                self._stop_all()
                command = REPORT
            self._text = operator.obey(command, a & 0x1FFFF, b >> 4 & NUMBER_MASK, self._upload)
            self._stopped &= operator._loop._stopped
            if self._attached:
                if command == DESCRIBE and self.patient:
                    self._push_text()
                operator.report(0, self)
        else:
            raise ValueError("unknown request")

    def _stop_all(self) -> None:
        """Every loop on the board, even if one's `write` raises. One that is not served is ended."""
        self._stopped, failure = True, None
        for loops in range(2):
            for loop in started() if loops else self._loops:
                try:
                    if not loops:
                        loop._operator.stop()
                    elif not _is_among(loop, self._loops):
                        loop.stop()
                except Exception as error:
                    failure = error
        if failure:
            raise failure

    def _answer_aside(self, op: int, number: int, a: int, b: int) -> None:
        at = (a >> 16 << 12 | number) * 4
        if op == READ:
            a, b = self._pair(at), self._pair(at + 2)
        elif op == PING:
            b = ticks_us()
        elif op == WRITE and at + 4 <= len(self._upload):
            for k in range(4):
                self._upload[at + k] = (a if k < 2 else b) >> 8 * (k & 1) & 0xFF
        self._send_aside(op + REPLY, number, a, b)

    def _push_text(self) -> None:
        """Send the text unasked, which is quicker than a READ for every four bytes."""
        for at in range(0, len(self._text), 4):
            self._send_aside(TEXT, at >> 2, self._pair(at), self._pair(at + 2))
            if not at & 15:  # The whole text takes longer than a FastLoop takes to fill its ring.
                self.attend(0)

    def _pair(self, at: int) -> int:
        text = self._text
        return (at < len(text) and text[at]) | (at + 1 < len(text) and text[at + 1]) << 8

    def _send_aside(self, op: int, number: int, a: int, b: int) -> None:
        pack(self._aside, op, number, a, b)
        self.send(self._aside, SIZE)


def serve(*loops: "Any") -> None:
    """Add these loops to the board's server, which is made for the first."""
    servers = [loop._server for loop in loops + tuple(started()) if getattr(loop, "_server", None)]
    (servers[0] if servers else Server()).add(*loops)


def _is_among(one: "Any", loops: "tuple[Any, ...]") -> bool:
    for loop in loops:  # noqa: SIM110  # A generator would allocate.
        if loop._w is one._w:
            return True
    return False


@seldom
def _runtime() -> str:
    implementation: Any = sys.implementation
    version = ".".join([str(part) for part in implementation.version[:3]])
    if implementation.name != "micropython":
        return "CPython " + version
    machine = getattr(implementation, "_machine", sys.platform)
    return "MicroPython " + version + ", " + ("Unix port" if sys.platform in ("linux", "darwin") else machine)


def _unheard(ms: int) -> "tuple[()]":
    if ms:
        time.sleep_ms(ms)
    return ()


@seldom
def _streams() -> "Any":
    """Functions that wait for a byte, read into a buffer, and write (buffer, offset, length)."""
    if sys.implementation.name != "micropython":  # A main.py that is tried on a desktop has no host.
        return _unheard, None, None
    import select

    poller = select.poll()
    poller.register(sys.stdin, select.POLLIN)  # type: ignore[arg-type]
    return poller.ipoll, sys.stdin.buffer.readinto, sys.stdout.buffer.write  # type: ignore[union-attr]
