"""A loop whose whole sample is machine code in an interrupt: ADC, law, guard and PWM. For the RP2040.

with FastLoop(law, adc=26, pwm=16, setpoint=1.5, guard=guard) as loop:
    loop.wait()
"""

import sys
from array import array

from steadyloop.generated.guard_words import CAUSE as GUARDS_CAUSE
from steadyloop.generated.guard_words import COUNT, TURN
from steadyloop.generated.sample_words import (
    AUTO,
    CAUSE,
    LAST_SLOT,
    LEFT,
    MODE,
    OPTIONS,
    PERIOD,
    RECORDED,
    STATE,
    R,
    U,
)
from steadyloop.laws.base import to_counts
from steadyloop.loops.base import Loop
from steadyloop.loops.fast_sampler import Sampler, in_use
from steadyloop.loops.guard import Guard
from steadyloop.loops.sample import Sample
from steadyloop.loops.timer import _started
from steadyloop.viper import const, micropython

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# The first and last MicroPython whose source has been read for what a FastLoop relies on.
# See docs/internals/machine-code.md.
RELEASES = (1, 23), (1, 29)

_SHORTEST = const(4)  # microseconds
_LONGEST = const(1000)  # The ADC cannot pace itself much more slowly.
_SHARE = const(90)  # the percentage of a period that the longest sample may take
_GPIO_CONTROL = const(0x40014004)  # of GPIO 0; each has two words
_PWM_FUNCTION = const(4)

_latest: "list[Sampler]" = []  # of the last start, which may still have the interrupts


class FastSample(Sample):
    sampler: "Any" = None  # of the last start

    def bind(self) -> None:
        if self.sampler:
            self.sampler.tap(self.ring)


