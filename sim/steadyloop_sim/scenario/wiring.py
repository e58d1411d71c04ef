"""A scenario's [wiring]: its pins, and what drives the actuator."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.scenario.sensors import BUSES
from steadyloop_sim.scenario.tables import Table

SENSOR_PINS = tuple(key for keys in BUSES.values() for key in keys)
PINS = (*SENSOR_PINS, "pwm", "pwm_back", "cool")
_HEAT_COOL = ("gain", "dead_zone", "min_on", "min_off", "start_delay")  # keywords of HeatCool
# Each output, and the keys that go with it
OUTPUTS = {
    "pwm": ("min_drive",),
    "relay": ("window", "least"),
    "h-bridge": ("pwm_back", "min_drive"),
    "heat-cool": ("cool", "window", "least", *_HEAT_COOL),
}

Sides = (
    float | tuple[float, ...] | None
)  # for "heat-cool": one number for both, or the heater's and the cooler's


@dataclass(frozen=True)
class WiringTable(Table):
    """How the loop is wired, for `export` and `--pins`. Their options take precedence.

    Every kind of run drives the plant as the board would, so y shows a relay's ripple. The other parameters
    are as in `steadyloop.HeatCool`.

    Args:
        board (text): "pico", "pico2", "esp32", "esp32-s3" or "esp32-c3". Default: "pico".
        adc (GPIO): The pin of an analog sensor. Default: the board's.
        pwm (GPIO): The output: a PWM, a relay, an H-bridge's forward pin or the heater. Default: the board's.
        pwm_frequency (Hz): From 10 to 1,000,000. Default: 20000.
        safe (u): The output while the loop is stopped or tripped. Default: 0, or the nearest end of
            `u_range`.
        pwm_back (GPIO): An H-bridge's backward pin. Default: `pwm` + 1.
        output (text): "pwm" or "relay"; or, if `u_range` spans 0, "h-bridge" or "heat-cool". There "relay"
            with a safe output of 0 means "heat-cool". Default: "pwm".
        window (s): A relay's cycle time, which it requires. With "heat-cool" it may be a pair, and a side
            with 0 or none is a PWM. Default: none.
        least (s): A relay's minimum on time and off time; with "heat-cool" it may be a pair. Default: 0.
        watchdog (s): The chip resets after this time without a sample. From 0.5 to 8.3, and at least twice
            `dt`. Default: none.
        sck (GPIO): The SPI clock of a thermocouple converter. Default: the board's.
        miso (GPIO): Its data. Default: the board's.
        mosi (GPIO): The unused output of that bus. Default: `sck` + 1 on a Pico.
        cs (GPIO): Its chip select. Default: the board's.
        onewire (GPIO): The data pin of a DS18B20. Default: the board's.
        phase_a (GPIO): An encoder's phase A. Default: the board's.
        phase_b (GPIO): Its phase B. Default: the board's.
        cool (GPIO): The cooler's pin. Default: `pwm` + 1.
        min_drive (u): A PWM or an H-bridge is off, or at least this. Default: 0.
        store (path): A file on the board for the saved settings. Default: none.
    """

    board: str | None = None
    adc: int | None = None
    pwm: int | None = None
    pwm_frequency: int | None = None
    safe: float | None = None
    _: KW_ONLY
    pwm_back: int | None = None
    output: str = "pwm"
    window: Sides = None
    least: Sides = None
    watchdog: float | None = None
    sck: int | None = None
    miso: int | None = None
    mosi: int | None = None
    cs: int | None = None
    onewire: int | None = None
    phase_a: int | None = None
    phase_b: int | None = None
    cool: int | None = None
    min_drive: float | None = None
    gain: Sides = None
    dead_zone: float | None = None
    min_on: Sides = None
    min_off: Sides = None
    start_delay: float | None = None
    store: str | None = None

    def __post_init__(self) -> None:
        self._check(checks.optional(checks.string), "board", "store")
        self._check(checks.optional(checks.whole), *PINS, "pwm_frequency")
        self._check(checks.choice, "output", options=OUTPUTS)
        self._check(checks.optional(checks.number), "watchdog", above=0)
        self._check(checks.optional(checks.number), "min_drive", "dead_zone", "start_delay", least=0)
        self._check(checks.optional(checks.number), "safe")
        self._check(checks.optional(_sides), "window", "least", "gain", "min_on", "min_off")
        if self.store == "" or (self.store or "").endswith((".py", "/")):
            raise InputError(f"store is '{self.store}'; name a file for the board, such as settings.json")
        if self.window == 0:
            raise InputError("window is 0; make it greater than 0")
        self._check_together()

    @property
    def sides(self) -> list[dict[str, float]]:
        """The keywords of the relay's `SlowPWM`, and of the cooler's. They are empty for a PWM."""
        times = zip(self.pair("window", 0), self.pair("least", 0), strict=True)
        return [{"window": window, "least": least} if window else {} for window, least in times]

    @property
    def heat_cool(self) -> dict[str, Any]:
        """The keywords of `HeatCool`."""
        return {key: getattr(self, key) for key in _HEAT_COOL if getattr(self, key) is not None}

    @property
    def longest_window(self) -> float:
        """The seconds in which the slowest relay goes on and off once; 0 if there is none."""
        cycles = zip(self.pair("min_on", 0), self.pair("min_off", 0), strict=True)
        return max(*self.pair("window", 0), *map(sum, cycles))

    def pair(self, key: str, default: float) -> tuple[float, ...]:
        """For the heater and the cooler."""
        value = default if getattr(self, key) is None else getattr(self, key)
        return value if isinstance(value, tuple) else (value, value)

    def _check_together(self) -> None:
        for key, value in self.to_dict().items():
            owners = [output for output, keys in OUTPUTS.items() if key in keys]
            if owners and self.output not in owners:
                raise InputError(f'{key} goes with output = "{owners[0]}"; set that, or leave {key} out')
            if isinstance(value, list) and self.output != "heat-cool":
                raise InputError(f'{key} has two numbers, which goes with output = "heat-cool"; give one')
        if self.window is None and (self.output == "relay" or self.least):
            raise checks.missing(["window"], "add the seconds in which the relay switches on and off once")


def _sides(key: str, value: Any) -> Sides:
    if not isinstance(value, list | tuple):
        return checks.number(key, value, least=0, most=1e12)
    if len(value) != 2:
        raise InputError(f"{key} is {checks.shown(value)}; write one number, or two as [heater, cooler]")
    return checks.number_list(key, value, least=0, most=1e12)
