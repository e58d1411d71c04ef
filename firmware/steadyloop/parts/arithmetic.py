"""Clamps and products in 32 bits. Every shift to the right rounds down."""

from steadyloop.parts.words import Carry, Setting, SignedSetting, Words

TOP = 0xFFFF  # the last count
ONE = 0x8000  # in Q15
RAIL = 0x20000000  # 8,192 spans


def sign(x: int) -> int:
    """-1 below zero, and otherwise 1."""
    return (x >> 31) | 1


def magnitude(x: int) -> int:
    """|x|, for x above -2^31."""
    return x * sign(x)


def counts(x: int) -> int:
    """x, clamped to 0..65535."""
    if x >> 16:
        x = TOP * int(x > 0)
    return x


def clamp(x: int, low: int, high: int) -> int:
    if x > high:
        x = high
    elif x < low:
        x = low
    return x


def within(x: int, limit: int) -> int:
    """x, clamped to +-limit."""
    if x > limit:
        x = limit
    elif x < -limit:
        x = -limit
    return x


def exceeds(x: int, bits: int) -> int:
    """0 if -2^bits <= x < 2^bits. Quicker than two comparisons. x + 2^bits < 2^31, and bits < 30."""
    return (x + (1 << bits)) >> (bits + 1)


def railed(x: int, bits: int = 29) -> int:
    """x, clamped to +-2^bits, with the bounds of `exceeds`."""
    if exceeds(x, bits):
        x = (1 << bits) * sign(x)
    return x


def boosted(x: int, boost: int, limit: int) -> int:
    """x << boost, saturating where x passes +-limit. limit << boost < 2^31."""
    return within(x, limit) << boost


def wide(x: int, q15: int) -> int:
    """x q15 / 2^15, exactly, in two halves. |q15| < 2^16, and the result is under 2^31 - 2^17."""
    return (x >> 15) * q15 + (((x & 0x7FFF) * q15) >> 15)


class Gain(Words):
    """mantissa / 2^shift, with |mantissa| < 2^15. From `fixed_point.gain`."""

    mantissa: SignedSetting
    shift: Setting


def times(k: Gain, x: int) -> int:
    """k x. |x| < 2^16, or twice that for each bit that the mantissa is short of 15."""
    return (x * k.mantissa) >> k.shift


def times_wide(k: Gain, x: int) -> int:
    """k x / 2^15, for any x that `wide` takes."""
    return wide(x, k.mantissa) >> k.shift


class BigGain(Gain):
    """A gain whose product might not fit a word. From `fixed_point.big_gain`."""

    boost: Setting
    limit: Setting


def times_big(k: BigGain, x: int) -> int:
    """As `times_wide`, times 2^boost. It saturates at the ceiling that the constructor gave."""
    return boosted(times_wide(k, x), k.boost, k.limit)


class Remainder(Words):
    carry: Carry


def portion(k: Remainder, x: int, q15: int) -> int:
    """x q15 / 2^15. The results add up to the exact sum, rounded down. |x| < 2^16, and 0 <= q15 <= 2^15."""
    product = x * q15 + k.carry
    k.carry = product & 0x7FFF
    return product >> 15


class Proportional(Words):
    """kp weight and kp, each at most 8,000. From `pid_coefficients.proportional`."""

    on_r: Gain
    on_y: Gain


def proportional(k: Proportional, r: int, y: int) -> int:
    """kp (weight r - y), in counts of u. |P| < 2^29 for r and y in counts."""
    return times(k.on_r, r) - times(k.on_y, y)
