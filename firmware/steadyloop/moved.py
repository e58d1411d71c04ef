"""The module paths of earlier releases, for programs that import them. The project itself does not.

MicroPython has no import hooks, so `flash` and `mip` put a copy of forward.py on the board under each path.
CPython finds that same file through `find_spec`.
"""

import sys

from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# A released module, and where its names are now. As text, it spares a board's memory.
_TABLE = """
actuators devices.slow_pwm devices.h_bridge
agent link.agent
chen laws.chen
controls loops.base
curves laws.nonlinear_coefficients
fast loops.fast
fast_sampler loops.fast_sampler
fixed laws.fixed_point
guard loops.guard
hold laws.two_dof_coefficients
horizon laws.rtda_coefficients
jin laws.jin
korkmaz laws.korkmaz
law laws.base
loop loops.timer
npid laws.npid
pid laws.pid
points laws.schedule_coefficients
relay loops.autotuner
retune laws.retune
rtda laws.rtda
schedule laws.schedule
serving link.server
serving_tap link.telemetry
terms laws.pid_coefficients
ticks loops.ticks
transfer laws.transfer
two_dof laws.two_dof
wire link.frames
"""


def released_modules() -> "dict[str, list[str]]":
    return {row.split()[0]: row.split()[1:] for row in _TABLE.strip().split("\n")}


def forward(names: "dict[str, Any]") -> None:
    """Give a released module, whose globals these are, all that its new homes have."""
    path = names["__name__"]
    homes = released_modules()[path.split(".")[1]]
    for home in homes:
        module = __import__("steadyloop." + home, None, None, ("__name__",))
        names.update({name: value for name, value in module.__dict__.items() if name[:2] != "__"})
    if len(homes) == 1:
        sys.modules[path] = module


def find_spec(name: str, *_: object) -> object:
    """Makes this module a finder, for CPython's `sys.meta_path`."""
    if name.startswith("steadyloop.") and name.split(".", 1)[1] in released_modules():
        file = __file__[: __file__.rindex("moved")] + "forward.py"
        return __import__("importlib.util").util.spec_from_file_location(name, file)
    return None
