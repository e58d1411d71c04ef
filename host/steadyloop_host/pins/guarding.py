"""Work a guard out from a scenario's plant: as tight as it can be, and quiet in every healthy run.

docs/reference/special-cases.md gives the rule for each setting.
"""

import dataclasses
import itertools
import math
import random
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from steadyloop_host.pins import rehearsal
from steadyloop_host.pins.precision import holds
from steadyloop_host.pins.replay import longest_unanswered, longest_wait
from steadyloop_sim.analysis import mismatch
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.linear.small_signal import NotLinear, small_signal
from steadyloop_sim.runs.result import Run
from steadyloop_sim.runs.simulation import simulate
from steadyloop_sim.runs.windows import windows
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.tables import GuardTable
from steadyloop_sim.scenario.timeline import Conditions, limits_by_step

__all__ = ["MISMATCH", "without_faults", "work_out_guard"]

MISMATCH = 0.2
_SAMPLES = (
    30_000  # to simulate on plants that are off, unless two runs take more. As many again exercise them.
)
_SPARE = 2.0  # on each time and rate
_SHORTEST_WAIT = 10  # samples
# Shares of y_range
_NOISE = 0.002  # the least that a real sensor is taken to have
_CHANGE = 0.01
_LOST = 0.1  # A loop that ends further off has not done its job.
_LEAST_ROOM = 0.005  # between a limit and the end of the range
# Shares of the way that y travels
_BAND = 0.05
_HEADROOM = 0.15  # above the highest y
_TOWARDS_END = 0.75  # how far a limit lies at most, from the furthest y towards the end of y_range


def work_out_guard(scenario: Scenario) -> GuardTable:
    """From runs of the scenario without its faults, and of other healthy loops on plants that are off."""
    if scenario.sensing.travel:
        return _for_travel(scenario)
    healthy = without_faults(scenario).replace(guard=None)
    dt, period, width = scenario.dt, scenario.sensor_period, scenario.y_range[1] - scenario.y_range[0]
    noise = max(scenario.sensor.noise, _NOISE * width)
    change = min(_rounded(max(_CHANGE * width, 5 * noise, 3 * scenario.resolution)), width)
    reverse = rehearsal.acts_in_reverse(healthy)

    nominal = simulate(healthy)
    settling, lost = _settling(nominal, change), _last_error(nominal) + _LOST * width
    off = [run for run in _off_runs(_with_noise(healthy, noise)) if _last_error(run) <= lost]
    exercises = list(_exercises(_with_noise(healthy, 0), settling, change, lost))
    runs = [nominal, *exercises, *off]
    # Waiting for a plant that never gets to its setpoint would blind the guard. There a trip is right.
    working = [
        nominal,
        *exercises,
        *(run for run in off if _last_error(run) <= _last_error(nominal) + 3 * change),
    ]

    idle = rehearsal.held(healthy, float(np.clip(0, *scenario.u_range)))
    travel = float(np.ptp(np.clip([idle.y[-1], *nominal.y, *nominal.r], *scenario.y_range)))
    # A trip would stop a cooler just when it is needed, so its upper limit is left wide.
    cools = reverse or scenario.wiring.output == "heat-cool"
    y_limits = _y_limits(runs, idle.y[-1], noise, math.inf if cools else max(_HEADROOM * travel, 3 * change))
    sweep = rehearsal.sweep(healthy, reverse, y_limits or scenario.y_range, settling)
    rise, fall = (_rate(sweep, runs, way, y_limits) for way in (1, -1))
    fall = max(fall, _rounded(rehearsal.LOAD * rise))  # A tank with no outflow falls only under a load.
    offset = max(_offset(run, change, saturated=run is nominal) for run in working)
    guard = GuardTable(
        y_limits=y_limits,
        stall=(change, dt),
        patience=_rounded(3 * period) if 3 * period > 5 * dt else None,
        max_rate=max(rise, fall),
        max_fall=fall if fall < rise else None,
        noise=min(
            _rounded(max(10 * noise, 3 * scenario.resolution) + max(rise, fall) * period / _SPARE), width
        ),
        y0=_start(nominal),
        band=min(_rounded(max(change, _BAND * travel, 1.5 * offset)), width),
        reverse=reverse if reverse or scenario.law == "python" else None,
    )

    # A law that never reaches a limit in these runs may yet do so on the rig. On/off control always does.
    waits = [
        longest_wait(run, guard, between=False) for run in [*working, rehearsal.rehearse(healthy, reverse)]
    ]
    first_answer = _first_answer(sweep, reverse, change) + period + scenario.sensing.age * dt
    seconds = _rounded(_SPARE * max(*waits, first_answer, _SHORTEST_WAIT * dt))
    recovery = _rounded(_SPARE * max(seconds, *(longest_wait(run, guard, between=True) for run in working)))
    guard = dataclasses.replace(guard, stall=(change, seconds), recovery=recovery)
    return dataclasses.replace(guard, frozen=_frozen(working, guard, change, seconds))


