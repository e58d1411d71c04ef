"""`record` and the page, on rigs that have a digital sensor."""

import json
import types

import numpy as np
import pytest

from steadyloop import from_counts
from steadyloop_host import export
from steadyloop_host.cli import main
from steadyloop_host.watch import simulated, stand_in
from steadyloop_host.watch.facts import Facts, State
from steadyloop_host.watch.samples import R, T, U, Y, empty
from steadyloop_host.watch.step_test import StepTest
from steadyloop_sim import Simulation, load_scenario, simulate
from support.micropython import pico_image
from support.scenarios import bath, chamber

PLANT = {"type": "lags", "gain": 0.3, "taus": [3.0], "delay": 0.5, "y0": 20}
RIG = chamber(window=[0, 2], gain=[2, 1], min_off=[0, 200]).with_controller(kp=1, ki=0.3)
RIG = RIG.replace(dt=0.25, plant=PLANT, events=[{"t": 0, "setpoint": 23}], sensor={"type": "ds18b20"})


def facts_of(scenario, **more):
    known = {key: getattr(scenario, key) for key in ("name", "dt", "y_range", "u_range", "law", "controller")}
    return Facts(board="", safe=0, **known, **more)


def assert_found(path):
    """The plant itself, though the log shows it through the sensor's delay and the heater's gain."""
    found = load_scenario(path)
    assert (found.plant.gain, *found.plant.taus) == pytest.approx((0.3, 3), rel=0.1)
    assert found.plant.delay == pytest.approx(0.5, abs=0.3)
    assert (found.sensor.type, found.wiring, found.controller["limits"][0]) == ("ds18b20", RIG.wiring, -100)
    assert "sensor = DS18B20(Pin(22))" in export(found, guard=False)


def test_a_log_that_names_its_devices_gives_the_plant_without_them(tmp_path):
    run = simulate(RIG.replace(duration=60, events=[{"t": 0, "manual": 0}, {"t": 10, "manual": 30}]))
    facts = facts_of(RIG, wiring=RIG.wiring.to_dict(), sensor=RIG.sensor.to_dict(), limits=(0, 50))
    header = f"# loop: {json.dumps(facts.tables())}\nt,u,y"
    np.savetxt(
        tmp_path / "log.csv", np.c_[run.t, run.u, run.measured], delimiter=",", header=header, comments=""
    )
    assert main(["identify", str(tmp_path / "log.csv"), "--out", str(tmp_path / "found.toml")]) == 0
    assert_found(tmp_path / "found.toml")


@pytest.mark.slow
def test_a_step_test_on_the_stand_in_leads_back_to_the_same_wiring(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with stand_in.start(RIG.save("rig.toml").resolve(), image=pico_image()) as (_, port):
        assert main(["record", "--board", port, "--step", "5", "15", "--out", "log.csv"]) == 0
    assert main(["identify", "log.csv", "--out", "found.toml"]) == 0
    assert_found("found.toml")


def test_the_simulated_loop_of_the_page_trips_with_the_parts_reason():
    scenario = bath(sensor={"type": "max6675"}, guard={"y_limits": [0, 100]}, speed=1000)
    with simulated.simulate(scenario, "virtual") as loop:
        loop.fault("loose", 100)
        while not loop.state.tripped:
            loop.poll()
        assert loop.state.tripped.endswith("the thermocouple is open")
        assert loop.facts.sensor == {"type": "max6675"}


def test_a_slow_sensors_repeated_reading_is_not_taken_for_a_settled_plant():
    sensor = {"type": "max31855", "period": 8}
    plant = Simulation(bath(duration=400, sensor=sensor, events=[{"t": 0, "manual": 0}]))
    loop = types.SimpleNamespace(
        facts=facts_of(plant.scenario, sensor=sensor),
        state=State(mode="testing"),
        check_output=lambda name, u: u,
        test=lambda u: plant.change(manual=u),
        restore=int,
    )
    test = StepTest(loop, 0, 40)
    while not test.outcome:
        plant.step()
        row = empty(1)
        row[0, [T, R, Y, U]] = plant.t, plant.r, from_counts(plant._measured, plant.scenario.y_range), plant.u
        test.take(row)
    assert (test.outcome, test.rows[-1, Y]) == ("settled", pytest.approx(65, abs=1))
