"""The scenario for a fitted model: on the rig that was recorded, under gains that are safe to start from."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from steadyloop_sim.analysis.margins import margins_if_any
from steadyloop_sim.identify.model import Model
from steadyloop_sim.inputs import checks
from steadyloop_sim.logs.log import Log
from steadyloop_sim.logs.names import unit_of
from steadyloop_sim.plants import Plant
from steadyloop_sim.plants.base import Floats
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.actuating import steady_drive

_CAUTIOUS_MS = 1.7
_EASING = 0.8  # on the gains, at each try
_TRIES = 20


def scenario_for(model: Model, others: Sequence[Model], log: Log, outputs: Floats, noise: float) -> Scenario:
    """`others` are the plants that the log cannot rule out, and `outputs` its good readings."""
    loop, inputs = dict(log.loop or {}), np.append(log.u, model.u0)
    setpoint, span = loop.pop("setpoint", None), np.ptp(outputs)
    if setpoint is not None and not outputs.min() - span <= setpoint <= outputs.max() + span:
        setpoint = None
    if setpoint is not None and abs(setpoint - model.y0) < span / 3:
        model = _a_step_away(model, float(span), loop["controller"])
    tested = float(inputs.min()), float(inputs.max())
    scenario = model.scenario(
        (min(tested[0], model.u0), max(tested[1], model.u0)),
        Path(log.source).stem,
        outputs=(float(outputs.min()), float(outputs.max())),
        period=log.period,
        noise=noise,
        dt=loop.get("dt"),
    )
    u_unit, y_unit = (unit_of(log.columns.get(role, "")) for role in ("input", "output"))
    scenario = _eased(scenario) if model.lead else scenario
    plants = [
        replace(each, u0=0.0, y0=0.0).plant()
        for each in others
        if model.integrating or model.tau >= log.period
    ]
    scenario = scenario.replace(y_unit=y_unit, u_unit=u_unit)
    if loop:
        scenario = _on_the_rig(scenario, loop, setpoint, f"{log.source}, '# loop:'")
        plant, *plants = (_without_devices(each, scenario, tested) for each in (scenario.plant, *plants))
        scenario = scenario.replace(plant=plant)
    # Margins need no operating point, so these leave theirs out.
    tables = [{key: x for key, x in plant.to_dict().items() if key not in ("u0", "y0")} for plant in plants]
    return scenario.replace(uncertainty=tables)


def _eased(scenario: Scenario) -> Scenario:
    """A tuning rule knows no lead, so its gains are lowered until the loop is robust."""
    for _ in range(_TRIES):
        if not (found := margins_if_any(scenario)) or found.ms <= _CAUTIOUS_MS:
            break
        gains = {key: scenario.controller[key] * _EASING for key in ("kp", "ki", "kd")}
        scenario = scenario.with_controller(**{key: float(f"{x:.4g}") for key, x in gains.items()})
    return scenario


def _a_step_away(model: Model, step: float, ranges: dict[str, Any]) -> Model:
    """The same plant, at rest `step` from where it was: on the side of less drive, as after a reset."""
    move = 0.0 if model.integrating else step / model.gain
    (u_low, u_high), (y_low, y_high) = ranges["u_range"], ranges["y_range"]
    starts = [replace(model, u0=model.u0 + way * move, y0=model.y0 + way * step) for way in (-1, 1)]
    possible = [each for each in starts if u_low <= each.u0 <= u_high and y_low < each.y0 < y_high]
    return min(possible or [model], key=lambda each: abs(each.u0))


def _on_the_rig(scenario: Scenario, loop: dict[str, Any], setpoint: float | None, source: str) -> Scenario:
    data, controller = scenario.to_dict() | loop, loop["controller"]
    if part := loop.get("sensor"):
        with checks.within(f"{source}: "):
            data["sensor"] = {"noise": scenario.sensor.noise} | checks.table("sensor", part)
    if controller.get("law") in (None, "python"):  # A log is data, and must not get a Python file run.
        data["controller"] = scenario.controller | {key: controller[key] for key in ("y_range", "u_range")}
    # The test may have gone where the guard does not let the loop stay.
    guarded = Scenario.from_dict({**data, "event": []}, source=source)
    low, high = (guarded.guard and guarded.guard.y_limits) or guarded.y_range
    low, high = max(low, guarded.y_range[0]), min(high, guarded.y_range[1])
    step, start = data["event"][0], float(np.clip(scenario.plant.to_dict().get("y0", 0), low, high))
    inside = np.clip(step["setpoint"], start + 0.8 * (low - start), start + 0.8 * (high - start))
    step["setpoint"] = (
        setpoint if setpoint is not None and low <= setpoint <= high else float(f"{inside:.9g}")
    )
    return Scenario.from_dict(data, source=source)


def _without_devices(plant: Plant, scenario: Scenario, inputs: tuple[float, float]) -> Plant:
    """The fit took in the sensor's delay and a side's gain, which every run of the scenario adds again."""
    changes: dict[str, Any] = {"delay": max(plant.delay - scenario.sensing.delay * scenario.dt, 0.0)}
    ends = [steady_drive(scenario.wiring, scenario.u_range, u) for u in inputs]
    if scenario.wiring.output == "heat-cool" and ends[0] != ends[1]:
        scale, table = (inputs[1] - inputs[0]) / (ends[1] - ends[0]), plant.to_dict()
        u0 = float(np.clip(ends[0] + (plant.u0 - inputs[0]) / scale, *scenario.u_range))
        key = "gain" if "gain" in table else "num"
        changes |= {key: (np.array(table[key]) * scale).tolist(), "u0": u0}
    return plant.replace(**changes)
