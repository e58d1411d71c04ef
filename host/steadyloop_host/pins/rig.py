"""A scenario's plant, wired to the pins of the emulated Pico."""

import dataclasses
import math
from array import array
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from steadyloop import to_counts
from steadyloop.loops.fast_sampler import _LEAD
from steadyloop_host.boards import EMULATED
from steadyloop_host.devices import GPIODevice, sensor_model
from steadyloop_host.devices.analog import FIRST_ADC_PIN
from steadyloop_host.emulator import Pico
from steadyloop_host.pins.taps import Outputs, first_sample_age
from steadyloop_host.pins.wiring import Wiring, wired
from steadyloop_host.session.loop import OnStep
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.runs import metrics
from steadyloop_sim.runs.result import Run
from steadyloop_sim.runs.rig import Rig
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.sensing import ADC_BITS, Sensing, aged

_FIRST_LATE = 60e-6  # seconds
_LONGEST_LEAD = 1e-3
_HISTORY = 2.0  # seconds of y that a part may look back on


class PinRig(Rig):
    """It keeps to the chip's clock, and never waits. Its time starts at the program's first sample.

    Each period it takes the mean of the PWM as last set, the level of a relay's pin, or the `u` of one of
    `devices`. A period in which the output was not written (with a relay: nor the sensor read) is a missed
    deadline. A FastLoop's PWM period is its own, so its duty acts a period later. Events for the controller,
    and the guard, are the program's business.
    """

    def __init__(
        self,
        pico: Pico,
        scenario: Scenario,
        wiring: Wiring,
        *,
        endless: bool = False,
        devices: Sequence[GPIODevice] = (),
    ) -> None:
        scenario = wired(scenario, wiring)
        self.pico, self.mcu, self._wiring = pico, pico.mcu, Wiring.of(scenario)
        if self._wiring.bus == "adc":
            bits = min(scenario.sensor.bits, ADC_BITS)
            scenario = scenario.replace(sensor=dataclasses.replace(scenario.sensor, bits=bits))
        super().__init__(scenario, endless=endless)
        self._actuator = self.bad_readings = None  # The board has its own.
        if self._wiring.bus != "adc":
            self._now.pace = Sensing(every=1)  # The part's model keeps its own pace.
        self._on_step: OnStep | None = None
        version, machine = pico.repl.eval(
            "(lambda i: (i.version, i._machine))(__import__('sys').implementation)"
        )
        self._board = {"kind": EMULATED, "runtime": "MicroPython {}.{}.{}, ".format(*version) + machine}

        self._start: float | None = None  # of period 0, on the chip's clock. Its sample comes `_lead` later.
        self._lead = 0.0
        self._read_at = self._latency_us = math.nan
        self._read_k = self._active_k = -1  # the last periods with a reading, and with that or a write
        self._answered = self._updating = False
        self._cycles = 0  # of a reading and then a write, before the start
        self._given_u: float | None = None
        self._both_on: float | None = None
        self._lateness_us = array("d")
        self._felt = deque([self.y], max(int(_HISTORY / scenario.dt), 1) + 2)

        self._has_relay = any(self._wiring.switched)
        self._pins = Outputs(self.mcu, self._wiring, self._on_write)
        own = [sensor_model(scenario, self._wiring.sensor_pins)] if scenario.sensing.driver else []
        check_devices(self._wiring, devices, own)
        self._devices = [*own, *devices]
        self._alarm = self.mcu.clock.create_alarm(self._on_period)
        if not own:
            self._convert, self.mcu.adc.on_adc_read = self.mcu.adc.on_adc_read, self._on_conversion
        for device in self._devices:
            device.attach(self)
            self._given_u = self._given_u if device.u is None else device.u
        self._update_devices()

    @property
    def duty(self) -> float:
        """What the output gives now, from 0 to 1; from -1 for an H-bridge, or a heater and a cooler."""
        return self._pins.duty

    @property
    def fault(self) -> str | None:
        return self._now.reported(self._sampled)

    def read(self, at: float | None = None) -> float:
        """For a part: y with its noise and faults, now or at an earlier time of the chip's."""
        if not self._updating:
            self.catch_up()
            self._note_reading()
        if at is None or self._start is None:
            return self._felt[-1]
        age = self._sampled - (at - self._start - self._lead) / self.scenario.dt
        return aged(self._felt, len(self._felt) - 1, max(age, 0))

    def write(self, u: float) -> None:
        """For a part that drives the plant."""
        self._on_write(lambda: setattr(self, "_given_u", u))

    def catch_up(self) -> None:
        """Bring the plant up to the chip's clock."""
        if not self._updating:
            self._close_periods(self.pico.seconds)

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
        if self._both_on is not None:
            stopped = stopped or f"the heater and the cooler were both on at t = {self._both_on:g}"
        told: dict[str, Any] = {"board": self._board, "warnings": notes, "details": details}
        return super().result(stopped=stopped, **told | more)

    def _slide(self, r: int, wraps: int) -> None:
        """The rig follows a profile or a move only to know r."""

    def _steering_trips(self, cause: str) -> None:
        """The board tells of its own trips."""

    def _sense(self, gain: float, error: float) -> None:
        if self.k >= self._sensing.first and self._sensing.reads_at(self.k):  # for the trace
            super()._sense(gain, error)

    def _update_devices(self) -> None:
        if self._devices and not self.done:
            self.sample()
            gain, error = self._effect
            felt = gain * self.y + error if math.isfinite(error) else self._felt[-1]
            self._felt.extend([felt] if self.k else [felt] * len(self._felt) * 2)
            self._updating = True
            try:
                for device in self._devices:
                    device.update()
            finally:
                self._updating = False

    def _begin(self, sample_at: float, lead: float) -> None:
        self._start, self._lead = sample_at - lead, lead
        if self._devices:
            self._on_period()

    def _on_period(self) -> None:
        self.catch_up()
        if self._start is not None and not self.done:
            end = self._start + self.t + self.scenario.dt
            self._alarm.schedule((end - self.pico.seconds) * 1e9 + 10)

    def _on_conversion(self, channel: int) -> None:
        if channel == self._wiring.adc_pin - FIRST_ADC_PIN:
            now, dt = self.pico.seconds, self.scenario.dt
            if self._start is None:
                self._begin(now, 0.0)
            # The first sample may itself have been late, and the rest then look early.
            self._close_periods(now + max(dt / 4, min(dt / 2, _FIRST_LATE)))
            if not self.done:
                self.mcu.adc.channel_values[channel] = round(self.sample()[1] * 4095 / 65535)
                self._note_reading()
        self._convert(channel)

    def _note_reading(self) -> None:
        now = self.pico.seconds
        if self._start is None:
            self._read_at = now
        elif self._read_k != self.k and not self.done:
            self._read_k, self._active_k, self._read_at = self.k, self.k, now
            self._answered |= self._has_relay
            if not self._endless:
                self._lateness_us.append((now - self._start - self._lead - self.t) * 1e6)

    def _on_write(self, write: Callable[[], None]) -> None:
        self.catch_up()
        write()
        if self._start is None and self._devices and not self._updating:
            self._look_for_first_sample()
        if self._start is None:
            return
        latency_us = (self.pico.seconds - self._read_at) * 1e6
        if self._pins.latched is not None and latency_us < _LEAD:
            # A FastLoop's next conversion starts before the wrap, so a write just after it is still in time.
            self._pins.latched, rows = self.duty, self._recorder.columns(self.k)
            rows["missed"][-1:], rows["step_us"][-1:] = False, latency_us + self.scenario.dt * 1e6
            return
        self._answered = True
        if self._read_k == self.k or not self._devices:
            self._latency_us = latency_us
        if self._devices:
            self._active_k = self.k

    def _look_for_first_sample(self) -> None:
        """A program with a loop of its own is known by a second reading and write, or by its drive."""
        scenario, now = self.scenario, self.pico.seconds
        age = first_sample_age(self.mcu, scenario.dt)
        self._cycles += not math.isnan(self._read_at)
        rests = (0 if self._given_u is not None else self._drive(0.0), scenario.safe_output)
        drives = min(abs(self._drive(self.duty) - rest) for rest in rests) > np.ptp(scenario.u_range) / 1000
        if age is None and (drives or self._cycles > 1):
            age = min(np.nan_to_num(now - self._read_at), scenario.dt / 2)
        self._read_at = math.nan
        if age is not None:
            least = min(scenario.dt / 8, _LONGEST_LEAD)
            self._begin(now - age, max(least, *(device.lead * scenario.dt for device in self._devices)))

    def _drive(self, duty: float) -> float:
        """What the plant gets, in u's units."""
        low, high = self.scenario.u_range
        if self._given_u is not None:
            return self._given_u
        if self._wiring.output == "h-bridge":
            return duty * max(-low, high)
        if self._wiring.output == "heat-cool":
            return duty * (high if duty > 0 else -low)
        return low + duty * (high - low)

    def _close_periods(self, now: float) -> None:
        """Close each period that has ended by `now`."""
        dt, pins = self.scenario.dt, self._pins
        while self._start is not None and not self.done and now - self._start >= self.t + dt:
            self.sample()
            self.take_commands()
            self._now.manual = None  # In manual mode too, the plant gets what the pin gives.
            t, y, missed, duty = self.t, self.y, not (self._answered or self.tripped), self.duty
            if pins.latched is not None:
                duty, pins.latched = pins.latched, duty
            if self._wiring.output == "heat-cool" and self._both_on is None and all(pins.sides):
                self._both_on = t
            u = to_counts(self._drive(duty), self.scenario.u_range)
            self.apply(u, step_us=self._latency_us, missed=missed)
            self._answered, self._latency_us = False, math.nan
            self._update_devices()
            if self._on_step:
                self._on_step(t, self.r, y, self.u, missed)


