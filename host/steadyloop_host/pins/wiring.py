"""Which pins carry y and u on a board, and what is wrong or unwise in that choice."""

from dataclasses import dataclass, field
from typing import Any, Self

from steadyloop_host.boards.profiles import Profile, load_profile, rp2_spi_pins
from steadyloop_host.pins.set_up import SetUp, write_arguments
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.sensors import BUSES, TYPES
from steadyloop_sim.scenario.wiring import OUTPUTS, PINS, SENSOR_PINS, WiringTable

__all__ = ["Wiring", "on_board", "wired"]

_LONGEST_WATCHDOG = 8.3  # seconds: the RP2040's, which is the shortest
_SECOND_PIN = {"h-bridge": "pwm_back", "heat-cool": "cool"}
_BESIDE = {"pwm_back": "pwm", "cool": "pwm", "mosi": "sck"}  # By default each is the GPIO after that.


@dataclass(frozen=True)
class Wiring(WiringTable):
    """The keys of a scenario's [wiring], for `export`, `run_on_pins` and `autotune`.

    Whatever is left at its default comes from the scenario. The other parameters are as in `WiringTable`.

    Args:
        bus (text): The sensor's bus, which the scenario sets. Default: "adc".
    """

    board: str = "pico"
    pwm_frequency: int = 20_000
    bus: str = field(default="adc", kw_only=True)  # that of the scenario's sensor

    def _check_together(self) -> None:
        """Against the board. An output's keys may be in the scenario, which checks them in `wired`."""
        for name in PINS:
            checks.optional(checks.whole)(name, getattr(self, name), most=48)
        checks.whole("pwm_frequency", self.pwm_frequency, least=10, most=1_000_000)
        checks.optional(checks.number)("watchdog", self.watchdog, least=0.01, most=_LONGEST_WATCHDOG)
        jobs: dict[int, str] = {}
        for job, gpio in self.pins.items():
            if jobs.setdefault(gpio, job) != job:
                raise InputError(f"{jobs[gpio]} and {job} are both GPIO {gpio}; give each a pin of its own")

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        return cls(**scenario.wiring.to_dict(), bus=TYPES[scenario.sensor.type].bus)

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in super().to_dict().items() if key != "bus"}

    @property
    def profile(self) -> Profile:
        return load_profile(self.board)

    @property
    def adc_pin(self) -> int:
        return self._pin("adc")

    @property
    def pwm_pin(self) -> int:
        return self._pin("pwm")

    @property
    def pins(self) -> dict[str, int]:
        """The GPIO of each job."""
        return self.sensor_pins | self.output_pins

    @property
    def sensor_pins(self) -> dict[str, int]:
        bus = next((bus for bus, keys in BUSES.items() if keys.keys() & self.to_dict().keys()), self.bus)
        # A Pico's SPI block takes a pin for sending, whether or not anything listens.
        sck = self._pin("sck")
        sends = (self.profile.port == "rp2" and sck in rp2_spi_pins("sck", sck)) or self.mosi is not None
        return {job: self._pin(job) for job in BUSES[bus] if sends or job != "mosi"}

    @property
    def output_pins(self) -> dict[str, int]:
        return {job: self._pin(job) for job in ("pwm", _SECOND_PIN.get(self.output)) if job}

    @property
    def switched(self) -> list[bool]:
        """For each of `output_pins`: whether it is a relay's, and not a PWM's."""
        return [bool(side) for side in self.sides[: len(self.output_pins)]]

    def check_pins(self) -> None:
        """Not done on construction, since `autotune` learns the board only when it has connected."""
        pins = self.pins
        for job, gpio in pins.items():
            self.profile.check_pin(job, gpio)
        if self.profile.port != "rp2":
            return
        (_, first), *second = self.output_pins.items()
        if second and not any(self.switched) and (second[0][1] - first) % 16 == 0:
            raise InputError(
                f"pwm and {second[0][0]} are 16 apart, so they are one PWM channel; move one of them"
            )
        for job in ("sck", "miso", "mosi") if "sck" in pins else ():
            choices = rp2_spi_pins(job, pins["sck"])
            if pins[job] not in choices:
                beside = f" with sck on GPIO {pins['sck']}" * (job != "sck")
                raise InputError(
                    f"{job} cannot be GPIO {pins[job]} on the {self.profile.title}{beside}; "
                    f"choose from GPIO {', '.join(map(str, choices))}"
                )

    def safe_output(self, scenario: Scenario) -> float:
        safe = scenario.safe_output if self.safe is None else self.safe
        return checks.number("safe", safe, least=scenario.u_range[0], most=scenario.u_range[1])

    def cautions(self, scenario: Scenario) -> list[str]:
        found = [
            f"GPIO {gpio} {shared['caution']}"
            for job, gpio in self.pins.items()
            for shared in self.profile.shared
            if (job if job == "adc" else "pwm") in shared["jobs"]
            and any(first <= gpio <= last for first, last in shared["runs"])
        ]
        safe, (low, high) = self.safe_output(scenario), scenario.u_range
        signed = self.output in _SECOND_PIN
        duty = abs(safe) / max(-low, high) if signed else (safe - low) / (high - low)
        if self.output == "relay" and low < 0 < high:
            found.append(
                'with one relay, u = 0 is half on; for a heater and a cooler use output = "heat-cool"'
            )
        if duty:
            two_pins = ', use output = "h-bridge",' * (low < 0 < high and not signed)
            found.append(
                f"the safe output, u = {safe:g}, is a duty of {100 * duty:.0f} %, and a reset stops the PWM: "
                f"give the driver an enable line{two_pins} or write a function of your own"
            )
        if self.output == "heat-cool" and self.switched[1] and not (self.pair("least", 0)[1] or self.min_off):
            found.append("the cooler has no minimum off time; if it is a compressor, set min_off = [0, 300]")
        if not all(self.switched) and self.pwm_frequency * scenario.dt < 1:
            found.append(
                f"the PWM, at {self.pwm_frequency:g} Hz, is slower than the loop; raise its frequency"
            )
        return found

    def set_up(self, scenario: Scenario) -> SetUp:
        """What a main.py for the scenario says of these pins."""
        self.check_pins()
        return SetUp(scenario, self, self.pins, self.profile.port, self.safe_output(scenario))

    def source(self, scenario: Scenario) -> str:
        """The lines that make the sensor and the actuator."""
        return self.set_up(scenario).source

    def scales(self, scenario: Scenario) -> str:
        """A comment on what the pins' full scales stand for."""
        return self.set_up(scenario).scales

    @property
    def write_arguments(self) -> list[str]:
        """A `PinLoop`'s `write`, in the names of `source`, and its watchdog."""
        return write_arguments(self)

    def _pin(self, job: str) -> int:
        if (given := getattr(self, job)) is not None:
            return given
        return self.profile.pins[job] if job in self.profile.pins else self._pin(_BESIDE[job]) + 1


