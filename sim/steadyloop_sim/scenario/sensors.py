"""The kinds of sensor that `[sensor] type` names. Most of a part's figures come from its own driver."""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import steadyloop

# The keys of [wiring] for each bus, and the usual label of that pin on a part.
BUSES = {
    "adc": {"adc": "output"},
    "spi": {"sck": "SCK", "miso": "SO", "cs": "CS", "mosi": ""},
    "onewire": {"onewire": "DQ, with 4.7 kohm to 3.3 V"},
    "encoder": {"phase_a": "A", "phase_b": "B"},
}
TOO_LOW, TOO_HIGH = "too low", "too high"  # as keys of `faults`: y is outside `span`


class SensorType(NamedTuple):
    driver: str  # its class in the firmware
    bus: str
    span: tuple[float, float] | None = None  # the least and the most that it reads
    faults: Mapping[str, int] = {}  # each type of fault that it reports, and its place in the driver's FAULTS

    @property
    def keys(self) -> list[str]:
        """Its own settings: the keywords of its driver, but for those that follow from the scenario."""
        parameters = inspect.signature(getattr(steadyloop, self.driver)).parameters.values()
        given = ("period", "bits", "position", "rom")
        return [each.name for each in parameters if each.default is not each.empty and each.name not in given]

    def build(self, **settings: Any) -> Any:
        """Its driver, wired to nothing."""
        wires = [_Wire() for _ in range(2 if self.bus in ("spi", "encoder") else 1)]
        return getattr(steadyloop, self.driver)(*wires, **settings)


_SPI = {"bus-high": 0, "open": 1, TOO_LOW: 2, TOO_HIGH: 2, "bus-low": 3}
_ONE_WIRE = {"open": 0, "bus-high": 0, "bus-low": 2, "shorted": 2, "bad-crc": 3, "power-loss": 4}

# Each also has a model of its wires, in the module of its name in the host's devices/.
TYPES = {
    "analog": SensorType("Analog", "adc"),
    "thermistor": SensorType("Thermistor", "adc"),
    "max6675": SensorType("MAX6675", "spi", (0.25, 1023.5), _SPI | {TOO_LOW: 3}),
    "max31855": SensorType("MAX31855", "spi", (-270, 1800), _SPI | {"shorted": 4}),
    "ds18b20": SensorType("DS18B20", "onewire", (-55, 125), _ONE_WIRE | {TOO_LOW: 5, TOO_HIGH: 5}),
    "quadrature": SensorType("Quadrature", "encoder"),
}


class _Wire:
    """Passes for a pin, an ADC or a bus."""

    IN = OUT = PULL_UP = IRQ_RISING = IRQ_FALLING = 0

    def __call__(self, *_: Any, **__: Any) -> int:
        return 0

    init = irq = read_u16 = readinto = reset = crc8 = __call__
