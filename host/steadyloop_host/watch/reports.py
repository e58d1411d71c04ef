"""What a served loop sends, from frames to reports, rows and facts. See docs/internals/protocol.md."""

import json
import struct
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Any

import numpy as np

import steadyloop
from steadyloop import from_counts
from steadyloop.link import protocol as wire
from steadyloop.link.protocol import GAP, HEAD, LIMITS, MEAN, SETPOINT, STATUS, TAIL, TERM, U_SPAN, Y_SPAN
from steadyloop_host.errors import BoardError
from steadyloop_host.link.frames import Frame
from steadyloop_host.watch import samples
from steadyloop_host.watch.facts import Facts, tidy
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants.base import Floats
from steadyloop_sim.scenario.controllers import table_of

_PERIODS = 1 << 30  # The board's count wraps here.
_LONGEST_LABEL = 80
UNNAMED = "rig"


@dataclass(frozen=True)
class Report:
    """One answer. `stops` is the board's count of stops, trips and starts.

    If it is not `whole`, some of its frames were damaged, and only its samples may be used.
    """

    loop: int  # its number
    first: int | None  # period; None if that frame was damaged
    records: list[Frame]
    flags: int = 0
    revision: int = 0
    stops: int = 0
    step_us: int = 0
    overruns: int = 0
    whole: bool = False

    @property
    def limits(self) -> tuple[int, int]:
        return next(((a, b) for op, _, a, b in self.records if op == LIMITS), (0, 0xFFFF))

    @property
    def has_gap(self) -> bool:
        """Whether the board dropped samples, as opposed to the link."""
        return any(frame[0] == GAP for frame in self.records)

    @property
    def bad_readings(self) -> int:
        return next((_wide(frame) for frame in self.records if frame[0] == wire.BAD), 0)

    def more(self, key: int) -> tuple[int, int] | None:
        return next(((a, b) for op, number, a, b in self.records if (op, number) == (wire.MORE, key)), None)

    def wide(self, key: int) -> int | None:
        found = self.more(key)
        return found[0] << 15 | found[1] if found else None

    @property
    def loops(self) -> int:
        """How many the board serves."""
        return (self.more(wire.NEIGHBOURS) or (1, 0))[0]

    def is_running(self, number: int) -> bool:
        return bool((self.more(wire.NEIGHBOURS) or (1, 1))[1] >> number & 1)


class Reader:
    """Gathers frames into reports. `asked` is the loop whose report is due, should its head be damaged."""

    def __init__(self) -> None:
        self.pushed: dict[int, tuple[int, int]] = {}  # words of text, by their place
        self.asked = 0
        self._frames: list[Frame] = []

    @property
    def text(self) -> str:
        """What has been pushed, up to any word that was lost."""
        words = takewhile(bool, map(self.pushed.get, count()))
        return (
            b"".join(struct.pack("<HH", *word or ()) for word in words).rstrip(b"\0").decode(errors="replace")
        )

    def take(self, frame: Frame) -> Report | None:
        op, number, a, b = frame
        if op == wire.TEXT:
            self.pushed[number] = a, b
            return None
        if op == TAIL:
            return self.close(frame)
        unfinished = self.close() if op == HEAD else None
        self._frames.append(frame)
        return unfinished

    def close(self, tail: Frame | None = None) -> Report | None:
        """The report so far. Call it after each reply, since the report's last frame may be damaged."""
        frames, self._frames = self._frames, []
        if not frames:
            return None
        head, last = frames[0], frames[-1]
        if head[0] != HEAD:  # The report of a loop's end comes unasked, and may be any loop's.
            return None if last[0] == STATUS and last[1] & wire.ENDED else Report(self.asked, None, frames)
        if not tail or tail[1] != len(frames) or last[0] != STATUS:
            return Report(head[1], _wide(head), frames[1:])
        _, flags, stops, step_us = last
        status = flags & 0x3F, flags >> 6, stops, step_us
        return Report(head[1], _wide(head), frames[1:-1], *status, _wide(tail), whole=True)


