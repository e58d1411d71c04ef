"""The timer's callback where the sample is viper. In machine code, the host's timer_glue.py does the same."""

from steadyloop.viper import const, micropython

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_COUNTS = (-1, 0x10000, None)  # as objects, since viper cannot compare an object with a literal


class Callback:
    def __init__(self, sample: "Any") -> None:
        self.sample, self.run, self.convert = sample, type(sample).tick, sample.read_counts
        sample.read_counts = self.to_counts

    @micropython.native
    def call(self, timer: object) -> None:
        sample = self.sample
        try:
            unheard = self.run(sample, 0)
        except BaseException as error:  # Ctrl-C too: MicroPython would print it and carry on.
            sample.errors[0] = sample.errors[0] or error
            try:
                unheard = self.run(sample, 1)
            except BaseException:  # It must not escape, or a hard timer would be cancelled.
                return
        if unheard:
            raise sample.errors[0]  # so that it is printed

    @micropython.viper
    def to_counts(self, reading):  # type: ignore[no-untyped-def]
        """A short cut for the usual reading."""
        below, above, none = _COUNTS
        if reading is not none and reading > below and reading < above:
            return reading
        return self.convert(reading)
