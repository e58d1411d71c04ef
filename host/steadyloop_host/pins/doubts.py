"""What the user of an exported file must hear before it meets a real plant."""

from contextlib import suppress

from steadyloop_host.pins.guarding import without_faults
from steadyloop_sim.analysis.margins import margins_if_any
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.runs.simulation import simulate
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.tables import GuardTable

__all__ = ["doubts"]


def doubts(scenario: Scenario, guard: GuardTable | None, *, fast: bool) -> list[str]:
    """How the loop fails on the scenario's own plant with no fault, and what its `guard` cannot do."""
    found = []
    with suppress(InputError):  # The plant may be a rough guess that does not even run.
        run = simulate(without_faults(scenario).replace(guard=guard))
        figures = margins_if_any(scenario)
        if trouble := (figures and figures.instability) or run.instability or run.stopped:
            found.append(f"on the scenario's plant {trouble}. Tune it before you install this file")
        elif run.tripped:
            found.append(
                f"on the scenario's plant the guard trips at t = {run.tripped.t:g}: {run.tripped.cause}"
            )
        elif fast and figures and figures.delay_margin < 2 * scenario.dt:
            found.append(
                "a FastLoop's output acts one period later than the simulation's, and the delay margin is "
                f"only {figures.delay_margin / scenario.dt:.2g} periods; add dt to plant.delay and tune again"
            )
    if guard:
        low, high = guard.y_limits or scenario.y_span
        outside = [setpoint for setpoint in scenario.setpoints if not low <= setpoint <= high]
        if outside:
            found.append(f"the setpoint {outside[0]:g} is outside the guard's limits of {low:g} to {high:g}")
        if (low, high) == scenario.y_range and not (guard.stall or guard.max_rate or scenario.sensing.travel):
            found.append("the guard can never trip: give it y_limits inside y_range, a stall or a max_rate")
    return found
