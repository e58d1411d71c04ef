"""Run a `main.py` on the emulated Pico, on its own timer, with a scenario's plant wired to its pins."""

import dataclasses
import math
import re
from array import array
from contextlib import suppress
from typing import Any

import numpy as np
from rp2040py.gpio_pin import GPIOPinState
from rp2040py.peripherals.pwm import CHN_CC, CHN_CTR, CSR_EN

from steadyloop import to_counts
from steadyloop.loops.fast_sampler import _LEAD
from steadyloop_host.boards import EMULATED
from steadyloop_host.emulator import Pico
from steadyloop_host.errors import BoardError
from steadyloop_host.pins.export import export
from steadyloop_host.pins.wiring import Wiring, on_board, wired
from steadyloop_host.session.loop import OnStep
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.runs import metrics
from steadyloop_sim.runs.result import Run
from steadyloop_sim.runs.rig import Rig
from steadyloop_sim.runs.trace import Trip
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.file import load_scenario

__all__ = ["ADC_BITS", "WiredPlant", "boot", "check_wiring", "run_on_pins"]

ADC_BITS = 12
_FIRST_ADC_PIN = 26
_FIRST_LATE = 60e-6  # seconds
_STARTUP = 10.0  # emulated seconds that a program may take to reach its first sample, besides one period
_LAST_WORDS = 0.05  # emulated seconds in which a program that has stopped says why
_PROMPT = b"\r\n>>> "
_TRIP = re.compile(r"^Tripped: (.*)", re.MULTILINE)
# It looks at the loops on a timer, and at whatever main.py has a name for.
_COUNT_BAD_READINGS = """\
from steadyloop.loops.guard import Guard
from steadyloop.loops.timer import _started
_found = [getattr(each, "guard", each) for each in _started + list(globals().values())]
_bad = max([each.bad_readings for each in _found if isinstance(each, Guard)], default=None)
"""


def run_on_pins(
    scenario: Scenario | StrPath,
    main: str | None = None,
    *,
    wiring: Wiring | None = None,
    image: StrPath | None = None,
    on_step: OnStep | None = None,
    guard: bool = True,
    fast: bool = False,
) -> Run:
    """Boot the emulated Pico into `main`, by default the scenario's export, and record what its pins do.

    The run's `step_us` is the time from ADC to PWM, and `details["jitter_us"]` how late the samples were.
    After a trip the plant runs on. If the program ends otherwise, the `BoardError` has the trace as `run`.
    """
    plant = boot(load_scenario(scenario), main, wiring or Wiring(), image, guard=guard, fast=fast)
    return plant.run_and_stop(on_step)


def boot(
    scenario: Scenario,
    main: str | None,
    wiring: Wiring,
    image: StrPath | None,
    *,
    guard: bool = True,
    fast: bool = False,
    endless: bool = False,
) -> "WiredPlant":
    """A Pico with `main` as its main.py, just reset, and the plant that is wired to it."""
    check_wiring(wiring)
    scenario = wired(on_board(scenario, "pico"), wiring)
    check_wiring(Wiring.of(scenario))
    main = export(scenario, guard=guard, fast=fast) if main is None else main
    pico = Pico(image)
    pico.put({"main.py": main})
    plant = WiredPlant(pico, scenario, wiring, endless=endless)
    pico.reset()
    return plant


def check_wiring(wiring: Wiring) -> None:
    if wiring.board != "pico":
        raise InputError(f"the emulated board is a Pico, and the wiring is for {wiring.board}")
    wiring.check_pins()


