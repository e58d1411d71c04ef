"""A small loop for tests to vary."""

from pathlib import Path

from steadyloop_sim import Scenario, load_scenario

CASES = Path(__file__).parents[1] / "cases"
RANGES = {"y_range": [-1.0, 3.0], "u_range": [-5.0, 5.0]}

TOML = """\
description = "oven at 20 °C"
dt = 0.05
duration = 20.0

[plant]
type = "lags"
gain = 1.0
taus = [1.0, 0.2]
delay = 0.1

[controller]
law = "pid"
kp = 1.5
ki = 1.4
y_range = [-1.0, 3.0]
u_range = [-5.0, 5.0]

[[event]]
t = 0.0
setpoint = 1.0
"""


def loop(*later_events, **changes):
    """The scenario of TOML, which has settled by t = 8, with more events and other tables."""
    keys = {
        "dt": 0.05,
        "duration": 20.0,
        "plant": {"type": "lags", "gain": 1.0, "taus": [1.0, 0.2], "delay": 0.1},
        "controller": {"law": "pid", "kp": 1.5, "ki": 1.4, **RANGES},
        "events": [{"t": 0.0, "setpoint": 1.0}, *later_events],
    }
    return Scenario(**keys | changes)


def hot_end(*later_events, **changes):
    """A 3D printer's hot end under PI control, which reaches 200 °C by t = 600."""
    keys = {
        "dt": 1.0,
        "duration": 2000.0,
        "plant": {"type": "lags", "gain": 4.31, "taus": [181], "delay": 22, "y0": 25},
        "controller": {"law": "pid", "kp": 1, "ki": 0.008, "y_range": [0, 300], "u_range": [0, 100]},
        "events": [{"t": 0.0, "setpoint": 200}, *later_events],
    }
    return Scenario(**keys | changes)


def bath(*events, **changes):
    """A heater with a lag of 10 s, in a range that suits every thermometer."""
    keys = {
        "dt": 0.1,
        "duration": 60,
        "plant": {"type": "lags", "gain": 1.0, "taus": [10.0], "y0": 25.0},
        "controller": {"law": "pid", "kp": 2, "ki": 0.2, "y_range": [-20, 140], "u_range": [0, 100]},
        "events": [{"t": 0, "setpoint": 60}, *events],
    }
    return Scenario(**keys | changes)


def chamber(*events, **wiring):
    """A heater and a cooler."""
    law = {"law": "pid", "kp": 8, "ki": 0.4, "y_range": [-20, 60], "u_range": [-100, 100]}
    plant = {"type": "lags", "gain": 0.3, "taus": [20.0], "y0": 20}
    later = [{"t": 0, "setpoint": 10}, {"t": 150, "setpoint": 30}, *events]
    return bath(
        duration=300, plant=plant, controller=law, events=later, wiring={"output": "heat-cool"} | wiring
    )


def wheel(*events, **wiring):
    """A motor's speed, from an encoder."""
    law = {"law": "pid", "kp": 0.5, "ki": 2.5, "y_range": [-30, 30], "u_range": [-12, 12]}
    return bath(
        dt=0.01,
        duration=4,
        plant={"type": "lags", "gain": 2.0, "taus": [0.2]},
        controller=law,
        events=[{"t": 0, "setpoint": 10.1}, *events],
        sensor={"type": "quadrature", "counts": 100, "speed": True},
        wiring={"output": "h-bridge"} | wiring,
    )


MOVE = {"t": 0.1, "setpoint": 2.5, "speed": 2, "accel": 4}


def servo(*events, **changes):
    """The built-in motor, with these events alone."""
    return load_scenario("motor").replace(**{"events": events, "expect": {}} | changes)


def axis(*events, **changes):
    """That motor on an encoder, with a travel of many times its y_range."""
    return servo(*events, sensor={"type": "quadrature", "counts": 1000, "travel": [-1, 1000]}, **changes)


def case(name):
    """The path of a scenario in tests/cases."""
    return CASES / f"{name}.toml"


def ratio(num, den, delay=0):
    return {"type": "transfer-function", "num": num, "den": den, "delay": delay}
