"""A watch on a loop's measurement and output, for the faults that no control law can correct.

    guard = Guard(y_limits=(5, 280), max_rate=4, stall=(2.0, 60), band=8)
    with PinLoop(law, read, write, setpoint=200, guard=guard) as loop:
        loop.wait()  # raises Tripped

Its check of each sample is in kernels/guard.py.
"""

from array import array

from steadyloop.generated.check import check
from steadyloop.generated.guard_words import (
    ALLOWED,
    BAD,
    BAND,
    BUSY,
    CAUSE,
    CEILING,
    CHANGE,
    CONFIRM,
    COUNT,
    DOWN,
    FALL_STEP,
    FLOOR,
    FROZEN_GRACE,
    FROZEN_MOVE,
    FROZEN_PERIODS,
    FULL,
    HEAVY,
    IDLE,
    LIGHT,
    LONGEST,
    LOW,
    MOST_U,
    NEAR,
    NEAR_HIGH,
    NEAR_LOW,
    NO_READING,
    NOISE,
    PATIENCE,
    PERIODS,
    PROOF,
    REVERSE,
    RISE_STEP,
    SAFE,
    TIMED,
    UNKNOWN,
    UP,
    WORDS,
    WRAP,
    Y_BEFORE,
    ZERO,
)
from steadyloop.laws.base import to_counts
from steadyloop.laws.checks import flag, number, numbers
from steadyloop.unloading import seldom
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_SAMPLES = const(5)  # the default patience
_RECOVERY = const(3)  # the default, in times the stall's
_NOISE = const(1311)  # the default: 2 % of the range
_LIGHT = const(8)  # the cost of a period between the limits of u
_PROOF = const(8)  # An answer must last for this part of the stall's time.

NO_READING_TEXT = "the sensor keeps giving no reading"
HELD_BACK_TEXT = "the profile waited for y, which came no nearer the setpoint within its timeout"


class Tripped(RuntimeError):
    """Raised by a loop's waits when its guard has stopped it. The message is the cause."""


