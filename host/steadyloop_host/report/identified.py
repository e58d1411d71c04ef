"""Show a fitted or reduced model: in the terminal, as a plot, as a page, and as a scenario."""

import textwrap
from pathlib import Path

import numpy as np

from steadyloop_host.report import plots, terminal
from steadyloop_host.report.html import Page
from steadyloop_host.report.table import Cell, Table, number, with_unit
from steadyloop_sim.identify import Fit, Model, Reduction
from steadyloop_sim.logs.names import unit_of

__all__ = [
    "figure",
    "knows_rig",
    "print_result",
    "scenario_text",
    "scenario_warnings",
    "write_plot",
    "write_report",
]

_RIG_HEAD = (
    "# Written by `steadyloop identify`, with the period, ranges, guard and wiring of the loop recorded.\n"
)
_SCENARIO_HEAD = """\
# Written by `steadyloop identify`. The PID's gains come from a cautious rule: `steadyloop tune` betters them.
# The ranges are estimates. Before the loop meets hardware, set u_range to the actuator's limits,
# and y_range to what the sensor reads at 0 and at 65535 counts.
"""
_MOST_MARKS = 300


def print_result(result: Fit | Reduction) -> None:
    notes = result.notes if isinstance(result, Fit) else []
    advice = [Cell(result.advice)] if isinstance(result, Fit) and result.advice else []
    terminal.print_report(
        _facts(result), [_parameters(result)], [Cell(note, "dim") for note in notes] + advice
    )
    terminal.warn_each(result.warnings)


def scenario_text(result: Fit | Reduction) -> str:
    scenario = result.scenario() if isinstance(result, Fit) else result.model.scenario()
    remarks = "".join(
        f"# {line}\n" for text in scenario_warnings(result) for line in textwrap.wrap(text, 108)
    )
    return f"{_RIG_HEAD if knows_rig(result) else _SCENARIO_HEAD}{remarks}\n{scenario.to_toml()}"


def knows_rig(result: Fit | Reduction) -> bool:
    """Whether the scenario's ranges are the rig's own, and no estimate."""
    return isinstance(result, Fit) and bool(result.log.loop)


def scenario_warnings(result: Fit | Reduction) -> list[str]:
    """Where the scenario goes beyond what the log showed."""
    if not isinstance(result, Fit):
        return []
    model, log = result.best.model, result.log
    held = (log.loop or {}).get("setpoint")
    if held is not None and held != (tried := result.scenario().events[0].setpoint):
        return [
            f"The test lay far from the loop's setpoint of {number(held)}, so the scenario's is"
            f" {number(tried)}. Change it before you export, or test again nearer."
        ]
    if model.integrating and not log.loop:
        return [
            f"An integrator must be driven both ways, so u_range lies each side of {number(model.u0)}."
            " Check that the actuator can do that."
        ]
    if model.tau < log.period and not model.integrating:
        return [
            f"The log cannot show a lag or a delay under its {number(log.period, 3)} s between samples,"
            " so the scenario allows that much for each."
        ]
    return []


def write_report(result: Fit | Reduction, path: Path) -> None:
    page = Page("Identified model" if isinstance(result, Fit) else "Reduced model")
    page.callouts(warnings=[*result.warnings, *filter(None, [getattr(result, "advice", "")])])
    page.facts(_facts(result))
    page.table(_parameters(result))
    page.figure(figure(result), "Where the model is right, the error is noise about zero, with no shape.")
    if isinstance(result, Fit) and result.notes:
        page.heading("How the log was read")
        for note in result.notes:
            page.text(note)
    page.write(path)


def write_plot(result: Fit | Reduction, path: Path) -> None:
    plots.save(figure(result), path)


