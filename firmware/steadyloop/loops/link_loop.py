"""The loop that `steadyloop watch SCENARIO` runs on its board."""

from steadyloop.generated.sample_words import RUNNING, STATE
from steadyloop.loops.base import Loop
from steadyloop.loops.link_sample import LinkSample
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


class LinkLoop(Loop):
    """The host gives it each reading. After a trip it only measures, until the operator chooses a mode."""

    _new_sample = LinkSample

    def __init__(self, *arguments: "Any", travel: "Any" = None) -> None:
        self._travel = travel
        super().__init__(*arguments)

    def start(self) -> None:
        self._begin()
        self._w[STATE] = RUNNING

    def _revive(self) -> None:
        if not self.running:
            self._hold(self._safe)
            self._clear()
            self._w[STATE] = RUNNING
