"""Faults of the guard that were seen on real rigs, each with its right result."""

import json

import pytest

from steadyloop_host import run_on_pins
from steadyloop_host.cli import main
from steadyloop_host.pins.guarding import work_out_guard
from steadyloop_host.pins.rehearsal import acts_in_reverse
from steadyloop_sim import load_scenario, simulate
from support import campaign
from support.micropython import pico_image
from support.scenarios import case, hot_end


def exported(capsys, *words):
    assert main(["export", *map(str, words), "--out", "-", "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    "fault", [{"type": "intermittent", "share": 0.95, "period": 40}, {"type": "slipping", "share": 0.6}]
)
def test_a_loose_contact_and_a_sensor_that_slips_are_named_with_units(fault):
    scenario = campaign.loop("hot end", "pid")
    run = simulate(scenario.replace(events=[*scenario.events, {"t": 900, "fault": fault}], y_unit="°C"))
    assert run.y.max() < 203 and run.tripped.t < 910
    assert " °C/s down. The sensor has fallen off or has a loose contact" in run.tripped.cause


@pytest.mark.parametrize("rates", [True, False])
def test_a_law_whose_integrator_stops_trips_though_u_never_reaches_a_limit(rates):
    law = {"law": "npid-jin", "kp": 0.9, "ki": 0.0068, "y_range": [0, 300], "u_range": [0, 100]}
    events = [{"t": 0, "setpoint": 80}, {"t": 900, "setpoint": 85}]
    scenario = hot_end(controller=law, events=events, duration=3000)
    guard = work_out_guard(scenario) if rates else {"stall": [3, 60], "band": 4}
    run = simulate(scenario.replace(guard=guard, events=[*events, {"t": 1500, "fault": "falling-off"}]))
    assert run.u.max() < 90 and 1500 < run.tripped.t < (1510 if rates else 1690)


@pytest.mark.parametrize("worked_out", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("name", "y", "u"), [("fan-idle", 35, 50), ("fan-minimum", 30, 15)])
def test_a_fan_may_rest_on_a_cool_day(name, y, u, worked_out):
    scenario = load_scenario(case(name))
    if worked_out:
        scenario = scenario.replace(guard=work_out_guard(scenario))
    run = simulate(scenario)
    assert run.tripped is None and (run.y[-1], run.u[-1]) == pytest.approx((y, u), abs=1.5)


@pytest.mark.parametrize("safe", [0, 100])
def test_a_dead_fan_trips_whichever_output_is_safe(safe):
    fan = load_scenario(case("fan-idle"))
    run = simulate(fan.replace(wiring={"safe": safe}, events=[fan.events[0], {"t": 1000, "fault": "dead"}]))
    assert run.tripped.t < 1400 and "dead or too weak" in run.tripped.cause


def test_a_heater_at_its_least_drive_may_cool_slowly():
    scenario = hot_end(
        {"t": 900, "setpoint": 45, "limits": [5, 100]}, duration=3000, guard={"stall": [2, 60]}
    )
    run = simulate(scenario)
    assert (run.tripped, run.u[-1]) == (None, pytest.approx(5, abs=0.01))


def test_export_says_what_the_safe_output_means_for_a_cooler(capsys):
    told = exported(capsys, case("fan-idle"))
    assert [warning for warning in told["warnings"] if "cooler" in warning and "--safe 100" in warning]
    assert "as in a cooler" in told["source"]
    assert not exported(capsys, case("fan-idle"), "--safe", 0)["warnings"]
    assert "cooler" not in exported(capsys, case("fan-idle"), "--safe", 100)["source"]
    assert "cooler" not in str(exported(capsys, case("slow-sensor")))


@pytest.mark.slow
def test_on_the_chip_a_stall_takes_its_time_in_seconds_however_seldom_the_sensor_answers():
    program = case("slow-sensor").with_name("slow_sensor_main.py").read_text()
    run = run_on_pins(load_scenario(case("slow-sensor")).replace(duration=4), program, image=pico_image())
    assert "stalled" in run.tripped.cause and run.tripped.t == pytest.approx(3.1, abs=0.1)
    assert run.bad_readings == pytest.approx(0.75 * run.tripped.t / 0.0125, abs=2)


def test_readings_of_minus_127_never_drive_the_law():
    scenario = load_scenario(case("probe-minus-127"))
    patient = simulate(scenario.replace(guard={**scenario.guard.to_dict(), "patience": 20}))
    assert patient.passed and patient.y.max() < 66
    assert patient.bad_readings == pytest.approx(0.15 * patient.steps, rel=0.1)
    assert simulate(scenario).y.max() < 66


def test_a_bad_first_reading_is_not_the_laws_starting_state():
    scenario = load_scenario(case("first-reading-85"))
    run, clean = simulate(scenario), simulate(scenario.replace(events=[{"t": 0, "setpoint": 20}]))
    assert (run.y.max(), run.bad_readings) == (pytest.approx(clean.y.max(), abs=0.01), 1)
    assert run.y.max() < 20.1


@pytest.mark.slow
def test_a_heater_that_rests_just_short_of_its_setpoint_is_no_stall_inside_the_band():
    weak = hot_end(events=[{"t": 0, "setpoint": 100}], duration=4000).with_plant(gain=0.723)
    assert "stalled" in simulate(weak.replace(guard={"stall": [1, 120]})).tripped.cause
    for guard in ({"stall": [1, 120], "band": 5}, work_out_guard(weak)):
        run = simulate(weak.replace(guard=guard))
        assert (run.tripped, run.u[-1], run.y[-1]) == (None, 100, pytest.approx(97.3, abs=0.01))


@pytest.mark.slow
def test_a_long_dead_time_is_not_taken_for_reverse_action(capsys):
    assert not acts_in_reverse(load_scenario(case("long-dead-time")))
    guard = exported(capsys, case("long-dead-time"))["guard"]
    assert "reverse" not in guard and 200 < guard["stall"][1] < 500


@pytest.mark.slow
def test_the_upper_limit_is_near_what_the_oven_visits(capsys):
    assert 245 < exported(capsys, case("reflow-oven"))["guard"]["y_limits"][1] < 300
