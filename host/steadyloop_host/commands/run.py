"""`steadyloop run`: the controller on a board, the plant here, and a serial link between them."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from steadyloop_host.boards import EMULATORS, KINDS
from steadyloop_host.commands import INTERRUPTED, _pins, end_as_on_ctrl_c
from steadyloop_host.commands._options import add_image
from steadyloop_host.commands._outputs import Outputs
from steadyloop_host.errors import BoardError
from steadyloop_sim.inputs.errors import InputError

if TYPE_CHECKING:
    from steadyloop_sim.runs.result import Run
    from steadyloop_sim.scenario import Scenario

_INTERRUPTED = "interrupted"
_LONG = 30  # seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "If the board fails or you press Ctrl-C, the trace so far is kept, under runs/ if there is no --out. "
        "A scenario that names a Python file runs that file."
    )
    parser.add_argument("scenario", help="a TOML file, or a built-in name such as cstr, tank or motor")
    parser.add_argument(
        "--board",
        default="virtual",
        help=f"{', '.join(KINDS)}, auto, a port or a pyserial URL; default: %(default)s",
    )
    clock = parser.add_mutually_exclusive_group()
    clock.add_argument(
        "--lockstep", action="store_true", help="wait for each reply: repeatable, with no deadlines"
    )
    clock.add_argument("--speed", type=float, metavar="X", help="run X times as fast as real time")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write the trace, the summary and a report")
    parser.add_argument("--force", action="store_true", help="overwrite an earlier run in DIR")
    add_image(parser)
    _pins.add_run_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from steadyloop_host import report
    from steadyloop_host.report.keep import keep_run, new_folder
    from steadyloop_host.report.terminal import say
    from steadyloop_host.session.loop import check_speed
    from steadyloop_sim.runs.saving import check_run_folder
    from steadyloop_sim.scenario.file import load_scenario

    scenario = load_scenario(args.scenario)
    check_speed(args.lockstep, args.speed)
    if args.out:
        check_run_folder(args.out, force=args.force)

    end_as_on_ctrl_c()
    outputs = Outputs(args)

    def keep(run: "Run") -> Path | None:
        folder = args.out or new_folder(scenario.name)
        return outputs.write(folder, lambda path: keep_run(run, path, force=args.force))

    try:
        run = _pins.run_on_pins(scenario, args, _INTERRUPTED) or _close_the_loop(scenario, args)
    except (BoardError, InputError) as error:
        if error.run is None:
            raise
        kept = keep(error.run)
        where = [f"The trace so far is in {kept / 'trace.csv'}"] if kept else []
        kind = BoardError if isinstance(error, BoardError) else InputError
        raise kind("\n".join([error.run.stopped, *outputs.failures, *where])) from error

    interrupted = run.stopped == _INTERRUPTED
    folder = keep(run) if args.out or interrupted else None
    if not args.json:
        report.print_run(run)
        if args.board not in KINDS:
            say("\nThe board is at its REPL. Reset it to start its main.py again.", "dim")
    return outputs.finish(
        lambda: {**run.summary(), "out": folder and str(folder)},
        INTERRUPTED if interrupted else 0 if run.passed else 1,
        then=f"Report: {folder and folder / 'report.html'}",
        hint="Add --out DIR to keep the trace and get a report with plots.",
    )


def _close_the_loop(scenario: "Scenario", args: argparse.Namespace) -> "Run":
    from steadyloop_host.report.live import LiveView
    from steadyloop_host.session.board import open_board

    if args.board in EMULATORS and sys.stderr.isatty():
        print("Starting the emulated board, which runs many times slower than a real one.", file=sys.stderr)
    speed = None if args.lockstep else args.speed or scenario.speed
    if speed and args.board not in EMULATORS and (seconds := scenario.duration / speed) > _LONG:
        length = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:,.0f} minutes"
        advice = "--lockstep runs it as fast as the board replies, and --speed X runs it X times as fast"
        print(f"In real time this run takes {length}. {advice}.", file=sys.stderr)
    with open_board(args.board, image=args.image) as board:
        session = board.session(scenario, lockstep=args.lockstep, speed=args.speed)
        try:
            subtitle = f"{scenario.law} on the {board.kind} board, {session.mode}"
            with LiveView(scenario, subtitle, speed=None if board.emulated else speed) as view:
                session.step(scenario.steps, on_step=view.update)
        except KeyboardInterrupt:
            return session.result(stopped=_INTERRUPTED)
        return session.result()
