"""Options that commands share, and the checks of a command whose uses each take only some options."""

import argparse
from typing import Any

from steadyloop_sim.inputs.errors import InputError


def add_image(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--image", metavar="FILE", help="the MicroPython image for pico-emu or esp32-emu")


def given(args: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """Those of the options that were typed. A 0 counts as typed; a flag that is off does not."""
    values = {name: getattr(args, name) for name in names}
    return {name: value for name, value in values.items() if value is not None and value is not False}


def refuse(args: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in given(args, names):
        raise InputError(f"--{name.replace('_', '-')} {reason}")
