"""`steadyloop identify`: fit a model to a log, or reduce a known plant to first order plus dead time."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from steadyloop_host.commands import check_suffix
from steadyloop_host.commands._options import given, refuse
from steadyloop_host.commands._outputs import Outputs
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import check_output, write_text

if TYPE_CHECKING:
    from steadyloop_sim.identify import Fit, Reduction

_READING = ("time", "input", "output", "time_unit", "dt", "final_input", "decimal", "sheet")
_FITTING = ("order", "initial_input")
_PLANT = ("gain", "taus", "num", "den", "delay")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "log", nargs="?", metavar="LOG", help="a log, as text, .xlsx or .mat; with --reduce, a scenario"
    )

    add = parser.add_argument_group(
        "reading the log", "C is a column's name, or its number from 1."
    ).add_argument
    add("--time", metavar="C", help="the column of time stamps")
    add(
        "--input",
        metavar="C",
        action="append",
        help="the column of the plant's input, u; repeat it for other inputs that moved",
    )
    add("--output", metavar="C", help="the column of the measurement, y")
    add(
        "--time-unit",
        metavar="U",
        help="the unit of the time: ns, us, ms, s, min, h or d (default: from the header)",
    )
    add("--initial-input", type=float, metavar="V", help="the input before the first row")
    add("--final-input", type=float, metavar="V", help="the input in every row, if no column holds it")
    add("--dt", type=float, metavar="T", help="the time between rows, if no column holds it")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, if the numbers do not show it")
    add("--sheet", metavar="S", help="the workbook's sheet, by name or number; or SysId's test")

    add = parser.add_argument_group("results").add_argument
    add("--order", type=int, choices=(1, 2), help="1 for FOPDT, 2 for SOPDT (default: the best fit)")
    add("--out", type=Path, metavar="FILE", help="write a scenario that is ready to run and tune (.toml)")
    add("--report", type=Path, metavar="FILE", help="write a report with the plot (.html)")
    add("--plot", type=Path, metavar="FILE", help="write the plot alone (.png, .svg or .pdf)")
    add("--force", action="store_true", help="overwrite these files if they exist")

    add = parser.add_argument_group("reducing a known plant").add_argument
    add("--reduce", action="store_true", help="reduce a scenario's plant, or one given below, to FOPDT")
    add("--gain", type=float, metavar="K", help="the gain that goes with --taus (default: 1)")
    add("--taus", type=float, nargs="+", metavar="T", help="the time constants")
    add("--num", type=float, nargs="+", metavar="B", help="the numerator, from the highest power of s down")
    add("--den", type=float, nargs="+", metavar="A", help="the denominator")
    add("--delay", type=float, metavar="L", help="the dead time (default: 0)")


def main(args: argparse.Namespace) -> int:
    from steadyloop_host.report import identified, terminal

    _check_files(args)
    result = _reduce(args) if args.reduce else _fit(args)
    outputs = Outputs(args)
    outputs.write(args.report, lambda path: identified.write_report(result, path))
    outputs.write(args.plot, lambda path: identified.write_plot(result, path))
    if args.json:
        terminal.warn_each(result.warnings)
    else:
        identified.print_result(result)
    then = ""
    if args.out:
        text = identified.scenario_text(result)
        outputs.write(args.out, lambda path: write_text(path, text, force=args.force))
        terminal.warn_each(identified.scenario_warnings(result))
        check = "" if identified.knows_rig(result) else "check its u_range, then "
        then = f"Next: {check}steadyloop tune {terminal.quoted(args.out)}"
    hint = "--report fit.html plots the fit; --out plant.toml writes a scenario."
    return outputs.finish(result.summary, then=then, hint=hint)


def _fit(args: argparse.Namespace) -> "Fit":
    from steadyloop_sim.identify import fit, read_log

    refuse(args, _PLANT, "describes a plant to reduce; add --reduce, or leave it out")
    if args.log is None:
        raise InputError("name a log to fit, or give --reduce and a plant")
    return fit(
        read_log(args.log, **given(args, _READING)), **given(args, _FITTING), fixed_order=bool(args.order)
    )


def _reduce(args: argparse.Namespace) -> "Reduction":
    from steadyloop_sim.identify import reduce_model, reduce_scenario
    from steadyloop_sim.plants import ConicalTank
    from steadyloop_sim.scenario.file import load_scenario

    refuse(args, _READING + _FITTING, "is for fitting a log; leave out it or --reduce")
    if args.log is not None:
        refuse(args, _PLANT, "and a scenario both describe the plant; give one of them")
        scenario = load_scenario(args.log, gains=False)
        filled = isinstance(scenario.plant, ConicalTank) and scenario.plant.level > 0
        return reduce_model(scenario.plant) if filled else reduce_scenario(scenario)
    if args.den:
        refuse(args, ("gain", "taus"), "does not go with --den; put it in --num and --den")
        return reduce_model({"type": "transfer-function", "num": [1.0], **given(args, _PLANT)})
    if args.num or not args.taus:
        raise InputError("--reduce needs a plant: a scenario, --taus, or --num and --den")
    return reduce_model({"type": "lags", **given(args, _PLANT)})


def _check_files(args: argparse.Namespace) -> None:
    check_suffix("--plot", args.plot)
    outputs = [path for path in (args.out, args.report, args.plot) if path]
    paths = [Path(path).resolve() for path in (args.log, *outputs) if path]
    if len(set(paths)) < len(paths):
        raise InputError("one file is named twice; give the log, --out, --report and --plot a name each")
    check_output(*outputs, force=args.force)
