"""A sample that is clocked by whoever has its plant: a host over the link, or a simulation."""

from steadyloop.generated.sample_words import RUNNING, STATE
from steadyloop.generated.take import take
from steadyloop.loops.sample import Sample
from steadyloop.loops.ticks import ticks_us


class LinkSample(Sample):
    """Each call of `take(r, y)` is one sample."""

    take = take

    def __init__(self, safe: int = 0, wraps: bool = False) -> None:
        super().__init__(safe, wraps)
        self.clock = ticks_us
        self.w[STATE] = RUNNING
        self.bind()

    def bind(self) -> None:
        if hasattr(take, "bind"):
            take.bind(self)
