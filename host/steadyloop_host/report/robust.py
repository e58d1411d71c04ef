"""A robustness check, in the terminal and as a page with its envelope plot."""

from pathlib import Path

import numpy as np

from steadyloop_host.report import plots, terminal, traces
from steadyloop_host.report.html import Page
from steadyloop_host.report.table import Cell, Table, verdict
from steadyloop_host.report.tuned import figures_table
from steadyloop_sim.robust import Robustness

_CASES = (
    "Mismatch: every parameter off by the whole spread. Worst: of that and the sweep, the run that fails, "
    "or has the most IAE. Sweep worst: each figure's worst in the sweep."
)


def print_robustness(result: Robustness) -> None:
    terminal.print_report(_facts(result), _tables(result), _verdicts(result))


def write(result: Robustness, path: Path) -> None:
    """The report, or only its plot, as the path's suffix says."""
    if path.suffix.lower() != ".html":
        plots.save(envelope_figure(result), path)
        return
    page = Page(
        f"Robustness of {result.scenario.name}",
        "One controller, not retuned, on plants that differ from its model",
    )
    page.facts(_facts(result))
    page.callouts(_verdicts(result), result.warnings)
    page.figure(envelope_figure(result), "The band holds every run of the sweep.")
    page.tables(_tables(result))
    page.code(result.scenario.to_toml(), folded_under="The scenario")
    page.write(path)


def envelope_figure(result: Robustness) -> "plots.Figure":
    """y above u: the sweep's envelope, with the nominal, mismatched and worst runs."""
    same = _mismatch_is_worst(result)
    figure = traces.overlay_figure({k: run for k, run in result.runs.items() if not (same and k == "worst")})
    top, bottom = figure.axes
    t = np.arange(result.scenario.steps) * result.scenario.dt
    plots.band(top, t, *result.y_envelope, label=f"{len(result.trials):,} runs, ±{result.spread:g} %")
    plots.band(bottom, t, *result.u_envelope)
    # Show the whole band, as far as the sensor spans.
    low, high = result.scenario.y_span
    shown = np.clip([np.nanmin(result.y_envelope), np.nanmax(result.y_envelope)], low, high)
    margin = np.ptp(shown) / 20
    top.set_ylim(min(top.get_ylim()[0], shown[0] - margin), max(top.get_ylim()[1], shown[1] + margin))
    plots.legend(top, columns=6)
    return figure


def _facts(result: Robustness) -> dict[str, object]:
    scenario = result.scenario
    return {
        "scenario": f"{scenario.name} ({scenario.law} on {scenario.plant.type})",
        "sweep": f"{len(result.trials):,} runs, parameters within ±{result.spread:g} %, seed {result.seed}",
    }


def _tables(result: Robustness) -> list[Table]:
    columns = {name: case.figures for name, case in result.cases.items()}
    figures = figures_table(
        columns | {"sweep median": result.quantile(0.5), "sweep worst": result.quantile(1)}, result.scenario
    )
    figures.note += f" {_CASES}"
    figures.add("verdict", *(verdict(case.passed) for case in result.cases.values()), "", "")

    off = [result.cases[name].factors for name in ("mismatch", "worst")]
    plants = Table(("plant", "mismatch", "worst"), note=" ".join(f"{note}." for note in result.notes))
    for name in off[0]:
        plants.add(name, *(f"{100 * (factors[name] - 1):+.1f} %" for factors in off))
    return [figures, plants]


def _verdicts(result: Robustness) -> list[Cell]:
    runs, passes = len(result.trials), sum(trial.passed for trial in result.trials)
    line = f"{passes:,} of {runs:,} runs of the sweep pass ({100 * result.share_passed:.4g} %)."
    if result.broken:
        line += (
            " Failures: " + ", ".join(f"{name} in {count:,}" for name, count in result.broken.items()) + "."
        )
    lines = [Cell(line, "good" if passes == runs else "bad")]
    for name in ("nominal", "mismatch" if _mismatch_is_worst(result) else "worst"):
        lines += [Cell(f"In the {name} case, {failure}.", "bad") for failure in result.cases[name].failures]
    return lines


def _mismatch_is_worst(result: Robustness) -> bool:
    return result.runs["worst"] is result.runs["mismatch"]
