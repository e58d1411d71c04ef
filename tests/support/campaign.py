"""The guard's fault campaign: each law on each plant, healthy and with each fault, under `export`'s guard.

benchmarks/guard.py runs all of it, and tests/host/pins/test_campaign.py a slice.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

import steadyloop
from steadyloop_host.pins.guarding import work_out_guard
from steadyloop_sim import InputError, Scenario, load_scenario, simulate
from steadyloop_sim.analysis import mismatch
from steadyloop_sim.tuning.limits import USUAL
from steadyloop_sim.tuning.starts import completed, under_law
from support import klipper, scenarios

LAWS = [row[0] for row in steadyloop.LAWS]


class Site(NamedTuple):
    """A loop that goes to `setpoint`, and is at rest by `rest` seconds. A loose sensor reads `ambient`."""

    scenario: Scenario
    setpoint: float
    rest: float
    ambient: float
    noise: float
    heater: bool = False
    outruns: tuple[str, ...] = ()  # the faults that this plant is too quick for: see docs/topics/guard.md


def _lags(dt, plant, gains, y_range):
    controller = {"law": "pid", **gains, "y_range": y_range, "u_range": [0, 100]}
    return Scenario(dt=dt, duration=dt, plant={"type": "lags", **plant}, controller=controller)


_OVEN = {"gain": 4, "taus": [150, 12], "delay": 4, "y0": 25}, {"kp": 1.66, "ki": 0.0133, "kd": 4.3, "tf": 7.8}
_FAN = {"gain": -0.4, "taus": [300, 20], "delay": 4, "y0": 55}, {"kp": -15, "ki": -0.1}
_CHILLER = {"gain": -0.35, "taus": [900, 60], "delay": 20, "y0": 22}, {"kp": -14, "ki": -0.02}
_STILL = ("frozen", "falling-off", "intermittent")
SITES = {
    "hot end": Site(scenarios.hot_end(), 200, 900, 25, 0.3, heater=True),
    "oven": Site(_lags(1, *_OVEN, [0, 400]), 180, 700, 25, 0.25, heater=True),
    "fan": Site(_lags(2, *_FAN, [0, 100]), 35, 1400, 55, 0.03),
    "chiller": Site(_lags(5, *_CHILLER, [-20, 60]), 4, 4000, 22, 0.03),
    "tank": Site(load_scenario("tank-pid"), 50, 600, 0, 0.1, outruns=("slipping",)),
    "reactor": Site(load_scenario("cstr"), 2.75, 8, 0.886, 0.002, outruns=_STILL),
    "motor": Site(load_scenario("motor"), 1, 3, 0, 0.0005, outruns=(*_STILL, "slipping", "dead")),
}
# The tuner's starting gains overshoot the hot end by 30 °C, which would hide what a fault adds.
_NPID = {"a1": 1, "a2": 0.2, "b": 0.008, "c1": 0, "c2": 0, "scale": 300}
_MODEL = {"gain": 4.31, "taus": [181], "delay": 22}
_HOT_END_GAINS = {
    "npid": _NPID,
    "npid-korkmaz": _NPID,
    "npid-jin": {"kp": 0.9, "ki": 0.0068},
    "chen": {"eta": 0.45, "m": 0.02},
    "two-dof": {"tracking": [0.8, 0.005, 0], "rejection": [1, 0.008, 0], **_MODEL},
    "schedule": {"points": [{"at": 100, "kp": 0.9, "ki": 0.007}, {"at": 200, "kp": 1, "ki": 0.008}]},
}
MOMENTS = ("from the start", "halfway there", "at rest")
SUDDEN = ("open", "shorted", "frozen", "falling-off", "slipping", "intermittent")  # faults of the sensor
FAULTS = (*SUDDEN, "drifting", "dead", "weak", "stuck-on")
LOADED = ("load against", "load along", "an operator", "slow sensor", "coarse sensor", "relay")
HEALTHY = (*LOADED, "steps", "ramps", "noise", "plant off 1", "plant off 2", "plant off 3")


class Outcome(NamedTuple):
    """What one guard made of one run."""

    tripped: bool
    peak: float  # the true y's furthest from the setpoint, on the side that u drives it to
    missed: bool  # whether the true y passed y_limits before any trip


class Trial(NamedTuple):
    plant: str
    law: str
    kind: str  # of FAULTS or HEALTHY
    moment: str | float | None
    ours: Outcome
    klipper: Outcome | None  # for a heater

    def __str__(self):
        when = "" if self.moment is None else f", {self.moment}"
        return f"{self.plant} under {self.law}, {self.kind}{when}: peak {self.ours.peak:.4g}"

    @property
    def failure(self):
        """Which of the guard's promises it breaks, or None."""
        if self.kind in HEALTHY:
            return "a false trip" if self.ours.tripped else None
        # A sensor that was never right has not failed suddenly.
        if self.plant == "hot end" and self.kind in SUDDEN and self.moment != MOMENTS[0]:
            return "too hot" if self.ours.peak > SITES["hot end"].setpoint + 10 else None
        return "missed" if self.ours.missed and not listed(self) else None