def _for_travel(scenario: Scenario) -> GuardTable:
    """From a step inside `y_range`. That shows no top speed, and an encoder needs no limit on it."""
    start, half = Conditions(scenario).start, (scenario.y_range[1] - scenario.y_range[0]) / 2
    near = scenario.replace(
        controller=scenario.controller | {"y_range": [start - half, start + half]},
        sensor={key: value for key, value in scenario.sensor.to_dict().items() if key != "travel"},
        events=[{"t": 0.0, "setpoint": start + half / 8}],
        duration=min(scenario.duration, _SAMPLES // 10 * scenario.dt),
        guard=None,
    )
    found = work_out_guard(near)
    kept: dict[str, Any] = {key: getattr(found, key) for key in ("stall", "band", "recovery", "reverse")}
    return GuardTable(y_limits=scenario.y_span, **kept)


def without_faults(scenario: Scenario) -> Scenario:
    faults = ("spike", "dropout", "stuck", "fault", "expect")
    events = [{k: v for k, v in event.to_dict().items() if k not in faults} for event in scenario.events]
    return scenario.replace(events=[event for event in events if len(event) > 1], faults={}, expect={})


def _with_noise(scenario: Scenario, noise: float) -> Scenario:
    return scenario.replace(sensor=dataclasses.replace(scenario.sensor, noise=noise))


def _off_runs(scenario: Scenario) -> Iterator[Run]:
    for plant in itertools.islice(_off_plants(scenario), max(_SAMPLES // scenario.steps, 2)):
        with suppress(InputError):  # A user's plant may refuse such values.
            yield simulate(plant)


def _exercises(scenario: Scenario, samples: int, change: float, lost: float) -> Iterator[Run]:
    """They have no noise, since a quiet sensor is the slowest to show an answer."""
    corners = itertools.islice(_off_plants(scenario), min(max(_SAMPLES // (8 * samples), 2), 4))
    for plant in (scenario, *corners):
        with suppress(InputError):
            yield from rehearsal.exercise(plant, samples, change, lost)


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
    return float(abs(run.error[-1]))


def _settling(run: Run, change: float) -> int:
    """Samples that are enough for the loop to come to rest after any of its events."""
    moving = [np.flatnonzero(abs(window.y - window.y[-1]) > change) for window in windows(run)]
    longest = max((int(each[-1]) for each in moving if len(each)), default=run.steps)
    delay = run.scenario.plant.delay_steps(run.scenario.dt)
    return max(min(2 * longest, run.steps), 6 * delay, 5 * _SHORTEST_WAIT)


def _offset(run: Run, change: float, *, saturated: bool) -> float:
    """The largest error at which the loop rests: for want of integral action, or if `saturated` of power."""
    offsets, width = [0.0], np.ptp(run.scenario.y_range)
    low, high = limits_by_step(run.scenario)[0]
    for window in windows(run):
        quarter = len(window.y) // 4
        if quarter >= _SHORTEST_WAIT and not window.manual:
            *_, before, last = (abs(part.mean()) for part in np.array_split(window.r - window.y, 4))
            u, near = window.u[-quarter:].mean(), (high - low) / 64
            free = min(u - low, high - u) > near
            weak = saturated and abs(u - np.clip(0, low, high)) > near and last < _LOST * width
            if (free or weak) and np.ptp(window.y[-quarter:]) < change and 0.7 * before < last:
                offsets.append(float(last))
    return max(offsets)


def _first_answer(sweep: Run, reverse: bool, change: float) -> float:
    """The most seconds from the start of a full drive until y has come `change` back from its worst."""
    (low, high), waits = sweep.scenario.u_range, [0]
    for leg in windows(sweep):
        if leg.u[0] != np.clip(0, low, high):
            y = leg.y * (1 if (leg.u[0] == high) != reverse else -1)
            waits.append(int(np.argmax(y - np.minimum.accumulate(y) >= change)))
    return max(waits) * sweep.scenario.dt


def _start(run: Run) -> float | None:
    """None if the board could not hold it. Its first reading then waits for a second."""
    low, high = run.scenario.y_range
    y = low + (run.y[0] - low) % (high - low) if run.scenario.wraps else run.y[0]
    y0 = float(np.clip(round(float(y), 3 - math.floor(math.log10(high - low))), low, high))
    return y0 if holds(y0, (low, high)) else None


def _y_limits(runs: list[Run], cold: float, noise: float, headroom: float) -> tuple[float, float] | None:
    """An end that the scenario itself visits, as an empty tank does, can have no limit.

    The lower one is left wide, for a start from `cold` and a cool day.
    """
    scenario = runs[0].scenario
    low, high = scenario.y_range
    room = _LEAST_ROOM * (high - low)
    limits = []
    for end, inwards in ((low, 1), (high, -1)):
        gaps = [float(np.nanmin(inwards * (np.append(run.y, run.r) - end))) - 3 * noise for run in runs]
        if end == low and cold - low - 3 * noise > room:
            gaps.append(cold - low - 3 * noise)
        gap = max((1 - _TOWARDS_END) * min(gaps), min(gaps) - headroom if end == high else 0, room)
        digits = -math.floor(math.log10(room))
        limit = round(float(end + inwards * gap), digits)
        if not holds(limit, (low, high)):  # Then take the next whole number outwards.
            limit = float(inwards * max(math.floor(inwards * limit), inwards * end))
        limits.append(limit if gaps[0] > room else end)
    return None if scenario.wraps or limits == [low, high] else (limits[0], limits[1])


def _rate(sweep: Run, runs: list[Run], way: int, y_limits: tuple[float, float] | None) -> float:
    """A bound on how fast y rises or falls inside the limits. The other runs have their loads already."""
    scenario = sweep.scenario
    ends = (-math.inf, math.inf) if scenario.wraps else y_limits or scenario.y_range
    least = _CHANGE * np.ptp(scenario.y_range) / scenario.steps
    first, *others = (np.max(way * np.diff(np.clip(run.y, *ends)), initial=least) for run in (sweep, *runs))
    return _rounded(max(_SPARE * first, (1 + MISMATCH) * max(others)) / scenario.dt)


def _frozen(runs: list[Run], guard: GuardTable, change: float, seconds: float) -> tuple[float, float] | None:
    """None for a loop whose y stands still so suddenly that it would pass for a frozen sensor."""
    scenario = runs[0].scenario
    span = scenario.u_range[1] - scenario.u_range[0]
    move = span / 4  # where no steady y tells of u, as on a motor, whose friction may take this much
    with suppress(NotLinear):
        models = [
            small_signal(scenario.plant, scenario.dt, float(r), scenario.u_range)
            for r in {runs[0].r.max(), runs[0].r[-1]}
        ]
        hold = max(abs(model.hold) for model in models)
        if hold * change > 1e-4 * span and not any(model.unstable for model in models):
            move = min(max(hold * change, span / 200), move)
    trial = dataclasses.replace(guard, frozen=(_rounded(move), seconds))
    longest = max(longest_unanswered(run, trial) for run in runs)
    return None if math.isinf(longest) else (_rounded(move), max(_rounded(_SPARE * longest), seconds))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
