"""A loop's margins: as a table, as cells for other reports, and as Bode, Nyquist and sensitivity plots."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from steadyloop_host.report import plots, terminal
from steadyloop_host.report.html import Page
from steadyloop_host.report.labels import MARGIN_LABELS
from steadyloop_host.report.table import Cell, Table, number
from steadyloop_sim.analysis.margins import FRAGILE_MS, NOISY, Margins, PointMargins
from steadyloop_sim.linear.frequency import Figures, OpenLoop
from steadyloop_sim.scenario import Scenario

_SMALL = "The loop is nonlinear, so its margins hold for small signals about each operating point."
_MOST_CURVES = 6
UNCERTAIN_MS = "Ms within the uncertainty"


def margin_cell(figures: Figures | None, name: str) -> Cell:
    return value_cell(name, getattr(figures, name, None))


def value_cell(name: str, value: float | None) -> Cell:
    """One figure, in amber if an engineer would object to it. An unstable loop has only its Ms to show."""
    if value is None or (name != "ms" and value == (math.inf if name == "u_noise" else 0)):
        return Cell(None)
    if math.isinf(value):
        return Cell("unstable", "bad") if name == "ms" else Cell("no limit")
    most = {"ms": FRAGILE_MS, "u_noise": NOISY}.get(name, math.inf)
    return Cell(number(value, 3), "warn" if value > most else "plain")


def margin_rows(columns: list[Figures | None]) -> dict[str, list[Cell]]:
    """Several loops' figures by label. A row that would be empty is left out."""
    rows = {label: [margin_cell(each, name) for each in columns] for name, label in MARGIN_LABELS.items()}
    far = [getattr(each, "large_error", None) for each in columns]
    rows["Ms at large errors"] = [margin_cell(each, "ms") for each in far]
    rows[UNCERTAIN_MS] = [margin_cell(getattr(each, "uncertain", None), "ms") for each in columns]
    return {label: cells for label, cells in rows.items() if any(cell.value is not None for cell in cells)}


def print_margins(found: Margins) -> None:
    terminal.print_report(_facts(found), [_table(found)], _verdicts(found))


def write(found: Margins, path: Path) -> None:
    """The report, or only its plots, as the path's suffix says."""
    points = sorted(
        sorted(_distinct(found), key=lambda point: -point.ms)[:_MOST_CURVES], key=lambda point: point.t
    )
    loops = {_name(point, found): point.loop for point in points}
    worst = max(points, key=lambda point: point.large_error.ms if point.large_error else 0)
    figure = frequency_figure(
        loops | ({"large errors": worst.large_loop} if worst.large_loop else {}), found.scenario.dt
    )
    if path.suffix.lower() != ".html":
        plots.save(figure, path)
        return
    page = Page(f"Margins of {found.scenario.name}", "The sampled loop, as the board runs it")
    page.facts(_facts(found))
    page.callouts(_verdicts(found), (*found.warnings, *found.cautions))
    page.table(_table(found))
    page.figure(figure, FREQUENCY_CAPTION)
    page.code(found.scenario.to_toml(), folded_under="The scenario")
    page.write(path)


FREQUENCY_CAPTION = (
    "L is the law times the plant, and S = 1 / (1 + L) is the share of a disturbance that feedback leaves. "
    "A dashed circle about -1 has the radius 1 / Ms."
)


