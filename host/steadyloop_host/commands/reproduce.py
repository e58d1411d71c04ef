"""steadyloop reproduce: the papers' tables beside ours."""

import argparse
import contextlib
import os
from pathlib import Path

from steadyloop_host.commands import PAGES, checked_out
from steadyloop_host.commands._options import add_image
from steadyloop_host.commands._outputs import Outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--paper",
        metavar="P",
        help="only jin2019, bagyaveereswaran2019, gireesh2014, so2021 or lee2015",
    )
    parser.add_argument("--table", metavar="N", help="only this table of that paper, such as 5.4")
    parser.add_argument("--board", metavar="B", help="run the laws on this board (default: no board)")
    add_image(parser)
    parser.add_argument(
        "--out",
        type=Path,
        metavar="PATH",
        help="write a report: this .html file, or report.html in this folder",
    )
    parser.add_argument("--force", action="store_true", help="overwrite an earlier report")


def main(args: argparse.Namespace) -> int:
    from steadyloop_host import open_board
    from steadyloop_host.report.reproduction import print_reproduction, write_reproduction_report
    from steadyloop_host.report.terminal import progress
    from steadyloop_sim.papers.recompute import reproduce, select_rows

    # Refuse bad options before a board is started.
    select_rows(args.paper, args.table)
    report = checked_out(args, PAGES, in_folder="report.html")

    opened = open_board(args.board, image=args.image) if args.board else contextlib.nullcontext()
    with opened as board, progress("Reproducing") as update:
        result = reproduce(args.paper, args.table, board=board, workers=os.cpu_count() or 1, progress=update)
        where = f"over the serial link, on {board.kind} ({board.runtime})" if board else "in process"

    outputs = Outputs(args)
    outputs.write(report, lambda path: write_reproduction_report(result, path, where))
    if not args.json:
        print_reproduction(result, where)
    status = 1 if result.tally.verdicts["miss"] else 0
    return outputs.finish(lambda: [cell.summary() for cell in result.cells], status)
