"""Find a scenario's gains, and report them beside those it started with."""

import contextlib
import dataclasses
import math

from steadyloop_sim.analysis.margins import margins
from steadyloop_sim.analysis.operating import OperatingPoint, operating_points
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.linear.small_signal import NotLinear
from steadyloop_sim.runs.simulation import simulate
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.controllers import LAWS
from steadyloop_sim.scenario.file import load_scenario
from steadyloop_sim.tuning import verdict
from steadyloop_sim.tuning.knobs import Knob, knobs_of, value_at
from steadyloop_sim.tuning.limits import OBJECTIVES, USUAL, Bounds, Goal
from steadyloop_sim.tuning.result import Parameter, Tuning
from steadyloop_sim.tuning.scoring import REFUSED, Scorer, keeps_firm_limits, keeps_margins, objective_of
from steadyloop_sim.tuning.searches import METHODS
from steadyloop_sim.tuning.staged import Progress, Search, Values, gains_of
from steadyloop_sim.tuning.starts import Table, Unsuited, completed, first_guess, under_law

# Population and generations: the thesis's, and fewer where each run is plain Python.
_COMPILED_SIZE = (40, 100)
_PLAIN_SIZE = (15, 20)


def tune(
    scenario: Scenario | StrPath,
    *,
    method: str = "de",
    objective: str | None = None,
    seed: int = 0,
    max_overshoot: float | None = None,
    max_travel: float | None = None,
    population: int | None = None,
    generations: int | None = None,
    progress: Progress | None = None,
    law: str | None = None,
    max_ms: float | None = None,
    max_noise: float | None = None,
) -> Tuning:
    """Find the gains with the least error, within the scenario's [tune] and [expect]. Returns a `Tuning`.

    Args:
        scenario (scenario): A `Scenario`, a file, or a built-in name.
        method (text): "de", "ga", "gwo", "annealing", "gsa", "aco", "bf", "cuckoo" or "harmony". Default:
            "de".
        objective (text): "iae", "ise" or "itae". Naming one turns the two default limits off. Default: the
            IAE.
        seed (integer): The same seed gives the same gains, on any number of cores. Default: 0.
        max_overshoot (%): A limit for every setpoint step. Default: none.
        max_travel (u): A limit on the sum of the actuator's moves. Default: none.
        population (count): The candidates in one generation. Default: 40, or 15 in plain Python.
        generations (count): The length of one search. Default: 100, or 20 in plain Python.
        progress (function): Called with the runs done, their total and a note. Default: none.
        law (text): The law to tune. Default: the scenario's, or "pid".
        max_ms (ratio): A limit on the peak sensitivity. Default: 1.6.
        max_noise (% of u_range): A limit on the rms noise on u. Default: 1.
    """
    given = load_scenario(scenario, gains=False)
    goal = _goal(given, objective, max_overshoot, max_travel, max_ms, max_noise)
    checks.choice("method", method, METHODS)
    law = checks.optional(checks.choice)("law", law, options=LAWS)
    seed = checks.whole("seed", seed)
    population = checks.optional(checks.whole)("population", population, least=5, most=100_000)
    generations = checks.optional(checks.whole)("generations", generations, least=1, most=1_000_000)
    first = None if given.instance is None and given.missing_gains else given.check()

    with checks.within(given._place):
        _check_tunable(given, goal)
        scenario = under_law(given, law) if law and law != given.law else given
        if scenario.missing_gains:
            scenario = _started(scenario, goal)
        first = first or scenario
        goal, points, notes = _points(scenario, goal)
        guess = _guess(scenario, goal, points)
        scenario, knobs = knobs_of(scenario, guess, shaping=objective is None)
    before = simulate(first)

    whole = Scorer(scenario, goal, points)
    # A user's law may compile, but its margins are still measured in Python.
    quick = whole.loop.compiled and not (points and scenario.law == "python")
    size = _COMPILED_SIZE if quick else _PLAIN_SIZE
    hints = [{knob: _hinted(knob, guess) for knob in knobs}] if guess else []
    search = Search(
        scenario, points, hints, method, seed, population or size[0], generations or size[1], progress
    )
    start = {knob: knob.clamped_start for knob in knobs}
    values = search.best(whole, start)
    cost = whole.cost(gains_of(scenario, values))
    if cost == REFUSED:
        raise InputError(
            f"the law accepted none of the gains tried ({whole.refusal}); change the bounds in [tune]"
        )
    if goal.usual and objective_of(cost) is None:
        eased = Scorer(scenario, dataclasses.replace(goal, eased=True), points)
        # The start may keep the user's limits, and have lost the first search only to a default one.
        looser = search.best(eased, min(values, start, key=lambda each: eased.cost(gains_of(scenario, each))))
        # If the user's limits are out of reach even so, robustness is not given up for them.
        if not keeps_margins(cost) or keeps_firm_limits(eased.cost(gains_of(scenario, looser))):
            values = looser

    tuned = scenario.with_controller(**gains_of(scenario, values))
    after = simulate(tuned)
    failures, warnings = verdict.judge(goal, after)
    return Tuning(
        scenario=tuned,
        before=before,
        after=after,
        parameters=[Parameter(k.name, k.start, values[k], k.low, k.high) for k in knobs],
        method=method,
        objective=goal.objective,
        seed=seed,
        runs=search.runs,
        compiled=whole.loop.compiled,
        failures=failures,
        warnings=[*whole.loop.notes, *notes, *_cautions(scenario, values), *warnings],
        margins=after._margins,
        start_margins=before._margins,
        limits=goal.bounds,
    )


