"""Requests to a board's server, and its replies: numbering, repeating, and noticing a lost connection."""

import math
import secrets
import statistics
import struct
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise

from steadyloop.link import protocol as wire
from steadyloop_host.errors import BoardError
from steadyloop_host.link import symptoms
from steadyloop_host.link.channel import Channel
from steadyloop_host.link.frames import Frame, Parser, encode
from steadyloop_host.link.repl import BoardTraceback

__all__ = ["PATIENCE", "Link", "Request", "Tally"]

PATIENCE = 4.0  # seconds of silence after which a board counts as gone
_PATIENCE_TO_BUILD = 4  # times as long for a request that imports or compiles
_WINDOW = 16  # requests on their way at once: 192 bytes fit the smallest stdin ring, the ESP32's 260
_SHORTEST_WAIT, _LONGEST_WAIT = 0.02, 0.5  # seconds before a request is repeated
_RESTART = b"\x01_agent.serve()\x04"  # at the raw prompt, a program; to a running agent, noise


@dataclass(slots=True)
class Request:
    op: int
    a: int = 0
    b: int = 0
    number: int = 0  # an address for PING, WRITE and READ; the link numbers the rest
    reply: tuple[int, int] | None = None
    repeated: bool = False
    sent_at: float = 0.0
    round_trip: float = math.nan  # seconds from first sending to the reply


@dataclass
class Tally:
    """What went wrong on the link, and was put right or counted."""

    repeats: int = 0  # requests sent again
    abandoned: int = 0  # steps not answered by their deadline
    late: int = 0  # those of them that were answered in the end
    interrupts: int = 0  # times that damage looked like Ctrl-C to the board


