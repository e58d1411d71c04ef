"""A relay experiment (Lee, 2015, Eq. 3.3): on/off control makes the plant oscillate near its ultimate point.

    ultimate gain = 4 d / (pi a)

4 d / pi is the first harmonic of a square wave of amplitude d. So `a` is taken as the first harmonic of y,
not its peak, which on a plant with one slow lag would make the gain a fifth too low.

The relay shifts its two levels until both half-cycles are equally long, waits for the oscillation to repeat,
and records three cycles. `step` only records, in integers below 2^30; `result` does the arithmetic.
"""

from array import array
from math import atan2, cos, degrees, pi, sin, sqrt

from steadyloop.laws.base import Law, from_counts, to_counts
from steadyloop.laws.fixed_point import flag, number, numbers, units
from steadyloop.viper import const, micropython

_CYCLES = const(3)
_SLOTS = const(192)  # Each sums `_stride` samples of the record.
_LONGEST_STRIDE = const(0x4000)  # so that a sum stays below 2^30
_MOST_SAMPLES = const(3_000_000)  # which that stride covers
_MARGIN = const(1311)  # 2 % of y_range
_RAIL = const(328)  # 0.5 %: a broken sensor reads this near an end

_TESTING = const(0)
_MEASURED = const(1)
_TIMED_OUT = const(2)
_TOO_LOW = const(3)
_TOO_HIGH = const(4)
_NO_ANSWER = const(5)

# `_sensor`, the watch for a first answer. As attributes these would fill the object's table, and slow `step`.
_PATIENCE = const(0)  # samples
_RAIL_PATIENCE = const(1)
_GIVE_UP_AT = const(2)
_FIRST = const(3)  # reading
_LAST = const(4)
_MOVED = const(5)  # readings in a row that lay away from the first; three, so that a spike does not count


