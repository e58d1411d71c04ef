"""The drivers give CPython's integers on each port, from .mpy files and from source."""

import contextlib
import io

import pytest

from support import esp32
from support.micropython import run_on_unix

PROGRAM = """
import steadyloop as sl
class Wire:
    IN = OUT = PULL_UP = IRQ_RISING = IRQ_FALLING = level = 0
    def __call__(self, *level):
        return self.level
    def init(self, *mode, **more):
        pass
    def irq(self, handler, trigger, **more):
        self.handler = handler
    def read_u16(self):
        return self.level
    def readinto(self, frame):
        frame[:] = self.level.to_bytes(len(frame), "big")
def fit(read=int, write=int):
    sl.PinLoop(sl.PID(kp=1, dt=1, y_range=(-256, 768), u_range=(-100, 100)), read, write, setpoint=0)
    return write if read is int else read
wire, a, b = Wire(), Wire(), Wire()
for sensor, levels in (
    (sl.MAX6675(wire, wire), (0x0C80, 0x7FF0, 0x0C84, 0)),
    (sl.MAX31855(wire, wire), (0x6400_1900, 0xF060_C900, 0xFFFC_FFF0, 0x1_1902)),
    (sl.Analog(wire, [(0.5, 768), (2.5, -256)], oversample=3), (0, 500, 32768, 60000, 65535)),
):
    fit(sensor)
    print([(setattr(wire, "level", level), sensor())[1] for level in levels], sensor.errors)
shaft = fit(sl.Quadrature(a, b, counts=4, position=-200))
for a.level, b.level in ((0, 1), (1, 1), (1, 0), (0, 0), (0, 1), (0, 0)):
    a.handler(a)
    print(shaft())
seen = []
sides = fit(write=sl.HeatCool(seen.append, sl.SlowPWM(seen.append, window=3), gain=(2, 1), min_off=2))
for u in (40000, 65535, 0, 0, 0, 20000, 20000, 20000, 50000):
    sides(u)
print(seen)
"""
# A stand-in is no pin for the pulse counter.
WITHOUT_COUNTERS = "import steadyloop.devices.quadrature as q\nq._units[0] = 0\n"


def expected():
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(PROGRAM, {})
    assert printed.getvalue().startswith("[22784, 69663, None, None] 2\n")  # 100 °C, and 1/16 past the range
    return printed.getvalue()


def test_on_the_unix_port():
    assert run_on_unix(PROGRAM) == expected()


@pytest.mark.slow
@pytest.mark.parametrize("source", [False, True])
def test_on_an_esp32(source):
    with esp32.at_prompt(source=source) as chip:
        assert chip.repl.exec(WITHOUT_COUNTERS + PROGRAM) == expected()
