"""An NTC thermistor in a divider, on an ADC. Temperatures are in degrees C.

    1 / T = a + b ln R + c (ln R)^3        Steinhart and Hart (1968), with T in kelvin

The beta equation is the same with c = 0 and b = 1 / beta.
"""

from math import log

from steadyloop.devices.analog import Analog
from steadyloop.laws.checks import number, numbers
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_KELVIN = 273.15
_HOTTEST = 2000  # kelvin. Close to a rail the formula gives more, or nonsense.
_SHORTED = "the thermistor is shorted, or too hot for its divider"
_OPEN = "the thermistor is open, or too cold for its divider"


class Thermistor(Analog):
    """An NTC thermistor in a voltage divider. y is in degrees Celsius.

    The other parameters are as in `Analog`.

    Args:
        r25 (ohm): Its resistance at 25 degrees. Default: 10000.
        beta (K): Its B value. Default: 3950.
        points (degrees, ohm): Three pairs for the Steinhart-Hart equation, in place of those two. Default:
            none.
        pullup (ohm): The resistor from `vref` to the pin, with the thermistor to ground. Default: 10000.
        pulldown (ohm): Or the resistor from the pin to ground, with the thermistor to `vref`. Default: none.
    """

    _tolerance = 0.04

    def __init__(
        self,
        adc: "Any",
        *,
        r25: float = 10000,
        beta: float = 3950,
        points: "Any" = None,
        pullup: "float | None" = None,
        pulldown: "float | None" = None,
        oversample: int = 1,
        vref: float = 3.3,
        period: "float | None" = None,
    ) -> None:
        if pullup is not None and pulldown is not None:
            raise ValueError("pullup and pulldown are both given; the divider has one resistor")
        self._above = pulldown is not None
        self.FAULTS = (_OPEN, _SHORTED) if self._above else (_SHORTED, _OPEN)
        if pulldown is None:
            self._resistor = number("pullup", 10000 if pullup is None else pullup, 1)
        else:
            self._resistor = number("pulldown", pulldown, 1)
        if points is None:
            b = 1 / number("beta", beta, 100, 20000)
            self._terms = (1 / (25 + _KELVIN) - b * log(number("r25", r25, 1)), b, 0.0)
        else:
            self._terms = _through(points)
        super().__init__(adc, oversample=oversample, vref=vref, period=period)
        self._calibrate(adc, True, True)

    def at(self, volts: float) -> float:
        share = min(max(volts / self._vref, 0.004), 0.996)  # The rails are further in.
        ratio = share / (1 - share)
        x = log(self._resistor / ratio if self._above else self._resistor * ratio)
        a, b, c = self._terms
        return 1 / max(a + b * x + c * x * x * x, 1 / _HOTTEST) - _KELVIN


def _through(points: "Any") -> "tuple[float, float, float]":
    """a, b and c, by divided differences."""
    if not isinstance(points, (list, tuple)) or len(points) != 3:
        raise ValueError(f"points must be three pairs of degrees and ohms, not {points!r}")
    (t1, r1), (t2, r2), (t3, r3) = sorted(numbers("points' pair", pair, 2, 2) for pair in points)
    if not (-_KELVIN < t1 < t2 < t3 and r1 > r2 > r3 >= 1):
        raise ValueError(f"points must be degrees and then ohms, which fall as it warms, not {points!r}")
    x1, x2, x3 = log(r1), log(r2), log(r3)
    y1, y2, y3 = 1 / (t1 + _KELVIN), 1 / (t2 + _KELVIN), 1 / (t3 + _KELVIN)
    slope = (y2 - y1) / (x2 - x1)
    c = ((y3 - y1) / (x3 - x1) - slope) / (x3 - x2) / (x1 + x2 + x3)
    b = slope - c * (x1 * x1 + x1 * x2 + x2 * x2)
    # The curve must not turn back, or a hot probe could read cold. Its slope is least at one of these.
    if min(b, b + 3 * c * (x1 + 5) ** 2) <= 0:
        raise ValueError(
            f"points fit no thermistor's curve; check them, or take them further apart: {points!r}"
        )
    return y1 - (b + c * x1 * x1) * x1, b, c
