"""A scenario's sensor and actuator, in every kind of run, in the margins and in the tuner."""

import numpy as np
import pytest

from steadyloop_host import open_board
from steadyloop_sim import InputError, load_run, load_scenario, margins, simulate
from steadyloop_sim.tuning.loop import loop_for
from support import scenarios
from support.scenarios import bath, chamber, wheel

CASES = {
    "thermistor": bath({"t": 50, "fault": "open"}, sensor={"type": "thermistor", "noise": 0.05}),
    "table": bath(sensor={"table": [[0.5, 0], [1.5, 50], [2.0, 100]], "oversample": 8, "period": 0.5}),
    "max6675": bath({"t": 20, "fault": {"type": "bus-high", "seconds": 0.3}}, sensor={"type": "max6675"}),
    "ds18b20": bath({"t": 40, "fault": "bad-crc"}, sensor={"type": "ds18b20", "bits": 11, "period": 1}),
    "speed": wheel({"t": 2, "setpoint": 0.4}, min_drive=2),
    "relays": chamber(
        {"t": 20, "limits": [-60, 30]}, window=[2, 6], min_off=[0, 3], gain=[2, 1], start_delay=30
    ),
}


@pytest.mark.parametrize(
    "name", [name if name == "ds18b20" else pytest.param(name, marks=pytest.mark.slow) for name in CASES]
)
def test_the_tuners_loop_is_the_run_to_the_last_bit(name):
    loop, run = loop_for(CASES[name]), simulate(CASES[name])
    trace = loop.trace({})
    assert (loop.compiled, trace.tripped and trace.tripped.t) == (True, run.tripped and run.tripped.t)
    np.testing.assert_array_equal([trace.y, trace.u], [run.y, run.u])


def test_a_board_gives_the_same_runs_and_they_open_again(tmp_path):
    with open_board("virtual") as board:
        for name, scenario in CASES.items():
            run, expected = board.run(scenario, lockstep=True), simulate(scenario)
            np.testing.assert_array_equal(run.u, expected.u)
            assert (run.tripped, run.bad_readings) == (expected.tripped, expected.bad_readings)
            stored = load_run(run.save(tmp_path / name))
            assert stored.scenario == scenario
            np.testing.assert_allclose(stored.measured, run.measured, atol=0.003)


@pytest.mark.parametrize(
    ("sensor", "step", "every"),
    [
        ({"type": "max6675"}, 0.25, 3),
        ({"type": "max31855"}, 0.25, 1),
        ({"type": "ds18b20"}, 1 / 16, 8),
        ({"type": "ds18b20", "bits": 9}, 0.5, 2),
    ],
)
def test_a_part_brings_its_resolution_and_its_conversion_time(sensor, step, every):
    run = simulate(bath(sensor=sensor))
    assert np.abs(run.measured / step - np.round(run.measured / step)).max() < 0.03
    assert np.diff(np.flatnonzero(np.diff(run.measured[20:]))).min() == every
    assert (run.y - run.measured)[10:40].mean() > 0.05


def test_an_encoders_speed_is_coarse_and_yet_right_on_average():
    run = simulate(wheel())
    assert (set(np.round(run.measured[200:], 2)) <= {9, 10, 11}, run.y[200:].mean()) == (
        True,
        pytest.approx(10.1, abs=0.01),
    )


@pytest.mark.parametrize(
    ("sensor", "beyond"),
    [({"type": "ds18b20"}, 1.1), ({"type": "max6675", "period": 1}, 1.1), ({"period": 2}, 1.4)],
)
def test_the_gain_margin_is_where_the_run_turns_unstable_or_on_the_safe_side(sensor, beyond):
    scenario = bath(duration=400, sensor=sensor, events=[{"t": 0, "setpoint": 65}])
    scenario = scenario.with_plant(u0=40, y0=65, delay=1).replace(events=[{"t": 0, "setpoint": 66}])
    factor = margins(scenario).gain_margin
    assert factor < 0.75 * margins(scenario.replace(sensor={})).gain_margin
    swings = [
        np.ptp(simulate(scenario.with_controller(kp=2 * k, ki=0.2 * k)).y[-500:])
        for k in (0.9 * factor, beyond * factor)
    ]
    assert swings[0] < 0.7 < 2 < swings[1]


def test_a_sides_gain_is_in_the_margins():
    assert margins(chamber(gain=[1, 2])).ms == pytest.approx(margins(chamber().with_plant(gain=0.6)).ms)


