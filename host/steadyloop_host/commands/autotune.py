"""`steadyloop autotune`: a relay test on the board gives the ultimate gain, its period and PID gains."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from steadyloop_host.boards import KINDS
from steadyloop_host.commands import check_suffix, fail
from steadyloop_host.commands._options import add_image
from steadyloop_host.commands._outputs import Outputs
from steadyloop_host.commands._pins import add_wiring_arguments, refuse_without_pins, wiring_keywords
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import check_output

if TYPE_CHECKING:
    from steadyloop_host.pins.autotune import Autotuning
    from steadyloop_sim.runs.result import Run

_TEST = ("setpoint", "u_limits", "y_limits", "hysteresis", "timeout", "patience", "reverse", "image")
_TERMS = ("P", "PI", "PID")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if y reaches a limit or the time runs out."
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a TOML file or a built-in name; it needs no gains")
    add("--board", default="virtual", help=f"{', '.join(KINDS)}, auto or a port; default: %(default)s")
    add_image(parser)

    add = parser.add_argument_group("the test").add_argument
    ends = ("LOW", "HIGH")
    add("--setpoint", type=float, metavar="R", help="where to oscillate (default: the scenario's first)")
    add(
        "--u-limits",
        type=float,
        nargs=2,
        metavar=ends,
        help="the relay's two levels; required on real pins (default: a fifth of u_range, around R's u)",
    )
    add(
        "--y-limits",
        type=float,
        nargs=2,
        metavar=ends,
        help="stop if y reaches one (default: those of [guard], or y_range)",
    )
    add(
        "--hysteresis",
        type=float,
        metavar="H",
        help="the switching band, in units of y (default: three times the noise)",
    )
    add(
        "--timeout",
        type=float,
        metavar="T",
        help="the longest test, in seconds (default: three times duration)",
    )
    add(
        "--patience",
        type=float,
        metavar="T",
        help="stop if y has not moved after this time (default: from --timeout)",
    )
    add(
        "--reverse",
        action=argparse.BooleanOptionalAction,
        help="whether more u gives less y (default: as in the scenario's plant)",
    )

    add = add_wiring_arguments(parser, "on the board's own pins")
    add("--pins", action="store_true", help="use the board's own pins; on pico-emu the plant is simulated")

    add = parser.add_argument_group("results").add_argument
    add(
        "--terms",
        type=str.upper,
        choices=_TERMS,
        default="PID",
        help="the controller for --out and --json (default: PID)",
    )
    add("--out", type=Path, metavar="FILE", help="write the scenario with these gains (.toml)")
    add("--plot", type=Path, metavar="FILE", help="plot the test on a simulated plant (.png, .svg or .pdf)")
    add("--force", action="store_true", help="overwrite these files if they exist")


def main(args: argparse.Namespace) -> int:
    from steadyloop_host.pins.autotune import RelayFailed, autotune
    from steadyloop_host.pins.wiring import Wiring, wired
    from steadyloop_host.report import terminal
    from steadyloop_sim.scenario.file import load_scenario

    _check(args)
    scenario = wired(load_scenario(args.scenario, gains=False), **wiring_keywords(args))
    pins, outputs = Wiring() if args.pins else None, Outputs(args)
    try:
        with terminal.progress("Relay test, up to its timeout") as update:
            options = {name: getattr(args, name) for name in _TEST}
            result = autotune(scenario, args.board, pins=pins, progress=update, **options)
    except RelayFailed as error:
        _plot(error.run, args, outputs)
        return fail(args, "\n".join([str(error), *outputs.failures]), 1)

    outputs.write(args.out, lambda path: result.scenario(args.terms).save(path, force=args.force))
    _plot(result.run, args, outputs)
    if not args.json:
        _print(result)
    terminal.warn_each(result.warnings)
    hint = "--out tuned.toml writes the scenario with these gains."
    then = f"Next: steadyloop run {terminal.quoted(args.out)}" if args.out else hint
    return outputs.finish(lambda: result.summary(args.terms), then=then, hint=hint)


def _check(args: argparse.Namespace) -> None:
    refuse_without_pins(args)
    check_suffix("--plot", args.plot)
    if args.plot and args.pins and args.board not in KINDS:
        raise InputError("--plot needs a trace, and a test on real pins keeps none; leave it out")
    check_output(*filter(None, (args.out, args.plot)), force=args.force)


def _plot(run: "Run | None", args: argparse.Namespace, outputs: Outputs) -> None:
    if args.plot and run:
        from steadyloop_host.report import plots, traces

        outputs.write(args.plot, lambda path: plots.save(traces.response_figure(run), path))


def _print(result: "Autotuning") -> None:
    from steadyloop_host.report.table import Cell, Table, number
    from steadyloop_host.report.terminal import print_facts, print_table

    settings, board = result.settings, result.board
    relay = f"u = {number(result.u_mean)} ± {number(result.u_amplitude)}"
    print_facts(
        {
            "board": f"{board.get('port', board['kind'])} ({board['runtime']})",
            "relay": f"{relay}, hysteresis {number(settings['hysteresis'])}, for {number(result.duration)} s",
            "oscillation": f"y = {number(settings['setpoint'])} ± {number(result.y_amplitude)}, "
            f"at a phase of {result.phase:.0f} degrees",
            "ultimate gain": Cell(result.ultimate_gain, "strong"),
            "ultimate period": Cell(f"{number(result.ultimate_period)} s", "strong"),
        }
    )
    rows = [(terms, *result.gains(terms).keywords().values()) for terms in _TERMS]
    note = "This rule is aggressive, so expect overshoot. `steadyloop tune` can improve on it."
    print_table(Table(["terms", "kp", "ki", "kd"], list(rows), title="Ziegler-Nichols gains", note=note))
