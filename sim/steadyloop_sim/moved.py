"""The module paths of earlier releases, for programs that import them. The project itself does not."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# A released path, and where its names are now.
MOVED = {
    "steadyloop_host.autotuning": "steadyloop_host.pins.autotune",
    "steadyloop_host.autotuning.experiment": "steadyloop_host.pins.autotune.experiment",
    "steadyloop_host.autotuning.settings": "steadyloop_host.pins.autotune.settings",
    "steadyloop_host.board": "steadyloop_host.session.board",
    "steadyloop_host.comparison": "steadyloop_host.session.comparison",
    "steadyloop_host.hil": "steadyloop_host.testing.fixture",
    "steadyloop_host.inventory": "steadyloop_host.session.inventory",
    "steadyloop_host.keep": "steadyloop_host.report.keep",
    "steadyloop_host.mpy": "steadyloop_host.compiler.mpy",
    "steadyloop_host.pacing": "steadyloop_host.session.pacing",
    "steadyloop_host.pins.program": "steadyloop_host.pins.export",
    "steadyloop_host.ports": "steadyloop_host.boards.ports",
    "steadyloop_host.profiles": "steadyloop_host.boards.profiles",
    "steadyloop_host.repl": "steadyloop_host.link.repl",
    "steadyloop_sim.analysis.feedback": "steadyloop_sim.laws.record steadyloop_sim.laws.schedule",
    "steadyloop_sim.analysis.frequency": "steadyloop_sim.linear.frequency",
    "steadyloop_sim.analysis.small_signal": "steadyloop_sim.linear.small_signal",
    "steadyloop_sim.checks": "steadyloop_sim.inputs.checks",
    "steadyloop_sim.conditions": "steadyloop_sim.scenario.timeline",
    "steadyloop_sim.controllers": "steadyloop_sim.scenario.controllers",
    "steadyloop_sim.errors": "steadyloop_sim.inputs.errors",
    "steadyloop_sim.identify._cells": "steadyloop_sim.logs.cells",
    "steadyloop_sim.identify._diagnose": "steadyloop_sim.identify.diagnosis",
    "steadyloop_sim.identify._fit": "steadyloop_sim.identify.fitting",
    "steadyloop_sim.identify._lines": "steadyloop_sim.logs.lines",
    "steadyloop_sim.identify._log": "steadyloop_sim.logs.log",
    "steadyloop_sim.identify._model": "steadyloop_sim.identify.model",
    "steadyloop_sim.identify._names": "steadyloop_sim.logs.names",
    "steadyloop_sim.identify._reduce": "steadyloop_sim.identify.reduction",
    "steadyloop_sim.identify._response": "steadyloop_sim.identify.response",
    "steadyloop_sim.identify._roles": "steadyloop_sim.logs.roles",
    "steadyloop_sim.identify._search": "steadyloop_sim.identify.search",
    "steadyloop_sim.identify._stamps": "steadyloop_sim.logs.stamps",
    "steadyloop_sim.identify._table": "steadyloop_sim.logs.table",
    "steadyloop_sim.identify._workbook": "steadyloop_sim.logs.workbook",
    "steadyloop_sim.linearised": "steadyloop_sim.scenario.tank_schedule",
    "steadyloop_sim.metrics": "steadyloop_sim.runs.metrics",
    "steadyloop_sim.mismatch": "steadyloop_sim.analysis.mismatch",
    "steadyloop_sim.rig": "steadyloop_sim.runs.rig",
    "steadyloop_sim.run": "steadyloop_sim.runs.result",
    "steadyloop_sim.run_folder": "steadyloop_sim.runs.loading steadyloop_sim.runs.saving",
    "steadyloop_sim.scenario_file": "steadyloop_sim.scenario.file steadyloop_sim.inputs.toml",
    "steadyloop_sim.simulation": "steadyloop_sim.runs.simulation",
    "steadyloop_sim.tables": "steadyloop_sim.scenario.tables steadyloop_sim.scenario.wiring",
    "steadyloop_sim.text": "steadyloop_sim.inputs.files",
    "steadyloop_sim.user_code": "steadyloop_sim.inputs.user_code",
}


class Finder:
    """Imports an old path as the new module itself, or as the names of all the modules it was split into."""

    @classmethod
    def find_spec(cls, name: str, *_: Any) -> ModuleSpec | None:
        loader: Any = cls
        return ModuleSpec(name, loader) if name in MOVED else None

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        homes = [importlib.import_module(name) for name in MOVED[module.__name__].split()]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
            return
        for home in homes:
            vars(module).update({name: value for name, value in vars(home).items() if name[0] != "_"})
        vars(module)["__all__"] = [name for home in homes for name in getattr(home, "__all__", ())]


def install() -> None:
    """Go first, or a moved package's modules would be loaded a second time under their old names."""
    sys.meta_path.insert(0, Finder)
