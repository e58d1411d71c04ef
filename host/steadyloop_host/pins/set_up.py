"""The part of a main.py that meets the pins: its wiring table, its sensor and its actuator."""

from dataclasses import dataclass
from typing import Any

from steadyloop import to_counts
from steadyloop_host.pins.source import call, comment
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.sensors import BUSES, TYPES
from steadyloop_sim.scenario.timeline import Conditions
from steadyloop_sim.scenario.wiring import SENSOR_PINS, WiringTable

# What the lines may need
MACHINE = ("ADC", "PWM", "SPI", "WDT", "Pin")
DEVICES = ("Actuator", "HBridge", "HeatCool", "SlowPWM", *(kind.driver for kind in TYPES.values()))

_SPI_HERTZ = 1_000_000
_OUTPUTS = {
    "pwm": ("the driver's PWM input",),
    "relay": ("the relay or SSR",),
    "h-bridge": ("the H-bridge's forward input", "the H-bridge's backward input"),
    "heat-cool": ("the heater's driver", "the cooler's driver"),
}


@dataclass(frozen=True)
class SetUp:
    scenario: Scenario
    wiring: WiringTable
    pins: dict[str, int]
    port: str
    safe: float

    @property
    def table(self) -> str:
        """A comment on what goes to each pin."""
        kind = TYPES[self.scenario.sensor.type]
        part = {"analog": "sensor", "quadrature": "encoder"}.get(self.scenario.sensor.type, kind.driver)
        places = {job: f"the {part}'s {label}" for job, label in BUSES[kind.bus].items()}
        places["mosi"] = "nothing: SPI drives it, so leave it free"
        if kind.driver == "Thermistor":
            driver = self.scenario.sensing.driver
            ends = ["ground", f"{driver._vref:g} V"][:: -1 if driver._above else 1]
            places["adc"] = f"the thermistor, from {ends[0]}; and {driver._resistor:g} ohm, from {ends[1]}"
        outputs = (f"{name}, with a pull-down resistor" for name in _OUTPUTS[self.wiring.output])
        rows = [f"{gpio:>4}  {places.get(job) or next(outputs)}" for job, gpio in self.pins.items()]
        return "\n".join(f"# {row}" for row in ["GPIO  Goes to", *rows])

    @property
    def source(self) -> str:
        return "\n".join([self.scales, self._sensor, self._actuator])

    @property
    def scales(self) -> str:
        """A comment on what the pins' full scales stand for."""
        scenario, (low, high) = self.scenario, self.scenario.u_range
        output = {
            "pwm": f"A duty of 0 to 100 % is u from {low:g} to {high:g}.",
            "relay": f"The relay is off for u = {low:g}, and on for {high:g}.",
            "h-bridge": f"A duty of 100 % is u = +-{max(-low, high):g}.",
            "heat-cool": "u above 0 heats, and u below 0 cools.",
        }
        adc = "The ADC's full scale is y from {:.9g} to {:.9g}. ".format(*scenario.y_range)
        bare = scenario.sensor.type == "analog" and "table" not in scenario.sensor.settings
        return comment(adc * bare + output[self.wiring.output])

    @property
    def arguments(self) -> list[str]:
        """A `PinLoop`'s `read` and `write`, in the names of `source`, and its watchdog."""
        return ["sensor" if self.scenario.sensing.driver else "adc.read_u16", *write_arguments(self.wiring)]

    @property
    def _sensor(self) -> str:
        scenario, pins = self.scenario, self.pins
        kind, keywords = TYPES[scenario.sensor.type], scenario.sensor.keywords
        pin = {job: f"Pin({gpio})" for job, gpio in pins.items()}
        lines, wires = [], [pin[job] for job in BUSES[kind.bus] if job in pin]
        if kind.bus == "adc":
            # Left alone, an ESP32's input saturates at about 1 V.
            lines = [f"adc = ADC({pin['adc']}{', atten=ADC.ATTN_11DB' * (self.port == 'esp32')})"]
            wires = ["adc"]
        elif kind.bus == "spi":
            block = pins["sck"] >> 3 & 1 if self.port == "rp2" else 1
            named = ", ".join(f"{job}={pin.get(job)}" for job in ("sck", "mosi", "miso"))
            lines, wires = [f"spi = SPI({block}, {_SPI_HERTZ:_}, {named})"], ["spi", f"cs={pin['cs']}"]
        elif kind.bus == "encoder" and not keywords.get("speed"):
            start = Conditions(scenario).start
            lines = [f"# Wherever the shaft stands at each reset is y = {start:.9g}."]
            keywords |= {"position": start} if start else {}
        if scenario.sensing.driver:
            lines.append(call(f"sensor = {kind.driver}", keywords, *wires))
        return "\n".join(lines)

    @property
    def _actuator(self) -> str:
        wiring, u_range = self.wiring, self.scenario.u_range
        first, second = ([*(gpio for job, gpio in self.pins.items() if job not in SENSOR_PINS), 0])[:2]
        least = {"min_drive": wiring.min_drive} if wiring.min_drive else {}
        duty = to_counts(self.safe, u_range)
        if wiring.output == "heat-cool":
            return "\n".join(
                [
                    self._side("heater", first, wiring.sides[0]),
                    self._side("cooler", second, wiring.sides[1]),
                    call("output = HeatCool", wiring.heat_cool, "heater", "cooler"),
                ]
            )
        if wiring.output == "h-bridge":
            return call("output = HBridge", {"u_range": u_range} | least, self._pwm(first), self._pwm(second))
        if wiring.output == "relay":
            return self._side("output", first, wiring.sides[0] | {"dt": self.scenario.dt}, on=duty > 0)
        return f"pwm = {self._pwm(first, duty)}" + ("\n" + call("output = Actuator", least, "pwm")) * bool(
            least
        )

    def _side(self, name: str, gpio: int, timing: dict[str, Any], *, on: bool = False) -> str:
        if not timing:
            return f"{name} = {self._pwm(gpio)}"
        return call(f"{name} = SlowPWM", timing, f"Pin({gpio}, Pin.OUT, value={int(on)})")

    def _pwm(self, gpio: int, duty: int = 0) -> str:
        return f"PWM(Pin({gpio}), freq={self.wiring.pwm_frequency}, duty_u16={duty})"


def write_arguments(wiring: WiringTable) -> list[str]:
    watchdog = [f"watchdog=WDT(timeout={round(1000 * wiring.watchdog)})"] if wiring.watchdog else []
    return ["pwm.duty_u16" if wiring.output == "pwm" and not wiring.min_drive else "output", *watchdog]
