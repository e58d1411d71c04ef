"""A relay test's settings: those that the user gives, and the rest from the scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from steadyloop.loops.autotuner import Relay
from steadyloop_host.pins.rehearsal import acts_in_reverse, rehearse, ripple
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.linear.small_signal import NotLinear, small_signal
from steadyloop_sim.scenario import Scenario

__all__ = ["Settings", "choose_settings"]

_SWING = 0.1  # of u_range, to each side
_TIMEOUT = 3  # times the scenario's duration
_LONGEST_TEST = 3_000_000  # samples, as the firmware has it


@dataclass(frozen=True)
class Settings:
    """`keywords` are `Relay`'s; `scenario` has that relay as its controller, and one event: the setpoint."""

    setpoint: float
    keywords: dict[str, Any]
    scenario: Scenario


def choose_settings(
    scenario: Scenario,
    *,
    setpoint: float | None,
    u_limits: Sequence[float] | None,
    y_limits: Sequence[float] | None,
    hysteresis: float | None,
    timeout: float | None,
    reverse: bool | None,
    patience: float | None = None,
    safe: float | None,
    least_hysteresis: float,
) -> Settings:
    """Fill in each setting that is None. `least_hysteresis`, a share of `y_range`, bounds the default."""
    (y_low, y_high), (u_low, u_high) = scenario.y_range, scenario.u_range
    if y_limits is None:
        y_limits = (scenario.guard and scenario.guard.y_limits) or scenario.y_range
    y_limits = checks.interval("y_limits", y_limits)
    if setpoint is None:
        setpoint = next(iter(scenario.setpoints), None)
    if setpoint is None:
        raise InputError("the scenario has no setpoint to oscillate about; give one with --setpoint")
    setpoint = checks.number("setpoint", setpoint)
    chosen = hysteresis is not None
    if not chosen:
        hysteresis = max(3 * scenario.sensor.noise, scenario.resolution, least_hysteresis * (y_high - y_low))
    hysteresis = checks.number("hysteresis", hysteresis, least=0)
    if (
        not max(y_limits[0], y_low)
        < setpoint - hysteresis
        <= setpoint + hysteresis
        < min(y_limits[1], y_high)
    ):
        raise InputError(
            f"setpoint is {setpoint:g} and hysteresis {hysteresis:g}, which leaves y no room within "
            f"[{y_limits[0]:g}, {y_limits[1]:g}]; move the setpoint inside with --setpoint"
        )
    if timeout is None:
        timeout = min(_TIMEOUT * scenario.duration, _LONGEST_TEST * scenario.dt)

    test = scenario.replace(events=[{"t": 0.0, "setpoint": setpoint}], expect={}, tune={}, guard=None)
    if reverse is None:
        reverse = acts_in_reverse(test)
    if u_limits is None:
        try:
            holding = small_signal(test.plant, test.dt, setpoint, test.u_range).u
        except NotLinear:
            u = rehearse(test, reverse).u
            holding = u[len(u) // 2 :].mean()
        swing = _SWING * (u_high - u_low)
        u_low, u_high = scenario.controller.get("limits", scenario.u_range)
        holding = min(max(float(f"{holding:.3g}"), u_low), u_high)
        u_limits = max(holding - swing, u_low), min(holding + swing, u_high)
    u_limits = checks.interval("u_limits", u_limits)
    if not chosen:  # Or the ripple would switch the test's relay.
        hysteresis += ripple(test, min(max(sum(u_limits) / 2, u_low), u_high))
    keywords: dict[str, Any] = {
        "timeout": timeout,
        "u_limits": u_limits,
        "y_limits": y_limits,
        "hysteresis": hysteresis,
        "reverse": reverse,
        "safe": safe,
        "patience": patience,
        "dt": scenario.dt,
        "y_range": scenario.y_range,
        "u_range": scenario.u_range,
    }
    try:
        relay = Relay(**keywords)
    except ValueError as error:
        raise InputError(str(error)) from None
    return Settings(setpoint, keywords, test.replace(controller=relay, duration=timeout + 4 * scenario.dt))
