"""`loop.profile`: the main program's side of a ramp-and-soak profile. Its sample is in kernels/profile.py."""

import io
from array import array

from steadyloop.generated.profile_words import (
    ENDED,
    HELD_BACK,
    HOLDBACK,
    LEFT,
    PHASE,
    PHASES,
    ROW,
    TIMEOUT,
    WAITING,
    WORDS,
    R,
)
from steadyloop.generated.steer_profile import steer_profile
from steadyloop.laws.base import to_counts
from steadyloop.laws.checks import number
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_LONGEST = const(0x20000000)  # periods
_LEAST_TIMEOUT = const(60)  # seconds, by default


def begin(loop: "Any", segments: "Any", holdback: "float | None", timeout: "float | None") -> None:
    if loop._travel or not loop._steers:
        raise ValueError("profile needs a PinLoop, and one whose encoder has no travel; use ramp here")
    profile = Profile(loop._w, segments, holdback, timeout, loop._dt, loop._y_range, loop.guard)
    if holdback and loop.guard is None:
        from steadyloop.loops.guard import HELD_BACK_TEXT, Tripped

        loop._trips = [None] * HELD_BACK + [Tripped(HELD_BACK_TEXT)]
    loop._sample.follow(profile)


class Profile:
    """`sample` is the words of the loop's sample. Its setpoints must lie within the limits of `guard`."""

    steer_profile = steer_profile

    def __init__(
        self,
        sample: "array[int]",
        segments: "Any",
        holdback: "float | None",
        timeout: "float | None",
        dt: float,
        y_range: "tuple[float, float]",
        guard: "Any",
    ) -> None:
        self.sample = sample
        self.rows = rows = array("i")
        self.w = self.profile_w = w = array("i", bytes(4 * WORDS))
        longest, limits = 0, getattr(guard, "y_limits", None) or y_range
        for setpoint, ramp, soak in read_segments(segments, limits, _LONGEST * dt):
            rows.extend(array("i", (to_counts(setpoint, y_range), round(ramp / dt), round(soak / dt))))
            longest = max(longest, rows[-1] + rows[-2])
        w[PHASES] = 2 * len(rows) // ROW
        if holdback is not None:
            if number("holdback", holdback) <= 0:
                raise ValueError(f"holdback must be above 0, not {holdback:g}")
            w[HOLDBACK] = max(to_counts(holdback, (0, y_range[1] - y_range[0])), 1)
        elif timeout is not None:
            raise ValueError("timeout goes with holdback; give that too")
        if timeout is None:
            stall = getattr(guard, "stall", None)
            timeout = max(longest * dt, _LEAST_TIMEOUT, stall[1] if stall else 0)
        else:
            number("timeout", timeout, dt)
        w[TIMEOUT] = round(min(timeout / dt, _LONGEST))
        getattr(steer_profile, "bind", id)(self)  # Machine code has `bind`.
        self.steer = self.steer_profile

    @property
    def done(self) -> bool:
        return bool(self.w[ENDED])

    @property
    def segment(self) -> "int | None":
        return None if self.w[ENDED] else max(self.w[PHASE] - 1, 0) >> 1

    @property
    def held_back(self) -> bool:
        return bool(self.w[WAITING])

    def place(self) -> "tuple[int, int]":
        """How many ramps and soaks have begun, and the periods that are left of the last."""
        while True:
            phase, left = self.w[PHASE], self.w[LEFT]
            if phase == self.w[PHASE]:
                return phase, left

    def enter(self) -> None:
        # Its ramp's words are in the same places as the sample's.
        self.w[R] = self.sample[R]

    def leave(self) -> None:
        pass


def read_segments(segments: "Any", limits: "tuple[float, float]", longest: float) -> "Any":
    """Each segment as (setpoint, ramp, soak). It may be given as a line of text, and so may they all."""
    try:
        rows = iter(io.StringIO(segments) if isinstance(segments, str) else segments)
    except TypeError:
        raise ValueError(f"segments must be a list of (setpoint, seconds), not {segments!r}")
    count = 0
    for row in rows:
        try:
            values = row
            if isinstance(row, str):
                line = (row.rstrip() + " ").split("# ")[0].replace("\ufeff", "").strip().rstrip(",")
                values = [float(word) for word in line.split("," if "," in line else None)]
                if not values:
                    continue
            setpoint, ramp, soak = values if len(values) > 2 else (values[0], values[1], 0)
        except (TypeError, ValueError, LookupError):
            raise ValueError(
                f"segment {count} must be a setpoint, the seconds to reach it, and any seconds to stay; "
                + f"not {row!r}"
            )
        try:
            found = (
                number("setpoint", setpoint, *limits),
                number("seconds", ramp, 0, longest),
                number("seconds", soak, 0, longest),
            )
        except ValueError as error:
            raise ValueError(f"segment {count}: {error}")
        yield found
        count += 1
    if not count:
        raise ValueError("segments must have at least one (setpoint, seconds)")
