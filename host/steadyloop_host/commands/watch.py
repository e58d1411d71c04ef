"""`steadyloop watch`: a live page for the loop on a rig, or for a scenario's simulated plant."""

import argparse
import contextlib
import signal
import sys

from steadyloop_host.boards import KINDS
from steadyloop_host.commands._options import add_image


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The first line of output is the page's address. Whoever has it can drive the loop."
    add = parser.add_argument
    add(
        "scenario", nargs="?", help="simulate this TOML file's plant, or a built-in one such as tank or motor"
    )
    add(
        "--board",
        help=f"auto (the default) or a port; with a scenario also {', '.join(KINDS)} (default: virtual)",
    )
    add_image(parser)
    add("--port", type=int, default=0, metavar="N", help="the page's port (default: any that is free)")
    add("--no-browser", action="store_true", help="only print the address")


def main(args: argparse.Namespace) -> int:
    from steadyloop_host.watch.session import watch

    def announce(address: str) -> None:
        print(address, flush=True)
        after = "" if args.scenario else " The loop continues without it."
        print(f"The page is at that address, until Ctrl-C.{after}", file=sys.stderr)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        watch(
            args.scenario,
            args.board,
            image=args.image,
            port=args.port,
            browser=not args.no_browser,
            on_ready=announce,
        )
    return 0
