"""A sensor on the ADC that has a driver. The rig itself serves a bare ADC, whose scale is `y_range`."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from steadyloop_host.devices.gpio import Bench, GPIODevice
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.sensing import ADC_BITS

FIRST_ADC_PIN = 26
_TOP = (1 << ADC_BITS) - 1


class Model(GPIODevice):
    """Its voltage follows the scenario's curve. An open or a shorted one is at a rail."""

    _ys: np.ndarray  # that each code of `_codes` stands for, rising
    _codes: np.ndarray

    @classmethod
    def of(cls, scenario: Scenario, pins: Mapping[str, int]) -> Self:
        model, sensing = cls(**pins), scenario.sensing
        curved = len(sensing.levels)
        model._ys = (
            sensing.levels if curved else np.linspace(*scenario.y_range, 1 << min(sensing.bits, ADC_BITS))
        )
        falls = curved and sensing.driver.at(0) > sensing.driver.at(1)
        model._codes = np.linspace(0, _TOP, len(model._ys)).round()[:: -1 if falls else 1]
        return model

    def attach(self, bench: Bench) -> None:
        super().attach(bench)
        adc, convert = bench.mcu.adc, bench.mcu.adc.on_adc_read

        def on_conversion(channel: int) -> None:
            if channel == self.pins["adc"] - FIRST_ADC_PIN:
                nearest = round(np.interp(self.y, self._ys, np.arange(len(self._ys))))
                adc.channel_values[channel] = int(
                    self._codes[{"open": 0, "shorted": -1}.get(self.fault or "", nearest)]
                )
            convert(channel)

        adc.on_adc_read = on_conversion
