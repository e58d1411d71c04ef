"""Things to put between the host and a board: a relay that damages bytes, and a board with its own clock."""

import contextlib
import io
import random
import select
import socket
import threading
import time
from collections import deque
from unittest import mock

from steadyloop.link import protocol as wire
from steadyloop.link.agent import Agent
from steadyloop.loops import ticks
from steadyloop_host.boards.ports import open_port
from steadyloop_host.link.frames import Parser
from steadyloop_host.link.requests import Link
from steadyloop_host.session.loop import Session
from steadyloop_sim import Scenario


def lag_scenario(**changes):
    """A PID on a lag: 200 steps, with a setpoint step and a load."""
    tables = {
        "dt": 0.01,
        "duration": 2.0,
        "plant": {"type": "lags", "gain": 1.0, "taus": [0.2]},
        "controller": {"law": "pid", "kp": 1.5, "ki": 12.0, "y_range": [-1, 2], "u_range": [-5, 5]},
        "events": [{"t": 0.0, "setpoint": 1.0}, {"t": 1.0, "load": -0.5}],
    }
    return Scenario(**tables | changes)


def own_controller(folder, body, **keywords):
    """The [controller] table of a class Mine, whose methods are `body`, in a file."""
    path = folder / "mine.py"
    lines = "".join(f"    {line}\n" for line in body.strip("\n").splitlines())
    path.write_text(f"class Mine:\n{lines}", encoding="utf-8")
    ranges = {"y_range": [-1, 2], "u_range": [-5, 5]}
    return {"law": "python", "file": str(path), "class": "Mine", **ranges, **keywords}


class Damage:
    """Drops, flips, replaces, repeats or delays a byte in `share` of the frames, or repeats them whole."""

    def __init__(self, share, seed, pause=time.sleep):
        self.share, self.done = share, 0
        self._random, self._pause = random.Random(seed), pause

    def __call__(self, data):
        """Yield the pieces to pass on."""
        for at in range(0, len(data), wire.SIZE):
            frame = bytearray(data[at : at + wire.SIZE])
            # A short piece is text, and is hit as often for its length.
            if self._random.random() < self.share * len(frame) / wire.SIZE:
                self.done += 1
                place = self._random.randrange(len(frame))
                match self._random.choice(("drop", "flip", "replace", "stutter", "repeat", "delay")):
                    case "drop":
                        del frame[place]
                    case "flip":
                        frame[place] ^= 1 << self._random.randrange(8)
                    case "replace":
                        frame[place] = self._random.randrange(4, 256)
                    case "stutter":
                        frame.insert(place, frame[place])
                    case "repeat":
                        frame *= 2
                    case "delay":
                        yield bytes(frame[:place])
                        self._pause(0.03)
                        del frame[:place]
            yield bytes(frame)


def unharmed(data):
    yield data


class Relay:
    """A loopback port that passes bytes to and from a board's port, through `to_board` and `to_host`."""

    def __init__(self, board_port, to_board=unharmed, to_host=unharmed, on_open=None):
        self.to_board, self.to_host, self._on_open = to_board, to_host, on_open
        self.board = open_port(board_port, timeout=0)
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = f"socket://127.0.0.1:{self._server.getsockname()[1]}"
        self._unplugged = threading.Event()
        self._thread = threading.Thread(target=self._pass_on, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.unplug()
        self._server.close()
        self.board.close()

    def unplug(self):
        self._unplugged.set()
        self._thread.join()

    def _pass_on(self):
        while not select.select([self._server], [], [], 0.05)[0]:
            if self._unplugged.is_set():
                return
        with self._server.accept()[0] as host, contextlib.suppress(OSError):
            host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._on_open:
                self._on_open(host)
            while not self._unplugged.is_set():
                ready = select.select([host, self.board], [], [], 0.05)[0]
                if host in ready:
                    if not (data := host.recv(4096)):
                        return
                    for piece in self.to_board(data):
                        self.board.write(piece)
                if self.board in ready:
                    for piece in self.to_host(self.board.read(4096)):
                        host.sendall(piece)


def answers(agent, data):
    """Each write that `agent` makes in answer to `data`."""
    writes = []
    sink = type("Sink", (), {"write": staticmethod(lambda frame: writes.append(bytes(frame)))})
    agent.serve(_Input(data), sink)
    return writes


def replies(agent, data):
    return Parser().feed(b"".join(answers(agent, data)))


class _Input(io.BytesIO):
    """As on a board, a read that cannot be filled delivers nothing."""

    def readinto(self, buffer):
        count = super().readinto(buffer)
        return count if count == len(buffer) else 0


class SimulatedChannel:
    """The real agent behind a link with a clock of its own, on which nothing depends on this computer's load.

    `latency` is the round trip, and a sleep ends on a multiple of `sleep_step`.
    """

    name = "a simulated port"

    def __init__(self, *, latency=2e-4, sleep_step=1e-5, to_board=unharmed, to_host=unharmed):
        self.time = 0.0
        self.latency, self.sleep_step = latency, sleep_step
        self.to_board, self.to_host = to_board, to_host
        self.agent = Agent()
        self.steps_sent_at = []
        self._arrivals = deque()

    def now(self):
        self.time += 1e-5
        return self.time

    def sleep(self, seconds):
        self.time = ((self.time + seconds) // self.sleep_step + 1) * self.sleep_step

    def write(self, data):
        if data[0] & 0x1F == wire.STEP:
            self.steps_sent_at.append(self.time)
        for piece in self.to_board(bytes(data)):
            with mock.patch.object(ticks, "perf_counter_ns", lambda: round(self.time * 1e9)):
                written = answers(self.agent, piece)
            for reply in written:
                self._arrivals.extend((self.time + self.latency, part) for part in self.to_host(reply))

    def read(self, timeout):
        if self._arrivals and self._arrivals[0][0] <= self.time + timeout:
            moment, data = self._arrivals.popleft()
            self.time = max(self.time, moment)
            return data
        self.time += timeout
        return b""

    def session(self, scenario, *, lockstep=False, speed=None):
        board = {"kind": "simulated", "runtime": "CPython"}
        return Session(Link(self), board, scenario, None, lockstep=lockstep, speed=speed, emulated=False)

    def run(self, scenario, **clock):
        session = self.session(scenario, **clock)
        session.step(scenario.steps)
        return session.result()