class WiredPlant(Rig):
    """A plant between an emulated Pico's PWM and its ADC. It keeps to the chip's clock, and never waits.

    Its time starts at the first conversion. Each period it takes the mean of the PWM as last set, or the
    level of a relay's pin. A period in which the duty was not written (with a relay: the ADC was not read) is
    a missed deadline. A FastLoop's PWM period is its own, so its duty acts a period later. Events for the
    controller, and the guard, are the program's business.
    """

    def __init__(self, pico: Pico, scenario: Scenario, wiring: Wiring, *, endless: bool = False) -> None:
        sensor = dataclasses.replace(scenario.sensor, bits=min(scenario.sensor.bits, ADC_BITS))
        super().__init__(wired(scenario, wiring).replace(sensor=sensor), endless=endless)
        self.pico, self._wiring = pico, Wiring.of(self.scenario)
        self._relay = self.bad_readings = None  # The board has its own.
        self._on_step: OnStep | None = None
        version, machine = pico.repl.eval(
            "(lambda i: (i.version, i._machine))(__import__('sys').implementation)"
        )
        self._board = {"kind": EMULATED, "runtime": "MicroPython {}.{}.{}, ".format(*version) + machine}
        self._start: float | None = None
        self._read_at = self._latency_us = math.nan
        self._read_k = -1
        self._answered = False
        self._latched: float | None = None  # under a FastLoop: the duty that was set a period ago
        self._lateness_us = array("d")

        self._adc: Any = pico.mcu.adc
        self._convert = self._adc.on_adc_read
        self._adc.on_adc_read = self._on_conversion
        self._outputs = list(self._wiring.pins.values())[1:]
        for number in {gpio >> 1 & 7 for gpio in self._outputs if self._wiring.output != "relay"}:
            self._listen(pico.mcu.pwm.channels[number])

    @property
    def duty(self) -> float:
        """What the output gives now, from 0 to 1; from -1 for an H-bridge."""
        mcu = self.pico.mcu
        if self._wiring.output == "relay":
            return float(mcu.gpio[self._outputs[0]].value == GPIOPinState.HIGH)
        duty = 0.0
        for gpio, sign in zip(self._outputs, (1, -1), strict=False):
            pwm = mcu.pwm.channels[gpio >> 1 & 7]
            if pwm.csr & CSR_EN:
                duty += sign * min((pwm.cc >> 16 * (gpio & 1) & 0xFFFF) / (pwm.top + 1), 1.0)
        return duty

    def run_main(self, on_step: OnStep | None = None) -> Run:
        """Follow main.py to the scenario's end. `on_step` gets t, r, y, u and missed."""
        try:
            said = self.follow(_PROMPT, on_step)
            # A trip in the last moments leaves no time to tell of it.
            if self.done and self._read_k < self.k - 1:
                self.pico.run(_LAST_WORDS)
                said += self.pico.serial.read(self.pico.serial.in_waiting)
            words = said.decode(errors="replace").replace("\r\n", "\n")
            if trip := _TRIP.search(words):
                self.tripped = Trip(round(self._read_k * self.scenario.dt, 12), trip[1])
                self._close_periods(math.inf)
            elif not self.done:
                words = words.rpartition("MicroPython v")[0].strip()[-2000:]
                raise BoardError(f"main.py ended at t = {self.t:g}" + (f":\n{words}" if words else "."))
        except BoardError as error:
            error.run = self.result(stopped=str(error)) if self.k else None
            raise
        return self.result()

    def run_and_stop(self, on_step: OnStep | None = None) -> Run:
        """`run_main`. Then interrupt the program, and ask its guard how many readings were bad."""
        run = self.run_main(on_step)
        with suppress(BoardError):  # A program may ignore Ctrl-C.
            self.pico.repl.enter()
            self.pico.exec(_COUNT_BAD_READINGS)
            run.bad_readings = self.pico.repl.eval("_bad")
        return run

    def catch_up(self) -> None:
        """Bring the plant up to the chip's clock."""
        self._close_periods(self.pico.seconds)

    def follow(self, until: bytes, on_step: OnStep | None = None) -> bytes:
        """Run the chip to the scenario's end, or until its output ends with `until`. Returns that output."""
        pico, dt, self._on_step = self.pico, self.scenario.dt, on_step
        deadline = pico.seconds + _STARTUP + dt
        said = b""
        while not self.done and not said.endswith(until):
            pico.advance(max(dt, 1e-3))  # The pins' hooks keep the plant's time.
            said += pico.serial.read(pico.serial.in_waiting)
            self.catch_up()
            if self._start is None and pico.seconds > deadline:
                raise BoardError(f"the program never read the ADC on GPIO {self._wiring.adc_pin}.")
        return said

    def result(self, *, stopped: str | None = None, **more: Any) -> Run:
        lateness = np.array(self._lateness_us)
        details = {
            "mode": "emulated time",
            "pins": self._wiring.pins,
            "jitter_us": metrics.statistics(lateness - lateness.min(initial=0.0)),
        }
        notes = []
        if self.scenario.faults.latency or self.scenario.faults.loss:
            notes.append("faults.latency and faults.loss need a link, and did nothing on pins")
        told: dict[str, Any] = {"board": self._board, "warnings": notes, "details": details}
        run = super().result(stopped=stopped, **told | more)
        if self.tripped:  # The periods before the board had told of it
            run.missed[self._read_k :] = False
        return run

    def _on_conversion(self, channel: int) -> None:
        if channel == self._wiring.adc_pin - _FIRST_ADC_PIN:
            now, dt = self.pico.seconds, self.scenario.dt
            if self._start is None:
                self._start = now
            # The first sample may itself have been late, and the rest then look early.
            self._close_periods(now + max(dt / 4, min(dt / 2, _FIRST_LATE)))
            if not self.done:
                self._adc.channel_values[channel] = round(self.sample()[1] * 4095 / 65535)
                if self._read_k != self.k:
                    self._read_k, self._read_at = self.k, now
                    self._answered |= self._wiring.output == "relay"
                    if not self._endless:
                        self._lateness_us.append((now - self._start - self.t) * 1e6)
        self._convert(channel)

    def _listen(self, pwm: Any) -> None:
        write_register = pwm.write_register

        def on_write(offset: int, value: int) -> None:
            if offset == CHN_CC and self._start is not None:
                self.catch_up()
                latency_us = (self.pico.seconds - self._read_at) * 1e6
                if self._latched is not None and latency_us < _LEAD:
                    write_register(offset, value)
                    self._answer_last(latency_us + self.scenario.dt * 1e6)
                    return
                self._answered, self._latency_us = True, latency_us
            elif offset == CHN_CTR and value:  # Only a FastLoop does that. Its samples are the wraps.
                pwm.alarm_bottom.enable, self._latched = True, self.duty
            write_register(offset, value)

        pwm.write_register = on_write
        # Only the mean matters, and emulating each edge would take most of the time.
        for alarm in (pwm.alarm_a, pwm.alarm_b, pwm.alarm_bottom):
            alarm.enable = False

    def _answer_last(self, latency_us: float) -> None:
        """A FastLoop's next conversion starts before the wrap, so a write just after it is still in time."""
        self._latched = self.duty
        rows = self._recorder.columns(self.k)
        rows["missed"][-1:], rows["step_us"][-1:] = False, latency_us

    def _close_periods(self, now: float) -> None:
        """Close each period that has ended by `now`."""
        dt, (low, high) = self.scenario.dt, self.scenario.u_range
        while self._start is not None and not self.done and now - self._start >= self.t + dt:
            self.sample()
            self.take_commands()
            self._now.manual = None  # In manual mode too, the plant gets what the pin gives.
            t, y, missed = self.t, self.y, not (self._answered or self.tripped)
            span = (low, high) if self._wiring.output == "h-bridge" else (0, 1)
            duty = self.duty
            if self._latched is not None:
                duty, self._latched = self._latched, duty
            level = duty * max(-span[0], span[1])
            self.apply(to_counts(level, span), step_us=self._latency_us, missed=missed)
            self._answered, self._latency_us = False, math.nan
            if self._on_step:
                self._on_step(t, self.r, y, self.u, missed)
