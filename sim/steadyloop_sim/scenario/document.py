"""A scenario as a document: to and from the layout of its file, and checked as a whole."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError, MissingKeys
from steadyloop_sim.inputs.files import StrPath, write_text
from steadyloop_sim.inputs.toml import format_toml
from steadyloop_sim.plants import PLANTS
from steadyloop_sim.scenario.controllers import RANGES, required_gains
from steadyloop_sim.scenario.model import ScenarioModel
from steadyloop_sim.scenario.timeline import Conditions, check_controller_takes

FORMAT = 1

_REQUIRED = ("dt", "duration", "plant", "controller")
KEYS = (
    *_REQUIRED,
    "event",
    "sensor",
    "faults",
    "expect",
    "tune",
    "name",
    "description",
    "speed",
    "format",
    "guard",
    "wiring",
    "y_unit",
    "u_unit",
    "uncertainty",
)


class Scenario(ScenarioModel):
    """A plant, a controller, the events that act on them, and the limits that a run must keep.

    Each table may be a dict, or the object that it becomes. The constructor runs no user's file.

    Args:
        dt (s): The sample period.
        duration (s): The length of a run.
        plant (table): The plant. In Python also a `Plant`, a function, or a SciPy or python-control system.
        controller (table): The law and its settings. In Python also an object with `step(r, y)`, `y_range`
            and `u_range`.
        events (tables): The events. In a file, each is an [[event]]. Default: none.
        sensor (table): The sensor. Default: an ideal one, of 16 bits.
        faults (table): Random faults. Default: none.
        expect (table): Upper limits on the figures of a run. Default: none.
        tune (table): What `tune` searches, as name = [low, high]. Default: the law's usual gains.
        name (text): For reports. Default: "scenario", or the file's name.
        description (text): For reports. Default: none.
        speed (ratio): How much faster than real time a run goes, if `--speed` is not given. Default: 1.
        y_unit (text): A label for tables and axes. Nothing is converted. Default: none.
        u_unit (text): The same for u. Default: none.
        guard (table): The guard. Default: none.
        wiring (table): The pins and the kind of output. Default: a Pico's ADC and PWM.
        uncertainty (tables): Other plants that the real one may be. Each changes keys of [plant], or has a
            `type` and is a whole plant. Default: none.
        source (text): In Python only: the name to use in error messages. Default: none.
        instance (law): In Python only: the controller, if it was given as an object. Default: none.
    """

    def check(self) -> Self:
        """Build the plant and the controller, and try every event, so that a run cannot fail on them."""
        controller = self.build_controller()
        conditions = Conditions(self)
        for index, event in sorted(enumerate(self.events, 1), key=lambda numbered: numbered[1].t):
            with checks.within(f"{self._place}event {index}: "):
                check_controller_takes(event, controller)
                if (law := conditions.change(event, self.step_at(event.t))) is not None:
                    with checks.within("controller: ", ValueError):
                        controller.adopt(law)
        return self

    @classmethod
    def from_dict(
        cls,
        data: Mapping[str, Any],
        *,
        source: str = "",
        folder: StrPath = ".",
        check: bool = True,
        gains: bool = True,
    ) -> Self:
        """Make a scenario from the layout of its file.

        Args:
            data (dict): The tables.
            source (text): The name to use in error messages. Default: none.
            folder (path): Where to look for the files that it names. Default: ".".
            check (flag): Build the plant and the controller, and try every event. This runs the files that it
                names. Default: True.
            gains (flag): If false, the controller needs only its ranges, and its law may be left out.
                Default: True.
        """
        keys, table = dict(data), data.get("controller")
        if not gains and isinstance(table, Mapping):
            checks.misspelling_of("law", table)
            keys["controller"] = {"law": "pid", **table}
        try:
            scenario = cls._read(dict(keys), source, folder)
            if not gains and scenario.missing_gains:
                Conditions(scenario.replace(events=[each for each in scenario.events if not each.controller]))
                return scenario
            return scenario.check() if check else scenario
        except MissingKeys as error:
            needed = required_gains(table.get("law")) if gains and isinstance(table, Mapping) else []
            others = [name for name in _absent(keys, needed) if re.split("[. ]", name)[-1] not in error.keys]
            if others:
                error.args = (f"{error}. Also missing: {', '.join(others)}",)
            elif set(error.keys) & set(needed):
                error.args = (f"{error}, or let `steadyloop tune` find the gains",)
            raise

    @classmethod
    def _read(cls, keys: dict[str, Any], source: str, folder: StrPath) -> Self:
        with checks.within(f"{source}: " if source else ""):
            check_format(keys.pop("format", FORMAT))
            _check_misplaced(keys)
            checks.keys(keys, KEYS, _REQUIRED)
            for key in ("plant", "controller"):
                table = keys[key] = checks.table(key, keys[key])
                if "file" in table:
                    name = os.path.expanduser(checks.string(f"{key}.file", table["file"]))
                    table["file"] = os.path.abspath(os.path.join(folder, name))
        keys.setdefault("name", Path(source).stem or "scenario")
        return cls(events=keys.pop("event", ()), source=source, **keys)

    def to_dict(self, folder: StrPath | None = None) -> dict[str, Any]:
        """The layout of a scenario file. Paths are relative to `folder`, if one is given."""
        data: dict[str, Any] = {
            "format": FORMAT,
            "name": self.name,
            "description": self.description,
            "dt": self.dt,
            "duration": self.duration,
            "speed": None if self.speed == 1 else self.speed,
            "y_unit": self.y_unit,
            "u_unit": self.u_unit,
            "plant": self.plant.to_dict(),
            "controller": {key: value for key, value in self.controller.items() if value is not None},
            "sensor": self.sensor.to_dict(),
            "faults": self.faults.to_dict(),
            "guard": self.guard and self.guard.to_dict(),
            "wiring": self.wiring.to_dict(),
            "event": [event.to_dict() for event in self.events],
            "expect": self.expect,
            "tune": self.tune,
            "uncertainty": list(self.uncertainty),
        }
        for table in (data["plant"], data["controller"]):
            if folder is not None and "file" in table:
                table["file"] = _relative(table["file"], folder)
        # An empty [guard] is still a guard.
        return checks.plain(
            {key: value for key, value in data.items() if value or (key, value) == ("guard", {})}
        )

    def to_toml(self, folder: StrPath | None = None) -> str:
        return format_toml(self.to_dict(folder))

    def save(self, path: StrPath, *, force: bool = False) -> Path:
        """Write a scenario file.

        Args:
            path (path): Where to write.
            force (flag): Replace an existing file. Default: False.
        """
        return write_text(path, self.to_toml(Path(path).parent), force=force)


def check_format(version: Any) -> None:
    if checks.whole("format", version, least=1) > FORMAT:
        raise InputError(f"format is {version}, and this release reads {FORMAT}; upgrade steadyloop")


def _absent(keys: Mapping[str, Any], gains: list[str]) -> Iterator[str]:
    """Every required key that a file lacks, as far as that can be told before it is read."""
    plant, controller, events = keys.get("plant"), keys.get("controller"), keys.get("event")
    kind = PLANTS.get(str(plant.get("type"))) if isinstance(plant, Mapping) else None
    tables: list[tuple[str, Any, Any]] = [
        ("", keys, _REQUIRED),
        ("plant.", plant, kind._required() if kind and kind.type not in ("python", "fmu") else ["type"]),
        ("controller.", controller, ["law", *gains, *RANGES]),
    ]
    if isinstance(events, list):
        tables += [(f"event {index}'s ", event, ["t"]) for index, event in enumerate(events, 1)]
    for place, table, required in tables:
        if isinstance(table, Mapping):
            yield from (place + key for key in required if key not in table)


def _check_misplaced(keys: Mapping[str, Any]) -> None:
    """TOML gives a key to the table above it, which catches out anyone who adds `dt` at the end of a file."""
    for name, value in keys.items():
        for table in value if isinstance(value, list) else [value]:
            for key in ("dt", "duration"):
                if key not in keys and isinstance(table, Mapping) and key in table:
                    raise InputError(f"{name}.{key} belongs at the top; move it above the first [table]")


def _relative(file: str, folder: StrPath) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # on another drive
        return file
