"""Which pins carry y and u, what drives the actuator, and the lines of a main.py that set them up."""

from dataclasses import dataclass
from typing import Any, Self

from steadyloop import to_counts
from steadyloop_host.boards.profiles import Profile, load_profile
from steadyloop_host.pins.source import call
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.tables import WiringTable

__all__ = ["Wiring", "on_board", "wired"]

_PINS = ("adc", "pwm", "pwm_back")
_LONGEST_WATCHDOG = 8.3  # seconds: the RP2040's, which is the shortest


@dataclass(frozen=True)
class Wiring(WiringTable):
    """A scenario's [wiring], with its board's pins. `safe` is u while the loop is stopped.

    Beside a scenario, whatever is left at its default comes from that scenario's table.
    """

    board: str = "pico"
    pwm_frequency: int = 20_000

    def _check_together(self) -> None:
        """Against the board. An output's keys may be in the scenario, which checks them in `wired`."""
        for name in _PINS:
            checks.optional(checks.whole)(name, getattr(self, name), most=48)
        checks.whole("pwm_frequency", self.pwm_frequency, least=10, most=1_000_000)
        checks.optional(checks.number)("watchdog", self.watchdog, least=0.01, most=_LONGEST_WATCHDOG)
        jobs: dict[int, str] = {}
        for job, gpio in self.pins.items():
            if jobs.setdefault(gpio, job) != job:
                raise InputError(f"{jobs[gpio]} and {job} are both GPIO {gpio}; give each a pin of its own")

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        return cls(**scenario.wiring.to_dict())

    @property
    def profile(self) -> Profile:
        return load_profile(self.board)

    @property
    def adc_pin(self) -> int:
        return self.profile.pins["adc"] if self.adc is None else self.adc

    @property
    def pwm_pin(self) -> int:
        return self.profile.pins["pwm"] if self.pwm is None else self.pwm

    @property
    def pins(self) -> dict[str, int]:
        """The GPIO of each job."""
        back = self.pwm_pin + 1 if self.pwm_back is None else self.pwm_back
        return {"adc": self.adc_pin, "pwm": self.pwm_pin} | ({"pwm_back": back} if self._bridged else {})

    def check_pins(self) -> None:
        """Not done on construction, since `autotune` learns the board only when it has connected."""
        for job, gpio in self.pins.items():
            self.profile.check_pin(job[:3], gpio)
        if self._bridged and self.profile.port == "rp2" and (self.pins["pwm_back"] - self.pwm_pin) % 16 == 0:
            raise InputError("pwm and pwm_back are 16 apart, so they are one PWM channel; move one of them")

    def safe_output(self, scenario: Scenario) -> float:
        safe = scenario.safe_output if self.safe is None else self.safe
        return checks.number("safe", safe, least=scenario.u_range[0], most=scenario.u_range[1])

    def cautions(self, scenario: Scenario) -> list[str]:
        found = [
            f"GPIO {gpio} {shared['caution']}"
            for job, gpio in self.pins.items()
            for shared in self.profile.shared
            if job[:3] in shared["jobs"] and any(first <= gpio <= last for first, last in shared["runs"])
        ]
        safe, (low, high) = self.safe_output(scenario), scenario.u_range
        if duty := abs(safe) / max(-low, high) if self._bridged else (safe - low) / (high - low):
            two_pins = ', use output = "h-bridge",' * (low < 0 < high and not self._bridged)
            found.append(
                f"the safe output, u = {safe:g}, is a duty of {100 * duty:.0f} %, and a reset stops the PWM: "
                f"give the driver an enable line{two_pins} or write a function of your own"
            )
        if self.output != "relay" and self.pwm_frequency * scenario.dt < 1:
            found.append(
                f"the PWM, at {self.pwm_frequency:g} Hz, is slower than the loop; raise its frequency"
            )
        return found

    def source(self, scenario: Scenario) -> str:
        """The lines that make `adc`, and what drives the actuator."""
        self.check_pins()
        # Left alone, an ESP32's input saturates at about 1 V.
        attenuation = ", atten=ADC.ATTN_11DB" if self.profile.port == "esp32" else ""
        duty = to_counts(self.safe_output(scenario), scenario.u_range)
        pwm = f"PWM(Pin({{}}), freq={self.pwm_frequency}, duty_u16={{}})".format
        if self.output == "relay":
            timing = {"window": self.window, "least": self.least or 0, "dt": scenario.dt}
            output = call("output = SlowPWM", timing, f"Pin({self.pwm_pin}, Pin.OUT, value={int(duty > 0)})")
        elif self._bridged:
            sides = (pwm(self.pins[job], 0) for job in ("pwm", "pwm_back"))
            output = call("output = HBridge", {"u_range": scenario.u_range}, *sides)
        else:
            output = f"pwm = {pwm(self.pwm_pin, duty)}"
        return f"{self.scales(scenario)}\nadc = ADC(Pin({self.adc_pin}){attenuation})\n{output}"

    def scales(self, scenario: Scenario) -> str:
        """A comment on what the pins' full scales stand for."""
        low, high = scenario.u_range
        output = {
            "pwm": f"A duty of 0 to 100 % is u from {low:g} to {high:g}.",
            "relay": f"The relay is off for u = {low:g}, and on for {high:g}.",
            "h-bridge": f"A duty of 100 % is u = +-{max(-low, high):g}.",
        }
        adc = "# The ADC's full scale is y from {:.9g} to {:.9g}. ".format(*scenario.y_range)
        return adc + output[self.output]

    @property
    def write_arguments(self) -> list[str]:
        """A `PinLoop`'s `write`, in the names of `source`, and its watchdog."""
        watchdog = [f"watchdog=WDT(timeout={round(1000 * self.watchdog)})"] if self.watchdog else []
        return ["pwm.duty_u16" if self.output == "pwm" else "output", *watchdog]

    @property
    def _bridged(self) -> bool:
        return self.output == "h-bridge"


def wired(scenario: Scenario, wiring: Wiring | None = None, **changes: Any) -> Scenario:
    """The scenario with what `wiring` sets, and then `changes`, in its [wiring].

    The table's pins go with a change of board, and its output's settings with a change of output.
    """
    changes = (wiring.to_dict() if wiring else {}) | changes
    table = scenario.wiring.to_dict()
    for key, dependent in (("board", _PINS), ("output", ("pwm_back", "window", "least"))):
        if key in table and changes.get(key, table[key]) != table[key]:
            table = {name: value for name, value in table.items() if name not in dependent}
    return scenario.replace(wiring=table | changes)


def on_board(scenario: Scenario, board: str) -> Scenario:
    """The scenario, wired for the board that it is about to run on."""
    return scenario if board == Wiring.of(scenario).board else wired(scenario, board=board)
