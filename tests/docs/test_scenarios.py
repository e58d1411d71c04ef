"""The examples of docs/topics/scenarios.md run as they are printed."""

import re
import tomllib

import pytest

from steadyloop_sim import Scenario, built_in_scenarios, simulate
from support.pages import blocks, page, write_files

PAGE = page("topics/scenarios.md")
FIRST, GUARDED, OVEN, UNIT, ON_OFF = map(tomllib.loads, blocks(PAGE, "toml"))


def final_y(tables, setpoint, folder):
    data = {"dt": 0.5, "duration": 600, "event": [{"t": 0, "setpoint": setpoint}], **tables}
    return simulate(Scenario.from_dict(data, folder=folder)).y[-1]


def test_the_first_scenario_meets_its_limits():
    run = simulate(Scenario.from_dict(FIRST))
    assert len(run.expectations) == 2 and run.passed


def test_the_guard_notices_the_loose_sensor():
    run = simulate(Scenario.from_dict(FIRST | GUARDED | {"event": FIRST["event"] + GUARDED["event"]}))
    assert run.tripped and run.passed


def test_the_thermostat_holds_the_oven(tmp_path):
    write_files(PAGE, tmp_path)
    assert final_y(OVEN | ON_OFF, 50, tmp_path) == pytest.approx(50, abs=2)


def test_the_fmus_table_is_read():
    plant = Scenario.from_dict(FIRST | UNIT, check=False).plant
    assert (plant.input, plant.output, plant.parameters) == ("power", "temperature", {"mass": 2.5})


def test_every_built_in_scenario_is_listed():
    listed = re.findall(r"`([\w-]+)`", PAGE.partition("## Built in")[2].partition("\n## ")[0])
    assert sorted(listed) == built_in_scenarios()
