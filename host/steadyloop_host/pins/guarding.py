"""Work a guard out from a scenario's plant: as tight as it can be, and quiet in every healthy run."""

import dataclasses
import itertools
import math
import random
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from steadyloop import to_counts
from steadyloop.loops.guard import U_HIGH, U_LOW, Guard
from steadyloop_host.pins.precision import holds
from steadyloop_host.pins.rehearsal import rehearse
from steadyloop_sim.analysis import mismatch
from steadyloop_sim.analysis.operating import resolution
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.runs.result import Run
from steadyloop_sim.runs.simulation import simulate
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.tables import GuardTable
from steadyloop_sim.scenario.timeline import limits_by_step

__all__ = ["MISMATCH", "without_faults", "work_out_guard"]

MISMATCH = 0.2
_SAMPLES = 40_000  # to simulate on plants that are off, unless two runs take more
_NOISE = 0.002  # of y_range: the least that a real sensor is taken to have
_TOWARDS_END = 0.75  # how far a limit lies from the furthest y towards the end of y_range
_LEAST_ROOM = 0.005  # of y_range, between a limit and that end
_CHANGE = 0.01  # of y_range
_SPARE_TIME = 2.0
_SHORTEST_WAIT = 10  # samples


def work_out_guard(scenario: Scenario) -> GuardTable:
    """From runs of the scenario without its faults, on its own plant and on plants that are off."""
    healthy = without_faults(scenario)
    low, high = scenario.y_range
    noise = max(scenario.sensor.noise, _NOISE * (high - low))
    noisy = healthy.replace(sensor=dataclasses.replace(scenario.sensor, noise=noise))
    runs = [simulate(healthy)]
    for plant in itertools.islice(_off_plants(noisy), max(_SAMPLES // scenario.steps, 2)):
        with suppress(InputError):  # A user's plant may refuse such values.
            runs.append(simulate(plant))

    change = min(_rounded(max(_CHANGE * (high - low), 5 * noise, 3 * resolution(scenario))), high - low)
    # Waiting for a plant that never gets to its setpoint would blind the guard. There a trip is right.
    working = [run for run in runs if _last_error(run) <= _last_error(runs[0]) + 3 * change]
    # A law that never reaches a limit in these runs may yet do so on the rig. On/off control always does.
    wait = max(_longest_wait(run, change) for run in [*working, rehearse(healthy)[1]])
    return GuardTable(y_limits=_y_limits(runs, noise), stall=(change, _rounded(_SPARE_TIME * wait)))


def without_faults(scenario: Scenario) -> Scenario:
    faults = ("spike", "dropout", "stuck", "expect")
    events = [{k: v for k, v in event.to_dict().items() if k not in faults} for event in scenario.events]
    return scenario.replace(events=[event for event in events if len(event) > 1], faults={}, expect={})


def _off_plants(scenario: Scenario) -> Iterator[Scenario]:
    """Corners of the plant's parameters, each with its opposite, the likeliest to matter first."""
    try:
        scenario = mismatch.with_plain_plant(scenario)
        names = mismatch.uncertain(scenario.plant)
    except InputError:  # It has no numbers to vary.
        yield scenario
        return
    pick = random.Random(0).choice
    corners = [tuple(-1 if name == "gain" else 1 for name in names), (1,) * len(names)]
    corners += [tuple(pick((-1, 1)) for _ in names) for _ in range(20)]
    for signs in dict.fromkeys(tuple(way * sign for sign in corner) for corner in corners for way in (1, -1)):
        with suppress(InputError):
            factors = {name: 1 + MISMATCH * sign for name, sign in zip(names, signs, strict=True)}
            yield mismatch.off_model(scenario, factors)


def _last_error(run: Run) -> float:
    return float(abs(run.r[-1] - run.y[-1]))


def _y_limits(runs: list[Run], noise: float) -> tuple[float, float] | None:
    """An end that the scenario itself visits, as an empty tank does, can have no limit."""
    scenario = runs[0].scenario
    low, high = scenario.y_range
    room = _LEAST_ROOM * (high - low)
    limits = []
    for end, inwards in ((low, 1), (high, -1)):
        gaps = [np.nanmin(inwards * (np.append(run.y, run.r) - end)) - 3 * noise for run in runs]
        gap = max((1 - _TOWARDS_END) * np.nanmin(gaps), room)
        digits = -math.floor(math.log10(room))
        limit = round(float(end + inwards * gap), digits)
        if not holds(limit, (low, high)):  # Then take the next whole number outwards.
            limit = float(inwards * max(math.floor(inwards * limit), inwards * end))
        limits.append(limit if gaps[0] > room else end)
    return None if scenario.wraps or limits == [low, high] else (limits[0], limits[1])


def _longest_wait(run: Run, change: float) -> float:
    """About the least time with which a guard lets the run pass."""
    scenario = run.scenario
    samples = _counts(run)
    seconds = _SHORTEST_WAIT * scenario.dt
    while True:
        guard = Guard(stall=(change, seconds))
        guard.arm(
            scenario.dt, scenario.y_range, to_counts(scenario.safe_output, scenario.u_range), scenario.wraps
        )
        for r, y, u, guard.w[U_LOW], guard.w[U_HIGH] in samples:
            if guard.check(r, y, u):
                break
        else:
            return seconds
        seconds *= 1.2


def _counts(run: Run) -> list[list[int]]:
    """r, y, u and the limits of u at each sample, as the guard is given them."""
    scenario = run.scenario
    limits, manual = np.empty((run.steps, 2)), np.zeros(run.steps, dtype=bool)
    for k, ends in limits_by_step(scenario).items():
        limits[k:] = ends
    for event in sorted(scenario.events, key=lambda event: event.t):
        if event.manual is not None or event.automatic:
            manual[scenario.step_at(event.t) :] = not event.automatic
    ys, us = np.column_stack([run.r, run.measured]), np.column_stack([run.u, limits])
    counts = np.hstack(
        [np.interp(ys, scenario.y_range, (0, 65535)), np.interp(us, scenario.u_range, (0, 65535))]
    )
    counts[manual, 2] = -1
    return counts.round().astype(int).tolist()


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
