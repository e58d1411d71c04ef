"""From other people's step tests to tuned gains. The logs are not ours to ship, so these may be skipped."""

import os
from pathlib import Path

import pytest

from steadyloop_host.cli import main
from steadyloop_sim import load_scenario, margins, simulate

LOGS = Path(os.environ.get("STEADYLOOP_LOGS", Path(__file__).parents[4] / "shared" / "logs"))


@pytest.mark.slow
@pytest.mark.skipif(not LOGS.is_dir(), reason="no folder of real logs; name one in STEADYLOOP_LOGS")
@pytest.mark.parametrize(
    "words",
    [
        "tclab_step50_nobaseline_dowling.csv --input Q1 --output T1 --initial-input 0",
        "apm_step_kelvin_noheader.csv",
        "dcmotor_step_open.csv",
        "heated_box_step.csv --input 2 --output 4",
        "esp32_motor_step.csv --input 2 --output 4",
    ],
)
def test_the_default_gains_hold_the_plant_with_gain_and_delay_30_per_cent_up(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name, *options = words.split()
    assert main(["identify", str(LOGS / name), *options, "--out", "plant.toml"]) == 0
    assert main(["tune", "plant.toml", "--out", "tuned.toml"]) == 0
    tuned = load_scenario("tuned.toml")
    worse = tuned.with_plant(gain=1.3 * tuned.plant.gain, delay=1.3 * tuned.plant.delay)
    assert margins(worse).ms < 3
    assert simulate(worse).instability is None
