"""A loop's setpoint, and the ways to change it: a step, a ramp, a profile and a move."""

from steadyloop.generated.sample_words import LEFT, R
from steadyloop.laws.base import from_counts, to_counts
from steadyloop.laws.checks import number
from steadyloop.loops.waiting import Waiting, load
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_LONGEST_RAMP = const(0x20000000)  # samples


class Setpoint(Waiting):
    """Each change ends the one before it."""

    _travel: "Any" = None  # a Travel, if the sensor is an encoder that has one
    _steers = True  # Its sample can call a profile's or a move's.
    # Loop sets these.
    _dt: float
    _y_range: "tuple[float, float]"
    _w: "Any"
    _sample: "Any"
    _move: "Any"

    @property
    def setpoint(self) -> float:
        if self._travel:
            return self._travel.position(self._move.r)
        counts = self._w[R]
        as_given = counts == to_counts(self._setpoint, self._y_range)
        return self._setpoint if as_given else from_counts(counts, self._y_range)

    @setpoint.setter
    def setpoint(self, value: float) -> None:
        self.ramp(value, 0)

    def ramp(self, setpoint: float, seconds: float) -> None:
        """Move the setpoint in a straight line, from the next sample on. Returns at once.

        Args:
            setpoint (y): The end of the ramp.
            seconds (s): Its length.
        """
        end = setpoint if self._travel else number("setpoint", setpoint, *self._y_range)
        periods = round(number("seconds", seconds, 0, _LONGEST_RAMP * self._dt) / (self._dt or 1))
        self._setpoint = end
        if self._travel:
            self._move.ramp(end, periods)
        else:
            self._aim(to_counts(end, self._y_range), periods)

    def profile(
        self, segments: "Any", holdback: "float | None" = None, *, timeout: "float | None" = None
    ) -> None:
        """Follow a ramp-and-soak profile from the present setpoint. Returns at once.

        Args:
            segments (y, s, s): Each is a setpoint, the time to reach it, and optionally the time to stay
                there. For more than about a hundred, give text or an open file: one segment on each line,
                commas or spaces between its numbers, and "# " before a comment.
            holdback (y): Guaranteed soak. The profile's clock waits while y is further than this behind a
                ramp, or from a soak on either side. Default: none.
            timeout (s): The loop trips, even with no guard, if the clock waits this long and y comes no
                nearer by an eighth of `holdback`. Default: the longest of the segments, the guard's `stall`
                time and 60.
        """
        load("profile").begin(self, segments, holdback, timeout)

    def move(
        self,
        position: float,
        *,
        speed: "float | None" = None,
        accel: "float | None" = None,
        kv: "float | None" = None,
        ka: "float | None" = None,
        ks: "float | None" = None,
    ) -> None:
        """Move the setpoint along a trapezoidal velocity profile, from its present speed. Returns at once.

        Args:
            position (y): The target, inside the guard's `y_limits`.
            speed (y/s): The top speed. Default: that of the last move.
            accel (y/s^2): The acceleration and the braking. Default: that of the last move.
            kv (u s/y): The velocity feed-forward gain. Default: that of the last move, or 0.
            ka (u s^2/y): The acceleration feed-forward gain. Default: that of the last move, or 0.
            ks (u): The feed-forward for dry friction, times the sign of the speed. Default: that of the last
                move, or 0.
        """
        load("move").begin(self, position, speed, accel, kv, ka, ks)

    @property
    def done(self) -> bool:
        """Whether the last ramp, profile or move has ended."""
        steering = self._sample.steering
        return steering.done if steering else not self._w[LEFT]

    @property
    def segment(self) -> "int | None":
        """The profile's present segment, from 0; or None if none is running."""
        return getattr(self._sample.steering, "segment", None)

    @property
    def held_back(self) -> bool:
        """Whether the profile's clock is waiting for y."""
        return getattr(self._sample.steering, "held_back", False)

    def _aim(self, r: int, periods: int = 0) -> None:
        """In counts, and allocating nothing."""
        self._sample.aim(r, periods)
        if not periods:
            self._chosen = r
