"""What every model of a part has: its pins, the plant's y, the chip's clock, and a way to drive the plant."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Protocol, Self

from rp2040py.gpio_pin import GPIOPinState

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.scenario import Scenario

_LAST_GPIO = 29
_PIO_STEPS = 16  # that a state machine may take to answer an edge
_PIO_CYCLES = 256


class Bench(Protocol):
    """What a part needs of the rig."""

    @property
    def mcu(self) -> Any: ...
    @property
    def fault(self) -> str | None: ...
    def read(self, at: float | None = None) -> float: ...
    def write(self, u: float) -> None: ...


class GPIODevice:
    """A model of a part on plain pins of the emulated Pico. Subclass it, and override `edge` or `update`.

    Args:
        **pins (GPIO): Each becomes an attribute: `GPIODevice(trigger=6, echo=7)` has `self.echo`.

    Attributes:
        t (s): The chip's clock.
        y (y): The plant's output, with the scenario's noise and faults. A sensor reads it.
        u (u): An actuator sets it. It then drives the plant, in place of the scenario's output pins.
    """

    lead = 0.0  # the part of a period by which `update` must come before the sample, if it needs that time
    shared: tuple[str, ...] = ()  # pins of a bus, which other parts may be on too

    def __init__(self, **pins: int) -> None:
        with checks.within(f"{type(self).__name__}: "):
            self.pins = {name: checks.whole(name, gpio, most=_LAST_GPIO) for name, gpio in pins.items()}
            if len(set(self.pins.values())) < len(pins):
                raise InputError(f"its pins are {self.pins}; give each a GPIO of its own")
        vars(self).update(self.pins)

    @classmethod
    def of(cls, scenario: Scenario, pins: Mapping[str, int]) -> Self:
        """For one of our own models: the scenario's sensor."""
        return cls(**pins)

    @property
    def t(self) -> float:
        """The chip's clock, in seconds."""
        return self._bench.mcu.clock.nanos / 1e9

    @property
    def y(self) -> float:
        """The plant's output, with the scenario's noise and faults."""
        return self._bench.read()

    def y_at(self, t: float) -> float:
        """The plant's output at an earlier time.

        Args:
            t (s): The time on the chip's clock, up to 2 s ago.
        """
        return self._bench.read(t)

    @property
    def fault(self) -> str | None:
        """The type of the scenario's fault, if its sensor's driver can see that."""
        return self._bench.fault

    @property
    def u(self) -> float | None:
        """Set it, in u's units, to drive the plant in the place of the scenario's output pins."""
        return vars(self).get("_u")

    @u.setter
    def u(self, value: float) -> None:
        self._u = checks.number(f"{type(self).__name__}.u", value)
        if "_bench" in vars(self):
            self._bench.write(self._u)

    def edge(self, pin: int, level: int) -> None:
        """Override it: called when the chip changes one of the part's pins.

        Args:
            pin (GPIO): The pin.
            level (0 or 1): Its new level.
        """

    def update(self) -> None:
        """Override it: called just before each sample, with a new y, and once before the chip starts."""

    def level(self, pin: int) -> int:
        """0 while the chip drives a pin low, and else 1, as with a pull-up.

        Args:
            pin (GPIO): The pin.
        """
        return int(self._bench.mcu.gpio[pin].value != GPIOPinState.LOW)

    def drive(self, pin: int, level: int | None) -> None:
        """Set one of the chip's inputs.

        Args:
            pin (GPIO): The pin.
            level (0 or 1): Its level, or None to release it.
        """
        mcu, level = self._bench.mcu, level if level is None else int(bool(level))
        if self._driven.get(pin) == level:  # The emulator takes every call for an edge.
            return
        self._driven[pin] = level
        if level is None:
            mcu.gpio[pin].release_input()
        else:
            mcu.gpio[pin].set_input_value(bool(level))
        # The emulator steps a state machine with each of the core's instructions, so not while that sleeps.
        for pio in mcu.pio if mcu.core.waiting else ():
            for _ in range(0 if pio.stopped else _PIO_STEPS):
                pio.advance(_PIO_CYCLES)

    def after(self, seconds: float, function: Callable[..., object], *arguments: Any) -> None:
        """Call a function later, by the chip's clock.

        Args:
            seconds (s): The delay.
            function (function): What to call.
            *arguments (any): Its arguments.
        """
        self._bench.mcu.clock.create_alarm(partial(function, *arguments)).schedule(seconds * 1e9)

    def attach(self, bench: Bench) -> None:
        """The rig calls this once, before the chip starts."""
        self._bench = bench
        self._driven: dict[int, int | None] = {}
        for gpio in self.pins.values():
            bench.mcu.gpio[gpio].add_listener(partial(self._moved, gpio))

    def _moved(self, pin: int, now: GPIOPinState, before: GPIOPinState) -> None:
        if (now == GPIOPinState.LOW) != (before == GPIOPinState.LOW):
            self._edge(pin, int(now != GPIOPinState.LOW))

    def _edge(self, pin: int, level: int) -> None:
        """A bus takes its own edges here."""
        self.edge(pin, level)

    def _has_function(self, function: int, *pins: int) -> bool:
        """Whether the chip has given these pins to that kind of peripheral."""
        return all(self._bench.mcu.gpio[pin].function_select == function for pin in pins)

    def _answer(self, data: Any) -> bytes:
        try:
            if not isinstance(data, int):
                return bytes(data)
        except (TypeError, ValueError):
            pass
        raise InputError(f"{type(self).__name__}.reply gave {checks.shown(data)}; return bytes")
