"""A step test on a running loop: hold one output until y is steady, step to another, and log what y does."""

import json
import math
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from steadyloop_host.errors import BoardError
from steadyloop_host.watch import samples
from steadyloop_host.watch.facts import Facts, tidy
from steadyloop_host.watch.live import LiveLoop
from steadyloop_host.watch.samples import Y_HIGH, Y_LOW, R, T, U, Y
from steadyloop_sim.identify import Log
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import StrPath, append_text, check_output, is_device, write_text
from steadyloop_sim.plants.base import Floats

__all__ = ["StepTest", "record"]

_LEAST_READINGS = 8
_LEAST_ROWS = 24  # before y can count as settled
_FLAT = 0.04  # of the change: how far y may still move over the last half of a level's time
_VISIBLE = 0.002  # of y_range: the least change that counts as an answer
_MARGIN = 0.05  # of the span of the guard's limits: the test ends this far short of them
_AHEAD = 0.25  # of a level's time: y must not reach a limit if it keeps its pace for so long
_SMALL_MOVE = 0.05  # of the step: a move to the first level that needs no wait for its answer
# For how many seconds, and how many periods at least and at most, y may show nothing:
_BASELINE = (2.0, 40, 5_000)  # at a first level that u was at already
_QUIET = (30.0, 100, 50_000)  # at any other first level
_DEAD = (120.0, 300)  # after the step, where the guard has no `stall` to go by


def record(
    loop: LiveLoop,
    start: float,
    end: float,
    *,
    hold: float | None = None,
    on_rows: Callable[["StepTest", Floats], object] | None = None,
    out: StrPath | None = None,
    force: bool = False,
) -> "StepTest":
    """Run an open-loop step test, restore the loop, and return the `StepTest`.

    Ctrl-C, a trip or a lost connection ends the test early, and keeps its log.

    Args:
        loop (LiveLoop): From `attach`.
        start (u): The output to hold until y is steady.
        end (u): The output after the step.
        hold (s): The length of the step, and the longest wait before it. Default: until y settles.
        on_rows (function): Called with the test and the new rows, after each poll. Default: none.
        out (path): A log file, which gets the rows as they come. Default: none.
        force (flag): Replace that file if it exists. Default: False.
    """
    log = None if out is None else _LogFile(out, force)
    test = StepTest(loop, start, end, hold)
    try:
        while not test.outcome:
            test.take(rows := loop.poll())
            if log:
                log.follow(test)
            if on_rows:
                on_rows(test, rows)
    except KeyboardInterrupt:
        with suppress(KeyboardInterrupt):  # A second one must not cost the log.
            test.finish("interrupted", "the test was interrupted")
    except BoardError as error:
        test.fail(error)
    except Exception as error:
        test.finish("interrupted", str(error))
        raise
    finally:
        if log:
            log.close(test)
    return test


class _LogFile:
    """A test's log on the disk, up to date after each poll, so that a kill loses nothing."""

    def __init__(self, path: StrPath, force: bool) -> None:
        check_output(path, force=force)
        self._path = path
        self._following = not is_device(path)  # That is written once, at the end.
        self._stepped: bool | None = None  # as in the file's header
        self._rows = 0
        self._origin = 0.0

    def follow(self, test: "StepTest") -> None:
        if not self._following or test.taken == self._rows:
            return
        try:
            if self._stepped == test.stepped:
                append_text(self._path, _lines(test.latest, [T, U, Y], self._origin))
            else:  # The step changes the header, and drops the way to the first level.
                test.save(self._path, force=True)
                self._stepped, self._origin = test.stepped, test.rows[0, T]
            self._rows = test.taken
        except InputError as error:
            self._following = False
            warnings.warn(f"{error}. The test goes on, and its log is kept in memory", stacklevel=3)

    def close(self, test: "StepTest") -> None:
        test.saved = 0 < test.taken == self._rows
        if test.taken and not test.saved:
            with suppress(InputError):
                test.save(self._path, force=True)
                test.saved = True


