"""`steadyloop robust`: one controller against plants that are off its model."""

import argparse
from pathlib import Path

from steadyloop_host.commands import PICTURES, checked_out
from steadyloop_host.commands._outputs import Outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Exit status 1: some run is unstable, keeps oscillating, runs away, or breaks a limit of [expect]."
    )
    add = parser.add_argument
    add("scenario", help="a TOML file, or a built-in name such as cstr, tank or motor")
    add(
        "--spread",
        type=float,
        default=10,
        metavar="PERCENT",
        help="the largest change of a parameter (default: 10)",
    )
    add("--runs", type=int, default=200, metavar="N", help="runs in the Monte Carlo sweep (default: 200)")
    add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same sweep (default: 0)")
    add(
        "--vary", nargs="+", action="extend", metavar="KEY", help="the keys of [plant] to vary (default: all)"
    )
    add("--out", type=Path, metavar="FILE", help="write a report (.html), or its plot (.png, .svg or .pdf)")
    add("--force", action="store_true", help="overwrite FILE if it exists")


def main(args: argparse.Namespace) -> int:
    from steadyloop_host.report import robust, terminal
    from steadyloop_sim.robust import robustness

    checked_out(args, (".html", *PICTURES))
    with terminal.progress("Sweeping") as update:
        options = {"spread": args.spread, "runs": args.runs, "seed": args.seed, "vary": args.vary or ()}
        result = robustness(args.scenario, **options, progress=update)

    outputs = Outputs(args)
    outputs.write(args.out, lambda path: robust.write(result, path))
    terminal.warn_each(result.warnings)
    if not args.json:
        robust.print_robustness(result)
    hint = "--out robust.html plots the envelope of the responses."
    return outputs.finish(result.summary, 0 if result.passed else 1, hint=hint)
