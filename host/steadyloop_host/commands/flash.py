"""`steadyloop flash`: install the firmware, and check each law on the board."""

import argparse

from steadyloop_host.commands import print_json
from steadyloop_host.commands._options import add_image


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It stops the program that the board is running. No file of yours is overwritten."
    parser.add_argument(
        "modules", nargs="*", default=[], metavar="FILE.py", help="a law of your own, to install beside it"
    )
    parser.add_argument(
        "--board", default="auto", help="a port or a pyserial URL (default: the one attached)"
    )
    parser.add_argument("--source", action="store_true", help="install .py files, not compiled .mpy files")
    parser.add_argument("--viper", action="store_true", help="install the laws as viper, not as machine code")
    parser.add_argument("--force", action="store_true", help="rename a file with a clashing name to *.bak")
    add_image(parser)


def main(args: argparse.Namespace) -> int:
    from dataclasses import asdict

    from steadyloop_host.boards import SERIAL
    from steadyloop_host.flash import flash
    from steadyloop_host.report.table import Cell
    from steadyloop_host.report.terminal import print_facts, progress, warn_each

    with progress("Flashing") as update:
        done = flash(
            args.board,
            modules=args.modules,
            source=args.source,
            viper=args.viper,
            force=args.force,
            image=args.image,
            progress=update,
        )
    if args.json:
        print_json(asdict(done))
        return 0
    form = f"native .mpy {done.mpy_version} for {done.arch}" if done.form == "mpy" else "source"
    where = f"on {done.port}" if done.kind == SERIAL else f"as the {done.kind} board, which keeps no files"
    print_facts(
        {
            "board": f"{done.machine}, MicroPython {done.micropython}, {where}",
            "firmware": f"{done.firmware} in {done.folder}, as {form}",
            "laws": f"{done.kernels} ({done.reason})",
            **({"yours": ", ".join(done.modules)} if done.modules else {}),
            "files": f"{len(done.copied)} copied, {len(done.unchanged)} same, {len(done.removed)} removed",
            "known answers": Cell(f"pass: {', '.join(done.checked)}", "good"),
        }
    )
    warn_each(done.warnings)
    return 0
