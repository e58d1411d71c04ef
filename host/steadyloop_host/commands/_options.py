"""For a command with several uses, each of which takes only some of its options."""

import argparse
from typing import Any

from steadyloop_sim.inputs.errors import InputError


def given(args: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """Those of the options that were typed. A 0 counts as typed; a flag that is off does not."""
    values = {name: getattr(args, name) for name in names}
    return {name: value for name, value in values.items() if value is not None and value is not False}


def refuse(args: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in given(args, names):
        raise InputError(f"--{name.replace('_', '-')} {reason}")
