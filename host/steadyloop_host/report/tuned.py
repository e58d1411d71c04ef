"""A tuning, or a ranking of laws: the gains and the figures, in the terminal and as a page."""

import math
from pathlib import Path

from steadyloop_host.report import plots, terminal, traces
from steadyloop_host.report.html import Page
from steadyloop_host.report.labels import MARGIN_LABELS, labels
from steadyloop_host.report.margins import (
    FREQUENCY_CAPTION,
    UNCERTAIN_MS,
    frequency_figure,
    margin_cell,
    value_cell,
)
from steadyloop_host.report.run import figure_cell
from steadyloop_host.report.table import Cell, Table, number
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.controllers import OF_THE_RIG
from steadyloop_sim.tuning import Ranking, Tuning
from steadyloop_sim.tuning.limits import offset
from steadyloop_sim.tuning.result import figures
from steadyloop_sim.tuning.searches import TITLES


def print_result(result: Tuning | Ranking) -> None:
    if isinstance(result, Ranking):
        terminal.print_facts({"scenario": result.best.scenario.name, "limits": _limits(result.best)})
        terminal.print_table(ranking_table(result))
        terminal.print_table(gains_table(result))
        terminal.say()
        result = result.best
    terminal.print_report(_facts(result), _tables(result), _verdicts(result))


def write_plot(result: Tuning | Ranking, path: Path) -> None:
    plots.save(_responses(result), path)


def write_report(result: Tuning | Ranking, path: Path) -> None:
    tuning = result.best if isinstance(result, Ranking) else result
    page = Page(f"Tuning of {tuning.scenario.name}", tuning.scenario.description)
    if isinstance(result, Ranking):
        page.tables([ranking_table(result), gains_table(result)])
        page.figure(_responses(result), "Each law with its tuned gains, best first.")
        page.heading(f"The first: {_law(tuning.scenario)}")
    page.facts(_facts(tuning))
    page.callouts(_verdicts(tuning), tuning.warnings)
    page.figure(_responses(tuning), "The same events and noise, before and after.")
    page.tables(_tables(tuning))
    both = {"start": tuning.start_margins, "tuned": tuning.margins}
    if loops := {
        name: max(each.points, key=lambda point: point.ms).loop for name, each in both.items() if each
    }:
        page.figure(frequency_figure(loops, tuning.scenario.dt), FREQUENCY_CAPTION)
    page.code(tuning.scenario.to_toml(), folded_under="The tuned scenario")
    page.write(path)


def figures_table(columns: dict[str, dict[str, float | None]], scenario: Scenario) -> Table:
    """Several runs' `figures`, side by side."""
    table = Table(
        ("figure", *columns), note="Of several events or operating points, the worst is shown.", figures=True
    )
    names = labels(scenario)
    for name in next(iter(columns.values())):
        if any(column[name] is not None for column in columns.values()):
            table.add(names[name], *(_cell(name, column) for column in columns.values()))
    return table


def ranking_table(ranking: Ranking) -> Table:
    best, names = ranking.best, labels(ranking.best.scenario)
    own = ("overshoot", "settling", "peak", "travel")
    own_shown = [name for name in own if figures(best.after)[name] is not None]
    notes = [f"{law}: {each.failures[0]}." for law, each in ranking.tunings.items() if each.failures]
    notes += [f"{law} is left out: {why}." for law, why in ranking.skipped.items()]
    head = ("law", names[best.objective], "against the first", "Ms", MARGIN_LABELS["u_noise"])
    table = Table((*head, *map(names.__getitem__, own_shown), "limits"), note=" ".join(notes), figures=True)
    for tuning in ranking.tunings.values():
        shown = figures(tuning.after)
        state = Cell("kept", "good") if tuning.within_limits else Cell("eased", "warn")
        state = Cell("y ends off", "warn") if tuning.passed and offset(tuning.after) else state
        more = f"{100 * (tuning.score / best.score - 1):+.1f} %" if 0 < best.score < math.inf else None
        table.add(
            _law(tuning.scenario),
            _cell(best.objective, shown),
            None if tuning is best or tuning.after.stopped else more,
            *(margin_cell(tuning.margins, name) for name in ("ms", "u_noise")),
            *(_cell(name, shown) for name in own_shown),
            state if tuning.passed else Cell("FAIL", "bad"),
        )
    return table


def _cell(name: str, column: dict[str, float | None]) -> Cell:
    if name in MARGIN_LABELS:
        return value_cell(name, column[name])
    return Cell("diverged", "bad") if column["iae"] == math.inf else figure_cell(column[name])