class Guard:
    """Keeps bad readings from the law. It trips if there are too many, or if the plant does not respond.

    Give each loop its own guard. `steadyloop export` works the settings out from a scenario.

    Args:
        y_limits (y): Low and high. A reading outside them is bad. A limit at the end of `y_range` turns that
            side off. Default: none.
        stall (y, s): A change and a time. While u is at a limit, y must come that much nearer to the setpoint
            in each such time. Default: none.
        patience (s): How long readings may be bad: at least two samples, and longer than the sensor's
            `period`. Default: five readings.
        max_rate (y/s): The fastest that y can move. A reading further from the valid ones is bad. Default:
            none.
        max_fall (y/s): The same for a falling y, if that is slower. Default: `max_rate`.
        noise (y): A margin that is added to what `max_rate` allows. Default: 2 % of `y_range`, plus what y
            can move between a slow sensor's readings.
        y0 (y): The usual y at the start. With `max_rate`, another first reading is used only if the next
            agrees; with `patience`, if all agree for half of that time. Default: none.
        band (y): An error that is never a stall. With it, progress is also checked while u is between its
            limits. Default: none.
        recovery (s): The time for each change of `stall` while u is between its limits. Default: three times
            the time of `stall`.
        frozen (u, s): A move and a time. If u moves that far, the reading must change within that time.
            Default: none.
        reverse (flag): More u gives less y. Set it for a law of your own. Default: from the sign of a
            built-in law's gains.

    Attributes:
        bad_readings (count): The readings since the start that were missing or impossible.
        cause (text): Why it tripped, or None.
    """

    check = check  # (r, y, u), in counts: 0, or from a trip on, its cause. It never allocates.

    @seldom
    def __init__(
        self,
        *,
        y_limits: "tuple[float, float] | None" = None,
        stall: "tuple[float, float] | None" = None,
        patience: "float | None" = None,
        max_rate: "float | None" = None,
        max_fall: "float | None" = None,
        noise: "float | None" = None,
        y0: "float | None" = None,
        band: "float | None" = None,
        recovery: "float | None" = None,
        frozen: "tuple[float, float] | None" = None,
        reverse: "bool | None" = None,
    ) -> None:
        self.y_limits, self.stall, self.patience = y_limits, stall, patience
        self.max_rate, self.max_fall, self.noise, self.y0 = max_rate, max_fall, noise, y0
        self.band, self.recovery, self.frozen, self.reverse = band, recovery, frozen, reverse
        _check_settings(self.settings())
        # Its loop sets these before `arm`.
        self.u_range: tuple[float, float] = (0, 0xFFFF)
        self.units = ("", "")  # of y and u
        self.period = 0.0  # seconds between the sensor's readings, if it says
        self.sensor: Any = None
        self.travel: Any = None  # an encoder's. Its loop then checks `y_limits`, and y is an angle here.
        self.w = self.guard_w = array("i", bytes(4 * WORDS))
        bind = getattr(type(self).check, "bind", None)
        if bind:  # It is machine code, which is quickest when it knows its words.
            bind(self)

    def settings(self) -> "dict[str, Any]":
        """The keywords that were given."""
        names = "y_limits stall patience max_rate max_fall noise y0 band recovery frozen reverse"
        return {name: getattr(self, name) for name in names.split() if getattr(self, name) is not None}

    @seldom
    def arm(self, dt: float, y_range: "tuple[float, float]", safe: int, wrap: bool = False) -> None:
        """Fit the guard to a loop whose safe output is `safe` counts, and clear any trip."""
        w = array("i", bytes(4 * WORDS))
        low, high = y_range if self.travel else self.y_limits or y_range
        w[FLOOR] = w[LOW] = to_counts(number("y_limits", low, *y_range), y_range)
        w[CEILING] = to_counts(number("y_limits", high, *y_range), y_range)
        w[COUNT] = w[CEILING] - w[FLOOR] + 1
        patience, slow = self.patience, self.period > 1.5 * dt
        if slow and patience is None:
            patience = _SAMPLES * self.period
        elif slow and (patience or 0) <= self.period:
            raise ValueError(f"patience must be longer than the sensor's period, which is {self.period:g}")
        w[TIMED] = patience is not None
        w[PATIENCE] = _periods("patience", patience, dt) if w[TIMED] else _SAMPLES
        if self.max_rate:
            _arm_rates(self, w, dt, y_range)
        if self.stall:
            _arm_progress(self, w, dt, y_range)
        if self.frozen:
            w[FROZEN_MOVE] = _size("frozen's move", self.frozen[0], self.u_range)
            w[FROZEN_PERIODS] = _periods("frozen's time", self.frozen[1], dt, LONGEST >> 3)
            w[FROZEN_GRACE] = w[FROZEN_PERIODS] >> 2
        # The two earlier readings start at opposite ends, which makes the first one their median.
        w[Y_BEFORE] = w[MOST_U] = 0xFFFF
        w[SAFE], w[ZERO] = safe, to_counts(0, self.u_range)
        w[WRAP], w[REVERSE], w[BUSY] = int(wrap), UNKNOWN if self.reverse is None else int(self.reverse), 1
        self.w[:] = w
        self.limit_counts(0, 0xFFFF)

    @seldom
    def follow(self, law: "Any") -> None:
        """Take from `law` its direction of action, and the limits of u, now and whenever they move."""
        if hasattr(law, "limit_counts") and hasattr(law, "_limits"):
            self.limit_counts(*law._limits)
            law._guard = self
            gains = getattr(law, "gains", None)
            if gains and self.reverse is None:
                gains = dict(gains, **gains.get("points", [{}])[0])
                signs = [
                    gains[name] for name in ("gain", "kp", "ki", "a1", "a2", "b", "eta") if gains.get(name)
                ]
                self.w[REVERSE] = bool(signs) and signs[0] < 0

    def limit_counts(self, low: int, high: int) -> None:
        """The limits of u have moved."""
        w, near = self.w, (high - low) >> 6
        w[NEAR], w[NEAR_LOW], w[NEAR_HIGH], w[IDLE] = (
            near,
            low + near,
            high - near,
            min(max(w[ZERO], low), high),
        )

    @property
    def bad_readings(self) -> int:
        """How many readings since the start were missing or impossible."""
        return self.w[BAD]

    @property
    def cause(self) -> "str | None":
        """Why it tripped, or None."""
        trip = self._sensor_trip()
        return str(trip) if trip else self.causes()[self.w[CAUSE]]

    def _sensor_trip(self) -> "Tripped | None":
        """The trip with the sensor's own reason, if it has one. This allocates nothing."""
        return self.sensor._trip if self.sensor and self.w[CAUSE] == NO_READING else None

    @seldom
    def causes(self) -> "tuple[str | None, ...]":
        """In words, each number that `check` can return."""
        y, u = (unit and " " + unit for unit in self.units)
        low, high = self.y_limits or self.travel or (0, 0)
        change, seconds = self.stall or (0, 0)
        move, rate = self.frozen[0] if self.frozen else 0, self.max_rate or 0
        broken = "dead or too weak" if self.w[SAFE] > self.w[ZERO] else "stuck on"
        lost = "or the plant is out of control"
        # MicroPython 1.23 cannot join an f-string to its neighbour without the plus.
        stalled = f"u sat at a limit for {seconds:g} s and y did not come {change:g}{y} nearer the setpoint"
        weak = "the actuator is dead or too weak"
        if self.band is not None:
            weak += ", or the gains are too low"
            recovery = self.recovery or _RECOVERY * seconds
            stalled = (
                f"it was over {self.band:g}{y} from the setpoint, and did not come {change:g}{y} nearer in "
                + f"{seconds:g} s at a limit of u, or {recovery:g} s between its limits"
            )
        return (
            None,
            NO_READING_TEXT,
            f"y stayed below its limit of {low:g}{y}: the sensor has come loose, {lost}",
            f"y stayed above its limit of {high:g}{y}: the sensor has failed, {lost}",
            f"y stalled: {stalled}. The sensor has frozen or fallen off, or {weak}",
            f"y ran away: with u at its safe value, y went {change:g}{y} further from the setpoint in "
            + f"{seconds:g} s. The actuator may be {broken}",
            "y stood exactly still, though it had been moving fast or u had moved by "
            + f"{move:g}{u}. The sensor has frozen, or the actuator is jammed",
            f"y kept moving faster than the plant can, which is {rate:g}{y}/s up and "
            + f"{self.max_fall or rate:g}{y}/s down. The sensor has fallen off or has a loose contact",
            HELD_BACK_TEXT,
        )


