"""Where each public name lives, so that a board loads only the modules that a program uses."""

from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# A scenario's `law =` and its module in laws/, or a dash and any module; then the public names.
# As text, it spares a board's memory. Add a law after the last, since a dump names its law by row.
_TABLE = """
pid pid PID
npid npid NPID
npid-jin jin JinNPID
rtda rtda RTDA
two-dof two_dof TwoDOF
npid-korkmaz korkmaz KorkmazNPID
chen chen ChenAdaptive
schedule schedule GainSchedule
- laws.base IntegerLaw to_counts from_counts
- laws.retune retune_counts
- names law_class
- laws.transfer dump load
- loops.timer PinLoop
- loops.fast FastLoop
- loops.group LoopGroup
- loops.autotuner Relay
- loops.guard Guard Tripped
- devices.slow_pwm SlowPWM
- devices.h_bridge HBridge
- devices.heat_cool HeatCool
- devices.actuator Actuator
- devices.sensor Sensor
- devices.analog Analog
- devices.thermistor Thermistor
- devices.max6675 MAX6675
- devices.max31855 MAX31855
- devices.ds18b20 DS18B20
- devices.quadrature Quadrature
"""


def rows(laws: bool = True, text: str = " ") -> "list[tuple[str, ...]]":
    """The table's rows that hold `text`: the laws', or all. Splitting one is slow on a board."""
    return [tuple(row.split()) for row in _TABLE.split("\n") if text in row and not (laws and row[0] == "-")]


def lookup(name: str, package: "dict[str, Any]") -> "Any":
    """An attribute that the package lacks so far. It keeps all but the two lists, which are large."""
    if name == "LAWS":
        return tuple(rows())
    if name == "__all__":
        return [each for row in rows(False) for each in row[2:]]
    found = package[name] = find(name)
    return found


def find(name: str) -> "Any":
    """What a public name stands for; or a module, since MicroPython also asks for those this way."""
    module = ""
    for row in rows(False, " " + name):
        if name in row[2:]:
            module = row[1] if row[0] == "-" else "laws." + row[1]
    try:
        found = __import__("steadyloop." + (module or name), None, None, ("__name__",))
    except ImportError:
        if module:
            raise
        raise AttributeError(name)
    return getattr(found, name) if module else found


def law_class(law: str) -> "Any":
    """The class of a law, by its name in a scenario.

    Args:
        law (text): The name, such as "pid".
    """
    for row in rows(True, f"{law} "):
        if row[0] == law:
            return find(row[2])
    raise ValueError(f"law must be one of {', '.join(row[0] for row in rows())}, not {law!r}")
