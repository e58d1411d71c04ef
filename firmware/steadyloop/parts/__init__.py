"""The parts that the laws are built from, for a law of your own. docs/topics/parts.md shows how.

This is source for the inliner. It runs on a desktop as it stands, and is never installed on a board.
"""

from steadyloop.parts.arithmetic import (
    ONE,
    TOP,
    BigGain,
    Gain,
    Proportional,
    Remainder,
    clamp,
    counts,
    magnitude,
    portion,
    proportional,
    railed,
    sign,
    times,
    times_big,
    times_wide,
    wide,
    within,
)
from steadyloop.parts.filters import (
    DelayLine,
    Derivative,
    Lag,
    delayed,
    derivative,
    faded,
    forget_spike,
    share,
)
from steadyloop.parts.integrals import Gate, Integral, Windup, gated, increment
from steadyloop.parts.kernel import runs
from steadyloop.parts.loop import BUMPLESS, FRESH, Integrating, Loop, begin, inputs
from steadyloop.parts.output import limited, sent
from steadyloop.parts.tables import falling
from steadyloop.parts.words import Carry, Format, Setting, Signed, SignedSetting, Term, Unsigned, Words

__all__ = [
    "BUMPLESS",
    "FRESH",
    "ONE",
    "TOP",
    "BigGain",
    "Carry",
    "DelayLine",
    "Derivative",
    "Format",
    "Gain",
    "Gate",
    "Integral",
    "Integrating",
    "Lag",
    "Loop",
    "Proportional",
    "Remainder",
    "Setting",
    "Signed",
    "SignedSetting",
    "Term",
    "Unsigned",
    "Windup",
    "Words",
    "begin",
    "clamp",
    "counts",
    "delayed",
    "derivative",
    "faded",
    "falling",
    "forget_spike",
    "gated",
    "increment",
    "inputs",
    "limited",
    "magnitude",
    "portion",
    "proportional",
    "railed",
    "runs",
    "sent",
    "share",
    "sign",
    "times",
    "times_big",
    "times_wide",
    "wide",
    "within",
]