class Relay(Law):
    """A relay autotuner. It steps like a law until it is `done`, and then gives the safe output.

    The other parameters are as in `IntegerLaw`.

    Args:
        timeout (s): The test fails after this time.
        u_limits (u): The low and the high level of the relay. Default: `u_range`.
        y_limits (y): The test fails if y reaches one. y may start beyond one. Default: `y_range`.
        hysteresis (y): The relay switches this far past the setpoint. Default: 0.5 % of `y_range`.
        reverse (flag): More u gives less y. Default: False.
        safe (u): The output after the test. Default: 0, or the nearest end of `u_range`.
        patience (s): The test fails if y has not moved by the hysteresis in this time, as with a dead sensor.
            Default: a tenth of `timeout`, or a minute (at most a third of it) if that is longer. A first
            reading beyond a limit and at an end of `y_range` gets a twentieth, and at most a minute.

    Attributes:
        done (flag): Whether the test has ended.
        failure (text): Why there is no result, with the remedy; or None.
    """

    def __init__(
        self,
        *,
        timeout: float,
        u_limits: "tuple[float, float] | None" = None,
        y_limits: "tuple[float, float] | None" = None,
        hysteresis: "float | None" = None,
        reverse: bool = False,
        safe: "float | None" = None,
        patience: "float | None" = None,
        dt: float,
        y_range: "tuple[float, float]",
        u_range: "tuple[float, float]",
    ) -> None:
        units(self, dt, y_range, u_range)
        span = y_range[1] - y_range[0]
        band = span / 200 if hysteresis is None else number("hysteresis", hysteresis, 0, span / 2)
        self._band = round(band / span * 65535)
        self._timeout = round(number("timeout", timeout, dt, _MOST_SAMPLES * dt) / dt)
        if patience is None:
            minute = int(60 / dt)
            # No test is over in fewer than ten dead times.
            usual = max(self._timeout // 10, min(self._timeout // 3, minute))
            at_rail = min(self._timeout // 20, minute)
        else:
            usual = at_rail = round(number("patience", patience, dt, timeout) / dt)
        self._sensor = array("i", (max(usual, 5), max(at_rail, 5), 0, 0, 0, 0))
        self._u_low, self._u_high = _limits("u_limits", u_limits, u_range)
        self._y_low, self._y_high = _limits("y_limits", y_limits, y_range)
        self._y_limits = y_limits or y_range
        self._sign = 1 - 2 * flag("reverse", reverse)
        self._safe = to_counts(0 if safe is None else number("safe", safe, *u_range), u_range)
        self._ys = array("i", bytes(4 * _SLOTS))
        self._us = array("i", bytes(4 * _SLOTS))  # of +1 while y is driven up, and -1
        self.resume(0)

    @property
    def done(self) -> bool:
        return self._state != _TESTING

    def resume(self, u: int, bumpless: bool = True) -> None:
        """Start the test again."""
        self._state = _TESTING
        self._d = (self._u_high - self._u_low) >> 1
        self._centre = self._u_low + self._d
        self._floor, self._ceiling = self._y_low, self._y_high
        self._side = self._samples = self._switches = 0
        self._cycle = self._rising = self._least = self._most = 0  # of the cycle in hand
        self._length = self._swing = 0  # of the cycle that those recorded must be like
        self._recorded = self._cycles = self._stride = 0

    def adopt(self, other: Law) -> None:
        raise ValueError("a relay has no gains to change")

    @micropython.native
    def step(self, r: int, y: int) -> int:
        if self._state:
            return self._safe
        y = min(max(int(y), 0), 0xFFFF)
        sensor, samples = self._sensor, self._samples  # On a board, finding an attribute takes microseconds.
        sensor[_LAST] = y
        if samples == 0:
            self._begin(r, y)
        elif (y - int(r)) * self._side > self._band:
            self._side = -self._side
            self._switches += 1
            self._floor, self._ceiling = self._y_low, self._y_high
            if self._side > 0:
                self._end_cycle(y)

        if self._state == _TESTING:
            if y <= self._floor or y >= self._ceiling:
                self._state = _TOO_LOW if y <= self._floor else _TOO_HIGH
            elif samples >= self._timeout:
                self._state = _TIMED_OUT
            elif sensor[_MOVED] < 3 and not self._switches:
                sensor[_MOVED] = sensor[_MOVED] + 1 if abs(y - sensor[_FIRST]) > self._band else 0
                if not sensor[_MOVED] and samples >= sensor[_GIVE_UP_AT]:
                    self._state = _NO_ANSWER
        if self._state:
            return self._safe

        side, stride = self._side, self._stride
        self._samples = samples + 1
        self._cycle += 1
        if side > 0:
            self._rising += 1
        if y < self._least:
            self._least = y
        if y > self._most:
            self._most = y
        if stride and (recorded := self._recorded) < _SLOTS * stride:
            slot, ys, us = recorded // stride, self._ys, self._us
            if recorded == slot * stride:
                ys[slot] = us[slot] = 0
            ys[slot] += y
            us[slot] += side
            self._recorded = recorded + 1
        return self._centre + self._sign * side * self._d

    @micropython.native
    def _begin(self, r: int, y: int) -> None:
        """The first sample. Inside `step`, it would pass the 2 kB that a jump may span before 1.26."""
        sensor = self._sensor
        self._side = 1 if y <= r else -1
        suspect = _at_rail(y) and not self._y_low <= y <= self._y_high
        sensor[_GIVE_UP_AT] = sensor[_RAIL_PATIENCE if suspect else _PATIENCE]
        sensor[_FIRST], sensor[_MOVED] = y, 0
        # The plant may start beyond a limit, as an empty tank does, so long as it gets no further.
        self._floor = min(self._y_low, y - _MARGIN) if y < self._y_low + _MARGIN else self._y_low
        self._ceiling = max(self._y_high, y + _MARGIN) if y > self._y_high - _MARGIN else self._y_high

    @micropython.native
    def _end_cycle(self, y: int) -> None:
        """Judge the cycle that has just ended. Sampling alone moves each switch by a sample."""
        length, swing = self._cycle, self._most - self._least
        excess = 2 * self._rising - length
        self._cycle = self._rising = 0
        self._least = self._most = y
        if self._switches < 3:  # That was the way to the setpoint.
            return
        if (
            self._stride
            and abs(length - self._length) <= (self._length >> 3) + 2
            and abs(swing - self._swing) <= (self._swing >> 3) + self._band + 4 * self._swing // length
        ):
            self._cycles += 1
            if self._cycles == _CYCLES:
                self._state = _MEASURED
            return
        self._recorded = self._cycles = self._stride = 0
        if abs(excess) > (length >> 3) + 2:
            # Centre the levels on this cycle's mean output. They shrink to stay within the limits.
            while length >> 14:
                length, excess = length >> 1, excess >> 1
            self._centre += self._sign * self._d * excess // length
            self._d = min(self._centre - self._u_low, self._u_high - self._centre)
        else:
            self._length, self._swing = length, swing
            self._stride = min(_CYCLES * (length + (length >> 3) + 2) // _SLOTS + 1, _LONGEST_STRIDE)

    def result(self) -> "dict[str, float]":
        """What was measured, and Ziegler and Nichols's kp, ki and kd. Raises RuntimeError if nothing was.

        `phase` is the plant's at `ultimate_period`, in degrees; the true ultimate point is at -180.
        """
        if self.failure:
            raise RuntimeError(self.failure)
        u_real, u_imaginary, u_mean = self._harmonic(self._us)
        y_real, y_imaginary, _ = self._harmonic(self._ys)
        d = self._d * (self.u_range[1] - self.u_range[0]) / 65535
        a = sqrt(y_real**2 + y_imaginary**2) * (self.y_range[1] - self.y_range[0]) / 65535
        # The square root is 4 / pi for equal half-cycles.
        gain = self._sign * sqrt(u_real**2 + u_imaginary**2) * d / a
        period = self._recorded * self.dt / _CYCLES
        return {
            "ultimate_gain": gain,
            "ultimate_period": period,
            "kp": 0.6 * gain,
            "ki": 1.2 * gain / period,
            "kd": 0.075 * gain * period,
            "u_amplitude": d,
            "y_amplitude": a,
            "u_mean": from_counts(self._centre, self.u_range) + self._sign * d * u_mean,
            "phase": degrees(atan2(y_imaginary, y_real) - atan2(u_imaginary, u_real)) % 360 - 360,
            "duration": self._samples * self.dt,
        }

    def _harmonic(self, sums: "array[int]") -> "tuple[float, float, float]":
        """A record's component at the frequency of the oscillation, real and imaginary; and its mean."""
        total, stride = self._recorded, self._stride
        starts = range(0, total, stride)
        mean = sum(sums[start // stride] for start in starts) / total
        real = imaginary = 0.0
        for start in starts:
            count = min(stride, total - start)
            angle = 2 * pi * _CYCLES * (start + count / 2) / total
            value = (sums[start // stride] - mean * count) * 2 / total
            real += value * cos(angle)
            imaginary -= value * sin(angle)
        return real, imaginary, mean

    @property
    def failure(self) -> "str | None":
        """Why there is no result, with the remedy; or None if there is one."""
        if self._state == _MEASURED:
            return None
        if self._state == _TESTING:
            return "the relay test has not ended"
        when = f"after {self._samples * self.dt:g} s"
        turned = "check whether the plant is reverse-acting"
        reading = from_counts(self._sensor[_LAST], self.y_range)
        if self._state == _NO_ANSWER:
            return (
                f"y was still {reading:.4g} {when}; check the sensor, which may be loose or shorted, and "
                "then the actuator. If the plant is only slow to respond, raise the patience"
            )
        if self._state != _TIMED_OUT:
            limit = self._y_limits[self._state == _TOO_HIGH]
            fix = "narrow the limits of u, or widen those of y" if self._switches else turned
            if _at_rail(self._sensor[_LAST]):
                fix = f"if it did not really reach {reading:.4g}, check the sensor; else {fix}"
            return f"y passed its limit of {limit:g} {when}; {fix}"
        if self._switches == 0:
            return (
                f"y had not reached the setpoint {when}; widen the limits of u, allow more time, or {turned}"
            )
        return (
            f"the oscillation was not steady {when} and {self._switches} switches; allow more time, "
            "or if y is noisy, more hysteresis"
        )


@micropython.native
def _at_rail(y: int) -> bool:
    return y <= _RAIL or y >= 0xFFFF - _RAIL


def _limits(name: str, given: "tuple[float, float] | None", span: "tuple[float, float]") -> "list[int]":
    ends = [to_counts(number(name, end, *span), span) for end in numbers(name, given or span, 2, 2)]
    if ends[1] - ends[0] < 16:
        raise ValueError(f"{name} must run from low to high, over 16 counts or more")
    return ends
