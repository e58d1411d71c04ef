"""`steadyloop compare`: several scenarios or saved runs in one table and one plot."""

import argparse
from contextlib import nullcontext
from pathlib import Path

from steadyloop_host.commands import PAGES, PICTURES, checked_out
from steadyloop_host.commands._options import add_image
from steadyloop_host.commands._outputs import Outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A scenario that names a Python file runs that file; a saved run never does."
    add = parser.add_argument
    add(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help="a scenario file, a built-in name, or a saved run's folder",
    )
    add("--board", metavar="B", help="run the scenarios on this board, in lockstep (default: no board)")
    add_image(parser)
    add(
        "--out",
        type=Path,
        metavar="PATH",
        help="write a report (.html, or report.html in this folder) or the plot alone (.png, .svg or .pdf)",
    )
    add("--force", action="store_true", help="overwrite an earlier report or plot")


def main(args: argparse.Namespace) -> int:
    from steadyloop_host import open_board, report
    from steadyloop_host.report import plots, traces
    from steadyloop_host.report.terminal import progress
    from steadyloop_host.session.comparison import compare, gather

    sources = gather(args.sources)
    out = checked_out(args, PAGES + PICTURES, in_folder="report.html")

    opened = open_board(args.board, image=args.image) if args.board else nullcontext()
    with opened as board, progress("Running") as update:
        runs = compare(sources, board=board, progress=update)

    outputs = Outputs(args)
    if out and out.suffix.lower() in PICTURES:
        outputs.write(out, lambda path: plots.save(traces.overlay_figure(runs), path))
    else:
        outputs.write(out, lambda path: report.write_comparison_report(runs, path, force=args.force))
    if not args.json:
        report.print_comparison(runs)
    return outputs.finish(
        lambda: [{"label": label, **run.summary()} for label, run in runs.items()],
        hint="Add --out FILE.html for a report with the plot.",
    )
