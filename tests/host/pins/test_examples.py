"""The oven and the servo of examples/, on the emulated RP2040 with a plant on their pins."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

from steadyloop_host import Wiring
from steadyloop_host.pins.emulated import WiredPlant
from support import scenarios
from support.micropython import new_pico

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"


def test_the_oven_follows_its_profile_under_its_guard_and_ends_with_the_relay_open():
    oven = {"type": "lags", "gain": 4.5, "taus": [200.0, 6.0], "delay": 2.0, "y0": 25.0}
    table = {"law": "pid", "kp": 1, "y_range": [0, 330], "u_range": [0, 100]}
    scenario = scenarios.loop(dt=0.25, duration=65, plant=oven, controller=table).replace(events=[])
    pico = new_pico()
    plant = WiredPlant(pico, scenario, Wiring(output="relay", window=2))
    # The profile's own five minutes would take the emulator one of ours.
    short = "PROFILE = [(55, 24, 0), (60, 16, 20)]"
    pico.repl.start(re.sub("PROFILE = .*", short, (EXAMPLES / "reflow.py").read_text()))
    said = plant.follow(b"\x04>")
    run = plant.result()
    profile = np.interp(run.t, (0, 24, 40), (25, 55, 60))
    assert np.abs(run.y - profile)[run.t > 30].max() < 4
    assert (run.y[-1], set(run.u), plant.duty) == (pytest.approx(60, abs=3), {0, 100}, 0)
    assert said.startswith(b"Done.")


class Motor:
    """0.25 turns a second for each volt, and a lag of 0.1 s. It gives one edge at a time."""

    STEP = 5e-4

    def __init__(self, pico):
        self.mcu, self.speed, self.turns, self.edges, self.path = pico.mcu, 0.0, 0.0, 0, []
        self.levels = {}
        self.pwm = self.mcu.pwm.channels[0]
        for alarm in (self.pwm.alarm_a, self.pwm.alarm_b, self.pwm.alarm_bottom):
            alarm.enable = False  # Only the mean matters.
        self.alarm = self.mcu.clock.create_alarm(self.advance)
        self.advance()

    @property
    def volts(self):
        return 12 * ((self.pwm.cc & 0xFFFF) - (self.pwm.cc >> 16)) / (self.pwm.top + 1)

    def advance(self):
        self.speed += (0.25 * self.volts - self.speed) * self.STEP / 0.1
        self.turns += self.speed * self.STEP
        self.edges += int(np.sign(math.floor(400 * self.turns) - self.edges))
        for gpio, high in ((2, self.edges % 4 in (1, 2)), (3, self.edges % 4 in (2, 3))):
            if self.levels.get(gpio) != high:  # The emulator takes every call for an edge.
                self.levels[gpio] = high
                self.mcu.gpio[gpio].set_input_value(high)
        self.path.append((self.turns, self.volts))
        self.alarm.schedule(self.STEP * 1e9)


def test_the_servos_outer_loop_does_not_wind_up_while_the_inner_one_saturates():
    pico = new_pico()
    motor = Motor(pico)
    pico.repl.start((EXAMPLES / "servo.py").read_text())
    while not (motor.volts or pico.serial.in_waiting):
        pico.run(0.05)
    pico.run(1.5)
    turns, volts = np.array(motor.path).T
    assert pico.serial.in_waiting == 0  # no traceback
    assert np.count_nonzero(volts > 11) * Motor.STEP > 0.6
    # Without its moving limits it overshoots by 0.2 turns.
    assert (turns.max() < 3.1, turns[-1]) == (True, pytest.approx(3, abs=0.06))
