"""Parts with a memory of time: the lag, the filtered derivative and the delay line."""

from steadyloop.parts.arithmetic import Gain, boosted, exceeds, times
from steadyloop.parts.words import Carry, Format, Samples, Setting, Signed, Unsigned, Words


class Rate(Words):
    """A share from 0 to 1: mantissa / 2^(15 + shift). The mask is 2^shift - 1. From `fixed_point.rate`."""

    mantissa: Setting
    shift: Setting
    mask: Setting


class Lag(Rate):
    low: Carry
    high: Carry


def share(k: Lag, gap: int) -> int:
    """The share of `gap` that a lag closes in one sample: x += share(k, goal - x). |gap| <= 2^31 - 2^16.

    The results add up to the exact sum, rounded down, so the lag reaches its goal from either side.
    """
    low = (gap & 0x7FFF) * k.mantissa + k.low
    k.low = low & 0x7FFF
    high = (gap >> 15) * k.mantissa + (low >> 15) + k.high
    k.high = high & k.mask
    return high >> k.shift


class FineLag(Words):
    low: Carry
    high: Carry


def fine_share(k: FineLag, gap: int, q30: int) -> int:
    """As `share`, for a share that varies: Q30, 0 to 1. |gap| < 2^30 - 2^16."""
    gap_low, q_low = gap & 0x7FFF, q30 & 0x7FFF
    low = gap_low * q_low + k.low
    k.low = low & 0x7FFF
    high = (gap >> 15) * q_low + gap_low * (q30 >> 15) + (low >> 15) + k.high
    k.high = high & 0x7FFF
    return (gap >> 15) * (q30 >> 15) + (high >> 15)


class Derivative(Words):
    """kd s / (1 + tf s). `d` is the term / 2^boost. From `pid_coefficients.derivative`."""

    d: Signed
    kd: Gain
    boost: Format
    limit: Setting
    filter: Lag


def faded(k: Derivative) -> int:
    """The last sample's `d`, one sample later."""
    d = k.d
    return d - share(k.filter, d)


def derivative(k: Derivative, before: int, x: int, last_x: int) -> int:
    """The D term in counts of u, given `before = faded(k)`. Both x as for `times`. |D| <= 3 x 2^28.

    Both samples are scaled before they are subtracted. So no rounding builds up, and `d` stays within
    the 2^29 that one jump across the whole range gives, on top of what `forget_spike` lets by.
    """
    d = before + times(k.kd, x) - times(k.kd, last_x)
    k.d = d
    if k.boost:
        d = boosted(d, k.boost, k.limit)
    return d


def forget_spike(k: Derivative, bits: int = 28) -> None:
    """Drop a `d` beyond 2^bits. New gains, or an x that turns for ever, could pump it past any bound."""
    if exceeds(k.d, bits):
        k.d = 0


class DelayLine(Words):
    """A dead time. Declare it last: its settings are the delay in samples, and that plus 1."""

    head: Unsigned
    full: Unsigned
    rest: Unsigned  # stands in for the samples before the first, so that a start need not fill the line
    delay: Setting
    length: Setting
    samples: Samples


def delayed(k: DelayLine, x: int) -> int:
    """The x of `delay` samples ago. 0 <= x < 2^31."""
    head = k.head
    k.samples[head] = x
    at = head - k.delay
    if at >= 0:
        old = k.samples[at]
    elif k.full:
        old = k.samples[at + k.length]
    else:
        old = k.rest
    head += 1
    if head == k.length:
        head = 0
        k.full = 1
    k.head = head
    return old