class Link:
    """Delivers requests in order and exactly once, whatever happens to single bytes."""

    def __init__(self, channel: Channel, *, patience: float = PATIENCE) -> None:
        self.channel = channel
        self.parser = Parser()
        self.tally = Tally()
        self.failure: BoardError | None = None  # once set, the agent must be started anew
        self.owner: object = None  # whose controller the board runs
        self.patience = patience
        self.listener: Callable[[Frame], object] = bool  # is given each frame that is no reply
        self._number = 0
        self._queue: deque[Request] = deque()  # not yet sent
        self._pending: dict[int, Request] = {}  # sent and awaited, by number
        self._abandoned: deque[Request] = deque()  # steps sent and no longer awaited
        self._uploaded = b""  # what the board's buffer holds
        self._wait = _SHORTEST_WAIT  # for a reply, before asking again
        self._repeat_at = 0.0
        self._silence = 0.0  # seconds that a reply has been owed
        self._checked_at = 0.0
        self._restarting = False

    @property
    def busy(self) -> bool:
        """Whether a request is still to be sent or answered."""
        return bool(self._queue or self._pending)

    def greet(self) -> tuple[str, str]:
        """Begin as a new host. Returns the firmware's version, and the board's runtime."""
        size, protocol = self.call(wire.HELLO, secrets.randbits(18))
        if protocol != wire.PROTOCOL:
            raise self.mismatch(f"protocol {protocol}", f"protocol {wire.PROTOCOL}")
        version, _, runtime = self.download(size).partition("\n")
        return version, runtime

    def mismatch(self, board: str, host: str) -> BoardError:
        return BoardError(
            f"the board's firmware ({board}) is not this release's ({host}). "
            f"Run `steadyloop flash --board {self.channel.name}`."
        )

    def call(self, op: int, a: int = 0, b: int = 0) -> tuple[int, int]:
        """Send one request after those already posted, and wait for its reply."""
        return self.reply_to(self.post(op, a, b))

    def reply_to(self, request: Request) -> tuple[int, int]:
        self.settle()
        assert request.reply
        return request.reply

    def post(self, op: int, a: int = 0, b: int = 0, number: int = 0) -> Request:
        """Queue a request. It is sent by `settle`."""
        request = Request(op, a, b, number)
        self._queue.append(request)
        return request

    def step(self, r: int, y: int, deadline: float = math.inf) -> Request | None:
        """Ask for a step, and give up on it at `deadline`. None: there was no chance to send it."""
        if (self._queue or self._pending or self._abandoned) and not self.settle(deadline):
            return None
        request = self.post(wire.STEP, r, wire.NO_Y if y < 0 else y)
        if not self.settle(deadline):
            self._abandoned.append(self._pending.pop(request.number))
            self.tally.abandoned += 1
        return request

    def settle(self, deadline: float = math.inf) -> bool:
        """Work until all is answered and there is room for another step (True), or until `deadline`."""
        if self.failure:
            raise self.failure
        queue, pending, now = self._queue, self._pending, self.channel.now
        try:
            if len(self._abandoned) >= _WINDOW and not self._make_room(deadline):
                return False
            while queue or pending:
                # A numbered request travels alone, so that the last reply is the only one to remember.
                while queue and (not pending or self._may_join(queue[0])):
                    self._send(queue.popleft())
                self._receive(min(deadline, self._repeat_at) - now())
                if not pending:
                    continue
                moment = now()
                if moment >= self._repeat_at or moment >= deadline:
                    self._examine()
                    if moment >= deadline:
                        return False
                    self._repeat()
        except BaseException as error:
            self.failure = error if isinstance(error, BoardError) else BoardError("the link was interrupted")
            raise
        return True

    def upload(self, data: bytes) -> None:
        """Post the requests that put `data` in the board's buffer: only the words that differ."""
        data += b"\n" * (-len(data) % 4)
        held = self._uploaded if len(self._uploaded) == len(data) else bytes(len(data))
        self.post(wire.OPEN, len(data))
        for index, (low, high) in enumerate(struct.iter_unpack("<HH", data)):
            if data[4 * index : 4 * index + 4] != held[4 * index : 4 * index + 4]:
                self.post(wire.WRITE, index >> 12 << 16 | low, high, index & wire.NUMBER_MASK)
        self._uploaded = data

    def download(self, size: int, pushed: Mapping[int, tuple[int, int]] | None = None) -> str:
        """The text that the board has left for the host. `pushed` has any words that came unasked."""
        words, places = dict(pushed or {}), range(-(-size // 4))
        reads = {
            i: self.post(wire.READ, i >> 12 << 16, 0, i & wire.NUMBER_MASK) for i in places if i not in words
        }
        self.settle()
        words |= {i: read.reply for i, read in reads.items() if read.reply}
        return b"".join(struct.pack("<HH", *words[i]) for i in places)[:size].decode(errors="replace")

    def round_trip(self, pings: int = 15) -> float:
        """The median time, in seconds, of an exchange as long as a step's."""
        times = []
        for number in range(pings):
            ping = self.post(wire.PING, number=number)
            self.settle()
            times.append(ping.round_trip)
        return statistics.median(times)

    def handling_time(self) -> float:
        """The seconds, on the board's own clock, in which it reads, checks and answers one frame."""
        pings = [self.post(wire.PING, number=number) for number in range(_WINDOW)]
        self.settle()
        ticks = [ping.reply[1] for ping in pings if ping.reply]
        return statistics.median((after - before) & wire.FIELD_MAX for before, after in pairwise(ticks)) / 1e6

    def _may_join(self, request: Request) -> bool:
        first = next(iter(self._pending.values()))
        return request.op == first.op < wire.HELLO and len(self._pending) < _WINDOW

    def _send(self, request: Request) -> None:
        if request.op >= wire.HELLO:
            request.number = self._number = (self._number + 1) & wire.NUMBER_MASK
        frame = encode(request.op, request.number, request.a, request.b)
        request.sent_at = self.channel.now()
        self.channel.write(frame)
        if not (self._pending or self._abandoned):
            self._checked_at = request.sent_at
        self._pending[request.number] = request
        self._repeat_at = request.sent_at + self._wait

    def _repeat(self) -> None:
        for request in self._pending.values():
            self.channel.write(encode(request.op, request.number, request.a, request.b))
            request.repeated = True
            self.tally.repeats += 1
        self._repeat_at = self.channel.now() + min(max(self._wait, self._silence), _LONGEST_WAIT)

    def _make_room(self, deadline: float) -> bool:
        """The board is far behind, or deaf: more steps at the full rate would only overflow its input."""
        given_up_at = self._abandoned[-1].sent_at + self._wait
        while len(self._abandoned) >= _WINDOW:
            self._receive(min(deadline, given_up_at) - self.channel.now())
            if len(self._abandoned) >= _WINDOW:
                self._examine()
                if self.channel.now() >= given_up_at:
                    self._abandoned.popleft()
                elif self.channel.now() >= deadline:
                    return False
        return True

    def _receive(self, timeout: float) -> None:
        data = self.channel.read(timeout if timeout > 0 else 0.0)
        if not data:
            return
        moment = self.channel.now()
        for op, number, a, b in self.parser.feed(data):
            request = self._pending.get(number)
            if op < wire.REPLY:
                self.listener((op, number, a, b))
            elif request and op in (request.op + wire.REPLY, wire.FAILED):
                del self._pending[number]
                self._abandoned.clear()  # The link keeps order, so what is older than this was lost.
                self._accept(request, op, a, b, moment)
            elif request := self._claim_late(op, number):
                self._accept(request, op, a, b, moment)
            else:  # A second reply: the board is slower than was thought.
                self._wait = min(2 * self._wait, _LONGEST_WAIT)
            # A board that is still working through its input has lost nothing yet.
            self._repeat_at = moment + self._wait

    def _accept(self, request: Request, op: int, a: int, b: int, moment: float) -> None:
        request.reply = a, b
        request.round_trip = moment - request.sent_at
        self._silence, self._checked_at = 0.0, moment
        if self._restarting:
            self._restarting, self.parser.text = False, b""
        if op == wire.FAILED:
            self._raise_traceback(a)
        if not request.repeated:  # Else the time is mostly the wait itself.
            self._wait += (min(max(3 * request.round_trip, _SHORTEST_WAIT), _LONGEST_WAIT) - self._wait) / 4

    def _claim_late(self, op: int, number: int) -> Request | None:
        if op not in (wire.STEP + wire.REPLY, wire.FAILED):
            return None
        if all(request.number != number for request in self._abandoned):
            return None
        while (request := self._abandoned.popleft()).number != number:
            pass
        self.tally.late += 1
        return request

    def _raise_traceback(self, size: int) -> None:
        self._queue.clear()
        self._pending.clear()
        self._abandoned.clear()
        raise BoardTraceback(self.download(size))

    def _examine(self) -> None:
        """A reply is overdue."""
        moment = self.channel.now()
        # A host that was suspended has not been listening, so count no more than one wait.
        self._silence += min(moment - self._checked_at, 2 * _LONGEST_WAIT)
        self._checked_at = moment
        self._diagnose(self.parser.text, self._silence)

    def _diagnose(self, text: bytes, silence: float) -> None:
        """Raise if the board has gone; restart an agent that damage interrupted."""
        if symptoms.was_reset(text):
            said = text.decode().replace("\x04", "").replace("\r", "").strip()[-300:]
            raise BoardError(f"the board on {self.channel.name} reset. Check its power. It said:\n{said}")
        if self._restarting or symptoms.was_interrupted(text):
            self.tally.interrupts += not self._restarting
            self._restarting = True
            self.channel.write(_RESTART)
        elif traceback := symptoms.ending(text):
            raise BoardTraceback(traceback)
        building = any(request.op in (wire.LOAD, wire.EXEC) for request in self._pending.values())
        patience = self.patience * (_PATIENCE_TO_BUILD if building else 1)
        if silence > patience:
            raise symptoms.diagnose_silence(self.channel, patience)
