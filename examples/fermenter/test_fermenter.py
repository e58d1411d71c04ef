"""Run with `pytest examples/fermenter`. The emulator is too slow for hours, so those run in process."""

from pathlib import Path

from steadyloop_sim import load_scenario

HERE = Path(__file__).parent


def test_the_gains_bring_the_wort_down_and_hold_it(hil):
    hil.check("fermenter.toml", overshoot=15)


def test_the_whole_program_rests_the_compressor_and_trips_when_its_probe_is_pulled_out(hil):
    scenario = load_scenario(HERE / "fermenter.toml")
    events = [*scenario.events, {"t": 10, "fault": "open"}]
    run = hil.program(HERE, scenario.replace(duration=30, events=events, expect={}), tripped_by=20, ms=1.6)
    assert "no DS18B20 answers" in run.tripped.cause
    assert abs(run.u).max() < 0.01
