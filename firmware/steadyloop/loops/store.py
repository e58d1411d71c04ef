"""`store=`: a loop's gains, setpoint, Stop and trip, kept through a reset or a power cut.

Only the main program writes, in a wait or at a stop. A callback could cut into the program's own use of the
file system, which is not re-entrant.
"""

import json
import time

from steadyloop import names
from steadyloop.generated.sample_words import HELD, MODE, PERIOD, RUNNING, SAFE, STATE, U
from steadyloop.laws.base import from_counts
from steadyloop.loops import store_file, waiting
from steadyloop.loops.gains import use_gains
from steadyloop.loops.guard import Tripped
from steadyloop.loops.ticks import ticks_diff, ticks_us
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# A write stops every interrupt while it erases a sector: 45 ms as a rule, and 0.4 s at the most.
STALL = 0.49  # seconds
_STEADY = const(1000000)  # microseconds for which a new setpoint or new gains must last,
_APART = const(10000000)  # and between such writes, which wear the flash
_SAMPLES = const(5)  # a guard's default patience
_LAW_U = const(1)  # in a law's words

_stores: "list[Any]" = []


class Store:
    """`note` says why the file was not used, or not written. `unsaved` is whether a change waits to be."""

    def __init__(self, loop: "Any", path: str) -> None:
        if not (isinstance(path, str) and path):
            raise ValueError(f"store must be a file's name, not {path!r}")
        for other in _stores[:]:
            if other.path == path:
                if other._loop.running:
                    raise ValueError(f"store is {path}, as in another running loop; give each its own")
                _stores.remove(other)
        self._loop, self.path, self.note, self.unsaved, self._foreign = loop, path, "", False, False
        # An encoder's position starts again at each reset, so an old setpoint would mean another place.
        self._has_setpoint = getattr(loop._sensor, "_speed", True)
        self._ranges = {"dt": loop._dt, "y_range": list(loop._y_range), "u_range": list(loop._u_range)}
        self._trip: str | None = None
        self._cleared: object = None  # a trip that the loop still shows, until its next start
        self._laws = names.rows()
        self._own = self._settings()
        try:
            self._restore(store_file.read(path))
        except ValueError as error:
            self._foreign = True
            self._say(f"{error}; the program's own settings are used")
        self._saved = self._settings()
        self._seen: list[Any] = [None] * 4
        self._urgent, self._changed = False, 0
        self._written: int | None = None
        self._look()
        self.unsaved = self._urgent = False
        _stores.append(self)
        if _keep_up not in waiting.chores:
            waiting.chores.append(_keep_up)

    def clear(self) -> None:
        self._trip, self._cleared = None, self._loop._fault()

    def save(self) -> bool:
        """Write any change now, unless a fast loop is running. Returns whether the file is up to date."""
        self._look()
        if self.unsaved and _may_stall():
            settings = self._settings()
            try:
                if settings != self._saved:
                    if self._foreign:
                        store_file.set_aside(self.path)
                        self._foreign = False
                    store_file.write(self.path, dict(self._ranges, program=self._own, **settings))
                self._saved, self.unsaved, self._urgent, self.note = settings, False, False, ""
            except OSError as error:  # The loop matters more than its file.
                self._urgent = False
                self._say(f"could not be written ({error!r})")
            self._written = ticks_us()
        return not self.unsaved

    def poll(self) -> None:
        """Write what is due. This allocates nothing until something is."""
        self._look()
        now = ticks_us()
        if self._written is not None and not 0 <= ticks_diff(now, self._written) < _APART:
            self._written = None
        rested = self._written is None and not 0 <= ticks_diff(now, self._changed) < _STEADY
        if self.unsaved and (self._urgent or rested):
            self.save()

    def _look(self) -> None:
        """Notice any change since the last look."""
        loop = self._loop
        error = loop._fault()
        if error is None:
            self._cleared = None
        elif self._trip is None and isinstance(error, Tripped) and error is not self._cleared:
            self._trip, loop._kept = str(error), _kept(str(error))
        self._see(0, getattr(loop.law, "gains", None), False)
        self._see(1, self._has_setpoint and loop._chosen, False)
        self._see(2, loop._stopped, True)
        self._see(3, self._trip, True)

    def _see(self, at: int, value: object, urgent: bool) -> None:
        seen = self._seen[at]
        if value is not seen and value != seen:
            self._seen[at], self._changed = value, ticks_us()
            self.unsaved, self._urgent = True, urgent or self._urgent

    def _settings(self) -> "dict[str, Any]":
        loop = self._loop
        kind = type(loop.law)
        law = {row[2]: row[0] for row in self._laws}.get(kind.__name__)
        ours = law and kind.__module__.startswith("steadyloop.") and loop.law.gains
        return {
            "controller": json.loads(json.dumps([law, loop.law.gains])) if ours else None,
            "setpoint": from_counts(loop._chosen, loop._y_range) if self._has_setpoint else None,
            "stopped": loop._stopped and self._trip is None,
            "trip": self._trip,
        }

    def _restore(self, saved: "Any") -> None:
        """A setting that the program itself has changed since then is the program's."""
        if saved is None:
            return
        loop, own = self._loop, self._own
        for key, value in self._ranges.items():
            if not _same(saved.get(key), value):
                raise ValueError(f"is from a program whose {key} is {saved.get(key)}")
        try:
            program, trip, stopped = saved["program"], saved["trip"], saved["stopped"]
            edited = [key for key in ("controller", "setpoint") if not _same(program[key], own[key])]
            if "controller" not in edited and not _same(saved["controller"], own["controller"]):
                u = getattr(loop.law, "law", loop.law).w[_LAW_U]
                use_gains(loop, *saved["controller"])
                loop.law.resume(u, False)
            if "setpoint" not in edited and not _same(saved["setpoint"], own["setpoint"]):
                low, high = getattr(loop.guard, "y_limits", None) or loop._y_range
                if low <= saved["setpoint"] <= high:
                    loop.setpoint = saved["setpoint"]
                else:
                    edited.append("setpoint")
        except Exception as error:
            raise ValueError(f"has settings that this program refuses ({error!r})")
        if edited:
            self._say(f"is older than the program's {' and '.join(edited)}, so that is not restored")
        if trip is not None:
            self._trip, loop._kept = str(trip), _kept(trip)
            print(f"{self.path}: the output stays safe, since the guard tripped: {loop._kept}")
        elif stopped:
            print(f"{self.path}: the loop was stopped. Start it on the page, or call loop.reset()")
        if stopped or trip is not None:
            loop._stop_output()

    def _say(self, note: str) -> None:
        if note != self.note:
            print(self.path, note)
        self.note = note


