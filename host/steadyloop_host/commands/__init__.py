"""One module a command. Each parses, calls the library and prints.

A module has `add_arguments(parser)` and `main(args) -> int`, and imports heavy libraries inside `main`,
so that `--help` stays instant.
"""

import argparse
import io
import json
import signal
import sys
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Any

from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import check_output, strict_json

# Exit statuses. 0 is done, and 1 a failed expectation.
BAD_INPUT = 2
BOARD_FAILED = 3
INTERRUPTED = 130
PIPE_CLOSED = 141

PAGES = (".html", ".htm")
PICTURES = (".png", ".svg", ".pdf")
COMMANDS = {
    "run": "run a hardware-in-the-loop (HIL) test: the controller on a board, the plant simulated",
    "new": "write a built-in scenario to a file that you can edit",
    "flash": "install the firmware on a board",
    "boards": "list the attached boards",
    "serve": "start a virtual or emulated board, and print its serial port",
    "bench": "measure the computation time of controllers",
    "record": "log an open-loop step test on a running loop",
    "identify": "fit a FOPDT or higher-order model to a logged step test",
    "rules": "compare PID tuning rules, such as SIMC and Ziegler-Nichols, or derive one",
    "tune": "optimise a scenario's gains, with limits on sensitivity and noise",
    "margins": "show a loop's gain margin, phase margin, peak sensitivity and noise",
    "autotune": "find PID gains with a relay test on the board",
    "robust": "test a controller on plants that differ from its model (Monte Carlo)",
    "compare": "compare scenarios or saved runs in one table and one plot",
    "export": "write a scenario's controller as a main.py for a board",
    "watch": "open the live page, to watch and tune a loop",
    "reproduce": "compute the papers' tables again",
}


class _Aside(io.TextIOBase):
    """Stands in for standard output, and passes what it is given to standard error."""

    def __init__(self) -> None:
        self.stdout = sys.stdout

    def write(self, text: str) -> int:
        return sys.stderr.write(text)


def json_only() -> AbstractContextManager[Any]:
    """Keep a piped standard output for `print_json`, whatever a user's plant or law prints."""
    return nullcontext() if sys.stdout.isatty() else redirect_stdout(_Aside())


def print_json(value: Any) -> None:
    """Print one strict JSON value: NumPy types become plain ones, NaN and infinity become null."""
    stdout = sys.stdout.stdout if isinstance(sys.stdout, _Aside) else sys.stdout
    print(json.dumps(strict_json(value), indent=2, allow_nan=False), file=stdout)


def fail(args: argparse.Namespace, message: str, status: int, **more: Any) -> int:
    """Say why the command failed, and return `status`."""
    print(f"steadyloop {args.command}: {message}", file=sys.stderr)
    if args.json:
        print_json({"error": message, "status": status, **more})
    return status


def end_as_on_ctrl_c() -> None:
    """Take SIGTERM and a closed terminal for Ctrl-C, so that the work so far is kept."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, signal.default_int_handler)


def is_folder(path: Path) -> bool:
    """For an `--out` that takes a file or a folder: "runs/v1.2" is a folder, and "plot.jpg" is not."""
    return path.is_dir() or not path.suffix[1:].isalpha()


def check_suffix(option: str, path: Path | None, suffixes: tuple[str, ...] = PICTURES) -> None:
    """Refuse an output file whose name picks no format that `option` writes."""
    if path and path.suffix.lower() not in suffixes:
        raise InputError(f"{option} {path}: end the name in {', '.join(suffixes[:-1])} or {suffixes[-1]}")


def checked_out(args: argparse.Namespace, suffixes: tuple[str, ...], in_folder: str = "") -> Path | None:
    """The file that `--out` names, if it may be written. With `in_folder`, a folder means that file in it."""
    path = args.out
    if path:
        path = path / in_folder if in_folder and is_folder(path) else path
        check_suffix("--out", path, suffixes)
        check_output(path, force=args.force)
    return path
