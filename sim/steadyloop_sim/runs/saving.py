"""Write a run folder: trace.csv, summary.json and, if the sensor is not perfect, measured.csv."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from steadyloop_sim.inputs.file_sets import replacing
from steadyloop_sim.inputs.files import StrPath, check_output, write_text, writing
from steadyloop_sim.runs.trace import Trace

__all__ = ["check_run_folder"]

COLUMNS = ("t", "r", "y", "u", "step_us", "round_trip_us", "missed")
SUMMARY = "summary.json"
FILES = ("trace.csv", SUMMARY, "measured.csv", "report.html")
_BLOCK = 10_000


def check_run_folder(folder: StrPath, *, force: bool = False) -> None:
    """Refuse a folder that holds an earlier run, unless `force`, or that cannot be written."""
    check_output(*(Path(folder, name) for name in FILES), force=force)


def save_run(
    run: Trace, summary: Mapping[str, Any], folder: StrPath, *, force: bool = False, report: str = ""
) -> Path:
    """The folder holds the earlier run or this one, whole. `report` is the text of report.html."""
    check_run_folder(folder, force=force)
    scenario = run.scenario
    faults = scenario.faults.dropout_rate or scenario.faults.spike_rate or scenario.sensor.period
    glitches = any(event.spike or event.dropout or event.fault for event in scenario.events)
    differs = scenario.sensor.noise or scenario.sensor.bits < 16 or scenario.sensing.driver
    with replacing(Path(folder), FILES, SUMMARY) as new:
        _write_csv(new / "trace.csv", run, COLUMNS, "%.12g,%r,%r,%r,%.6g,%.6g,%d\n")
        write_text(new / SUMMARY, json.dumps(summary, indent=2, allow_nan=False, default=str) + "\n")
        if differs or faults or glitches:
            _write_csv(new / "measured.csv", run, ("t", "measured"), "%.12g,%r\n")
        if report:
            write_text(new / "report.html", report)
    return Path(folder)


def _write_csv(path: Path, run: Trace, columns: Sequence[str], row: str) -> None:
    with writing(path) as file:
        file.write(",".join(columns) + "\n")
        for start in range(0, run.steps, _BLOCK):
            block = (getattr(run, name)[start : start + _BLOCK].tolist() for name in columns)
            file.writelines(row % values for values in zip(*block, strict=True))