def wired(
    scenario: Scenario, wiring: Wiring | None = None, *, sensor: str | None = None, **changes: Any
) -> Scenario:
    """The scenario with what `wiring` sets, and then `changes`, in its [wiring]; and with that sensor.

    The table's pins go with a change of board or of sensor, and a part's settings with a change of that part.
    """
    changes = (wiring.to_dict() if wiring else {}) | changes
    table, keys = scenario.wiring.to_dict(), scenario.sensor.to_dict()
    dropped: set[str] = set()
    if changes.get("board", table.get("board")) != table.get("board") and "board" in table:
        dropped |= set(PINS)
    if (output := changes.get("output", scenario.wiring.output)) != scenario.wiring.output:
        dropped |= set(OUTPUTS[scenario.wiring.output]) - set(OUTPUTS.get(output, ()))
    if sensor not in (None, scenario.sensor.type):
        dropped |= set(SENSOR_PINS)
        keys = {key: keys[key] for key in ("noise", "seed", "period") if key in keys} | {"type": sensor}
    table = {key: value for key, value in table.items() if key not in dropped}
    return scenario.replace(wiring=table | changes, sensor=keys)


def on_board(scenario: Scenario, board: str) -> Scenario:
    """The scenario, wired for the board that it is about to run on."""
    return scenario if board == Wiring.of(scenario).board else wired(scenario, board=board)
