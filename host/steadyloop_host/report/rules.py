"""The tuning rules as terminal tables, one for each kind of controller."""

import math

from steadyloop_host.report.table import Cell, Table, number
from steadyloop_host.report.terminal import print_table, say
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.rules import Gains, RuleComparison, RuleResult
from steadyloop_sim.rules.table import TERMS

__all__ = ["print_rules"]

_ROBUST_MS = 2.0


def print_rules(comparison: RuleComparison, form: str = "parallel") -> None:
    gain, tau, delay = comparison.gain, comparison.tau, comparison.delay
    kind = (
        "an integrator, whose tau counts as delay"
        if comparison.integrating
        else f"delay/tau = {number(delay / tau, 3)}"
    )
    say(f"gain {gain:g}, tau {tau:g}, delay {delay:g}: {kind}", "strong")
    say(f"A unit step on the integer law: dt {number(comparison.dt)}, for {number(comparison.duration)}.")
    if any(result.gains is None for result in comparison.results) and not delay:
        say(
            "Most rules need a delay. A sampled loop has one of half its period: give that with --dt.", "warn"
        )
    for terms in TERMS:
        if results := [result for result in comparison.results if result.rule.terms == terms]:
            print_table(_table(terms, results, comparison, form))
    say()
    say("over: overshoot. settle: to 2 %. Ms: maximum sensitivity; 1.2 to 2 is robust.", "dim")


def _table(terms: str, results: list[RuleResult], comparison: RuleComparison, form: str) -> Table:
    gains = ["kp", "ki", "kd"] if form == "parallel" else ["kp", "ti", "td"]
    last = "offset %" if terms == "P" else "IAE"
    title = "P" if terms == "P" else f"{terms}, {form} form"
    table = Table(["rule", *gains[: len(terms)], "over %", "settle", last, "Ms"], title=title)
    remarks: dict[str, list[str]] = {}
    for result in results:
        name = result.rule.name.removesuffix(f"-{terms.lower()}")
        values, notes = _gains(result.gains, form)
        notes += result.notes if result.ms != math.inf else ()
        if result.gains and result.rule.law != "pid":
            notes.append(f'for law = "{result.rule.law}"')
        flagged = result.gains and not result.in_range
        if flagged:
            notes.insert(0, "* made for delay/tau from {:g} to {:g}".format(*result.rule.valid))
        for note in notes:
            remarks.setdefault(note, []).append(name)
        unsettled = result.settling == math.inf
        table.add(
            Cell(f"{name} *", "warn") if flagged else name,
            *values[: len(terms)],
            None if result.overshoot is None else f"{result.overshoot:.1f}",
            f">{number(comparison.duration, 3)}" if unsettled else number(result.settling, 3),
            number(result.offset if terms == "P" else result.iae, 3),
            _sensitivity(result.ms),
        )
    table.note = "\n".join(
        f"{note}: {'all' if len(names) == len(results) else ', '.join(names)}"
        for note, names in remarks.items()
    )
    return table


def _gains(gains: Gains | None, form: str) -> tuple[tuple[float | None, ...], list[str]]:
    """The three figures of a form, and what else the reader must know to use them."""
    if gains is None:
        return (None,) * 3, []
    notes = [] if gains.weight == 1 else [f"with weight = {number(gains.weight, 3)}"]
    if form == "parallel":
        return (gains.kp, gains.ki, gains.kd), notes
    try:
        return (gains.standard() if form == "standard" else gains.series()), notes
    except InputError:
        return (None,) * 3, ["no series form, since ti < 4 td"]


def _sensitivity(ms: float | None) -> Cell:
    if ms is None:
        return Cell(None)
    if ms == math.inf:
        return Cell("unstable", "bad")
    return Cell(f"{ms:.2f}", "plain" if ms <= _ROBUST_MS else "warn")
