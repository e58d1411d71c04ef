"""`steadyloop serve`: keep a virtual or emulated board up for any tool that speaks to a serial port."""

import argparse
import contextlib
import os
import signal
import sys
import time

from steadyloop_host.boards import EMULATED, KINDS
from steadyloop_host.commands._options import add_image, refuse
from steadyloop_host.commands._pins import add_project_arguments
from steadyloop_host.errors import BoardError
from steadyloop_sim.inputs.errors import InputError

_BOARD = """The {kind} board is ready, with the firmware on it. Its files last until Ctrl-C stops it. Try:
  steadyloop run cstr --board {port}
  mpremote connect {port}"""
_RIG = """The simulated rig is ready, and runs until Ctrl-C stops it. In another terminal, try:
  steadyloop watch --board {port}
  steadyloop record --board {port} --step FROM TO --out step.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--board", choices=list(KINDS), help=f"the board (default: virtual, or with --plant {EMULATED})"
    )
    add_image(parser)
    parser.add_argument(
        "--plant",
        metavar="SCENARIO",
        help="simulate a rig: run this scenario's export, with its plant on the pins",
    )
    add_project_arguments(parser.add_argument_group("with --plant").add_argument)


def main(args: argparse.Namespace) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with _start(args) as (kind, port), contextlib.suppress(KeyboardInterrupt):
        print(port, flush=True)
        print((_RIG if args.plant else _BOARD).format(kind=kind, port=port), file=sys.stderr)
        while "://" in port or os.path.exists(port):  # A pseudo-terminal vanishes with its board.
            time.sleep(0.5)
        raise BoardError(f"the {kind} board has stopped: a program may have crashed it. Serve it again.")
    return 0


def _start(args: argparse.Namespace) -> contextlib.AbstractContextManager[tuple[str, str]]:
    from steadyloop_host import boards

    if not args.plant:
        refuse(args, ("program", "devices", "beside"), "runs against a plant; add --plant SCENARIO")
        return boards.start(args.board or "virtual", args.image)
    if args.board not in (None, EMULATED):
        raise InputError(f"--plant needs pins, and the {args.board} board has none; use --board {EMULATED}")
    from steadyloop_host.watch import stand_in

    return stand_in.start(args.plant, args.program, args.image, args.devices, args.beside or ())
