"""An event's `fault`, and a sensor's `period`."""

import numpy as np
import pytest

from steadyloop_sim import InputError, load_run, load_scenario, simulate
from support.scenarios import hot_end


def open_loop(fault, **changes):
    """The hot end rests at 197.4 °C on 40 % of its power, and has the fault from t = 2000."""
    events = [{"t": 0, "manual": 40}, {"t": 2000, "fault": fault}]
    return simulate(hot_end(events=events, duration=4000, **changes))


@pytest.mark.parametrize(
    ("fault", "readings"),
    [
        ("open", [0, 0, 0]),
        ({"type": "open", "value": 12, "seconds": 15}, [12, 12, 197.4]),
        ("shorted", [300, 300, 300]),
        ("falling-off", [25, 25, 25]),
        ({"type": "falling-off", "lag": 10}, [197.4, 25 + 172.4 / np.e, 25 + 172.4 / np.e**2]),
        ("slipping", [25 + 0.6 * 172.4] * 3),
        ({"type": "intermittent", "period": 20, "share": 0.25}, [25, 197.4, 25]),
        ({"type": "drifting", "rate": -0.5}, [197.4, 192.4, 187.4]),
    ],
)
def test_a_sensors_fault_changes_the_reading_and_not_the_plant(fault, readings):
    run = open_loop(fault)
    assert run.measured[[1999, 2000, 2010, 2020]] == pytest.approx([197.4, *readings], abs=0.02)
    assert run.y[-1] == pytest.approx(197.4, abs=0.01)


def test_a_frozen_sensor_repeats_its_last_reading_without_noise():
    run = open_loop("frozen", sensor={"noise": 0.5})
    assert set(run.measured[1999:]) == {run.measured[1999]} != {run.measured[1998]}


@pytest.mark.parametrize(
    ("fault", "y"),
    [("dead", 25), ("weak", 111.2), ({"type": "weak", "share": 0.25}, 68.1), ("stuck-on", 456)],
)
def test_an_actuators_fault_changes_what_the_plant_gets(fault, y):
    run = open_loop(fault)
    assert (run.y[-1], run.u[-1]) == pytest.approx((y, 40), abs=0.02)


def test_a_slow_sensor_repeats_each_reading_for_its_period():
    run = simulate(hot_end(sensor={"period": 5}, duration=100))
    assert run.measured == pytest.approx(np.repeat(run.y[::5], 5), abs=0.01)


def test_a_run_folder_keeps_the_fault_the_readings_and_the_count_of_bad_ones(tmp_path):
    guard = {"y_limits": [5, 280], "max_rate": 4.7, "y0": 25, "stall": [3, 60], "band": 9, "frozen": [1, 60]}
    scenario = hot_end({"t": 900, "fault": {"type": "slipping", "seconds": 3}}, guard=guard)
    assert load_scenario(scenario.save(tmp_path / "a.toml")) == scenario
    run = simulate(scenario)
    opened = load_run(run.save(tmp_path / "run"))
    assert (opened.bad_readings, opened.tripped, opened.summary()) == (3, None, run.summary())
    assert opened.measured == pytest.approx(run.measured)
    assert simulate(scenario.replace(guard=None)).bad_readings is None


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ("melted", "fault.type"),
        (3, "fault"),
        ({"lag": 3}, "fault.type"),
        ("drifting", "fault.rate"),
        ({"type": "open", "lag": 3}, "lag"),
        ({"type": "weak", "share": 2}, "fault.share"),
        ({"type": "intermittent", "period": 0}, "fault.period"),
        ({"type": "dead", "seconds": "long"}, "fault.seconds"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused_by_its_key(fault, complaint):
    with pytest.raises(InputError, match=complaint):
        hot_end({"t": 5, "fault": fault})
