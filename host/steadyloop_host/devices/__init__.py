"""Models of parts on the emulated Pico's pins, at the level of the wires.

gpio, spi, i2c   what a model is built on, ours or a user's
the others       one for each `[sensor] type`, under its name, as the class `Model`
"""

import importlib
from collections.abc import Mapping

from steadyloop_host.devices.gpio import GPIODevice
from steadyloop_host.devices.i2c import I2CDevice
from steadyloop_host.devices.spi import SPIDevice
from steadyloop_sim.scenario import Scenario

__all__ = ["GPIODevice", "I2CDevice", "SPIDevice"]


def sensor_model(scenario: Scenario, pins: Mapping[str, int]) -> GPIODevice:
    """That of the scenario's sensor, on these pins."""
    return importlib.import_module(f"{__name__}.{scenario.sensor.type}").Model.of(scenario, pins)
