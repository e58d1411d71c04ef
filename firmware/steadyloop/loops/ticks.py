"""MicroPython's clock and scheduler, with stand-ins for CPython. The clock wraps: use `ticks_diff`."""

try:
    from time import ticks_diff, ticks_us

    from micropython import schedule
except ImportError:
    from time import perf_counter_ns  # type: ignore[attr-defined]

    _PERIOD = 1 << 30  # as on the boards

    def ticks_us() -> int:  # type: ignore[misc]
        return perf_counter_ns() // 1000 % _PERIOD

    def ticks_diff(later: int, earlier: int) -> int:  # type: ignore[misc]
        return (later - earlier + _PERIOD // 2) % _PERIOD - _PERIOD // 2

    def schedule(function, argument):  # type: ignore[no-untyped-def,misc]
        function(argument)


__all__ = ["schedule", "ticks_diff", "ticks_us"]
