"""What a host may do to one loop, and what it is told of it. The board, not the host, enforces a stop."""

import json
from array import array

from steadyloop.generated.sample_words import PERIODS, STATE, UNSAFE
from steadyloop.laws.base import to_counts
from steadyloop.link.protocol import (
    AIM,
    AUTOMATIC,
    BAD,
    CHANGE,
    DESCRIBE,
    DETAILS,
    ENDED,
    FREEZE,
    FULL,
    HOLD,
    IN_MANUAL,
    IN_STOP,
    IN_TEST,
    LIMITS,
    MOVE,
    NUMBER_MASK,
    REPORT,
    RESTORE,
    SIZE,
    STATUS,
    TAIL,
    TERM,
    TERM_BIAS,
    TERMS_MAX,
    TEST,
    THIN,
    UNKNOWN,
)
from steadyloop.link.telemetry import Tap
from steadyloop.unloading import seldom
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_NONE = const(-1)
_UNLIMITED = (0, 0xFFFF)
_OUTSIDE = b"the value is outside its limits"


class Operator:
    """Outputs are in counts, and _NONE stands for automatic mode."""

    @seldom
    def __init__(self, loop: "Any", number: int, revision: int = 0) -> None:
        self._loop = loop
        self._tap = Tap(loop._w, number, bool(loop._travel))
        self._terms = array("i", bytes(4 * TERMS_MAX))
        self._revision, self._stops = revision, 0
        self._followed = False
        self._details: Any = None
        self._test = self._base = self._before = _NONE  # a test's u; its first u; the u held before it
        limits = loop.guard and loop.guard.y_limits
        self._aims = [to_counts(limit, loop._y_range) for limit in limits or loop._y_range]
        self._describe()
        loop._sample.record(self._tap.ring)

    @property
    def testing(self) -> bool:
        return self._test >= 0

    def stop(self) -> None:
        self._test = _NONE
        self._stops += 1
        self._loop._stop_output()
        self._loop._write_safe()

    def leave(self) -> None:
        """The host has gone."""
        self._followed = False
        self.restore()

    def attend(self) -> int:
        """Keep up with the samples. Returns the milliseconds that may pass before the next call."""
        if self._test >= 0 and not (self._loop.running and self._allows(self._test)):
            self.restore()
        # A FastLoop fills nearly half of its ring while the whole is folded, so catch up twice.
        # No more often, or its new samples might keep this going for ever.
        for _ in range(2):
            count, folds = self._loop._w[PERIODS], 0
            while self._followed and self._tap.fold(count):
                folds += 1
            if not folds:
                break
        return self._tap.nap

    def restore(self) -> None:
        """End any test."""
        if self._test >= 0:
            if self._before < 0:  # Taking over from the step, the law would go on pushing y for a while.
                self._set_mode(self._base)
            self._set_mode(self._before)
            self._test = _NONE

    def obey(self, command: int, value: int, stops: int, upload: "Any") -> bytes:
        """Returns why not, if it refuses; and for DESCRIBE, the description. `stops` is the host's count."""
        loop = self._loop
        if not self._followed:  # A host gets the samples from its first command for this loop on.
            self._followed = True
            self._tap.start()
        if command == DESCRIBE:
            self._notice_gains()
            return self._description
        elif command == RESTORE:
            self.restore()
        elif command == THIN:
            self._tap.thin(value)
        elif command == CHANGE:
            from steadyloop.link.change import change

            return change(loop, upload, self._gains is not None)
        elif command == DETAILS and self._details:
            return self._details.text()
        elif command == MOVE:
            return self._details.move(upload)
        elif command == AIM and self._aims[0] <= value <= self._aims[1] and not loop._travel:
            loop._aim(value)
        elif AUTOMATIC <= command <= TEST:
            return self._choose(command, value, stops)
        elif command != REPORT:
            return _OUTSIDE
        return b""

    def report(self, flags: int, server: "Any") -> None:
        """Send the samples so far, and the loop's state."""
        loop, tap = self._loop, self._tap
        self.attend()
        if flags & ENDED:
            tap.close()
        self._notice_gains()
        flags |= FULL * tap.full() | UNKNOWN * (loop._w[STATE] == UNSAFE)
        if loop._held() >= 0:
            flags |= IN_MANUAL
        elif self._names:
            self._put_terms()
        limits = self._limits()
        if limits[0] or limits[1] != 0xFFFF:
            tap.put(LIMITS, 0, limits[0], limits[1])
        if bad := getattr(loop.guard, "bad_readings", 0):
            tap.put_wide(BAD, 0, bad)
        if self._details or loop._sample.steering or loop._store or len(server._loops) > 1:
            self._details = self._details or _details(loop)
            self._details.put(tap, server._loops)
        stops = self._count_stops()  # first, so that a count that is still good comes with the present state
        flags |= IN_STOP * (loop._stopped or not loop.running) | IN_TEST * (self._test >= 0)
        tap.put(STATUS, flags | self._revision << 6, stops, min(loop._took(), 0xFFFF))
        tap.put_wide(TAIL, tap.length, loop.overruns)
        server.send(tap.report, tap.length * SIZE)
        tap.clear()

    def _count_stops(self) -> int:
        """It grows at every stop, trip and start."""
        return self._stops + 2 * self._loop._starts - self._loop.running & NUMBER_MASK

    def _choose(self, command: int, u: int, stops: int) -> bytes:
        loop = self._loop
        if stops != self._count_stops() or (command == TEST and (loop._stopped or not loop.running)):
            return b"the loop was stopped before this command arrived"
        if command in (HOLD, TEST) and not self._allows(u):
            return _OUTSIDE
        if command == TEST:
            if self._test < 0:
                self._before, self._base = loop._held(), u
            self._test = u
        else:
            self._test, group = _NONE, loop._group
            if command == AUTOMATIC and loop._stopped and group and group._stop_all:
                group.reset()
            loop._clear_stop()
            loop._revive()
        if command == FREEZE:
            loop._hold(_NONE)
        else:
            self._set_mode(_NONE if command == AUTOMATIC else u)
        return b""

    def _set_mode(self, held: int) -> None:
        loop = self._loop
        if held < 0:
            loop._release()
            return
        loop._hold(held)
        if not loop.running:  # Else the next start would give that output. Asked last, so as to miss no trip.
            loop._hold(loop._safe)

    def _limits(self) -> "Any":
        law = self._loop.law
        return getattr(law, "_limits", _UNLIMITED) if hasattr(law, "limit_counts") else _UNLIMITED

    def _allows(self, u: int) -> bool:
        limits = self._limits()
        return limits[0] <= u <= limits[1] or u == self._loop._safe

    def _put_terms(self) -> None:
        w, law = self._loop._w, self._law
        periods = w[PERIODS]
        law.terms_counts(self._terms)
        if w[PERIODS] != periods:  # A sample came in between.
            law.terms_counts(self._terms)
        for at in range(len(self._names)):
            self._tap.put_wide(TERM, at, min(max(self._terms[at], -TERM_BIAS), TERM_BIAS - 1) + TERM_BIAS)

    def _notice_gains(self) -> None:
        law = self._loop.law
        if law is not self._law or (self._gains is not None and law.gains is not self._gains):
            self._describe()

    @seldom
    def _describe(self) -> None:
        """Made ahead of the request, which then allocates nothing."""
        loop = self._loop
        law, guard = loop.law, loop.guard
        ours = type(law).__module__.startswith("steadyloop.")
        self._law, self._gains = law, getattr(law, "gains", None) if ours else None
        self._names = getattr(law, "term_names", ())[:TERMS_MAX]
        self._revision = (self._revision + 1) & 0x3F
        settings = guard and guard.settings()
        ranges = (loop._dt, loop._y_range, loop._u_range, loop._safe)
        about = loop.about
        if loop.name and isinstance(about or {}, dict):
            about = dict(about or {}, name=loop.name)
        facts = (self._revision, ranges, type(law).__name__, self._gains, self._names, settings, about)
        self._description = json.dumps(facts).encode()


def _details(loop: "Any") -> "Any":
    from steadyloop.link.details import Details

    return Details(loop)
