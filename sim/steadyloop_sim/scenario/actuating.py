"""What a scenario's actuator gives the plant for the law's u. It runs the firmware's own code.

Numba compiles each `deliver` as it is.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

from steadyloop import HeatCool, SlowPWM, from_counts
from steadyloop.devices.min_drive import MinDrive
from steadyloop_sim.scenario.wiring import WiringTable

_switch, _divide, _shape = SlowPWM.switch, HeatCool.divide, MinDrive.shape


class Actuating(NamedTuple):
    """`deliver(device, counts, low, high)` takes one sample's u, and returns what the plant gets."""

    device: Any
    deliver: Callable[[Any, int, float, float], float]

    @property
    def words(self) -> list[Any]:
        """The device's own, and those of its two sides."""
        sides = (getattr(self.device, name, None) for name in ("heat", "cool"))
        return [getattr(each, "w", []) for each in (self.device, *sides)]


def actuating_of(wiring: WiringTable, dt: float, u_range: tuple[float, float]) -> Actuating | None:
    """A new one; or None if the plant gets u as it is. Raises the firmware's ValueError for a bad setting."""
    if wiring.output == "heat-cool":
        heat, cool = (
            SlowPWM(bool, **side, dt=dt) if side else SimpleNamespace(duty_u16=int) for side in wiring.sides
        )
        device = HeatCool(heat, cool, **wiring.heat_cool)
        device._suit(SimpleNamespace(_dt=dt, _u_range=u_range, law=None))
        return Actuating(device, _heat_cool)
    if wiring.output == "relay":
        return Actuating(SlowPWM(bool, **wiring.sides[0], dt=dt), _relay)
    return Actuating(MinDrive(wiring.min_drive, u_range), _at_least) if wiring.min_drive else None


def steady_drive(wiring: WiringTable, u_range: tuple[float, float], u: float) -> float:
    """What the plant gets on average, but for `min_drive`."""
    if wiring.output != "heat-cool":
        return u
    end, dead = u_range[u > 0], wiring.dead_zone or 0
    return end * min(wiring.pair("gain", 1)[u <= 0] * max(abs(u) - dead, 0) / (abs(end) - dead), 1)


def steepest(wiring: WiringTable, u_range: tuple[float, float]) -> float:
    """The most that the drive moves for each unit of u."""
    if wiring.output != "heat-cool":
        return 1.0
    sides = zip(wiring.pair("gain", 1), (u_range[1], -u_range[0]), strict=True)
    return max(gain * end / (end - (wiring.dead_zone or 0)) for gain, end in sides)


def _relay(device: Any, u: int, low: float, high: float) -> float:
    return high if _switch(device, u) else low


def _heat_cool(device: Any, u: int, low: float, high: float) -> float:
    level = _divide(device, u) / 65535
    return level * (high if level >= 0 else -low)


def _at_least(device: Any, u: int, low: float, high: float) -> float:
    counts = _shape(device, u)
    return 0.0 if counts == device.w[0] else from_counts(counts, (low, high))
