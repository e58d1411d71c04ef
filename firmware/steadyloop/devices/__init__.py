"""Sensors and actuators, one module each. Each learns dt and the ranges when its loop calls `_suit`."""


def samples_in(seconds: float, dt: float) -> int:
    """Rounded up, but not for the last digit of a board's float."""
    return int(seconds / dt + 0.999) if dt else 0