def listed(trial):
    """Whether docs/topics/guard.md lists this fault under "What it cannot detect"."""
    if trial.kind in ("drifting", "stuck-on") or (trial.kind, trial.moment) == ("slipping", MOMENTS[0]):
        return True
    return trial.kind in SITES[trial.plant].outruns


@functools.cache
def loop(plant, law):
    """The scenario with its guard; or None if the law fails on that plant with the tuner's starting gains."""
    site = SITES[plant]
    events = [{"t": 0, "setpoint": site.setpoint}]
    sensor = {"noise": site.noise, "bits": 12}
    scenario = site.scenario.replace(duration=2 * site.rest, events=events, sensor=sensor, expect={})
    try:
        if plant == "hot end" and law in _HOT_END_GAINS:
            scenario = under_law(scenario, law).with_controller(**_HOT_END_GAINS[law])
        elif law != scenario.law:
            scenario = completed(under_law(scenario, law), USUAL)
        if not _does_its_job(simulate(scenario), site):
            return None
    except InputError:
        return None
    return scenario.replace(guard=work_out_guard(scenario))


def with_fault(plant, law, kind, moment, seed=0):
    """`moment` is one of MOMENTS, or a time."""
    site, scenario = SITES[plant], loop(plant, law)
    t = {"from the start": 0, "at rest": site.rest}.get(moment, moment)
    if moment == "halfway there":
        y = simulate(scenario).y
        t = scenario.dt * np.argmax(abs(y - y[0]) > abs(site.setpoint - y[0]) / 2)
    way = site.setpoint - site.ambient
    keys = {
        "falling-off": {"value": site.ambient, "lag": site.rest / 60},
        "slipping": {"value": site.ambient},
        "intermittent": {"value": site.ambient, "share": 0.95, "period": 40 * scenario.dt},
        "drifting": {"rate": -way / site.rest / 2},
        "weak": {"share": 0.3},
    }
    events = [*scenario.events, {"t": t, "fault": {"type": kind, **keys.get(kind, {})}}]
    faulty = _seeded(scenario, seed).replace(events=events, duration=4 * site.rest)
    unguarded = simulate(faulty.replace(guard=None)) if site.heater else None
    return Trial(plant, law, kind, moment, *_outcomes(faulty, site, unguarded))


def when_healthy(plant, law, kind, seed=0):
    """None where the unguarded loop does not do its job."""
    site = SITES[plant]
    scenario = _healthy(_seeded(loop(plant, law), seed), site, kind, seed)
    if scenario is None or not _does_its_job(unguarded := simulate(scenario.replace(guard=None)), site):
        return None
    return Trial(plant, law, kind, None, *_outcomes(scenario, site, unguarded))


