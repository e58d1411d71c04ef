"""The warnings of a run: what its trace says is wrong with the loop or the scenario, and the remedy."""

from collections.abc import Iterator

import numpy as np

from steadyloop_sim.runs.following import never_reached
from steadyloop_sim.runs.result import Run


def cautions(run: Run) -> Iterator[str]:
    scenario = run.scenario
    yield from _out_of_range(run)
    delay, rounded = scenario.plant.delay, scenario.plant.delay_steps(scenario.dt) * scenario.dt
    if abs(rounded - delay) > 0.05 * delay:
        yield f"plant.delay of {delay:g} ran as {rounded:g}, a whole number of samples; shorten dt"
    if run.instability:
        yield f"{run.instability}; see `steadyloop margins`, or let `steadyloop tune` find the gains"
    else:
        yield from list(_out_of_scale(run)) or never_reached(run)


def _out_of_range(run: Run) -> Iterator[str]:
    scenario, y = run.scenario, run.y
    low, high = scenario.y_range
    half_count = (high - low) / 65535 / 2
    outside = (y < low - half_count) | (y > high + half_count)
    edges = (high - low) / scenario.sensing.step if scenario.sensor.type == "quadrature" else 0
    if edges > 65536 and not scenario.sensing.carries:
        yield (
            f"y_range holds {edges:,.0f} of the encoder's edges, and the law can tell only 65,536 apart; "
            "narrow y_range, and give the [sensor] a travel"
        )
    if outside.any() and not (scenario.wraps or scenario.sensing.travel):
        yield (
            f"y left y_range [{low:g}, {high:g}] at t = {np.argmax(outside) * scenario.dt:g}, "
            f"for {np.count_nonzero(outside):,} samples (y ran from {y.min():.4g} to {y.max():.4g}) "
            "while the controller saw only the limit; widen y_range or retune"
        )
        gains = scenario.controller
        if scenario.law in ("pid", "npid-jin") and gains.get("kp", 0) * gains.get("ki", 0) < 0:
            yield "kp and ki have opposite signs; for reverse action, make every gain negative"


def _out_of_scale(run: Run) -> Iterator[str]:
    """Two of the NPIDs stop integrating at errors above `scale`, so they can stall there."""
    table = run.scenario.controller
    if table.get("base", table["law"]) not in ("npid", "npid-korkmaz") or run.stopped:
        return
    scale, (low, high) = table.get("scale", 1.0), table.get("limits", run.scenario.u_range)
    if run.events and (run.events[-1].final_error or 0) > 1.5 * scale and low < run.u[-1] < high:
        yield (
            f"y ends {run.events[-1].final_error:.3g} from its setpoint, and this law hardly integrates "
            f"an error above its scale of {scale:g}; set controller.scale to about the size of a setpoint "
            "step, or let `steadyloop tune` set it"
        )