class FastLoop(Loop):
    """A loop of up to 100 kHz on the RP2040: ADC, law, guard and PWM run as machine code in an interrupt.

    It has the attributes and methods of `PinLoop`, without `profile` and `move`. It stops, at the safe
    output, when nothing refers to it any more. The other parameters are as in `PinLoop`.

    Args:
        law (law): A built-in law, or your own from parts that `flash` has installed. Its `dt` is whole
            microseconds, from 4 to 1,000.
        adc (GPIO): 26 to 29. `y_range` spans 0 to 3.3 V.
        pwm (GPIO): The output, on which `u_range` spans a duty of 0 to 100 %. Or, for an H-bridge, the
            forward and the backward pin of one PWM slice, such as (16, 17). Both are low at u = 0.
        guard (Guard): A plain `Guard`. It allows only five bad samples, so set `patience` if a longer spike
            is normal. Default: none.
    """

    _new_sample = FastSample
    _steers = False

    def __init__(
        self,
        law: "Any",
        *,
        adc: int,
        pwm: "int | tuple[int, int]",
        setpoint: float,
        safe: "float | None" = None,
        guard: "Guard | None" = None,
        name: "str | None" = None,
        store: "str | None" = None,
    ) -> None:
        self._code = _handler()
        _check_law(law)
        self._adc, self._pins = adc, _pins(adc, pwm)
        if guard is not None and getattr(type(guard), "check", None) is not Guard.check:
            raise ValueError("guard must be a plain Guard: FastLoop runs no Python in its samples")
        if not hasattr(law, "dt"):
            raise ValueError("law must have its dt and ranges, which a loaded law lacks")
        super().__init__(law, setpoint, safe, guard, name=name)
        self._set_period(_SHORTEST, _LONGEST, f"from {_SHORTEST}e-6 to 0.001; for a slower loop use PinLoop")
        self._zero = 0
        if len(self._pins) == 2:
            if not self._u_range[0] < 0 < self._u_range[1]:
                raise ValueError("u_range must run from below 0 to above it for an H-bridge")
            self._zero = to_counts(0, self._u_range)
        self._longest = 0  # microseconds that a sample may take, as rehearsed
        self._last_words = _with_finaliser(_LastWords())
        self._open_store(store)

    def _failure(self) -> "BaseException | None":
        """The handler cannot raise, so it leaves a number."""
        sampler = self._sample.sampler
        if sampler and not self.running and (fault := sampler.take_fault()):
            self._errors[0] = RuntimeError(fault)
        return self._errors[0]

    def start(self) -> None:
        """Time the law, set the safe output, clear any trip and start. Refuses a `dt` that cannot be held."""
        import machine

        if self.running:
            return
        if in_use():
            raise RuntimeError("another FastLoop is running, and the chip has one ADC")
        for earlier in _latest:
            earlier.release()
        for gpio in range(self._pins[0] & 14, 30):
            drives = machine.mem32[_GPIO_CONTROL + 8 * gpio] & 31 == _PWM_FUNCTION
            if drives and (gpio ^ self._pins[0]) & 14 == 0 and gpio not in self._pins:
                raise ValueError(
                    f"GPIO {gpio} is a PWM output on the slice that the loop needs to itself. "
                    + f"Choose another pin, or free it with Pin({gpio}, Pin.IN)"
                )
        sampler = self._new_sampler(self._w)
        cycles, period = self._rehearse(), self._w[PERIOD]
        self._longest = cycles * period // sampler.cycles + 1
        if 100 * cycles > _SHARE * sampler.cycles:
            least = 100 * cycles * period // (_SHARE * sampler.cycles) + 1
            raise ValueError(f"dt must be at least {least}e-6 for this law")

        self._begin()
        sampler.connect(type(self.law).step.bind(self.law), self._sample.bounds)
        self._sample.sampler = self._last_words.sampler = sampler
        self._sample.bind()
        _latest[:] = [sampler]
        _started[:] = [loop for loop in _started if loop._w[STATE] or not isinstance(loop, Sampler)] + [
            sampler
        ]
        machine.ADC(machine.Pin(self._adc))
        sampler.start(machine.PWM, [machine.Pin(gpio) for gpio in self._pins])

    @micropython.native  # Ctrl-C is not heard in native code, so a second one cannot cut this short.
    def stop(self) -> None:
        """Set the safe output, and take no more samples."""
        if self._sample.sampler:
            self._sample.sampler.stop()
        self._w[U] = self._safe  # even if it had stopped already, or a restart would give a manual output

    def _use(self, law: "Any") -> None:
        if self.running:
            raise ValueError("a FastLoop must be stopped to change its law, since the new one must be timed")
        _check_law(law)
        super()._use(law)

    def _took(self) -> int:
        return self._longest

    def _interrupted(self) -> None:
        self.stop()  # The handler would never hear Ctrl-C.

    def _nap(self, periods: int) -> int:
        return periods * self._w[PERIOD] // 1000

    def _new_sampler(self, w: "array[int]") -> Sampler:
        return Sampler(self._code, w, self._adc, self._pins, self._zero)

    def _rehearse(self) -> int:
        """The cycles that a sample needs, timed on copies: each way to start, in and at the limits."""
        w, law = array("i", self._w), _Understudy(self.law)
        w[MODE] = AUTO
        bounds, turns = array("i", self._sample.bounds), int(bool(self.guard and self.guard.frozen))
        sampler = self._new_sampler(w)
        sampler.connect(law.step, bounds)
        sampler.tap(array("H", bytes(8)))
        w[LAST_SLOT], w[OPTIONS] = 0, w[OPTIONS] | RECORDED
        # The longest ordinary samples, and hand-overs: one of each for either turn of the guard's checks.
        adc, most = sampler.rehearse(), [0, 0, 0, 0]
        bounds[COUNT] = 0x10000
        sampler.time_sample()  # The guard has more to do for its first reading.
        for mode in (1, 2, 3, 4, 0) * (1 + turns):  # see laws/base.py
            for r, y in ((0x8000, 0x7F0), (0xFFFF, 0), (0xFFFF, 0), (0, 0xFFF), (0x4000, 0x4C0)):
                law.header[0], w[R], w[LEFT], w[CAUSE], adc[1] = mode, r, 1, 0, y
                bounds[COUNT] = 0x10000  # A bad reading takes no longer.
                if self.guard:
                    bounds[GUARDS_CAUSE] = 0
                at = 2 * (mode > 0) + (turns and bounds[TURN])
                most[at] = max(most[at], sampler.time_sample())
        # A hand-over comes alone, so it may borrow what the next sample leaves of its period.
        return max(most[0], most[1], (most[2] + most[turns]) // 2, (most[3] + most[0]) // 2)


class _Understudy:
    """A copy of a law's words, with its machine code."""

    def __init__(self, law: "Any") -> None:
        self.w = self.header = array("i", law.w)
        if hasattr(law, "law_step"):  # a schedule
            self.law = _Understudy(law.law)
            self.law_step, self.header = self.law.step, self.law.w
        self.step: Any = type(law).step.bind(self)


class _LastWords:
    """Stops the samples when the collector frees their loop, as it does all loops in a soft reset."""

    def __init__(self) -> None:
        self.sampler: Sampler | None = None

    @micropython.native
    def __del__(self) -> None:
        if self.sampler:
            self.sampler.leave()


def _with_finaliser(instance: "Any") -> "Any":
    """MicroPython calls `__del__` only in blocks that were allocated for it, so move into a timer's."""
    from machine import Timer, mem32

    block = Timer(-1)
    for at in (12, 8, 4, 0):  # An instance is its type and three words of members.
        mem32[id(block) + at] = mem32[id(instance) + at]
    return block


def _handler() -> bytes:
    if not getattr(sys.implementation, "_machine", "").endswith("RP2040"):
        raise RuntimeError("FastLoop runs only on the RP2040; use PinLoop here")
    if not RELEASES[0] <= sys.implementation.version[:2] <= RELEASES[1]:
        raise RuntimeError(
            "FastLoop is known to stop safely only on MicroPython %d.%d to %d.%d, and this is %d.%d. "  # noqa: UP031
            % (RELEASES[0] + RELEASES[1] + sys.implementation.version[:2])
            + "Install one of those or a later Steadyloop, or use PinLoop"
        )
    if not hasattr(__import__("machine").Timer, "__del__"):
        raise RuntimeError("FastLoop needs machine.Timer's finaliser, which this build lacks; use PinLoop")
    try:
        return __import__("steadyloop.fast_handler", None, None, ("CODE",)).CODE
    except ImportError:
        try:  # `flash` leaves this module where it installs no machine code.
            why = __import__("steadyloop.why_viper", None, None, ("WHY",)).WHY
        except ImportError:
            why = "only `steadyloop flash` installs that"
    raise RuntimeError(f"FastLoop needs machine code, and {why}. PinLoop runs without it")


def _check_law(law: object) -> None:
    if not hasattr(getattr(type(law), "step", None), "bind"):
        raise ValueError("law must be one whose step is machine code; for any other use PinLoop")


def _pins(adc: int, pwm: "Any") -> "tuple[int, ...]":
    if type(adc) is not int or not 26 <= adc <= 29:
        raise ValueError(f"adc must be a GPIO number from 26 to 29, not {adc!r}")
    pins = tuple(pwm) if isinstance(pwm, (tuple, list)) else (pwm,)
    if not all(type(gpio) is int and 0 <= gpio <= 29 and gpio != adc for gpio in pins):
        raise ValueError(f"pwm must be a GPIO number from 0 to 29 other than adc's, not {pwm!r}")
    if pins != (pwm,) and (len(pins) != 2 or pins[0] ^ pins[1] != 1):
        raise ValueError(f"pwm must be one pin, or the two of one slice such as (16, 17), not {pwm!r}")
    return pins
