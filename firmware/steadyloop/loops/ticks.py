"""MicroPython's microsecond counter, and a stand-in for CPython. It wraps: subtract with `ticks_diff`."""

try:
    from time import ticks_diff, ticks_us
except ImportError:
    from time import perf_counter_ns  # type: ignore[attr-defined]

    _PERIOD = 1 << 30  # as on the boards

    def ticks_us() -> int:  # type: ignore[misc]
        return perf_counter_ns() // 1000 % _PERIOD

    def ticks_diff(later: int, earlier: int) -> int:  # type: ignore[misc]
        return (later - earlier + _PERIOD // 2) % _PERIOD - _PERIOD // 2


__all__ = ["ticks_diff", "ticks_us"]
