"""The integrator's input, and what holds it back: anti-windup, and the nonlinear laws' gate."""

from steadyloop.parts.arithmetic import Remainder, portion, wide
from steadyloop.parts.words import Carry, Setting, Signed, SignedSetting, Unsigned, Words

HALF = 0x4000  # in Q15


class Integral(Words):
    """A gain per sample: mantissa / 2^(shift + more), |mantissa| < 2^14. From `pid_coefficients.integral`."""

    mantissa: SignedSetting
    shift: Setting
    mask: Setting
    more: Setting
    more_mask: Setting
    low: Carry
    high: Carry


def increment(k: Integral, x: int) -> int:
    """k x. The results add up to the exact sum, rounded down, however small k is. |x| < 2^17.

    For the trapezoid rule, x is this error plus the last, and k is half of ki dt.
    """
    low = x * k.mantissa + k.low
    k.low = low & k.mask
    high = (low >> k.shift) + k.high
    k.high = high & k.more_mask
    return high >> k.more


class Windup(Words):
    """Which anti-windup, and the `Rate` at which the integrator tracks. From `pid_coefficients.windup`."""

    conditional: Setting
    on: Setting
    mantissa: Setting
    shift: Setting
    mask: Setting
    carry: Carry
    spent: Unsigned  # HALF once the integrator has been set against P, and otherwise 0: see `gated`


def surplus(area: int, excess: int) -> int:
    """The smaller of the two if they have the same sign, and otherwise 0. |area| < 2^29.

    That is conditional integration: how much of `area` to give back when the actuator fell `excess` short.
    """
    if (area ^ excess) < 0:
        return 0  # The integrator is always free to move away from the limit.
    if ((area - excess) ^ excess) >= 0:
        return excess  # It may go as far as the limit,
    return area  # but what P and D put beyond that is not its to undo.


def tracked(k: Windup, excess: int) -> int:
    """Back-calculation: one sample's share of `excess`, which is as for `wide`."""
    total = wide(excess, k.mantissa) + k.carry
    k.carry = total & k.mask
    return total >> k.shift


class Gate(Remainder):
    last: Signed


def gated(k: Gate, windup: Windup, e: int, gate: int) -> int:
    """v + the last v, where v = e gate: the input of a trapezoid. |e| < 2^16, and the gate is Q15, 0 to 1.

    A gate shuts on a large error, trusting P to bring it in. Once a hand-over or anti-windup has spent
    that P, the gate stays half open until the error is in.
    """
    if windup.spent:
        if gate < HALF:
            gate = HALF
        else:
            windup.spent = 0
    v = portion(k, e, gate)
    both = v + k.last
    k.last = v
    return both