@seldom
def _check_settings(given: "dict[str, Any]") -> None:
    for name, value in given.items():
        if name == "y_limits":
            low, high = numbers(name, value, 2, 2)
            if low >= high:
                raise ValueError(f"y_limits must run from low to high, not {value!r}")
        elif name in ("stall", "frozen"):
            if min(numbers(name, value, 2, 2)) <= 0:
                of = "y" if name == "stall" else "u"
                raise ValueError(f"{name} must be a change of {of} and a time, both above 0, not {value!r}")
        elif name == "reverse":
            flag(name, value)
        elif name == "y0":
            number(name, value)
        elif not number(name, value, 0) and name[:3] == "max":
            raise ValueError(f"{name} must be above 0")
    for names, needed in (
        (("max_fall", "noise", "y0"), "max_rate"),
        (("band", "recovery", "frozen"), "stall"),
        (("recovery",), "band"),
    ):
        for name in names:
            if name in given and needed not in given:
                raise ValueError(f"{name} goes with {needed}; give that too")


@seldom
def _arm_rates(guard: "Any", w: "array[int]", dt: float, y_range: "tuple[float, float]") -> None:
    fall = guard.max_fall or guard.max_rate
    if fall > guard.max_rate:
        raise ValueError("max_fall must be at most max_rate")
    for at, rate in ((RISE_STEP, guard.max_rate), (FALL_STEP, fall)):
        w[at] = min(int(min(rate * dt / (y_range[1] - y_range[0]), 1) * FULL) + 1, FULL)
        w[at + 1] = FULL // w[at]
    w[NOISE] = _NOISE if guard.noise is None else _size("noise", guard.noise, y_range)
    if guard.noise is None and guard.period > dt:  # A slow sensor gives a whole period's move at once.
        w[NOISE] += to_counts(guard.max_rate * (guard.period - dt), (0, y_range[1] - y_range[0]))
    w[DOWN] = w[UP] = FULL
    w[COUNT] = 0
    if guard.y0 is not None and not guard.travel:
        y0 = to_counts(number("y0", guard.y0, *y_range), y_range)
        w[LOW] = max(y0 - w[NOISE], w[FLOOR])
        w[COUNT] = max(min(y0 + w[NOISE], w[CEILING]) - w[LOW] + 1, 0)
        w[CONFIRM] = w[TIMED] * w[PATIENCE] >> 1  # A slow sensor repeats its first reading.


@seldom
def _arm_progress(guard: "Any", w: "array[int]", dt: float, y_range: "tuple[float, float]") -> None:
    change, seconds = guard.stall
    w[CHANGE] = _size("stall's change", change, y_range)
    most = LONGEST if guard.band is None else LONGEST >> 6
    w[PERIODS], w[HEAVY] = _periods("stall's time", seconds, dt, most), 1
    if guard.band is not None:
        recovery = number(
            "recovery", _RECOVERY * seconds if guard.recovery is None else guard.recovery, seconds
        )
        w[HEAVY] = round(_LIGHT * max(_periods("recovery", recovery, dt, LONGEST >> 4) / w[PERIODS], 1))
        w[BAND] = _size("band", guard.band, y_range)
        w[LIGHT], w[PROOF] = _LIGHT, w[PERIODS] // _PROOF + 1
    w[ALLOWED] = w[PERIODS] * w[HEAVY]


@seldom
def _size(name: str, value: float, span: "tuple[float, float]") -> int:
    """A difference in counts, and at least 1."""
    width = span[1] - span[0]
    return max(to_counts(number(name, value, 0, width), (0, width)), 1)


@seldom
def _periods(name: str, seconds: "Any", dt: float, most: int = LONGEST) -> int:
    return max(round(number(name, seconds, 0, most * dt) / dt), 2)