def frequency_figure(loops: Mapping[str, OpenLoop], dt: float) -> "plots.Figure":
    """Bode plots of the open loops on the left; their Nyquist and sensitivity plots on the right."""
    figure, (gain, nyquist, phase, sensitivity) = plots.subplots(2, 2, height=7.2)
    guide: dict[str, Any] = {"color": plots.GREY, "linewidth": 0.8}
    circle = np.exp(1j * np.linspace(0, 2 * math.pi, 181))
    figures = [loop.figures(dt, 0) for loop in loops.values()]
    crossovers = [each.crossover for each in figures if each.crossover] or [0.01 / dt]
    span = min(crossovers) / 30, min(max(crossovers) * 100, math.pi / dt)
    for (label, loop), own, color in zip(loops.items(), figures, plots.COLORS, strict=False):
        w, values = loop.spectrum.w / dt, loop.gain
        shown = (w >= span[0] / 1.1) & (w <= span[1] * 1.1)
        degrees = np.degrees(np.unwrap(np.angle(values)))
        at = np.searchsorted(w, own.crossover or span[0]).clip(0, len(w) - 1)
        degrees -= 360 * math.ceil(degrees[at] / 360 - 0.05)
        state = f"Ms {own.ms:.3g}" if own.stable else "unstable"
        gain.loglog(w[shown], abs(values[shown]) + 1e-9, color=color, label=f"{label}: {state}")
        phase.semilogx(w[shown], degrees[shown], color=color)
        sensitivity.semilogx(w[shown], abs(loop.sensitivity[shown]), color=color)
        near = np.where((abs(values) < 50) & (w <= span[1] * 1.1), values, math.nan)
        nyquist.plot(near.real, near.imag, color=color)
        nyquist.plot(circle.real / own.ms - 1, circle.imag / own.ms, "--", color=color, linewidth=0.8)
        if own.crossover and own.stable:
            gain.plot(own.crossover, 1, "o", color=color, markersize=4)
            phase.plot(own.crossover, np.interp(own.crossover, w, degrees), "o", color=color, markersize=4)

    gain.axhline(1, **guide)
    gain.set(
        title="Bode",
        ylabel="gain of L",
        ylim=(max(gain.get_ylim()[0], 1e-3), min(max(gain.get_ylim()[1], 2), 1e3)),
    )
    phase.axhline(-180, **guide)
    phase.set(ylabel="phase of L, °", ylim=(-360, max(0, min(phase.get_ylim()[1], 180))))
    phase.yaxis.set_ticks(range(-360, int(phase.get_ylim()[1]) + 1, 90))
    sensitivity.axhline(1, **guide)
    sensitivity.set(title="Sensitivity", ylabel="gain of S", ylim=(0, min(sensitivity.get_ylim()[1], 10)))
    for axes in (gain, phase, sensitivity):
        axes.set(xlim=span, xlabel="frequency, rad/s")
    nyquist.plot(circle.real, circle.imag, ":", **guide)
    nyquist.plot(-1, 0, "+", color="black", markersize=9)
    nyquist.set(title="Nyquist", xlabel="real part of L", ylabel="imaginary part", aspect="equal")
    nyquist.set(xlim=(-3, 1.6), ylim=(-2, 1.2))
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    return figure


def _distinct(found: Margins) -> list[PointMargins]:
    """On a linear plant a new setpoint or load is the same loop, which is shown once."""
    kept: dict[object, PointMargins] = {}
    for point in found.points:
        kept.setdefault((point.stable, *(number(getattr(point, name), 6) for name in MARGIN_LABELS)), point)
    return list(kept.values())


def _name(point: PointMargins, found: Margins) -> str:
    if len(_distinct(found)) == 1:
        return "small errors" if found.large_error else "the loop"
    return f"y = {number(point.setpoint)} from t = {number(point.t)}"


def _facts(found: Margins) -> dict[str, object]:
    scenario = found.scenario
    return {
        "scenario": f"{scenario.name} ({scenario.law} on {scenario.plant.type})",
        "period": f"{number(scenario.dt)} s",
        "sensor": f"noise {number(scenario.sensor.noise)}, {_sensor(scenario)}",
    }


def _sensor(scenario: Scenario) -> str:
    part = f"{scenario.sensor.type}, in steps of {number(scenario.resolution)}"
    age = f", {number(scenario.sensing.delay * scenario.dt)} s late on average" * bool(scenario.sensing.delay)
    return (part if scenario.sensing.driver else f"{scenario.sensor.bits} bits") + age


def _table(found: Margins) -> Table:
    points = _distinct(found)
    columns: dict[str, Figures] = {_name(point, found): point for point in points}
    if len(points) > 1:
        columns = {"worst": found} | columns
    rows = margin_rows(list(columns.values()))
    if far := found.large_error:
        del rows["Ms at large errors"]
        columns["large errors"] = far
        for name, label in MARGIN_LABELS.items():
            if label in rows:
                rows[label].append(Cell(None) if name == "u_noise" else margin_cell(far, name))
    if found.uncertain:
        rows.pop(UNCERTAIN_MS, None)
        columns["within the uncertainty"] = found.uncertain
        for name, label in MARGIN_LABELS.items():
            rows.get(label, []).append(margin_cell(found.uncertain, name))
    table = Table(("figure", *columns), note=_SMALL * found.small_signal, figures=True)
    for label, cells in rows.items():
        table.add(label, *cells)
    table.add("crossover, rad/s", *(number(each.crossover, 3) for each in columns.values()))
    return table


def _verdicts(found: Margins) -> list[Cell]:
    lines = [Cell(f"FAIL: {failure}.", "bad") for failure in found.failures]
    if found.stable:
        most, least, late = found.gain_margin, found.lower_gain_margin, found.delay_margin
        gain = f"up to {number(most, 3)} times as high" if most < math.inf else "at any higher value"
        gain += f" or down to {number(least, 3)} times" if least else ""
        delay = f"up to {number(late, 3)} s" if late < math.inf else "any amount"
        text = f"Stable, and stays so with the plant's gain {gain}, or with {delay} more dead time."
        lines.append(Cell(text, "plain" if lines or found.cautions else "good"))
    return lines
