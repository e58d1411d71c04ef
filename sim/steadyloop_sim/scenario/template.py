"""A built-in scenario as a file to edit, with a comment on each key."""

import re

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.files import read_text
from steadyloop_sim.scenario.file import BUILT_IN, built_in_scenarios

__all__ = ["scenario_template"]

# By table, then key. "" is the comment above the table.
_COMMENTS = {
    "": {
        "dt": "the sample period, in seconds",
        "duration": "seconds",
        "speed": "how much faster than real time a run goes",
        "y_unit": "of the measurement, for tables and axes",
        "u_unit": "of the controller's output",
    },
    "plant": {
        "": "What is controlled. `steadyloop identify` fits one to a log.",
        "type": "lags, transfer-function, cstr, conical-tank, dc-motor or python",
        "gain": "the change in y for a unit of u, once it has settled",
        "taus": "time constants, in seconds",
        "delay": "dead time, in seconds",
        "level": "at the start",
        "output": '"position" or "speed"',
    },
    "controller": {
        "": "The law and its gains. `steadyloop tune` finds gains, and with --law changes the law.",
        "y_range": "the sensor's span",
        "u_range": "the actuator's limits",
        "kp": "u for each unit of error",
        "ki": "u for each unit of error and second",
        "kd": "u for each unit of y a second",
        "weight": "the share of a setpoint step that kp acts on",
        "base": "the law that is scheduled",
    },
    "event": {
        "": "What happens, and when: a setpoint, a load, new parameters, a fault.",
        "t": "seconds",
        "load": "added to u at the plant's input",
        "plant": "new parameters of the plant; the controller is not changed",
    },
    "expect": {
        "": "Upper limits. A run that breaks one exits with status 1.",
        "overshoot": "per cent of a setpoint step",
        "settling": "seconds to stay within 2 % of it",
        "peak": "the largest error after a disturbance",
        "final_error": "at the end of each event",
        "tracking": "the largest error during a ramp, a profile or a move",
    },
}
_SENSOR = """
# A real sensor is not perfect, and `steadyloop tune` allows for that.
# [sensor]
# type = "analog"  # or thermistor, max6675, max31855, ds18b20 or quadrature
# noise = 0.001  # standard deviation, in the units of y
# bits = 12
"""


def scenario_template(name: str) -> str:
    """The text that `steadyloop new` writes: a built-in scenario, with comments.

    Args:
        name (text): The built-in scenario.
    """
    checks.choice("name", name, built_in_scenarios())
    unsaid = {table: dict(keys) for table, keys in _COMMENTS.items()}
    lines = ["# Edit this, then: steadyloop run FILE. The manual lists every key, under Scenario keys."]
    table = ""
    for line in read_text(BUILT_IN / f"{name}.toml").splitlines():
        if heading := re.match(r"\[+([\w.]+)", line):
            table = heading[1]
        comment = unsaid.get(table, {}).pop("" if heading else line.partition(" =")[0] or "blank", None)
        if comment and heading:
            lines.append(f"# {comment}")
        lines.append(f"{line}  # {comment}" if comment and not heading and "#" not in line else line)
    return "\n".join(lines) + "\n" + ("" if "[sensor]" in lines else _SENSOR)
