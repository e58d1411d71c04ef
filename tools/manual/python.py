"""The reference pages of the Python names."""

import importlib
import inspect
from collections.abc import Iterator
from typing import Any

from manual import markdown
from manual.docstrings import describe

_UNITS = (
    "In the tables, the unit *y* is that of your measurement, and *u* that of your output. "
    "See the [glossary](glossary.md)."
)
# Each page's title and modules. It has every name in a module's `__all__`, or the names after the colon.
PAGES = {
    "firmware.md": ("Python: `steadyloop`, on the board", ["steadyloop"]),
    "sim.md": (
        "Python: `steadyloop_sim`, for simulation",
        [
            "steadyloop_sim",
            "steadyloop_sim.identify",
            "steadyloop_sim.rules",
            "steadyloop_sim.papers",
            "steadyloop_sim.papers.derivation: derive_rule",
        ],
    ),
    "host.md": (
        "Python: `steadyloop_host`, for boards",
        [
            "steadyloop_host",
            "steadyloop_host.report",
            "steadyloop_host.flash: flash",
            "steadyloop_host.emulator: Pico",
            "steadyloop_host.testing.fixture: Hil",
            "steadyloop_host.watch.live: LiveLoop",
            "steadyloop_host.watch.step_test: StepTest",
            "steadyloop_host.pins.autotune: Autotuning",
            "steadyloop_host.bench: Timings",
        ],
    ),
}
# The public methods of each class. A subclass has them too.
METHODS = {
    "IntegerLaw": "update step reset resume retune adopt limit limit_counts feed feed_counts terms "
    "terms_counts",
    "PinLoop": "start stop wait serve wait_async serve_async ramp profile move manual automatic reset save",
    "FastLoop": "start stop",
    "LoopGroup": "start stop reset",
    "Relay": "result",
    "Sensor": "read",
    "Quadrature": "position",
    "Plant": "replace response",
    "ConicalTank": "linearise",
    "Scenario": "from_dict save replace with_controller with_plant",
    "Simulation": "step change result",
    "Run": "summary save",
    "Margins": "summary",
    "Tuning": "summary",
    "Ranking": "summary",
    "Robustness": "summary",
    "Fit": "scenario summary",
    "Model": "plant",
    "Gains": "keywords from_standard from_series standard series",
    "RuleComparison": "chosen apply",
    "Board": "run session controller",
    "Session": "step change",
    "RemoteController": "step resume adopt",
    "GPIODevice": "edge update y_at level drive after",
    "I2CDevice": "reply receive",
    "SPIDevice": "reply receive",
    "Pico": "exec put run reset",
    "Hil": "check program run session",
    "LiveLoop": "poll aim manual automatic stop change loops",
    "StepTest": "log save",
    "Autotuning": "gains scenario",
    "Timings": "summary",
}


def members(line: str) -> Iterator[tuple[str, Any]]:
    """Each name that a line of `PAGES` stands for, with its methods after it."""
    path, _, chosen = line.partition(": ")
    module = importlib.import_module(path)
    for name in chosen.split() or module.__all__:
        yield name, (thing := getattr(module, name))
        for method in METHODS.get(name, "").split():
            yield f"{name}.{method}", getattr(thing, method)


def _section(name: str, thing: Any) -> Iterator[str]:
    yield f"{'####' if '.' in name else '###'} `{name}`"
    if not callable(thing):
        yield "It holds " + ", ".join(f"`{key}`" for key in thing) + "."
        return
    found = describe(thing)
    if found.signature is not None:
        bases = [base.__name__ for base in inspect.getmro(thing)[1:]] if inspect.isclass(thing) else []
        comment = "".join(f"  # a subclass of {base}" for base in bases if base in METHODS)
        yield f"```python\n{name.rpartition('.')[2]}({found.signature}){comment}\n```"
    yield markdown.prose(found.text)
    yield markdown.parameters(found.parameters)
    yield markdown.attributes(found.attributes)


def pages() -> Iterator[tuple[str, str]]:
    for file, (title, lines) in PAGES.items():
        blocks = [_UNITS]
        for line in lines:
            blocks.append(f"## `{line.partition(':')[0]}`")
            blocks += [block for name, thing in members(line) for block in _section(name, thing)]
        yield file, markdown.page(title, *blocks)
