"""`steadyloop export`: write a scenario's controller as a main.py for real pins."""

import argparse
import sys

from steadyloop_host.commands import print_json
from steadyloop_host.commands._pins import add_program_arguments, add_wiring_arguments, wiring_keywords

_SHOWN = 8  # setpoints


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a scenario file, or a built-in one such as motor")
    add("--board", metavar="PROFILE", help="the board: pico (default), pico2, esp32, esp32-s3, esp32-c3")
    add("--out", default="main.py", metavar="FILE", help="where to write (default: main.py); - prints it")
    add("--force", action="store_true", help="overwrite that file if it exists")
    add_program_arguments(add)
    add_wiring_arguments(parser, "wiring")


def main(args: argparse.Namespace) -> int:
    from steadyloop_host.pins.doubts import doubts
    from steadyloop_host.pins.export import write_program
    from steadyloop_host.pins.wiring import Wiring, wired
    from steadyloop_host.report import terminal
    from steadyloop_host.report.labels import pins_in_words
    from steadyloop_sim.inputs.files import write_text
    from steadyloop_sim.scenario.file import load_scenario

    board = {"board": args.board.removesuffix("-emu")} if args.board else {}
    scenario = wired(load_scenario(args.scenario), **board, **wiring_keywords(args))
    wiring = Wiring.of(scenario)
    program = write_program(scenario, guard=not args.no_guard, fast=args.fast, asyncio=args.asyncio)
    source, guard = program.source, program.guard and program.guard.to_dict()
    cautions = doubts(scenario, program.guard, fast=args.fast) + program.cautions
    path = None if args.out == "-" else str(write_text(args.out, source, force=args.force))
    terminal.warn_each(cautions)

    if args.json:
        pins = {**wiring.pins, "output": wiring.output, "safe": scenario.safe_output, "guard": guard}
        told = {"setpoints": program.setpoints, "warnings": cautions, "source": source}
        print_json({"path": path, "board": wiring.board, **pins, **told})
    elif path is None:
        sys.stdout.buffer.write(source.encode())  # UTF-8, as the board reads it
    else:
        terminal.say(f"Wrote {path} for the {wiring.profile.title}: {pins_in_words(wiring.pins)}.")
        setpoints = [f"{value:.9g} {scenario.y_unit}".rstrip() for value in program.setpoints]
        if len(setpoints) > _SHOWN:
            setpoints[_SHOWN - 2 : -1] = [f"{len(setpoints) - _SHOWN + 1:,} more"]
        terminal.say(f"After every reset its setpoint is {', then '.join(setpoints)}.")
        if guard:
            terminal.say("Its guard: " + ", ".join(f"{key} = {value}" for key, value in guard.items()))
        terminal.say(
            f"Next: steadyloop flash, then mpremote fs cp {terminal.quoted(path)} :main.py + reset", "dim"
        )
    return 0