def _goal(
    scenario: Scenario,
    objective: str | None,
    max_overshoot: float | None,
    max_travel: float | None,
    max_ms: float | None,
    max_noise: float | None,
) -> Goal:
    limit = checks.optional(checks.number)
    asked = {"ms": limit("max_ms", max_ms, above=1), "u_noise": limit("max_noise", max_noise, above=0)}
    firm = {name: min(most or math.inf, scenario.expect.get(name, math.inf)) for name, most in asked.items()}
    usual = {name: getattr(USUAL, name) for name, most in asked.items() if most is None and objective is None}
    return Goal(
        "iae" if objective is None else checks.choice("objective", objective, OBJECTIVES),
        limit("max_overshoot", max_overshoot, least=0),
        limit("max_travel", max_travel, above=0),
        Bounds(**firm),
        Bounds(**usual),
    )


def _check_tunable(scenario: Scenario, goal: Goal) -> None:
    if scenario.instance is not None:
        raise InputError(
            "controller is an object, whose gains are fixed; describe it in a [controller] table"
        )
    if not scenario.events:
        raise InputError(
            "event is missing, so all gains score alike; add an [[event]] with a setpoint or a load"
        )
    if goal.max_overshoot is not None and not scenario.setpoints:
        raise InputError("an overshoot limit needs a setpoint step; add one, or limit peak in [expect]")


def _started(scenario: Scenario, goal: Goal) -> Scenario:
    """With starting values for the gains that it leaves out."""
    try:
        started = completed(scenario, goal.bounds)
    except NotLinear as error:
        raise InputError(f"{error}, so there is nothing to start from; give some gains") from None
    try:
        return started.replace(source="").check().replace(source=scenario.source)
    except InputError as error:
        raise Unsuited(f"this law does not take its starting values ({error})") from None


def _points(scenario: Scenario, goal: Goal) -> tuple[Goal, list[OperatingPoint], list[str]]:
    """Where the limits on margins apply. A loop that has no margins loses the default ones, with a note."""
    if not goal.bounds:
        return goal, [], []
    try:
        margins(scenario)
    except NotLinear as error:
        if goal.firm:
            raise InputError(f"{error}, so ms and u_noise cannot be limited; remove those limits") from None
        return dataclasses.replace(goal, usual=Bounds()), [], [f"{error}, so Ms and noise were not limited"]
    return goal, operating_points(scenario)[0], []


def _guess(scenario: Scenario, goal: Goal, points: list[OperatingPoint]) -> Table | None:
    """Limits on margins can leave so little room that a search needs to be shown where it is."""
    if points and scenario.law != "python":
        with contextlib.suppress(Unsuited, NotLinear):
            return first_guess(scenario, points, goal.bounds)
    return None


def _hinted(knob: Knob, guess: Table) -> float | None:
    value = value_at(guess, knob.path)
    return knob.start if value is None else value


def _cautions(scenario: Scenario, values: Values) -> list[str]:
    found = []
    if outside := [
        knob.name
        for knob in values
        if knob.start != knob.clamped_start and (scenario.tune or knob.path[-1] != "scale")
    ]:
        found.append(f"{', '.join(outside)} started outside the bounds, so the start could not be kept")
    pinned = [
        knob.name
        for knob, value in values.items()
        if knob.reaches_zero and value and math.isclose(abs(value), max(-knob.low, knob.high), rel_tol=0.02)
    ]
    if pinned and not scenario.tune:
        found.append(
            f"{', '.join(pinned)} reached the default bound, as nothing here limits a high gain; "
            "add the real dead time and [sensor] noise, or a limit on the actuator's travel"
        )
    return found
