"""A derived rule: its coefficients and losses as a table, and its points and fit as a plot."""

from pathlib import Path

import numpy as np

from steadyloop_host.report import plots, terminal
from steadyloop_host.report.html import Page
from steadyloop_host.report.table import Table
from steadyloop_sim.papers.derivation import NAMES, Derivation, Piece
from steadyloop_sim.rules.formulas import JIN, equation_13

_AXES = ("K kp", "ti / tau", "td / tau")


def print_derivation(derivation: Derivation) -> None:
    terminal.print_report(_facts(derivation), [_table(derivation)])


def write(derivation: Derivation, path: Path) -> None:
    """The report, or only its plot, as the path's suffix says."""
    if not path.suffix.lower().startswith(".htm"):
        plots.save(_figure(derivation), path)
        return
    page = Page("A derived tuning rule")
    page.facts(_facts(derivation))
    page.table(_table(derivation))
    page.figure(_figure(derivation), "Each point is the tuner's optimum at that L/tau.")
    page.write(path)


def _facts(derivation: Derivation) -> dict[str, object]:
    limit = f", with Ms at most {derivation.max_ms:g}" if derivation.max_ms else ""
    return {
        "law": f"{derivation.law}, with {'its usual filter' if derivation.max_ms else 'tf = 0'}",
        "aim": f"the least {derivation.objective.upper()} after a setpoint step{limit}",
        "rule": "K kp = a1 x^b1,  ti/tau = a2 + b2 x,  td/tau = a3 x^b3,  x = L/tau",
    }


def _table(derivation: Derivation) -> Table:
    table = Table(
        ("L/tau", "rule", *NAMES, "worst loss, %", "worst Ms"),
        keys=2,
        figures=True,
        note="The loss is the rule's score above the optimum's, at the same L/tau.",
    )
    for piece in derivation.pieces:
        figures = (f"{piece.worst_loss:.1f}", f"{piece.worst_ms:.2f}")
        table.add(_span(piece), "derived", *(f"{value:.4f}" for value in piece.coefficients), *figures)
        if derivation.law == "npid-jin" and not derivation.max_ms:
            index = piece.points[0].ratio >= 1
            printed = JIN[derivation.objective.upper()][index]
            table.add("", f"Jin's Table {index + 2}", *(f"{value:.4f}" for value in printed), "", "")
    return table


def _span(piece: Piece) -> str:
    return f"{piece.points[0].ratio:g} to {piece.points[-1].ratio:g}"


def _figure(derivation: Derivation) -> "plots.Figure":
    figure, panels = plots.subplots(2, 2, height=6.4)
    for piece, color in zip(derivation.pieces, plots.COLORS, strict=False):
        x = [point.ratio for point in piece.points]
        fine = np.geomspace(x[0], x[-1], 100)
        best = np.array([point.best.standard() for point in piece.points]).T
        fitted = np.array([equation_13(1, 1, each, [piece.coefficients]).standard() for each in fine]).T
        for axes, points, curve in zip(panels, best, fitted, strict=False):
            axes.plot(fine, curve, color=color, linewidth=1.2, label=f"fit, {_span(piece)}")
            axes.plot(x, points, "o", color=color, markersize=4)
        panels[3].plot(x, [point.loss for point in piece.points], "o-", color=color, markersize=4)
    for axes, name in zip(panels, (*_AXES, "the rule's loss, %"), strict=True):
        axes.set(xscale="log", xlabel="L / tau", ylabel=name)
    for axes in (panels[0], panels[2]):
        axes.set(yscale="log")
    plots.legend(panels[1])
    return figure
