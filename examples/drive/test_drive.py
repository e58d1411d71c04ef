"""Run with `pytest examples/drive`. The program runs on the emulated Pico, with a motor on each side."""

from pathlib import Path

import pytest

from steadyloop_host import GPIODevice
from steadyloop_sim import load_scenario

HERE = Path(__file__).parent


class Button(GPIODevice):
    """It is pressed at t = 0.1."""

    def __init__(self):
        super().__init__(pin=15)
        self.periods = 0

    def update(self):
        self.drive(self.pin, self.periods != 11)
        self.periods += 1


def test_each_wheel_follows_its_moves_to_within_a_millimetre(hil):
    hil.check("left.toml", tracking=1)


def test_it_drives_straight_and_then_turns_on_the_spot(hil):
    left = hil.program(HERE, "left.toml", beside=["right.toml"], devices=[Button()])
    (right,) = left.beside
    assert abs(left.y - right.y)[left.t < 1.1].max() < 3
    assert (left.y[-1], right.y[-1]) == pytest.approx((200 - 94.25, 200 + 94.25), abs=1)


def test_both_wheels_stop_when_one_jams(hil):
    left, right = (load_scenario(HERE / f"{side}.toml") for side in ("left", "right"))
    left = left.replace(duration=1, events=left.events[:1], expect={})
    jam = {"t": 0.3, "plant": {"coulomb": 50}}
    right = right.replace(duration=1, events=[right.events[0], jam], expect={})
    run = hil.program(HERE, left, beside=[right], devices=[Button()], tripped_by=0.8)
    assert run.tripped.cause.startswith("right: y stalled")
    assert max(abs(each.u[each.t > 0.8]).max() for each in (run, *run.beside)) < 0.01
