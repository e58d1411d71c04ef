"""Fixed-step integer control laws for MicroPython. The same source runs under CPython.

`from steadyloop import PID` loads that law alone.
"""

import sys

from steadyloop.viper import const

__version__ = "0.2.0"

TYPE_CHECKING = const(False)  # As a const, it keeps the block below out of the board's memory.
if TYPE_CHECKING:
    from typing import Any

    from steadyloop.devices.actuator import Actuator as Actuator
    from steadyloop.devices.analog import Analog as Analog
    from steadyloop.devices.ds18b20 import DS18B20 as DS18B20
    from steadyloop.devices.h_bridge import HBridge as HBridge
    from steadyloop.devices.heat_cool import HeatCool as HeatCool
    from steadyloop.devices.max6675 import MAX6675 as MAX6675
    from steadyloop.devices.max31855 import MAX31855 as MAX31855
    from steadyloop.devices.quadrature import Quadrature as Quadrature
    from steadyloop.devices.sensor import Sensor as Sensor
    from steadyloop.devices.slow_pwm import SlowPWM as SlowPWM
    from steadyloop.devices.thermistor import Thermistor as Thermistor
    from steadyloop.laws.base import IntegerLaw as IntegerLaw
    from steadyloop.laws.base import from_counts as from_counts
    from steadyloop.laws.base import to_counts as to_counts
    from steadyloop.laws.chen import ChenAdaptive as ChenAdaptive
    from steadyloop.laws.jin import JinNPID as JinNPID
    from steadyloop.laws.korkmaz import KorkmazNPID as KorkmazNPID
    from steadyloop.laws.npid import NPID as NPID
    from steadyloop.laws.pid import PID as PID
    from steadyloop.laws.retune import retune_counts as retune_counts
    from steadyloop.laws.rtda import RTDA as RTDA
    from steadyloop.laws.schedule import GainSchedule as GainSchedule
    from steadyloop.laws.transfer import dump as dump
    from steadyloop.laws.transfer import load as load
    from steadyloop.laws.two_dof import TwoDOF as TwoDOF
    from steadyloop.loops.autotuner import Relay as Relay
    from steadyloop.loops.fast import FastLoop as FastLoop
    from steadyloop.loops.group import LoopGroup as LoopGroup
    from steadyloop.loops.guard import Guard as Guard
    from steadyloop.loops.guard import Tripped as Tripped
    from steadyloop.loops.timer import PinLoop as PinLoop
    from steadyloop.names import law_class as law_class

    LAWS: "tuple[tuple[str, ...], ...]"


def __getattr__(name: str) -> "Any":
    from steadyloop.names import lookup

    return lookup(name, globals())


# MicroPython's `import *` heeds this list from 1.26, but does not ask `__getattr__` for it.
if sys.implementation.version >= (1, 26):
    __all__ = __getattr__("__all__")
if sys.implementation.name != "micropython":
    sys.__dict__["meta_path"].append(__getattr__("moved"))
