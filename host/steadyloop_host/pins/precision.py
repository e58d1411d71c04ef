"""Whether a board, whose floats have 24 bits, holds the values of an exported file."""

import math
from collections.abc import Iterable

from steadyloop_sim.inputs.errors import InputError

_TOLERANCE = 2**-13  # of the range: half a step of a 12-bit ADC


def holds(value: float, span: tuple[float, float]) -> bool:
    """Whether `value` keeps its place in `span`, whose ends are rounded too."""
    return _error(value) + max(map(_error, span)) <= _TOLERANCE * (span[1] - span[0])


def check_held(span: tuple[float, float], **values: Iterable[float | None]) -> None:
    """Refuse any of these values that the board would move within `span`."""
    for key, given in values.items():
        if moved := [value for value in given if value is not None and not holds(value, span)]:
            raise InputError(
                f"{key} has {moved[0]:.15g}, which a board's 32-bit floats cannot hold in a range from "
                f"{span[0]:.15g} to {span[1]:.15g}; write the scenario in offsets from {sum(span) / 2:.15g}"
            )


def _error(value: float) -> float:
    """At most. MicroPython reads a small whole number exactly, and others to 2 in the last of 24 bits."""
    return 0 if value % 1 == 0 and abs(value) <= 2**24 else 2 * 2**29 * math.ulp(value)
