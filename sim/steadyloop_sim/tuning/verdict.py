"""Whether tuned gains are fit to use, and what else their user should know."""

from steadyloop_sim.analysis.margins import Margins
from steadyloop_sim.runs.result import Run
from steadyloop_sim.scenario.model import MAX_STEPS
from steadyloop_sim.tuning.limits import Goal, has_limits, offset
from steadyloop_sim.tuning.loop import Refused, loop_for

_CAUTIOUS = 0.7  # of the Ms above 1: the share that is left for the model itself
_NAMES = {"ms": "Ms", "u_noise": "the noise on u, in % of u_range,"}


def instability(run: Run) -> str | None:
    """That the loop keeps oscillating, runs away, or is unstable whatever this run happened to show."""
    return run.instability or (run._margins.instability if run._margins else None)


def judge(goal: Goal, run: Run) -> tuple[list[str], list[str]]:
    """The failures, and the warnings."""
    trouble, found = run.stopped or instability(run), run._margins
    over = goal.firm.broken(found) if found and found.stable else []
    broken = [limit for limit in goal.broken(run) if limit.metric not in _NAMES] + over
    failures, warnings = [*filter(None, [trouble, run._trip_failure]), *map(str, broken)], []

    if not (trouble or run.tripped):
        try:
            longer = _run_on(run)
        except Refused as refusal:
            warnings.append(f"the tuned loop fails after the run's end: {refusal}")
        else:
            if _grows(run, longer):
                warnings.append(
                    "with these gains the error grows after the run's end; lengthen duration and tune again"
                )
            elif error := offset(longer):
                (failures if goal.restrains or (goal.bounds and _idle(longer, error)) else warnings).append(
                    f"the loop does not hold its setpoint: y stays {error:.3g} away from it"
                )
    if found:
        warnings += found.warnings + _on_margins(goal, found)
        most = goal.bounds.ms
        if found.uncertain and found.uncertain.ms > 0.97 * most and found.ms - 1 < _CAUTIOUS * (most - 1):
            warnings.append(
                f"the model is uncertain, so these gains are cautious: Ms is {found.ms:.3g} on the model, "
                f"and up to {found.uncertain.ms:.3g} within its uncertainty; a test with a larger step, or "
                "with several steps, would allow faster ones"
            )
    if goal.usual and not any(event.load or event.plant for event in run.scenario.events):
        warnings.append(
            "nothing disturbs the plant, so these gains may reject a load slowly or not at all; "
            "add one in an [[event]]"
        )
    return failures, warnings + [each for each in run.warnings if not each.startswith(tuple(failures))]


def _on_margins(goal: Goal, found: Margins) -> list[str]:
    if not found.stable:
        return []
    if (passed := goal.usual.broken(found)) and not goal.firm.broken(found):
        others = goal.firm or goal.restrains or has_limits(found.scenario)
        return [
            f"no gains were found that keep {_NAMES[each.metric]} within the default {each.limit:g}"
            f"{' and the other limits too' if others else ''}; the best possible is {each.value:.3g}"
            for each in passed
        ]
    cautions = found.cautions
    if cautions and not goal.bounds:
        cautions[-1] += "; with no objective named, tune limits both Ms and the noise"
    return cautions


def _run_on(run: Run) -> Run:
    """A score sees no further than `duration`, and can favour a loop that is slowly unstable."""
    scenario = run.scenario
    if 3 * scenario.steps > MAX_STEPS:
        return run
    loop = loop_for(scenario.replace(duration=3 * scenario.steps * scenario.dt, faults=None))
    return loop.as_run(loop.trace({}))


def _idle(run: Run, error: float) -> bool:
    """y has not come half way. A smaller offset, such as a P law's, may be what its user wants."""
    return (
        any(event.kind in ("setpoint", "profile") for event in run.events)
        and error > abs(run.error).max() / 2
    )


def _grows(run: Run, longer: Run) -> bool:
    steps, error = run.steps, abs(longer.error)
    if len(error) <= steps:
        return False
    floor = max(error[:steps].max() / 20, 4 * run.scenario.sensor.noise)
    return bool(
        longer.stopped or error[2 * steps :].max() > max(2 * error[steps * 9 // 10 : steps].max(), floor)
    )
