"""The agent behind a model of an ESP32's UART, where a blocked read wakes only at the system's 10 ms tick."""

import math
import sys
import types

import pytest

import steadyloop.link.agent
from steadyloop import PID
from steadyloop.link import protocol as wire
from steadyloop_host.link.frames import encode

BYTE = 10 / 115_200  # seconds
TICK = 0.01
POLL = 20e-6


class Uart:
    """A host that sends its next step as soon as it has the answer to the last."""

    def __init__(self, steps):
        self.now, self.steps, self.answers = 0.0, steps, 0
        self._send()

    def _send(self):
        frame = encode(wire.STEP if self.answers < self.steps else wire.BYE, self.answers + 1)
        self.coming = [(self.now + (k + 1) * BYTE, byte) for k, byte in enumerate(frame)]

    def readinto(self, buffer):
        for at in range(len(buffer)):
            moment, buffer[at] = self.coming.pop(0)
            if moment > self.now:
                self.now = math.ceil(moment / TICK) * TICK
        return len(buffer)

    def write(self, frame):
        self.now += len(frame) * BYTE
        self.answers += 1
        self._send()

    def ipoll(self, timeout):
        assert timeout == 0  # Any wait would last until the tick.
        self.now += POLL
        return [(self, 1)] * (self.coming[0][0] <= self.now)

    def register(self, stream, events):
        pass


@pytest.mark.parametrize(("platform", "hertz"), [("esp32", 1 / (24 * BYTE)), ("unaware", 1 / TICK)])
def test_the_wire_sets_the_rate_and_not_the_tick(monkeypatch, platform, hertz):
    uart = Uart(200)
    monkeypatch.setattr(steadyloop.link.agent, "sys", types.SimpleNamespace(platform=platform))
    monkeypatch.setitem(sys.modules, "select", types.SimpleNamespace(poll=lambda: uart, POLLIN=1))
    agent = steadyloop.link.agent.Agent()
    agent.run(PID(kp=1, dt=1, y_range=(0, 1), u_range=(0, 1)))
    agent.serve(uart, uart)
    assert uart.answers / uart.now == pytest.approx(hertz, rel=0.01)
