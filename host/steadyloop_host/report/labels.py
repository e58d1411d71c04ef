"""What a run's figures and pins are called, with their units."""

from collections.abc import Iterable, Mapping

from steadyloop_host.report.table import with_unit
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.wiring import SENSOR_PINS

__all__ = ["labels", "pins_in_words", "shared_units"]

MARGIN_LABELS = {
    "ms": "peak sensitivity Ms",
    "gain_margin": "gain margin",
    "lower_gain_margin": "lower gain margin",
    "phase_margin": "phase margin, °",
    "delay_margin": "delay margin, s",
    "u_noise": "noise on u, % rms",
}


def shared_units(scenarios: Iterable[Scenario]) -> tuple[str, str]:
    """The units of y and of u. Each is empty unless all the scenarios agree on it."""
    pairs = {(scenario.y_unit, scenario.u_unit) for scenario in scenarios}
    y_units, u_units = (set(units) for units in zip(*pairs, strict=True))
    return y_units.pop() if len(y_units) == 1 else "", u_units.pop() if len(u_units) == 1 else ""


def pins_in_words(pins: Mapping[str, int]) -> str:
    outputs = " and ".join(str(gpio) for key, gpio in pins.items() if key not in SENSOR_PINS)
    inputs = [f"{gpio}" + f" ({key})" * (key != "adc") for key, gpio in pins.items() if key in SENSOR_PINS]
    return f"y on GPIO {', '.join(inputs)}, u on GPIO {outputs}"


def labels(*scenarios: Scenario) -> dict[str, str]:
    """The heading of each figure that a run has or that [expect] can limit."""
    y, u = shared_units(scenarios)
    factor = f"({y})" if "/" in y or " " in y else y
    return {
        "rise": "rise, s",
        "overshoot": "overshoot, %",
        "undershoot": "undershoot, %",
        "settling": "settling, s",
        "peak": with_unit("peak", y),
        "recovery": "recovery, s",
        "final_error": with_unit("final error", y),
        "tracking": with_unit("tracking error", y),
        "travel": with_unit("travel of u", u),
        "iae": with_unit("IAE", y and f"{factor}·s"),
        "ise": with_unit("ISE", y and f"{factor}²·s"),
        "itae": with_unit("ITAE", y and f"{factor}·s²"),
        "missed_deadlines": "missed deadlines",
        "step_us": "step time p99, µs",
        "round_trip_us": "round trip p99, µs",
        **MARGIN_LABELS,
        "tripped_by": "guard's trip, s",
    }