@pytest.mark.parametrize(
    ("name", "fault", "reason"),
    [
        ("max31855", "open", "thermocouple is open"),
        ("max31855", "shorted", "shorted to ground"),
        ("max6675", "bus-low", "all zeros"),
        ("ds18b20", "power-loss", "85 C of power-up"),
        ("thermistor", "open", "thermistor is open"),
        ("thermistor", "shorted", "thermistor is shorted"),
    ],
)
def test_a_parts_fault_trips_with_its_reason_though_the_scenario_has_no_guard(name, fault, reason):
    run = simulate(bath({"t": 30, "fault": fault}, sensor={"type": name}))
    assert (reason in run.tripped.cause, 30 < run.tripped.t < 35, run.y.max() < 61) == (True, True, True)


def test_what_a_part_cannot_see_is_a_wrong_reading():
    shorted = simulate(bath({"t": 30, "fault": "shorted"}, sensor={"type": "max6675"}))
    assert (shorted.tripped, shorted.measured[-1]) == (None, pytest.approx(25, abs=0.01))
    assert simulate(wheel({"t": 2, "fault": "open"})).measured[-1] == pytest.approx(0, abs=0.01)


def test_a_plant_that_leaves_the_parts_range_trips():
    run = simulate(bath({"t": 1, "manual": 100}, sensor={"type": "ds18b20"}).with_plant(gain=2))
    assert "outside the DS18B20's range" in run.tripped.cause


def test_one_relay_for_a_signed_u_becomes_two_that_are_both_off_at_0():
    scenario = load_scenario(scenarios.case("heat-cool"))
    run = simulate(scenario)
    assert (scenario.wiring.output, np.ptp(run.y[:3000])) == ("heat-cool", 0)
    assert run.y[-900:].mean() == pytest.approx(12, abs=0.05)


def test_a_cooler_that_waits_gives_no_more_overshoot_than_one_that_does_not():
    prompt, late = (simulate(chamber(start_delay=seconds)).y[:1500].min() for seconds in (0, 60))
    assert late > prompt - 0.05
    assert simulate(chamber(start_delay=60)).y[:600].min() == 20


def test_a_long_time_under_the_least_drive_does_not_slow_the_next_step():
    def rise(**wiring):
        return simulate(wheel({"t": 0.01, "setpoint": 1}, {"t": 3, "setpoint": 15}, **wiring)).events[-1].rise

    assert rise(min_drive=3) == pytest.approx(rise(), rel=0.2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensor": {"type": "max31856"}}, "sensor.type is 'max31856'; did you mean 'max31855'"),
        ({"sensor": {"typ": "max6675"}}, "sensor.typ is not a known key; did you mean 'type'"),
        ({"sensor": {"beta": 3950}}, 'sensor.beta goes with type = "thermistor"'),
        ({"sensor": {"type": "thermistor", "bta": 3950}}, "did you mean 'beta'"),
        ({"sensor": {"type": "thermistor", "beta": "3950"}}, "sensor.beta is '3950'; write a number"),
        ({"sensor": {"type": "thermistor", "beta": 4}}, "sensor.beta must be at least 100"),
        ({"sensor": {"type": "max6675", "bits": 12}}, "sensor.bits is 12, but a max6675 has its own"),
        ({"sensor": {"type": "ds18b20", "bits": 8}}, "sensor.bits must be from 9 to 12"),
        ({"sensor": {"table": [1, 2]}}, "sensor.table's pair must be a list of 2"),
        ({"sensor": {"type": "ds18b20"}, "dt": 0.01}, "dt must be at least 0.02"),
        (
            {"sensor": {"type": "ds18b20"}, "events": [{"t": 0, "setpoint": 130}]},
            "reads only from -55 up to 125",
        ),
        ({"events": [{"t": 0, "fault": "bad-crc"}]}, "goes with a .sensor. type of ds18b20, not analog"),
        ({"wiring": {"cs": 5}}, 'wiring.cs is a pin of a .sensor. type of "max6675" or "max31855"'),
        ({"wiring": {"output": "heat-cool"}}, "let u_range span 0"),
        ({"wiring": {"min_off": 300}}, 'wiring.min_off goes with output = "heat-cool"'),
        ({"wiring": {"output": "relay", "window": [2, 900]}}, "wiring.window has two numbers"),
        ({"wiring": {"min_drive": 20, "safe": 10}}, "make it 0, or at least min_drive"),
    ],
)
def test_bad_wiring_is_refused_by_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        bath(**changes)
