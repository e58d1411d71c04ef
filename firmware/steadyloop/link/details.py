"""What a host is told of a loop that has a profile, a move, a store or neighbours."""

import json

from steadyloop.generated.profile_words import ROW
from steadyloop.link.protocol import (
    AHEAD,
    IS_HELD_BACK,
    IS_UNSAVED,
    MORE,
    NEIGHBOURS,
    PHASE,
    PHASE_LEFT,
    SUMMARY,
    TERM_BIAS,
    WIDE_R,
    WIDE_Y,
)
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


class Details:
    def __init__(self, loop: "Any") -> None:
        self._loop, self._revision = loop, 0
        self._seen: list[Any] = [None] * 4

    def put(self, tap: "Any", loops: "tuple[Any, ...]") -> None:
        """Add the figures that change to a report. This allocates nothing, but during a profile."""
        loop = self._loop
        steering, store = loop._sample.steering, loop._store
        self._see(0, steering)
        self._see(1, loop.error)
        self._see(2, store and store.note)
        self._see(3, loop._move and loop._move.settings[0] is None)
        flags = IS_UNSAVED * bool(store and store.unsaved) | IS_HELD_BACK * loop.held_back
        tap.put(MORE, SUMMARY, self._revision, flags)
        running = 0
        for at in range(len(loops)):
            running |= loops[at].running << at
        tap.put(MORE, NEIGHBOURS, len(loops), running)
        if loop.segment is not None:
            phase, left = steering.place()
            tap.put_wide(MORE, PHASE, phase)
            tap.put_wide(MORE, PHASE_LEFT, left)
        if loop._travel:
            tap.put_wide(MORE, WIDE_Y, loop._move.y + TERM_BIAS)
            tap.put_wide(MORE, WIDE_R, loop._move.r + TERM_BIAS)

    def text(self) -> bytes:
        """The rest, in JSON."""
        loop = self._loop
        found: dict[str, Any] = {"revision": self._revision}
        error, store, travel, first = loop.error, loop._store, loop._travel, loop.segment
        if error:
            found["error"] = type(error).__name__, str(error)
        if store:
            found["store"] = store.path, store.note
        if travel:
            found["travel"] = travel.limits, travel.gain, travel.per_unit
        if loop._move and loop._move.settings[0]:
            found["moves"] = True
        if first is not None:
            rows = loop._sample.steering.rows
            found["profile"] = first, len(rows) // ROW, list(rows[ROW * first : ROW * (first + AHEAD)])
        return json.dumps(found).encode()

    def move(self, text: "Any") -> bytes:
        """A host's new setpoint, as a move like the last if there was one. Returns any refusal."""
        loop = self._loop
        try:
            position = json.loads(bytes(text))
            if loop._move.settings[0]:
                loop.move(position)
            else:
                loop.setpoint = position
        except ValueError as error:
            return str(error).encode()
        return b""

    def _see(self, at: int, value: object) -> None:
        if value is not self._seen[at]:
            self._seen[at], self._revision = value, self._revision + 1 & 0xFFFF
