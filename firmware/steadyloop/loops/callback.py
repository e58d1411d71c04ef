"""The timer's callback where the sample is viper. In machine code, the host's timer_glue.py does the same."""

from steadyloop.viper import const, micropython

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable  # noqa: UP035

_COUNTS = const((-1, 0x10000, None))  # as objects, since viper cannot compare an object with a literal


def callback_for(sample: "Any") -> "Callable[[object], None]":
    tick, errors, convert = type(sample).tick, sample.errors, sample.read_counts

    @micropython.viper
    def read_counts(reading):  # type: ignore[no-untyped-def]
        """A short cut for the usual reading."""
        below, above, none = _COUNTS
        if reading is not none and reading > below and reading < above:
            return reading
        return convert(reading)

    @micropython.native
    def callback(timer: object) -> None:
        try:
            unheard = tick(sample, 0)
        except BaseException as error:  # Ctrl-C too: MicroPython would print it and carry on.
            errors[0] = errors[0] or error
            try:
                unheard = tick(sample, 1)
            except BaseException:  # It must not escape, or a hard timer would be cancelled.
                return
        if unheard:
            raise errors[0]  # so that it is printed

    sample.read_counts = read_counts
    return callback
