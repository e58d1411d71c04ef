"""The examples of docs/scenarios.md run as they are printed."""

import re
import tomllib
from pathlib import Path

import pytest

from steadyloop_sim import Scenario, built_in_scenarios, simulate
from support.pages import blocks

PAGE = (Path(__file__).parents[3] / "docs" / "scenarios.md").read_text(encoding="utf-8")
FIRST, OVEN, UNIT, SCHEDULE, ON_OFF, GUARDED = map(tomllib.loads, blocks(PAGE, "toml"))


def final_y(tables, setpoint, folder):
    data = {"dt": 0.5, "duration": 600, "event": [{"t": 0, "setpoint": setpoint}], **tables}
    return simulate(Scenario.from_dict(data, folder=folder)).y[-1]


def test_the_first_scenario_meets_its_limits():
    run = simulate(Scenario.from_dict(FIRST))
    assert len(run.expectations) == 2 and run.passed


def test_the_guard_notices_the_loose_sensor():
    run = simulate(Scenario.from_dict(FIRST | GUARDED | {"event": FIRST["event"] + GUARDED["event"]}))
    assert run.tripped and run.passed


def test_the_schedule_fills_the_tank(tmp_path):
    assert final_y({"plant": {"type": "conical-tank"}, **SCHEDULE}, 70, tmp_path) == pytest.approx(
        70, abs=0.01
    )


def test_the_thermostat_holds_the_oven(tmp_path):
    for name, source in re.findall(r"```python\n# (\w+\.py)\n(.*?)```", PAGE, re.DOTALL):
        (tmp_path / name).write_text(source)
    assert final_y(OVEN | ON_OFF, 50, tmp_path) == pytest.approx(50, abs=2)


def test_the_fmus_table_is_read():
    plant = Scenario.from_dict(FIRST | UNIT, check=False).plant
    assert (plant.input, plant.output, plant.parameters) == ("power", "temperature", {"mass": 2.5})


def test_every_built_in_scenario_is_listed():
    listed = re.findall(r"`([\w-]+)`", PAGE.partition("## Built in")[2].partition("\n## ")[0])
    assert sorted(listed) == built_in_scenarios()
