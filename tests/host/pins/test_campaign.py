"""A seeded slice of the guard's fault campaign. benchmarks/guard.py runs all of it."""

import random

import pytest

from support import campaign
from support.campaign import FAULTS, HEALTHY, LAWS, MOMENTS, SITES, SUDDEN


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
def test_a_sudden_sensor_fault_keeps_the_hot_end_within_10_degrees(law):
    """From 140 s on, when even the slowest law has it hot enough for a slip to show."""
    chance = random.Random(law)
    for kind in SUDDEN:
        for moment in (chance.randrange(140, 250), chance.randrange(250, 1500)):
            trial = campaign.with_fault("hot end", law, kind, moment, seed=chance.randrange(1000))
            assert trial.ours.peak < 210, str(trial)


@pytest.mark.slow
@pytest.mark.parametrize("plant", SITES)
def test_no_healthy_run_trips_and_no_fault_is_missed_but_those_in_the_manual(plant):
    chance = random.Random(plant)
    law = next(law for law in chance.sample(LAWS, len(LAWS)) if campaign.loop(plant, law))
    healthy = [campaign.when_healthy(plant, law, kind, seed=7) for kind in HEALTHY]
    faulty = [campaign.with_fault(plant, law, kind, chance.choice(MOMENTS), seed=7) for kind in FAULTS]
    trials = [*filter(None, healthy), *faulty]
    assert len(trials) >= len(FAULTS) + len(HEALTHY) // 2
    assert [f"{trial.failure}: {trial}" for trial in trials if trial.failure] == []


def test_it_is_as_quick_as_klippers_rule_without_its_false_trip_under_a_load():
    fallen = campaign.with_fault("hot end", "pid", "falling-off", "at rest")
    assert fallen.ours.tripped and fallen.klipper.tripped and fallen.ours.peak <= fallen.klipper.peak < 205
    loaded = campaign.when_healthy("hot end", "pid", "load against")
    assert (loaded.ours.tripped, loaded.klipper.tripped) == (False, True)