def _healthy(scenario, site, kind, seed):
    """The guard knows of the sensor and the relay, which a scenario describes. It is not told of the rest."""
    r, rest, dt, way = site.setpoint, site.rest, scenario.dt, site.setpoint - site.ambient
    load = 0.2 * np.ptp(scenario.u_range) * np.sign(way) * (-1 if scenario.guard.reverse else 1)
    changes = {
        "load against": [{"load": -load}, {"load": 0}],
        "load along": [{"load": load}, {"load": 0}],
        "steps": [{"setpoint": r - share * way} for share in (0.7, 0.2, 0.3, 0)],
        "ramps": [
            {"setpoint": r - share * way, "ramp": rest * time} for share, time in ((0.6, 0.5), (0, 0.3))
        ],
    }.get(kind, [])
    events = [*scenario.events, *({"t": rest * k, **change} for k, change in enumerate(changes, 1))]
    longer = scenario.replace(events=events, duration=rest * (len(changes) + 2))
    if kind == "an operator":
        return scenario.replace(events=_operated(scenario, site, seed), duration=6.2 * rest)
    if kind == "noise":  # twice what the guard was worked out for
        return longer.replace(sensor={"noise": 0.004 * np.ptp(scenario.y_range), "bits": 12, "seed": seed})
    if kind.startswith("plant off"):
        pick = np.random.default_rng([int(kind[-1]), seed]).choice
        return mismatch.off_model(
            longer, {name: pick([0.8, 1.2]) for name in mismatch.uncertain(longer.plant)}
        )
    known = {
        "slow sensor": {"sensor": {**scenario.sensor.to_dict(), "period": 6 * dt}},
        "coarse sensor": {"sensor": {"bits": 8}},
        "relay": {"wiring": {"output": "relay", "window": 8 * dt}},
    }.get(kind)
    if kind == "relay" and scenario.u_range[0]:
        return None
    if known:
        guard = work_out_guard(scenario.replace(**known))
        return _healthy(scenario.replace(guard=guard, **known), site, "load against", seed)
    return longer


def _operated(scenario, site, seed):
    """Bursts of steps, ramps, loads and stops at random. Within a burst, none waits for the last to end."""
    random, events, way = np.random.default_rng(seed), list(scenario.events), site.setpoint - site.ambient
    for burst in range(4):
        for t in np.sort(site.rest * (1 + 1.3 * burst + random.uniform(0, 0.25, 3))).tolist():
            setpoint, seconds = (
                site.setpoint - way * random.uniform(0, 0.6),
                site.rest * random.uniform(0, 0.2),
            )
            events += [
                [{"t": t, "setpoint": setpoint}],
                [{"t": t, "setpoint": setpoint, "ramp": seconds}],
                [{"t": t, "load": np.ptp(scenario.u_range) * random.uniform(-0.1, 0.1)}],
                [{"t": t, "manual": 0}, {"t": t + seconds / 4, "automatic": True}],
            ][random.integers(4)]
    return events


def _seeded(scenario, seed):
    return scenario.replace(sensor={**scenario.sensor.to_dict(), "seed": seed + 1})


def _does_its_job(run, site):
    """It stays on the sensor's scale. Whenever it is left time to come to rest, it does so near r."""
    scenario, near = run.scenario, 0.05 * abs(site.setpoint - site.ambient)
    times = [*sorted(event.t for event in scenario.events), scenario.duration]
    ends = [scenario.step_at(b) for a, b in itertools.pairwise(times) if b - a > 0.99 * site.rest]
    last = scenario.step_at(site.rest / 20)
    on_scale = not run.stopped and scenario.y_range[0] <= run.y.min() and run.y.max() <= scenario.y_range[1]
    return on_scale and all(abs(run.error[end - last : end]).mean() < near for end in ends)


def _outcomes(scenario, site, unguarded):
    run = simulate(scenario)
    ours = _outcome(run, run.tripped and run.tripped.t, scenario.guard.y_limits, site)
    if not site.heater:
        return ours, None
    run, t = unguarded, klipper.shutdown(unguarded, scenario.guard.y_limits)
    if t is not None:
        events = [*(event for event in scenario.events if event.t <= t), {"t": t, "manual": 0}]
        run = simulate(scenario.replace(guard=None, events=events))
    return ours, _outcome(run, t, scenario.guard.y_limits, site)


def _outcome(run, t, limits, site):
    until = run.y if t is None else run.y[: run.scenario.step_at(t) + 1]
    peak = run.y.max() if site.setpoint > site.ambient else run.y.min()
    return Outcome(t is not None, float(peak), bool(until.min() < limits[0] or until.max() > limits[1]))
