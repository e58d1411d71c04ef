"""What a loop says of its profile, its moves, its store and its neighbours."""

import json
from dataclasses import replace
from typing import Any

from steadyloop.link import protocol as wire
from steadyloop_host.errors import BoardError
from steadyloop_host.watch.facts import Facts, State
from steadyloop_host.watch.reports import Report


class Details:
    """The answer to DETAILS, which stays good until a report has another revision."""

    def __init__(self, text: str = "{}") -> None:
        try:
            self._told: dict[str, Any] = json.loads(text)
        except ValueError:
            raise BoardError("the board's description of its loop is damaged") from None

    def are_old_for(self, report: Report) -> bool:
        if (summary := report.more(wire.SUMMARY)) is None:
            return False
        first, count, _ = self._told.get("profile", (0, 0, ()))
        passed = (report.wide(wire.PHASE) or 0) // 2 - first
        running_out = passed > wire.AHEAD // 2 and first + wire.AHEAD < count
        return summary[0] != self._told.get("revision") or running_out

    def add_to(self, facts: Facts) -> Facts:
        told = self._told
        found = {"moves": told.get("moves", False), "store": told.get("store", [None])[0]}
        if "travel" in told:
            limits, gain, per_unit = told["travel"]
            found |= {"travel": tuple(limits), "travel_unit": 32768 / gain / per_unit, "edge": 1 / per_unit}
        return replace(facts, **found)

    def update(self, state: State, report: Report, facts: Facts) -> None:
        if (summary := report.more(wire.SUMMARY)) is None:
            return
        state.unsaved, state.held_back = (
            bool(summary[1] & bit) for bit in (wire.IS_UNSAVED, wire.IS_HELD_BACK)
        )
        state.store_note = self._told.get("store", ("", ""))[1]
        state.running = report.is_running(report.loop)
        kind, cause = self._told.get("error", ("", ""))
        state.failed = f"{kind}: {cause}" if kind and kind != "Tripped" else None
        state.tripped = (state.tripped or cause) if kind == "Tripped" else None
        if facts.travel:
            y, r = (((report.wide(key) or 0) - wire.TERM_BIAS) for key in (wire.WIDE_Y, wire.WIDE_R))
            state.y, state.r = (round(each * facts.travel_unit / facts.edge) * facts.edge for each in (y, r))
        self._look_ahead(state, report, facts)

    def _look_ahead(self, state: State, report: Report, facts: Facts) -> None:
        phase, left = report.wide(wire.PHASE), report.wide(wire.PHASE_LEFT) or 0
        state.segment, state.ahead = None, []
        if phase is None or "profile" not in self._told:
            return
        first, state.segments, rows = self._told["profile"]
        state.segment = max(phase - 1, 0) // 2
        (low, high), periods = facts.y_range, 0
        state.ahead = [(0.0, state.r)]
        for at in range(max(phase - 1, 2 * first), 2 * first + 2 * len(rows) // 3):
            counts, *lengths = rows[3 * (at // 2 - first) :][:3]
            periods += left if at == phase - 1 else lengths[at % 2]
            state.ahead.append((periods * facts.dt, low + (high - low) * counts / 65535))
