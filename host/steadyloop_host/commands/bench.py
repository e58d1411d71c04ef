"""steadyloop bench: the computation time of each law, beside the baselines."""

import argparse
import sys
from pathlib import Path

import steadyloop
from steadyloop_host.commands import PAGES, is_folder
from steadyloop_host.commands._options import add_image
from steadyloop_host.commands._outputs import Outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names",
        nargs="*",
        metavar="WHAT",
        help=f"a law ({', '.join(row[0] for row in steadyloop.LAWS)}), FILE.py, "
        "FILE.py:Class or a scenario (default: every law)",
    )
    parser.add_argument(
        "--board",
        default="virtual",
        metavar="B",
        help="virtual (default), python, pico-emu, esp32-emu, auto or a port; it is soft-reset",
    )
    add_image(parser)
    parser.add_argument(
        "--dt",
        type=float,
        metavar="SECONDS",
        help="the loop's period: exit with 1 if a step does not fit in it",
    )
    parser.add_argument("--markdown", action="store_true", help="print the report as Markdown")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="PATH",
        help="write the report: this .html or .md file, or timing.html and timing.md in this folder",
    )
    parser.add_argument("--force", action="store_true", help="overwrite an earlier report")


def main(args: argparse.Namespace) -> int:
    from steadyloop_host.bench import time_laws
    from steadyloop_host.report.terminal import progress
    from steadyloop_host.report.timing import print_timings, timings_markdown, write_timings_report
    from steadyloop_sim.inputs.errors import InputError
    from steadyloop_sim.inputs.files import check_output, write_text

    if args.json and args.markdown:
        raise InputError("--json and --markdown both print the report; keep one, or add --out FILE.md")
    files = []
    if args.out:
        files = [args.out / "timing.html", args.out / "timing.md"] if is_folder(args.out) else [args.out]
        if files[0].suffix.lower() not in (*PAGES, ".md", ".markdown"):
            raise InputError(f"{args.out}: name a .html file, a .md file or a folder; --json prints the data")
        check_output(*files, force=args.force)

    with progress("Timing") as update:
        timings = time_laws(*args.names, board=args.board, dt=args.dt, image=args.image, progress=update)

    outputs = Outputs(args)
    for file in files:
        if file.suffix.lower() in PAGES:
            outputs.write(file, lambda path: write_timings_report(timings, path))
        else:
            outputs.write(file, lambda path: write_text(path, timings_markdown(timings), force=True))
    status = 0 if timings.passed else 1
    if args.markdown:
        sys.stdout.buffer.write(timings_markdown(timings).encode())  # UTF-8, as a .md file is
        return outputs.conclude(timings.summary, status)
    if not args.json:
        print_timings(timings)
    return outputs.finish(timings.summary, status)
