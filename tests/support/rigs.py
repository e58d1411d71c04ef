"""Rigs for a `ServedLoop` to attach to, each on a clock of its own, and so as quick as the computer."""

import math
import time
from contextlib import contextmanager

import numpy as np

import steadyloop.loops.timer
from steadyloop import PinLoop, to_counts
from steadyloop.generated.sample_words import WAITING
from steadyloop.link import server as serving
from steadyloop_host.errors import BoardError
from steadyloop_host.watch.served import ServedLoop
from steadyloop_sim import Scenario
from steadyloop_sim.runs.rig import Rig

HEATER = {
    "dt": 0.05,
    "duration": 30,
    "plant": {"type": "lags", "gain": 1.0, "taus": [1.5], "delay": 0.4, "y0": 25.0},
    "controller": {"law": "pid", "kp": 1.0, "ki": 0.7, "y_range": [0, 150], "u_range": [0, 100]},
    "sensor": {"noise": 0.05, "bits": 12},
    "guard": {"y_limits": [5, 120], "stall": [2, 5]},
    "event": [{"t": 0, "setpoint": 60}],
}


def heater(**tables):
    return Scenario.from_dict(HEATER | tables)


class DesktopRig:
    """The firmware's loop and server under CPython, with a scenario's plant. It is the host's channel too.

    `reading`, if set, stands in for the sensor. `damage(data)` is what the line does to the board's bytes.
    """

    name = "the test's rig"

    def __init__(self, monkeypatch, scenario, *, law=None, bytes_a_second=math.inf):
        self.plant, self.reading, self.damage, self.serving = Rig(scenario, endless=True), None, bytes, True
        self.written, self.inbox, self.outbox = [], bytearray(), bytearray()
        self.error, self._callback, self._micros, self._rate = None, None, 0, bytes_a_second
        for module in (steadyloop.loops.timer, serving):
            monkeypatch.setattr(module, "ticks_us", lambda: self._micros % (1 << 30))
        monkeypatch.setattr(steadyloop.loops.timer, "_started", [])
        monkeypatch.setattr(time, "sleep_ms", lambda ms: None, raising=False)
        monkeypatch.setattr(serving, "_streams", lambda: (lambda ms: self.inbox[:1], self._take, self._give))
        self.loop = PinLoop(
            law or scenario.build_controller(),
            self._read,
            self._write,
            setpoint=scenario.events[0].setpoint,
            guard=scenario.build_guard(),
            timer=self,
            dt=scenario.dt,
            y_range=scenario.y_range,
            u_range=scenario.u_range,
        )
        self.loop.start()

    def attach(self):
        return ServedLoop(self)

    def counts(self, u):
        return to_counts(u, self.plant.scenario.u_range)

    # The timer

    def init(self, *, period, tick_hz, callback, **_):
        self._period, self._callback, self._due = period, callback, self._micros + period

    def deinit(self):
        self._callback = None

    # The channel

    def now(self):
        return self._micros / 1e6

    def sleep(self, seconds):
        end = self._micros + max(round(seconds * 1e6), 1)
        while self._micros < end:
            self._micros = min(end, self._due if self._callback else end)
            if self._callback and self._micros == self._due:
                self._due += self._period
                self.loop._w[WAITING] = 1
                self._callback(self)
            self._serve()

    def write(self, data):
        self.inbox += data

    def read(self, timeout):
        self._serve()
        data = bytes(self.outbox)
        self.outbox.clear()
        self.sleep(len(data) / self._rate if data else min(timeout, 0.1))
        return self.damage(data)

    def _serve(self):
        while self.serving:
            try:
                self.loop.serve(until=0)
            except Exception as error:
                self.error, self.serving = error, False
            if not self.inbox:
                return

    def _take(self, buffer):
        buffer[0] = self.inbox.pop(0)
        return 1

    def _give(self, data, at, length):
        self.outbox += data[at : at + length]

    def _read(self):
        y = self.plant.sample()[1]
        return y if self.reading is None else self.reading(self.plant.k, y)

    def _write(self, u):
        self.written.append(u)
        self.plant.apply(u)


class PicoChannel:
    """An emulated Pico's port, on the chip's own clock."""

    name = "the emulated Pico"

    def __init__(self, pico):
        self._pico, self.sleep, self.write = pico, pico.run, pico.serial.write

    def now(self):
        return self._pico.seconds

    def read(self, timeout):
        self._pico.advance(min(timeout, 0.001))
        return self._pico.serial.read(self._pico.serial.in_waiting)


def follow(loop, seconds):
    """The rows of that much of the loop's time."""
    end, rows = loop.state.t + seconds, []
    while loop.state.t < end:
        rows.append(loop.poll())
    return np.concatenate(rows)


class Unpluggable(DesktopRig):
    """A rig that runs `speed` times as fast as the wall's clock, for a station's thread to open."""

    plugged, speed = True, 20

    @contextmanager
    def open(self, again):
        yield self.attach()

    def sleep(self, seconds):
        time.sleep(seconds / self.speed)
        super().sleep(seconds)

    def write(self, data):
        if not self.plugged:
            raise BoardError(
                "lost the connection to the board on the test's rig: it was unplugged, or it reset."
            )
        super().write(data)
