"""Scenario files, which are TOML, and the built-in scenarios."""

import os
from pathlib import Path

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.inputs.toml import read_toml
from steadyloop_sim.scenario import Scenario

__all__ = ["built_in_scenarios", "load_scenario"]

BUILT_IN = Path(__file__).with_name("built_in")
MAX_EVENTS = 100_000


def built_in_scenarios() -> list[str]:
    """The names that `load_scenario` takes in place of a path."""
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_scenario(source: StrPath | Scenario, *, gains: bool = True) -> Scenario:
    """Read and check a scenario. A Python file that it names is run.

    Args:
        source (scenario): A file, a built-in name, or a `Scenario`.
        gains (flag): If false, the controller needs only its ranges. Default: True.
    """
    if isinstance(source, Scenario):
        return source
    name = os.fspath(source)
    path = _find(name)
    data = read_toml(path, name)
    if isinstance(events := data.get("event"), list) and len(events) > MAX_EVENTS:
        raise InputError(
            f"{name}: has {len(events):,} events, and the limit is {MAX_EVENTS:,}; "
            "split it, or use a ramp or a profile"
        )
    return Scenario.from_dict(data, source=name, folder=path.parent, gains=gains)


def _find(name: str) -> Path:
    names = built_in_scenarios()
    # A folder of that name, such as the one `--out` made, does not hide a built-in scenario.
    if name in names and not os.path.isfile(name):
        return BUILT_IN / f"{name}.toml"
    if name.lower().endswith((".csv", ".xlsx")) and os.path.isfile(name):
        raise InputError(f"{name}: that is a log, not a scenario; `steadyloop identify` makes one from it")
    if os.path.exists(name):
        return Path(name)
    close = f"{name}.toml" if os.path.isfile(f"{name}.toml") else checks.closest(name, names)
    hint = f"did you mean '{close}'? " if close else "check the path. "
    raise InputError(f"{name}: no such file or built-in scenario; {hint}Built in: {', '.join(names)}")
