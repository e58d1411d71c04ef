"""A low-order model with dead time, and a scenario to start from."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from steadyloop_sim import rules
from steadyloop_sim.plants import Lags, Plant, TransferFunction
from steadyloop_sim.scenario import Scenario

Span = tuple[float, float]

# An input that stays within one of these is likely a duty cycle, which can go no further.
_FULL_SCALES = (1, 100, 255, 1023, 4095, 65535)
_STEPS = 2000  # of a scenario, roughly: fine enough for the loop, and quick to tune
_MOST_STEPS = 10_000  # where a short delay needs a finer period
_MOST_MS = 2.0
_MOST_OVERSHOOT = 20  # per cent
_WATCH = 20.0  # seconds that a run takes on the clock
_RATE = 250.0  # steps a second that any link holds


@dataclass(frozen=True)
class Model:
    """A linear model with dead time: y = y0 + gain e^(-delay s) / D(s) (u - u0), with D(s) = tau s + 1.

    Args:
        gain (y/u): The steady-state gain. If `integrating`, the output's slope per second for a unit input.
        tau (s): The time constant.
        delay (s): The dead time.
        tau2 (s): A second lag. Default: none.
        damping (ratio): For an underdamped plant: D(s) = tau^2 s^2 + 2 damping tau s + 1. Default: none.
        u0 (u): The input at rest. Default: 0.
        y0 (y): The output at rest. Default: 0.
        integrating (flag): D(s) = s (tau s + 1), where `tau` may be 0. Default: False.
        tau3 (s): A third lag. Default: none.
        lead (s): Multiplies the model by (lead s + 1). Default: none.
    """

    gain: float
    tau: float
    delay: float
    tau2: float | None = None
    damping: float | None = None
    u0: float = 0.0
    y0: float = 0.0
    integrating: bool = False
    tau3: float | None = None
    lead: float | None = None

    @property
    def shape(self) -> str:
        """In words."""
        if self.integrating:
            return "an integrator" + " and a lag" * bool(self.tau)
        lags = "two lags" if self.tau2 else "one lag"
        if self.damping:
            lags = ("a resonance" if self.damping < 0.7 else "a damped pair of lags") + " and a lag" * bool(
                self.tau3
            )
        lags = "three lags" if self.tau2 and self.tau3 else lags
        if self._tail_share:
            return f"a fast rise with a slow tail ({lags} and a lead)"
        return f"{lags} with {'a lead' if self.lead > 0 else 'an inverse response'}" if self.lead else lags

    @property
    def parameters(self) -> dict[str, float]:
        """The dynamics by name, without those that this order lacks."""
        names = ("gain", "tau", "tau2", "tau3", "damping", "lead", "delay")
        named = {name: getattr(self, name) for name in names}
        return {name: value for name, value in named.items() if value is not None}

    @property
    def settling_time(self) -> float:
        """About how long a step takes to come within 5 %."""
        if self.integrating:
            return math.inf
        if self._tail_share:
            tail = self.tau * math.log(20 * self._tail_share)
            return self.delay + max(tail, 3 * (self.tau2 or 0)) + 1.7 * (self.tau3 or 0)
        return self.delay + 3 * self.tau / (self.damping or 1) + 1.7 * ((self.tau2 or 0) + (self.tau3 or 0))

    @property
    def _tail_share(self) -> float:
        """The share of a step that comes slowly after a fast rise; 0 for any other shape."""
        if self.lead and self.tau2 and self.tau2 < self.lead < self.tau:
            return (self.tau - self.lead) / (self.tau - self.tau2)
        return 0.0

    def plant(self) -> Plant:
        """The model as a plant to simulate, to six digits."""
        point = {"delay": _tidy(self.delay), "u0": _tidy(self.u0, 9), "y0": _tidy(self.y0, 9)}
        if self.integrating:
            return TransferFunction([_tidy(self.gain)], [_tidy(self.tau), 1.0, 0.0], **point)
        if self.damping:
            den = np.polymul([self.tau**2, 2 * self.damping * self.tau, 1.0], [self.tau3 or 0.0, 1.0])
            num = self.gain * (self.lead or 0.0), self.gain
            return TransferFunction(list(map(_tidy, num)), list(map(_tidy, den)), **point)
        taus = [_tidy(tau) for tau in (self.tau, self.tau2, self.tau3) if tau]
        return Lags(_tidy(self.gain), taus, lead=_tidy(self.lead or 0.0), **point)

    def scenario(
        self,
        inputs: Span | None = None,
        name: str = "model",
        *,
        outputs: Span | None = None,
        period: float = 0.0,
        noise: float = 0.0,
        dt: float | None = None,
    ) -> Scenario:
        """A setpoint step and a load under a cautious PID, within what a test has shown.

        That is the range of its `inputs` and `outputs`, the `period` of its samples, and the `noise` on them.
        `dt` sets the loop's period.
        """
        if self.tau < period and not self.integrating:
            # The test could not tell this lag from a delay: allow for a sample of each.
            slowed = Model(self.gain, period, max(self.delay, period), u0=self.u0, y0=self.y0)
            return slowed.scenario(inputs, name, outputs=outputs, period=period, noise=noise, dt=dt)

        low, high = inputs or (self.u0 - 1, self.u0 + 1)
        reach = max(high - self.u0, low - self.u0, key=abs)
        crossing = (outputs[1] - outputs[0]) / abs(self.gain * reach) if outputs and self.integrating else 0
        finest, half = self._timing(max(period, dt or 0), crossing)
        dt = dt or finest
        # A simulation delays by whole samples. Where that shows, err towards the longer delay.
        delay, samples = self.delay, self.delay / dt
        if abs(round(samples) - samples) > samples / 20:
            delay = math.ceil(samples - 0.25) * dt

        # How far y moves for a unit of u: in the end, or for an integrator before the loop has answered.
        sway = self.gain * (2 * self._closed_loop_tau(dt) if self.integrating else 1)
        setpoint = self.y0 + 0.6 * sway * reach
        u_range = _actuator_range(low, high)
        if self.integrating and min(self.u0 - u_range[0], u_range[1] - self.u0) < abs(reach) / 4:
            u_range = _rounded_out(self.u0 - abs(reach), self.u0 + abs(reach))  # It must be driven back.
        bottom, top = sorted(self.y0 + sway * (u - self.u0) for u in u_range)
        if outputs:
            span = outputs[1] - outputs[0]
            setpoint = min(max(setpoint, outputs[0] + span / 5), outputs[1] - span / 5)
            if abs(setpoint - self.y0) < span / 50:
                setpoint = (outputs[0] + outputs[1]) / 2
            bottom = min(max(bottom, outputs[0] - span), outputs[0], self.y0)
            top = max(min(top, outputs[1] + span), outputs[1], self.y0)
        step = setpoint - self.y0
        margin = (top - bottom) * (0.75 if self.damping else 0.25)

        data = {
            "name": name,
            "dt": dt,
            "duration": 2 * half,
            "speed": _tidy(min(max(1.0, 2 * half / _WATCH), _RATE * dt), 2),
            "plant": replace(self, delay=delay).plant().to_dict(),
            "controller": {
                "law": "pid",
                **{key: _tidy(value, 4) for key, value in self._gains(dt).items()},
                "y_range": _rounded_out(bottom - margin, top + margin),
                "u_range": u_range,
            },
            "sensor": {"noise": _tidy(noise, 2)} if noise > (top - bottom) / 65535 else {},
            "event": [
                {"t": 0.0, "setpoint": _near(setpoint, step)},
                {
                    "t": half,
                    "load": _tidy(-math.copysign(min(abs(step / sway), abs(reach)), step / sway) / 4, 2),
                },
            ],
            "expect": {
                "overshoot": _MOST_OVERSHOOT + round(300 * noise / abs(step)),
                "final_error": _tidy(abs(step) / 50 + 3 * noise, 2),
                "ms": _MOST_MS,
            },
        }
        return Scenario.from_dict(data, source=name)

    def _timing(self, period: float, crossing: float) -> tuple[float, float]:
        """The loop's period, which is never under the test's, and the time that each event is given.

        `crossing` is how long an integrator takes, at the input tested, to cross the outputs seen.
        """
        rest = 25 * self._closed_loop_tau(period) + crossing if self.integrating else 2 * self.settling_time
        half = _round_up(max(rest + 10 * self.delay, 60 * period))
        fine = min(2 * half / _STEPS, max(self.delay / 4, 2 * half / _MOST_STEPS) if self.delay else math.inf)
        if self.lead and self.tau2:  # The loop works on the fast rise, however long the tail is.
            fine = min(fine, max(self.tau2 / 20, 2 * half / _MOST_STEPS))
        return max(_round_down(fine, (1, 2, 5)), _tidy(period, 2)), half

    def _closed_loop_tau(self, dt: float) -> float:
        """SIMC's speed, slowed where the delay is so short that its own would only amplify noise."""
        slowest = self.tau if self.integrating else self.tau / 3
        return max(1.5 * (self.delay + dt / 2), slowest, 5 * dt) or 1.0

    def _gains(self, dt: float) -> dict[str, Any]:
        """Skogestad's SIMC."""
        if self.lead or self.tau3:
            # A lead shortens the lags. An inverse response and a third lag act as dead time.
            lead, tau2 = self.lead or 0.0, self.tau2 or 0.0
            plain = replace(self, lead=None, tau3=None, delay=self.delay + (self.tau3 or 0) - min(lead, 0))
            if lead > 0 and not self.damping:
                gain, tau = self.gain * max(1, lead / self.tau), max(self.tau + tau2 - lead, tau2)
                plain = replace(plain, gain=gain, tau=tau, tau2=None)
            return plain._gains(dt)
        delay = self.delay + dt / 2  # The hold adds half a sample.
        closed_loop_tau = self._closed_loop_tau(dt)
        if self.damping:
            # Internal model control: the PID's zeros cancel the two poles.
            ki = 1 / (self.gain * (max(closed_loop_tau, 2 * self.tau) + delay))
            return {
                "kp": 2 * self.damping * self.tau * ki,
                "ki": ki,
                "kd": self.tau**2 * ki,
                "tf": self.tau / 10,
            }
        gain, tau, second = self.gain, max(self.tau, dt), self.tau2 or 0.0
        if self.integrating:
            (gain, tau), second = rules.as_lag(self.gain, closed_loop_tau), self.tau
        pi = rules.simc(gain, tau, delay, closed_loop_tau=closed_loop_tau)
        # A second lag is cancelled by a derivative in series.
        second *= second > 5 * dt
        gains = {"kp": pi.kp + pi.ki * second, "ki": pi.ki, "kd": pi.kp * second}
        # On an integrator, the full setpoint in the P term always overshoots.
        return {**gains, "weight": 0.5} if self.integrating else gains


def _actuator_range(low: float, high: float) -> list[float]:
    """The tested range and as much again each way, but not through zero or past a likely full scale."""
    floor, ceiling = _rounded_out(2 * low - high, 2 * high - low)
    if low >= 0:
        floor, ceiling = max(floor, 0), min([ceiling, *(scale for scale in _FULL_SCALES if scale >= high)])
    elif high <= 0:
        ceiling = min(ceiling, 0)
    return [float(floor), float(ceiling)]


def _tidy(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}") + 0.0


def _near(value: float, scale: float) -> float:
    """A round number within a hundredth of `scale`."""
    return round(value, 2 - math.floor(math.log10(abs(scale)) + 0.3)) + 0.0


def _rounded_out(low: float, high: float) -> list[float]:
    unit = _round_down((high - low) / 10, (1, 5))
    return [_tidy(math.floor(low / unit + 1e-6) * unit, 12), _tidy(math.ceil(high / unit - 1e-6) * unit, 12)]


def _round_down(value: float, leads: tuple[int, ...]) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return _tidy(decade * max(lead for lead in leads if lead * decade <= value * (1 + 1e-9)))


def _round_up(value: float) -> float:
    decade = _round_down(value, (1,))
    return _tidy(decade * math.ceil(value / decade))
