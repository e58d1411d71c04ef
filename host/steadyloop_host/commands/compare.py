"""`steadyloop compare`: several scenarios or saved runs in one table and one plot."""

import argparse
from contextlib import nullcontext
from pathlib import Path

from steadyloop_host.commands import PAGES, PICTURES, checked_out, print_json
from steadyloop_host.commands._options import add_image


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A scenario that names a Python file runs that file; a saved run never does."
    add = parser.add_argument
    add(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help="a scenario file, a built-in name, or a saved run's folder",
    )
    add("--board", metavar="B", help="run the scenarios on this board, in lockstep (default: in process)")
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
    from steadyloop_host.report.terminal import progress, say
    from steadyloop_host.session.comparison import compare, gather

    sources = gather(args.sources)
    out = checked_out(args, PAGES + PICTURES, in_folder="report.html")

    opened = open_board(args.board, image=args.image) if args.board else nullcontext()
    with opened as board, progress("Running") as update:
        runs = compare(sources, board=board, progress=update)

    if out and out.suffix.lower() in PICTURES:
        plots.save(traces.overlay_figure(runs), out)
    elif out:
        report.write_comparison_report(runs, out, force=args.force)
    if args.json:
        print_json([{"label": label, **run.summary()} for label, run in runs.items()])
    else:
        report.print_comparison(runs)
        say()
        say(f"Wrote {out}" if out else "Add --out FILE.html for a report with the plot.", "dim")
    return 0
