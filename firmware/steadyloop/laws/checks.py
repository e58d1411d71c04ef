"""Checks on arguments. Every error's message starts with the name of the parameter at fault."""

from math import isfinite


def number(name: str, value: float, low: float = -3e38, high: float = 3e38) -> float:
    """`value` as a float, if it is a finite number from `low` to `high`."""
    try:
        finite = isfinite(value) and not isinstance(value, bool)
    except (TypeError, OverflowError):
        finite = False
    if not finite:
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if value < low:
        raise ValueError(f"{name} must be at least {low:g}, not {value:g}")
    if value > high:
        raise ValueError(f"{name} must be at most {high:g}, not {value:g}")
    return float(value)


def numbers(name: str, values: "tuple[float, ...]", least: int, most: int) -> "list[float]":
    """`values` as floats, if there are from `least` to `most` of them."""
    try:
        fits = least <= len(values) <= most
    except TypeError:
        fits = False
    if not fits:
        count = str(least) if least == most else f"{least} to {most}"
        raise ValueError(f"{name} must be a list of {count} numbers, not {values!r}")
    return [number(name, value) for value in values]


def flag(name: str, value: bool) -> int:
    if value not in (False, True):
        raise ValueError(f"{name} must be true or false, not {value!r}")
    return int(value)
