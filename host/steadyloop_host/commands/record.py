"""`steadyloop record`: a step test on the loop that a board is running, as a log for `identify`."""

import argparse
from pathlib import Path

from steadyloop_host.commands import BOARD_FAILED, INTERRUPTED, end_as_on_ctrl_c
from steadyloop_host.commands._outputs import Outputs
from steadyloop_host.errors import BoardError
from steadyloop_sim.inputs.errors import InputError

_STATUS = {"settled": 0, "held": 0, "lost": BOARD_FAILED, "interrupted": INTERRUPTED}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The board's main.py must be in loop.serve(). The loop is restored afterwards. "
        "Rows are written as they come, so an interrupted test keeps its log."
    )
    add = parser.add_argument
    add("--board", default="auto", help="auto, a port or a pyserial URL; default: %(default)s")
    add(
        "--step",
        type=float,
        nargs=2,
        required=True,
        metavar=("FROM", "TO"),
        help="hold u at FROM until y is steady, then step it to TO",
    )
    add("--loop", metavar="NAME", help="which loop, if the board has several")
    add("--hold", type=float, metavar="SECONDS", help="hold the step this long (default: until y settles)")
    add("--out", type=Path, required=True, metavar="FILE", help="the log to write (.csv)")
    add("--force", action="store_true", help="overwrite FILE if it exists")


def main(args: argparse.Namespace) -> int:
    from steadyloop_host.report.terminal import quoted, say, warn
    from steadyloop_host.watch.chart import Chart
    from steadyloop_host.watch.served import attach
    from steadyloop_host.watch.step_test import record
    from steadyloop_sim.inputs.files import check_output

    check_output(args.out, force=args.force)
    end_as_on_ctrl_c()
    with attach(args.board, loop=args.loop) as loop, Chart() as chart:
        if args.loop is None and len(loops := loop.loops()) > 1:
            names = ", ".join(each.facts.name for each in loops)
            raise InputError(f"the board has {len(loops)} loops; choose one of {names} with --loop")
        options = {"hold": args.hold, "out": args.out, "force": args.force}
        test = record(loop, *args.step, **options, on_rows=chart.update)
    summary, outputs = test.summary(), Outputs(args)
    path = args.out if test.saved else None
    if summary["rows"] and not test.saved:
        path = outputs.write(args.out, lambda path: test.save(path, force=True))
    elif test.outcome == "lost" and not summary["rows"]:
        raise BoardError(test.reason)
    if summary["lost"]:
        warn(f"{summary['lost']:,} samples were lost on the link, and are missing from the log")

    if not args.json:
        say(f"{'Done' if test.complete else 'Stopped'}: {test.reason}.", "good" if test.complete else "bad")
        if path:
            say(f"Wrote {path}: {summary['rows']:,} rows over {summary['duration']:.4g} s.")
        if path and test.stepped:
            say(f"Next: steadyloop identify {quoted(path)} --out plant.toml", "dim")
    return outputs.conclude(lambda: {**summary, "out": path and str(path)}, _STATUS.get(test.outcome, 1))
