import gc
import time

import pytest

import steadyloop.loops.timer
from steadyloop import PID, PinLoop
from support.board import Board


def pytest_itemcollected(item):
    """Mark each test in a file that imports a way to the emulated Pico."""
    if {"new_pico", "pico_image", "pico_with"} & vars(getattr(item, "module", pytest)).keys():
        item.add_marker("pico")


def pytest_collection_finish():
    """Spare the collector from walking every imported module again and again."""
    gc.freeze()
    gc.set_threshold(10_000)


class Bench:
    """A clock, a timer that queues its callbacks as MicroPython's does, and two pins."""

    def __init__(self):
        self.now, self.y, self.read_takes = 0, 20_000, 0
        self.written, self.read_at, self.printed = [], [], []
        self.callback, self.refuses_hard = None, None

    def init(self, *, period, tick_hz, callback, **options):
        if options and self.refuses_hard:
            raise self.refuses_hard
        self.period, self.callback, self.options = period * 1_000_000 // tick_hz, callback, options
        self.next = self.now + self.period

    def deinit(self):
        self.callback = None

    def read(self):
        self.read_at.append(self.now)
        self.now += self.read_takes
        if isinstance(self.y, BaseException):
            raise self.y
        return self.y

    def run(self, microseconds):
        end = self.now + microseconds
        while self.callback and self.next <= end:
            self.now = max(self.now, self.next)
            self.next += self.period
            try:
                self.callback(self)
            except BaseException as error:
                self.printed.append(error)
        self.now = max(self.now, end)

    def loop(self, law=None, **options):
        law = law or PID(kp=0.2, ki=5, dt=0.001, y_range=(0, 100), u_range=(-12, 12))
        return PinLoop(law, self.read, self.written.append, **{"setpoint": 40, "timer": self} | options)


@pytest.fixture
def bench(monkeypatch):
    bench = Bench()
    monkeypatch.setattr(steadyloop.loops.timer, "ticks_us", lambda: bench.now % (1 << 30))
    monkeypatch.setattr(steadyloop.loops.timer, "_started", [])
    monkeypatch.setattr(time, "sleep_ms", lambda ms: bench.run(max(1000 * ms, 20)), raising=False)
    return bench


@pytest.fixture
def desk(monkeypatch, tmp_path):
    """A board under CPython, whose files are in a folder of the test's own."""
    monkeypatch.chdir(tmp_path)
    return Board(monkeypatch)
