"""`steadyloop margins`: how far a loop is from oscillating, and how noisy its actuator is."""

import argparse
from pathlib import Path

from steadyloop_host.commands import PICTURES, checked_out
from steadyloop_host.commands._outputs import Outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Exit status 1: the loop is unstable, or over the ms or u_noise of the scenario's [expect]."
    )
    add = parser.add_argument
    add("scenario", help="a TOML file, or a built-in name such as cstr, tank or motor")
    add("--out", type=Path, metavar="FILE", help="write a report (.html), or its plots (.png, .svg or .pdf)")
    add("--force", action="store_true", help="overwrite FILE if it exists")


def main(args: argparse.Namespace) -> int:
    from steadyloop_host.report import margins as report
    from steadyloop_host.report import terminal
    from steadyloop_sim.analysis.margins import margins

    checked_out(args, (".html", *PICTURES))
    found = margins(args.scenario)

    outputs = Outputs(args)
    outputs.write(args.out, lambda path: report.write(found, path))
    terminal.warn_each((*found.warnings, *found.cautions))
    if not args.json:
        report.print_margins(found)
    hint = "--out margins.html draws the Bode, Nyquist and sensitivity plots."
    return outputs.finish(found.summary, 0 if found.passed else 1, hint=hint)