def _responses(result: Tuning | Ranking) -> "plots.Figure":
    if isinstance(result, Ranking):
        return traces.overlay_figure({_law(each.scenario): each.after for each in result.tunings.values()})
    return traces.overlay_figure({_start(result): result.before, "tuned": result.after})


def _law(scenario: Scenario) -> str:
    return f"schedule of {scenario.controller['base']}" if scenario.law == "schedule" else scenario.law


def _start(tuning: Tuning) -> str:
    old = _law(tuning.before.scenario)
    return "start" if old == _law(tuning.scenario) else f"start ({old})"


def _limits(tuning: Tuning) -> str:
    both = (("Ms {:g}", tuning.limits.ms), ("noise on u {:g} % of u_range, rms", tuning.limits.u_noise))
    return "; ".join(text.format(most) for text, most in both if most < math.inf) or "none on Ms or noise"


def _facts(tuning: Tuning) -> dict[str, object]:
    engine = "compiled" if tuning.compiled else "plain Python"
    return {
        "scenario": f"{tuning.scenario.name} ({tuning.scenario.law} on {tuning.scenario.plant.type})",
        "search": f"{TITLES[tuning.method]}, seed {tuning.seed}: {tuning.runs:,} runs, {engine}",
    } | ({"limits": _limits(tuning)} if tuning.limits else {})


def _tables(tuning: Tuning) -> list[Table]:
    gains = Table(("parameter", "start", "tuned", "bounds"))
    for each in tuning.parameters:
        tuned = None if each.value is None else f"{each.value:.6g}"
        gains.add(each.name, each.start, Cell(tuned, "strong"), f"{number(each.low)} to {number(each.high)}")
    table = tuning.scenario.controller
    if "gain" in table and table["law"] in ("rtda", "two-dof"):
        lags = ", ".join(map(number, table.get("taus") or [table["tau"]]))
        gain, delay = number(table["gain"]), number(table.get("delay", 0))
        gains.note = f"The law's model: gain {gain}, lags {lags} s, delay {delay} s."
    before, after = figures(tuning.before, tuning.start_margins), figures(tuning.after, tuning.margins)
    shown = figures_table({_start(tuning): before, "tuned": after}, tuning.scenario)
    if tuning.margins and tuning.margins.uncertain:
        both = (each and each.uncertain for each in (tuning.start_margins, tuning.margins))
        shown.add(UNCERTAIN_MS, *(margin_cell(each, "ms") for each in both))
    return [gains, shown]


def gains_table(ranking: Ranking) -> Table:
    """Each law's [controller] keys, but for those that describe the rig."""
    table = Table(("law", "gains"))
    for tuning in ranking.tunings.values():
        gains = {
            key: x for key, x in tuning.scenario.controller.items() if key not in ("law", "base", *OF_THE_RIG)
        }
        table.add(_law(tuning.scenario), _written(gains))
    return table


def _written(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}={_written(item)}" for key, item in value.items() if item is not None)
    if isinstance(value, list | tuple):
        return "[" + ("; " if value and isinstance(value[0], dict) else ", ").join(map(_written, value)) + "]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _verdicts(tuning: Tuning) -> list[Cell]:
    if tuning.passed:
        return [Cell(_outcome(tuning), "good")]
    return [
        Cell("No gains were found that keep every limit and hold the setpoint. With the closest:", "bad"),
        *(Cell(f"  {failure}") for failure in tuning.failures),
        Cell("Relax a limit, widen the bounds or u_range, or search more --generations."),
    ]


def _outcome(tuning: Tuning) -> str:
    name, old, new = tuning.objective.upper(), tuning.start_score, tuning.score
    same_law = _law(tuning.scenario) == _law(tuning.before.scenario)
    if same_law and all(each.value == each.start for each in tuning.parameters):
        return f"No gains were better than the starting gains, so they are kept: {name} {number(new)}."
    if old == math.inf:
        return f"{name} is {number(new)}; with the starting gains the plant diverged."
    if new > old:
        why = "the start was outside a limit or a bound"
        if tuning.start_margins and (over := tuning.limits.broken(tuning.start_margins)):
            words = {"ms": "more robustness", "u_noise": "less noise"}
            why = "the price of " + " and ".join(words[each.metric] for each in over)
        elif not same_law:
            why = f"{tuning.before.scenario.law} did better"
        return f"{name} rose from {number(old)} to {number(new)}: {why}."
    return f"{name} fell from {number(old)} to {number(new)}, by {100 * (1 - new / old) if old else 0:.3g} %."