class StepTest:
    """Returned by `record`. While it runs, `take` gets each of the loop's rows.

    Attributes:
        outcome (text): "settled" or "held" if it is complete; else "limit", "no answer", "interrupted",
            "tripped" or "lost".
        reason (text): The same, as a sentence.
        saved (flag): Whether the whole log is in the file `out`.
    """

    def __init__(self, loop: LiveLoop, start: float, end: float, hold: float | None = None) -> None:
        self.start, self.end = loop.check_output("FROM", start), loop.check_output("TO", end)
        self.hold = checks.optional(checks.number)("hold", hold, above=0)
        self.facts = loop.facts
        if abs(end - start) < np.ptp(self.facts.u_range) / 1000:
            raise InputError(f"the step is from {start:g} to {end:g}; make it larger")
        if loop.state.tripped:
            raise InputError("the guard has tripped; start the loop again before a test")
        if loop.state.mode == "stopped":
            raise InputError(
                "the loop has been stopped, and a test would drive it; choose Automatic or Manual on the "
                "page of `steadyloop watch` first, or reset the board"
            )
        # A slow sensor's repeated reading is no sign that y rests.
        self._least_time = min(_LEAST_READINGS * self.facts.sensor_period, self.hold or math.inf)
        self.outcome = self.reason = ""
        self.stepped = False
        self.saved = False  # whether `record` has put the whole log in its file
        self.taken = 0  # rows, with any that were dropped since
        self.latest = samples.empty()  # the last of them
        self._loop = loop
        self._parts: list[Floats] = []
        self._first: Floats | None = None  # the last row before the test
        self._latest: list[float] = []  # the last three readings
        self._trail: deque[tuple[float, float]] = deque()  # t and y, as far back as the test looks ahead
        self._since = self._look_at = 0.0  # when this level began, and when to judge it next

    @property
    def complete(self) -> bool:
        return self.outcome in ("settled", "held")

    @property
    def doing(self) -> str:
        """The present phase, or how it ended."""
        if self.outcome:
            return self.reason
        until = f"for {self.hold:g} s" if self.stepped and self.hold else "until y is steady"
        return (
            f"stepped u to {self.end:g}; holding {until}"
            if self.stepped
            else f"holding u at {self.start:g} {until}"
        )

    @property
    def rows(self) -> Floats:
        return np.concatenate([samples.empty(), *self._parts])

    def take(self, rows: Floats) -> None:
        rows = rows[~np.isnan(rows[:, Y])]
        if self.outcome or not len(rows):
            return
        state = self._loop.state
        if self._first is None and not state.tripped:
            self._first, self._since = rows[-1], rows[-1, T]
            self._keep(rows[-1:])
            self._latest = [rows[-1, Y]] * 2
            self._set(self.start)
            return
        self._keep(rows)
        elapsed = rows[-1, T] - self._since
        if state.tripped:
            self.finish("tripped", f"the guard tripped: {state.tripped}")
        elif state.mode != "testing":
            self.finish("interrupted", "the test was interrupted")
        elif danger := self._danger(rows):
            self.finish("limit", danger)
        elif self.stepped and self.hold:
            if elapsed >= self.hold:
                self.finish("held", f"the step was held for {self.hold:g} s")
        elif elapsed >= max(self._look_at, self._least_time):
            self._look_at = min(1.04 * elapsed, self.hold or math.inf)
            self._judge(elapsed)

    def finish(self, outcome: str, reason: str) -> None:
        """End the test, and restore the loop."""
        if not self.outcome:
            self.outcome, self.reason = outcome, reason
            with suppress(BoardError):  # A board that has lost its host restores the loop by itself.
                self._loop.restore()

    def fail(self, error: BoardError) -> None:
        self.finish("tripped" if self._loop.state.tripped else "lost", str(error).rstrip("."))

    def log(self) -> Log:
        """The `Log`, for `fit`."""
        rows = self.rows
        t = rows[:, T] - rows[:1, T]
        return Log(
            t,
            rows[:, U],
            rows[:, Y],
            source=self.facts.name,
            columns=_columns(self.facts),
            loop=self._rig(),
        )

    def csv(self) -> str:
        said = self._rig() | ({} if self.stepped else {"stepped": False})
        return f"# loop: {json.dumps(said)}\n" + csv(self.rows, self.facts, setpoint=False)

    def save(self, path: StrPath, *, force: bool = False) -> Path:
        """Write the log as a file that `identify` reads with no options.

        Args:
            path (path): Where to write.
            force (flag): Replace an existing file. Default: False.
        """
        return write_text(path, self.csv(), force=force)

    def summary(self) -> dict[str, Any]:
        rows = self.rows
        return {
            "outcome": self.outcome,
            "reason": self.reason,
            "step": [self.start, self.end],
            "rows": len(rows),
            "duration": float(np.ptp(rows[:, T])) if len(rows) else 0.0,
            "lost": self._loop.state.lost,
            "overruns": self._loop.state.overruns,
        }

    def _keep(self, rows: Floats) -> None:
        self._parts.append(rows)
        self.taken, self.latest = self.taken + len(rows), rows

    def _rig(self) -> dict[str, Any]:
        if self._first is None:
            return self.facts.tables()
        return self.facts.tables() | {"setpoint": tidy(float(self._first[R]), self.facts.y_range)}

    def _set(self, u: float) -> None:
        try:
            self._loop.test(u)
        except InputError as error:  # Since the start, the limits have narrowed or the loop was stopped.
            self.finish("limit", str(error))

    def _judge(self, elapsed: float) -> None:
        assert self._first is not None
        self._parts = [rows := self.rows]
        level = rows[rows[:, T] > self._since, Y]
        moved, flat = _progress(level, np.ptp(self.facts.y_range))
        if self.stepped:
            if moved and flat:
                self.finish("settled", "y has settled")
            elif not moved and elapsed > self._dead_after():
                cause = "check the sensor and the actuator, or try a larger step"
                self.finish("no answer", f"y did not respond to the step in {elapsed:.3g} s; {cause}")
            return
        small = abs(self._first[U] - self.start) <= _SMALL_MOVE * abs(self.end - self.start)
        if moved and flat:
            # The way to the first level is another test, which a nonlinear plant would answer otherwise.
            self._parts = [rows[-max(len(level) // 4, _LEAST_ROWS // 2) :]]
        elif not (elapsed >= (self.hold or math.inf) or (not moved and elapsed >= self._wait(small))):
            return
        self.stepped, self._since, self._look_at = True, rows[-1, T], 0.0
        self._set(self.end)

    def _wait(self, small: bool) -> float:
        seconds, least, most = _BASELINE if small else _QUIET
        return min(max(seconds, least * self.facts.dt), most * self.facts.dt)

    def _dead_after(self) -> float:
        stall = (self.facts.guard or {}).get("stall")
        return (
            max(2 * stall[1], _QUIET[1] * self.facts.dt) if stall else max(_DEAD[0], _DEAD[1] * self.facts.dt)
        )

    def _danger(self, rows: Floats) -> str | None:
        """In words, if y is near a limit or will soon be. One spike is no reason to end the test."""
        assert self._first is not None
        self._latest = [*self._latest, *rows[-3:, Y]][-3:]
        now, y, began = rows[-1, T], float(np.median(self._latest)), self._first[Y]
        self._trail.append((now, y))
        ahead = _AHEAD * (now - self._since)
        while len(self._trail) > 1 and self._trail[1][0] <= now - ahead:
            self._trail.popleft()
        soon = 2 * y - self._trail[0][1] if now - self._trail[0][0] <= 2 * ahead else y

        low, high = self.facts.y_limits
        margin = _MARGIN * (high - low)
        least = _VISIBLE * (high - low)  # A plant may rest at an end, as an empty tank does.
        floor = min(low + margin, (began + low) / 2, began - least)
        ceiling = max(high - margin, (began + high) / 2, began + least)
        if floor <= y <= ceiling and min(low, floor - margin) <= soon <= max(high, ceiling + margin):
            return None
        limit = high if y > began else low
        if low < y < high:
            return f"y was approaching its limit of {limit:g}"
        return f"y went to {y:.4g}, and its limit is {limit:g}; check the sensor, or try a smaller step"


def csv(rows: Floats, facts: Facts, *, setpoint: bool) -> str:
    """A log, from t = 0. With `setpoint` it has the plot's times, r, and the extremes of merged rows."""
    names = _columns(facts)
    columns = {T: names["time"], U: names["input"], Y: names["output"]}
    if setpoint:
        columns |= {R: _named("setpoint", facts.y_unit), Y_LOW: "least", Y_HIGH: "most"}
    rows = rows[~np.isnan(rows[:, Y])]
    origin = rows[0, T] if len(rows) and not setpoint else 0.0
    return ",".join(columns.values()) + "\n" + _lines(rows, list(columns), origin)


def _lines(rows: Floats, columns: list[int], origin: float) -> str:
    table = rows[:, columns]
    table[:, 0] -= origin
    form = ",".join(["%.10g", *["%.7g"] * (len(columns) - 1)]) + "\n"
    return "".join(form % tuple(row) for row in table.tolist())


def _columns(facts: Facts) -> dict[str, str]:
    return {"time": "time (s)", "input": _named("u", facts.u_unit), "output": _named("y", facts.y_unit)}


def _named(name: str, unit: str) -> str:
    unit = "".join(char for char in unit if char.isprintable() and char not in ',;"()[]')
    return f"{name} ({unit})" if unit else name


def _progress(y: Floats, span: float) -> tuple[bool, bool]:
    """Whether y has moved by more than its noise, and whether it has come to rest since."""
    if len(y) < _LEAST_ROWS:
        return False, False
    means = [part.mean() for part in np.array_split(y[len(y) // 2 :], 4)]
    # Second differences take no slope for noise, and their median no spike.
    noise = float(np.median(np.abs(np.diff(y, 2)))) / 0.6745 / math.sqrt(6)
    change = max(abs(mean - np.median(y[:3])) for mean in means)
    error = noise / math.sqrt(len(y) / 8)  # of each mean
    flat = np.ptp(means) <= max(_FLAT * change, 3 * error) and error <= change / 40
    return bool(change > max(4 * noise, _VISIBLE * span)), bool(flat)