def figure(result: Fit | Reduction) -> "plots.Figure":
    """The output and the model's, the error between them, and the input of a log."""
    heights = [3, 1, 1] if isinstance(result, Fit) else [3, 1]
    drawn, axes = plots.subplots(len(heights), height=6.0, sharex=True, height_ratios=heights)
    if isinstance(result, Fit):
        log = result.log
        used = ~(np.isnan(log.y - result.y_model) | result.outliers)
        t, y, y_model = log.t[used], log.y[used], result.y_model[used]
        plots.line(axes[2], log.t, log.u, color=plots.COLORS[2], drawstyle="steps-post")
        axes[2].set_ylabel(log.columns.get("input", "input"))
        axes[0].set_ylabel(log.columns.get("output", "output"))
    else:
        t, y, y_model = result.t, result.y, result.y_model
        axes[0].set_ylabel("slope of the " * result.model.integrating + "unit step response")
    plots.line(axes[0], t, y, label="measured" if isinstance(result, Fit) else "plant", linewidth=1.0)
    plots.line(axes[0], t, y_model, label="model", linewidth=1.8)
    if isinstance(result, Fit) and result.outliers.any():
        # A wild reading is drawn at the edge, so that it does not flatten the plot.
        marked = np.flatnonzero(result.outliers)[:_MOST_MARKS]
        edge = np.clip(log.y[marked], *axes[0].get_ylim())
        axes[0].plot(log.t[marked], edge, "x", color=plots.BAD, label="left out")
    plots.line(axes[1], t, y - y_model, color=plots.GREY, linewidth=0.8)
    if isinstance(result, Fit) and result.richer:
        best = result.richer.y_model[used]
        plots.line(axes[0], t, best, label="best model", color=plots.COLORS[3], linewidth=1.8)
        plots.line(axes[1], t, y - best, color=plots.COLORS[3], linewidth=0.8)
    plots.legend(axes[0])
    axes[1].set_ylabel(with_unit("error", _y_unit(result)))
    axes[-1].set_xlabel("time, s")
    return drawn


def _facts(result: Fit | Reduction) -> dict[str, object]:
    model = result.model
    if isinstance(result, Reduction):
        error = (
            "in the slope, " * model.integrating
            + f"IAE {number(result.iae)}, at most {number(result.worst_error)}"
        )
        return {"model": _formula(model), "error after a unit step": error}
    log, best = result.log, result.richer
    richer = (
        {"best model": f"{best.model.shape}: {_formula(best.model)}", "its fit": _quality(best)}
        if best
        else {}
    )
    return {
        "log": f"{log.source}: {log.t.size:,} rows over {number(log.t[-1] - log.t[0])} s",
        **log.columns,
        "model": _formula(model),
        "at rest": f"output {number(model.y0)} at input {number(model.u0)}",
        "fit": _quality(result),
        **richer,
        "noise": " ".join(filter(None, (number(result.noise, 2), _y_unit(result), "rms"))),
    }


def _quality(result: Fit) -> str:
    whole, early = result.misfit
    text = f"R² {result.r_squared:.4f}, rms error {number(result.rms_error, 3)}"
    return text + f" ({whole:,.1f} times the noise; {early:,.1f} in the early response)" * (
        max(whole, early) > 2
    )


def _y_unit(result: Fit | Reduction) -> str:
    return unit_of(result.log.columns.get("output", "")) if isinstance(result, Fit) else ""


def _parameters(result: Fit | Reduction) -> Table:
    widths = result.uncertainty if isinstance(result, Fit) else {}
    table = Table(["parameter", "value", *["± (95 %)"] * bool(widths), "unit"])
    columns = result.log.columns if isinstance(result, Fit) else {}
    y_unit, u_unit = (unit_of(columns.get(role, "")) or role for role in ("output", "input"))
    units = {"gain": f"{y_unit} per {u_unit}" + ", each second" * result.model.integrating, "damping": ""}
    for name, value in result.model.parameters.items():
        table.add(name, value, *([number(widths[name], 2)] if widths else []), units.get(name, "s"))
    return table


def _formula(model: Model) -> str:
    lags = [f"({number(tau)} s + 1)" for tau in (model.tau, model.tau2, model.tau3) if tau]
    if model.damping:
        lags[0] = f"({number(model.tau**2)} s² + {number(2 * model.damping * model.tau)} s + 1)"
    lags = ["s"] * model.integrating + lags
    below = lags[0] if len(lags) == 1 else f"({' '.join(lags) if model.integrating else ''.join(lags)})"
    lead = f" ({number(model.lead)} s + 1)" if model.lead else ""
    delay = f" e^(-{number(model.delay)} s)" if model.delay else ""
    return f"{number(model.gain)}{lead}{delay} / {below}"