class Timeline:
    """Lays reports end to end, from t = 0, and counts the periods that none of them holds."""

    def __init__(self) -> None:
        self.lost = 0
        self.thinning = 1
        self._periods = self._r = 0
        self._next: int | None = None  # by the board's count
        self._position: float | None = None  # the last y of a loop with a travel, in counts

    def rows(self, report: Report, facts: Facts) -> Floats:
        found = self._lay_out(report)
        terms = [np.nan] * wire.TERMS_MAX
        for frame in report.records:
            if frame[0] == TERM and frame[1] < len(terms):
                terms[frame[1]] = _wide(frame) - wire.TERM_BIAS
        rows = samples.empty(len(found))
        if found:
            rows[:, : samples.TERMS] = found
            rows[:, samples.TERMS :] = terms
            if facts.travel:
                self._unwrap(rows, report)
            facts.to_units(rows)
        return rows

    def _lay_out(self, report: Report) -> list[list[float]]:
        """A row for each bucket and each gap, in counts. A damaged frame costs only its own bucket."""
        found: list[list[float]] = []
        if not (report.whole or self._periods):
            return found  # There is nothing yet to fill its holes from.
        if report.first is not None:
            self._skip(0 if self._next is None else (report.first - self._next) % _PERIODS, found)
            self._next = report.first
        assert self._next is not None
        spans, place = {}, int(report.first is not None) - 1
        for frame in report.records:
            op, number, a, b = frame
            place += 1
            if op == SETPOINT:
                self._r = a
            elif op in (Y_SPAN, U_SPAN):
                spans[op] = a, b
            elif op == GAP:
                if number != place:
                    break  # The next report's head tells how much is missing.
                self._next += _wide(frame)
                self._skip(_wide(frame), found)
            elif op == MEAN:
                length = distance = (number - self._next) & wire.LONGEST
                if missing := ((a >> 16 << 2 | b >> 16) - place) % 16:  # frames
                    if not 0 < distance <= (missing + 1) * self.thinning:
                        break
                    place, length = place + missing, min(distance, self.thinning)
                    self._skip(distance - length, found)
                y, u, middle = a & 0xFFFF, b & 0xFFFF, self._periods + (length - 1) / 2
                found.append([middle, self._r, y, *spans.pop(Y_SPAN, (y, y)), u, *spans.pop(U_SPAN, (u, u))])
                self._periods += length
                self._next += distance
                self.thinning = length
        return found

    def _unwrap(self, rows: Floats, report: Report) -> None:
        """Rows have the low 16 bits of each position. The report has the whole of the latest."""
        known = ~np.isnan(rows[:, samples.Y])
        if not known.any():
            return
        y = np.unwrap(rows[known, samples.Y], period=0x10000)
        latest = report.wide(wire.WIDE_Y)
        far_ahead = report.flags & wire.FULL and known.all()
        if self._position is not None and (far_ahead or not report.whole):
            y += 0x10000 * round((self._position - y[0]) / 0x10000)
        else:
            y += 0x10000 * round(((latest or 0) - wire.TERM_BIAS - y[-1]) / 0x10000)
        columns = rows[known, samples.R : samples.U]
        rows[known, samples.R : samples.U] = y[:, None] + (columns - y[:, None] + 0x8000) % 0x10000 - 0x8000
        self._position = float(y[-1])

    def _skip(self, periods: int, found: list[list[float]]) -> None:
        if 0 < periods < _PERIODS // 2:  # Else the program has started its loop again, and the count with it.
            found.append([self._periods, *[np.nan] * (samples.TERMS - 1)])
            self._periods += periods
            self.lost += periods


def facts_of(description: str, board: str) -> tuple[int, Facts]:
    """Its revision too. A description is the user's own text in part, so it is checked as their files are."""
    try:
        revision, (dt, y_range, u_range, safe), kind, gains, terms, guard, about = json.loads(description)
    except ValueError:
        raise BoardError(
            "in the board's main.py, keep loop.about to text, numbers, lists and dicts"
        ) from None
    try:
        about = checks.table("loop.about", about or {})
        labels: dict[str, Any] = {
            key: checks.string(f"loop.about's {key}", about.get(key, default))[:_LONGEST_LABEL]
            for key, default in (("name", UNNAMED), ("y_unit", ""), ("u_unit", ""))
        }
        y_range, u_range = checks.interval("y_range", y_range), checks.interval("u_range", u_range)
        law = next((row[0] for row in steadyloop.LAWS if row[2] == kind), None)
        return revision, Facts(
            **labels,
            board=board,
            dt=round(checks.number("dt", dt, above=0), 6),
            y_range=y_range,
            u_range=u_range,
            safe=tidy(from_counts(safe, u_range), u_range),
            law=law or kind,
            controller=table_of(law, gains) if law and gains is not None else None,
            terms=tuple(terms),
            guard=guard,
            wiring=checks.table("loop.about's wiring", about.get("wiring", {})),
            sensor=checks.table("loop.about's sensor", about.get("sensor", {})),
        )
    except InputError as error:
        raise BoardError(f"in the board's main.py, {error}") from None


def _wide(frame: Frame) -> int:
    return frame[2] << 15 | frame[3]
