"""`steadyloop new`: write a built-in scenario out to edit."""

import argparse
from pathlib import Path

from steadyloop_host.commands import print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", help="the built-in scenario to start from, such as pid, tank, cstr or motor")
    parser.add_argument("--out", type=Path, metavar="FILE", help="where to write (default: NAME.toml)")
    parser.add_argument("--force", action="store_true", help="overwrite FILE")


def main(args: argparse.Namespace) -> int:
    from steadyloop_sim.inputs.files import write_text
    from steadyloop_sim.scenario.template import scenario_template

    path = write_text(args.out or f"{args.name}.toml", scenario_template(args.name), force=args.force)
    if args.json:
        print_json({"name": args.name, "out": str(path)})
    else:
        print(f"Wrote {path}. Edit it, then: steadyloop run {path}")
    return 0