def _keep_up(stopped: bool) -> None:
    """One loop's stop may be what another's write was waiting for."""
    for store in _stores:
        if stopped:
            store.save()
        else:
            store.poll()


def _kept(cause: str) -> Tripped:
    return Tripped(f"{cause}. This trip is stored: clear it on the page, or call loop.reset()")


def _may_stall() -> bool:
    """Whether each running loop is at its safe output, or has a guard that would wait as long anyway."""
    for loop in waiting.started():
        w, patience = loop._w, getattr(getattr(loop, "guard", None), "patience", None)
        if w[STATE] == RUNNING and max(patience or 0, _SAMPLES * w[PERIOD] / 1e6) < STALL:
            if w[MODE] != HELD or w[U] != w[SAFE]:
                return False
            time.sleep_ms(w[PERIOD] // 1000 + 1)  # A sample must have written it.
    return True


def _same(one: "Any", other: "Any") -> bool:
    """To the digits that every release of MicroPython writes."""
    if isinstance(one, dict) and isinstance(other, dict):
        return len(one) == len(other) and all(key in other and _same(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(_same(a, b) for a, b in zip(one, other))
    if isinstance(one, (int, float)) and isinstance(other, (int, float)):
        return abs(one - other) <= 2e-6 * abs(one)
    return one == other
