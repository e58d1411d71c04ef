"""The `steadyloop` command: pick the subcommand, and turn errors into messages and exit statuses."""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NoReturn

from steadyloop import __version__
from steadyloop_host.commands import (
    BAD_INPUT,
    BOARD_FAILED,
    COMMANDS,
    INTERRUPTED,
    PIPE_CLOSED,
    fail,
    json_only,
    print_json,
)
from steadyloop_host.errors import BoardError
from steadyloop_sim.inputs.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    args = command_parser(words).parse_args(words)
    try:
        with warnings.catch_warnings(), json_only() if args.json else nullcontext():
            warnings.showwarning = _show_warning
            return args._main(args)
    except InputError as error:
        return fail(args, str(error), BAD_INPUT)
    except BoardError as error:
        return fail(args, str(error), BOARD_FAILED)
    except KeyboardInterrupt:
        return fail(args, "interrupted", INTERRUPTED)
    except BrokenPipeError:
        # The reader left, as `head` does. Without this, Python's last flush complains again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED


def command_parser(words: list[str]) -> argparse.ArgumentParser:
    """Build the parser, importing only the subcommand that `words` names."""

    class Parser(argparse.ArgumentParser):
        def error(self, message: str) -> NoReturn:
            if "--json" in words:
                print_json({"error": message, "status": BAD_INPUT})
            super().error(message)

    parser = Parser(
        prog="steadyloop",
        description="Integer control loops for MicroPython, with hardware-in-the-loop (HIL) tests.",
        epilog="Exit status: 0 done, 1 a limit was broken, 2 bad input or a file that cannot be written, "
        "3 the board or the link failed, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"steadyloop {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, job in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=job, description=f"{job[0].upper()}{job[1:]}.")
        if words[:1] == [name]:
            command = importlib.import_module(f"steadyloop_host.commands.{name}")
            command.add_arguments(subparser)
            subparser.set_defaults(_main=command.main, json=False)
            if name not in ("serve", "watch"):
                subparser.add_argument("--json", action="store_true", help="print the result as JSON")
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    from steadyloop_host.report.terminal import warn

    warn(str(message))
