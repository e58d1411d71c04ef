"""What `loop.serve()` sends, from bytes to reports, rows and facts. docs/watch.md describes the frames."""

import json
import re
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

import steadyloop
from steadyloop import from_counts
from steadyloop.link import server as serving
from steadyloop.link.telemetry import GAP, HEAD, LIMITS, MEAN, SETPOINT, STATE, TAIL, TERM, U_SPAN, Y_SPAN
from steadyloop_host.errors import BoardError
from steadyloop_host.link.frames import Frame, Parser
from steadyloop_host.watch import samples
from steadyloop_host.watch.live import Facts, table_of, tidy
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants.base import Floats

_PERIODS = 1 << 30  # The board's count wraps here.
_DESCRIPTION = re.compile(rb"<((?:[0-9a-f]{2})+):([0-9a-f]{8})>")
_DESCRIPTION_MAX = 1 << 16
_LONGEST_LABEL = 80


@dataclass(frozen=True)
class Report:
    """One whole answer. `acknowledged` is the number of the last request that the board acted on."""

    first: int  # period
    records: list[Frame]
    flags: int
    revision: int
    acknowledged: int
    step_us: int
    overruns: int

    @property
    def limits(self) -> tuple[int, int]:
        return next(((a, b) for op, _, a, b in self.records if op == LIMITS), (0, 0xFFFF))


class Reader:
    """Finds whole reports. One with a damaged frame is dropped, and the next shows how much that lost."""

    def __init__(self) -> None:
        self.parser = Parser()
        self.description: dict[str, Any] | None = None
        self.stranger: bool | None = None  # If the board does not know us: whether it has ever had a host.
        self._frames: list[Frame] = []
        self._begun = b""

    def feed(self, data: bytes) -> list[Report]:
        self._find_description(data)
        reports = []
        for frame in self.parser.feed(data):
            op, number, a, _ = frame
            if op == serving.STRANGER:
                self.stranger = bool(a)
            elif op == HEAD:
                self._frames = [frame]
            elif op != TAIL:
                self._frames.append(frame)
            else:
                frames, self._frames = self._frames, []
                if len(frames) == number >= 2 and (frames[0][0], frames[-1][0]) == (HEAD, STATE):
                    _, flags, acknowledged, step_us = frames[-1]
                    state = flags & 0x3F, flags >> 6, acknowledged, step_us
                    reports.append(Report(_wide(frames[0]), frames[1:-1], *state, _wide(frame)))
        return reports

    def _find_description(self, data: bytes) -> None:
        text = self._begun + data
        for digits, crc in _DESCRIPTION.findall(text):
            content = bytes.fromhex(digits.decode())
            if zlib.crc32(content) == int(crc, 16):
                try:
                    self.description = json.loads(content)
                except ValueError:
                    raise BoardError(
                        "in the board's main.py, keep loop.about to text, numbers, lists and dicts"
                    ) from None
        _, mark, rest = text.rpartition(b"<")
        self._begun = mark + rest if mark and b">" not in rest and len(rest) < _DESCRIPTION_MAX else b""


class Timeline:
    """Lays reports end to end, from t = 0, and counts the periods that none of them holds."""

    def __init__(self) -> None:
        self.lost = 0
        self.thinning = 1
        self._periods = 0
        self._next: int | None = None  # by the board's count

    def rows(self, report: Report, facts: Facts) -> Floats:
        found: list[list[float]] = []
        self._skip(0 if self._next is None else (report.first - self._next) % _PERIODS, found)
        self._next = report.first
        r, spans, terms = 0, {}, [np.nan] * serving.TERMS_MAX
        for frame in report.records:
            op, number, a, b = frame
            if op == SETPOINT:
                r = a
            elif op in (Y_SPAN, U_SPAN):
                spans[op] = a, b
            elif op == TERM and number < len(terms):
                terms[number] = _wide(frame) - serving.TERM_BIAS
            elif op == GAP:
                self._next += _wide(frame)
                self._skip(_wide(frame), found)
            elif op == MEAN:
                middle = self._periods + (number - 1) / 2
                found.append([middle, r, a, *spans.pop(Y_SPAN, (a, a)), b, *spans.pop(U_SPAN, (b, b))])
                self._periods += number
                self._next += number
                self.thinning = number

        rows = samples.empty(len(found))
        if found:
            rows[:, : samples.TERMS] = found
            rows[:, samples.TERMS :] = terms
            facts.to_units(rows)
        return rows

    def _skip(self, periods: int, found: list[list[float]]) -> None:
        if 0 < periods < _PERIODS // 2:  # Else the program has started its loop again, and the count with it.
            found.append([self._periods, *[np.nan] * (samples.TERMS - 1)])
            self._periods += periods
            self.lost += periods


def facts_of(description: dict[str, Any], port: str) -> Facts:
    """A description is the user's own text in part, so it is checked as their files are."""
    if description.get("protocol") != serving.PROTOCOL:
        raise BoardError(
            f"the board's firmware ({description.get('version')}) does not serve as this release's does "
            f"({steadyloop.__version__}). Run `steadyloop flash --board {port}`, which stops the loop."
        )
    try:
        about = checks.table("loop.about", description["about"] or {})
        labels: dict[str, Any] = {
            key: checks.string(f"loop.about's {key}", about.get(key, default))[:_LONGEST_LABEL]
            for key, default in (("name", "rig"), ("y_unit", ""), ("u_unit", ""))
        }
        y_range, u_range = (checks.interval(key, description[key]) for key in ("y_range", "u_range"))
        law = next((row[0] for row in steadyloop.LAWS if row[2] == description["class"]), None)
        gains, guard = description["gains"], description["guard"]
        return Facts(
            **labels,
            board=f"{description['machine']} on {port}",
            dt=round(checks.number("dt", description["dt"], above=0), 6),
            y_range=y_range,
            u_range=u_range,
            safe=tidy(from_counts(description["safe"], u_range), u_range),
            law=law or description["class"],
            controller=table_of(law, gains) if law and gains is not None else None,
            terms=tuple(description["terms"]),
            guard=guard and {key: value for key, value in guard.items() if value is not None},
            wiring=checks.table("loop.about's wiring", about.get("wiring", {})),
        )
    except InputError as error:
        raise BoardError(f"in the board's main.py, {error}") from None


def _wide(frame: Frame) -> int:
    return frame[2] << 15 | frame[3]