def check_devices(wiring: Wiring, devices: Sequence[GPIODevice], own: Sequence[GPIODevice] = ()) -> None:
    """Refuse a user's part that is none, or that is on another's pin."""
    if not isinstance(devices, list | tuple):
        raise InputError(f"devices is a {type(devices).__name__}; give a list of models")
    # The profile's own pins for the ADC and the output are only defaults, and may well be unused.
    taken = {gpio: ("wiring", job) for job, gpio in wiring.pins.items() if getattr(wiring, job) is not None}
    addresses = set()
    for device in (*own, *devices):
        name = type(device).__name__ if device not in own else "wiring"
        if not (isinstance(device, GPIODevice) and hasattr(device, "pins")):
            raise InputError(
                f"devices has {device!r}; give an object of a GPIODevice, SPIDevice or I2CDevice, whose "
                "constructor has been given its pins"
            )
        for job, gpio in device.pins.items():
            other, its_job = taken.get(gpio, (None, job))
            if other and device not in own and not (its_job == job and job in device.shared):
                raise InputError(f"{other}.{its_job} and {name}.{job} are both GPIO {gpio}; move one of them")
            taken[gpio] = name, job
        if (place := (device.pins.get("sda"), getattr(device, "address", None))) in addresses and all(
            place[1:]
        ):
            raise InputError(
                f"two parts on GPIO {place[0]} have the address {place[1]:#x}; give each its own"
            )
        addresses.add(place)
