"""A board under CPython with any number of timers, and simple plants for its loops."""

import time

import steadyloop.loops.store
import steadyloop.loops.timer
from steadyloop import PID, PinLoop, Quadrature, from_counts, to_counts
from steadyloop.link import server
from steadyloop.loops import waiting
from support.wires import Pin


class Timer:
    def __init__(self, board):
        self.board, self.callback = board, None
        board.timers.append(self)

    def init(self, *, period, tick_hz, callback, **_):
        self.period, self.callback, self.due = period, callback, self.board.micros + period

    def deinit(self):
        self.callback = None


class Board:
    """It is a host's channel too. While a host talks to it, its program is `serving`."""

    name = "the test's board"

    def __init__(self, monkeypatch):
        self.micros, self.timers, self.printed = 0, [], []
        self.inbox, self.outbox, self.serving, self.error = bytearray(), bytearray(), None, None
        for module in (steadyloop.loops.timer, steadyloop.loops.store, server):
            monkeypatch.setattr(module, "ticks_us", lambda: self.micros % (1 << 30))
        monkeypatch.setattr(time, "sleep_ms", lambda ms: self.run(max(ms / 1000, 20e-6)), raising=False)
        monkeypatch.setattr(server, "_streams", lambda: (self._ready, self._take, self._give))
        self._monkeypatch = monkeypatch
        self.reset()

    def reset(self):
        """As a power cut: only files are left."""
        self.timers.clear()
        self._monkeypatch.setattr(steadyloop.loops.timer, "_started", [])
        self._monkeypatch.setattr(steadyloop.loops.store, "_stores", [])
        for name in ("chores", "entered"):
            self._monkeypatch.setattr(waiting, name, [])

    def run(self, seconds):
        end = self.micros + max(round(seconds * 1e6), 1)
        while due := [timer for timer in self.timers if timer.callback and timer.due <= end]:
            timer = min(due, key=lambda each: each.due)
            self.micros, timer.due = max(self.micros, timer.due), timer.due + timer.period
            try:
                timer.callback(timer)
            except BaseException as error:
                self.printed.append(error)
        self.micros = max(self.micros, end)

    # The channel

    def now(self):
        return self.micros / 1e6

    def write(self, data):
        self.inbox += data

    def sleep(self, seconds):
        end = self.micros + seconds * 1e6
        while self._serve() and self.micros < end:
            self.run(min(0.01, (end - self.micros) / 1e6))

    def read(self, timeout):
        self._serve()
        data, self.outbox = bytes(self.outbox), bytearray()
        self.sleep(0 if data else min(timeout, 0.1))
        return data

    def _serve(self):
        while self.serving:
            try:
                self.serving.serve(until=0)
            except Exception as error:
                self.error, self.serving = error, None
            if not self.inbox:
                break
        return True

    def _ready(self, ms):
        if ms and not self.inbox:
            self.run(ms / 1000)
        return self.inbox[:1]

    def _take(self, buffer):
        buffer[0] = self.inbox.pop(0)
        return 1

    def _give(self, data, at, length):
        self.outbox += data[at : at + length]


class Heater:
    """From 25 °C, with a lag of 20 s, it gains 3 °C for each per cent. `reading` fools its sensor."""

    RANGES = {"y_range": (0, 400), "u_range": (0, 100)}  # noqa: RUF012

    def __init__(self, board, dt=0.25, law=None, **options):
        self.y, self.u, self.dt, self.reading, self.rs = 25.0, 0.0, dt, lambda y: y, []
        law = law or PID(kp=3, ki=0.15, dt=dt, **self.RANGES)
        self.loop = PinLoop(law, self.read, self.write, **{"setpoint": 25, "timer": Timer(board)} | options)

    def read(self):
        self.y += (25 + 3 * self.u - self.y) * self.dt / 20
        y = self.reading(self.y)
        return y if y is None else to_counts(y, self.RANGES["y_range"])

    def write(self, u):
        self.u = from_counts(u, self.RANGES["u_range"])
        self.rs.append(self.loop.setpoint)


class Shaft:
    """A motor of 10 turns a second for each volt, with a lag of 50 ms, and an encoder. y is in turns."""

    KV, KA = 0.1, 0.005

    def __init__(self, board, counts=400, travel=None, start=0, dt=0.005, **options):
        self.y, self.speed, self.u, self.dt, self.rs, self.ys = start, 0.0, 0.0, dt, [], []
        self.encoder = Quadrature(Pin(), Pin(), counts=counts, position=start, travel=travel)
        self.encoder._count = lambda: round((self.y - start) * counts)
        law = PID(kp=8, ki=20, kd=0.15, weight=0.5, dt=dt, y_range=(-4, 4), u_range=(-12, 12))
        self.loop = PinLoop(
            law, self.encoder, self.write, **{"setpoint": start, "timer": Timer(board)} | options
        )

    def write(self, u):
        self.u = from_counts(u, (-12, 12))
        self.rs.append(self.loop.setpoint)
        self.ys.append(self.y)
        gained = (self.u / self.KV - self.speed) * self.dt / 0.05
        self.y += (self.speed + gained / 2) * self.dt
        self.speed += gained
