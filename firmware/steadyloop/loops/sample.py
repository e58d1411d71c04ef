"""The main program's side of a loop's sample: its words and the functions that it calls.

The sample itself is in kernels/sample.py. It may run between any two lines here.
"""

from array import array

from steadyloop.generated.guard_words import BAD, COUNT
from steadyloop.generated.sample_words import (
    CARRY,
    FRACTION,
    GUARDED,
    LAST_SLOT,
    LAW_R,
    LEFT,
    LENGTH,
    MISSING,
    OPTIONS,
    RECORDED,
    RISE,
    SAFE,
    SLIDING,
    STEERED,
    WORDS,
    WRAPS,
    R,
    U,
)
from steadyloop.laws.base import IntegerLaw
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_FAR = const(0x20000000)  # counts


def to_integer(value: "Any") -> int:
    """Viper keeps only a large integer's low bits, so bring it nearer. A wrapping loop needs its low 16."""
    if value is None:
        raise TypeError("the controller's step, or read, returned None; return a count from 0 to 65535")
    value = int(value)
    return value if -_FAR < value < _FAR else value % 0x10000 + (_FAR if value > 0 else -_FAR)


def to_reading(value: "Any") -> int:
    return MISSING if value is None else to_integer(value)


class Sample:
    """It gains no attribute once samples run, since MicroPython empties an object while it makes it larger.

    A subclass has `tick` or `take`, and calls `bind` whenever it has changed an attribute.
    """

    def __init__(self, safe: int = 0, wraps: bool = False) -> None:
        self.w = self.sample_w = w = array("i", bytes(4 * WORDS))
        w[SAFE] = w[U] = safe
        w[OPTIONS] = WRAPS * wraps
        self.ring: Any = w  # unused until `record`
        self.law_step: Any = None
        self.law_step_counts: Any = None
        self.check: Any = None
        self.steering: Any = None  # the Profile or the Move that sets r,
        self.steer: Any = None  # and its function
        self.bounds = array("i", bytes(4 * BAD + 4))  # as with no guard
        self.bounds[COUNT] = 0x10000

    def bind(self) -> None:
        """Machine code holds its own copy of each attribute."""

    def use(self, law: "Any", guard: "Any") -> None:
        """Step this law, under this guard or none. Later calls may change only the law."""
        self.bounds = getattr(guard, "w", self.bounds)
        self.law_step, self.check = law.step, guard and guard.check
        self.law_step_counts = int if isinstance(law, IntegerLaw) else to_integer
        self.bind()
        self.w[OPTIONS] = self.w[OPTIONS] & ~GUARDED | GUARDED * (guard is not None)

    def record(self, ring: "array[int]") -> None:
        """Keep the last samples in `ring`: a power of two of them, each as its period, r, y and u."""
        self.w[OPTIONS] &= ~RECORDED
        self.ring = ring
        self.bind()
        self.w[LAST_SLOT] = len(ring) // 4 - 1
        self.w[OPTIONS] |= RECORDED

    def follow(self, steering: "Any") -> None:
        """Let a Profile or a Move set r from now on; or for None, neither."""
        w, old = self.w, self.steering
        if steering is not old:
            w[OPTIONS] &= ~STEERED
            self.steering = steering
            if old:
                old.leave()
            if steering:
                w[LEFT] = 0
                steering.enter()
                self.steer = steering.steer
                self.bind()
                w[OPTIONS] |= STEERED

    def slide(self, r: int, wraps: int = 0) -> None:
        """From now on show the law this r, and y at its distance from the true r: see `framed`."""
        if not self.w[OPTIONS] & SLIDING:
            self.w[LAW_R] = r
            self.w[OPTIONS] |= SLIDING | WRAPS * wraps

    def aim(self, r: int, periods: int = 0) -> None:
        """Move the setpoint to r: at once, or in a straight line over so many periods."""
        w = self.w
        if self.steering:
            self.follow(None)
        w[LEFT] = 0  # The samples now leave r and the ramp's words alone, until the last line.
        if not periods:
            w[R] = r
            return
        rise = r - w[R]
        if w[OPTIONS] & WRAPS:
            rise = (rise + 0x8000 & 0xFFFF) - 0x8000
        w[RISE], w[FRACTION] = rise // periods & 0xFFFF, rise % periods
        w[LENGTH], w[CARRY] = periods, periods >> 1
        w[LEFT] = periods
