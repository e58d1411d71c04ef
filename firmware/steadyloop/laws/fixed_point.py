"""From a constructor's floats to a kernel's words. See docs/internals/numbers.md.

No word is ever negative, because viper on a 64-bit host reads a word without its sign. A signed value
is stored plus `_BIAS`.
"""

from array import array
from math import expm1, frexp, ldexp

from steadyloop.laws.base import IntegerLaw, Law
from steadyloop.laws.checks import flag, number, numbers
from steadyloop.unloading import settle
from steadyloop.viper import const

_BIAS = const(0x3F000000)


def units(law: Law, dt: float, y_range: "tuple[float, float]", u_range: "tuple[float, float]") -> float:
    """Give `law` its three common keywords. Returns the factor that scales a gain to counts."""
    law.dt = number("dt", dt, 1e-9)
    spans = []
    for name, values in (("y_range", y_range), ("u_range", u_range)):
        low, high = numbers(name, values, 2, 2)
        if low >= high:
            raise ValueError(f"{name} must run from low to high, not {values!r}")
        setattr(law, name, (low, high))
        spans.append(high - low)
    return spans[0] / spans[1]


def build(
    law: IntegerLaw,
    settings: "list[int]",
    slew: "float | None" = None,
    deadband: float = 0.0,
    wrap: bool = False,
) -> None:
    """Give `law` its words, and start it. `settings` are in the order in which its state declares them."""
    _, _, first, extras, line, head = law._layout[:6]
    if len(settings) != extras - first:
        raise ValueError(
            f"settings must be {extras - first} words, as the state declares, not {len(settings)}"
        )
    y_span, u_span = law.y_range[1] - law.y_range[0], law.u_range[1] - law.u_range[0]
    options = [0, 0, round(number("deadband", deadband, 0, y_span / 2) / y_span * 65535), flag("wrap", wrap)]
    if slew is not None:
        most = min(number("slew", slew, 1e-30) * law.dt / u_span, 1) * 65535
        options[:2] = divmod(whole("slew", ldexp(most, 29)) + (1 << 29), 1 << 29)
    w = array("i", [0] * first + settings + [0, 65535, _BIAS, int(any(options))] + options)
    law._finish(w + array("i", bytes(4 * (line - len(w) + (settings[-1] if head else 0)))))
    law.reset()
    settle()


def samples(name: str, time: float, dt: float) -> int:
    """A dead time as the nearest whole number of samples, which is how the laws define it."""
    return round(number(name, time, 0, 100000 * dt) / dt)


def at_most(name: str, value: float, most: float) -> float:
    """Refuse a gain, already scaled to counts, that could overflow a kernel."""
    if not abs(value) <= most:
        raise ValueError(
            f"{name} is {abs(value) / most:.4g} times too large for this dt, y_range and u_range"
        )
    return value


def whole(name: str, value: float) -> int:
    """The nearest integer, if that is within 0.1 %."""
    nearest = round(value)
    if abs(nearest - value) > abs(value) / 1000:
        raise ValueError(f"{name} is too small to hold to 0.1 % with this dt, y_range and u_range")
    return nearest


def gain(name: str, value: float, bits: int, most_shift: int = 30) -> "list[int]":
    """[mantissa + _BIAS, shift]: value = mantissa / 2^shift, and |mantissa| < 2^bits."""
    shift = min(bits - frexp(value * 1.0002)[1], most_shift)  # The margin leaves room to round up.
    return [whole(name, ldexp(value, shift)) + _BIAS, shift]


def signed(value: int) -> int:
    """The word for a `SignedSetting`."""
    return value + _BIAS


def big_gain(name: str, value: float, bits: int, least_shift: int, ceiling: int) -> "list[int]":
    """[mantissa + _BIAS, shift, boost, limit], for a gain whose product might not fit a word.

    The kernel multiplies, shifts right, clamps to +-limit and only then shifts left by `boost`.
    So the result saturates at `ceiling` and never wraps.
    """
    mantissa, shift = gain(name, at_most(name, value, ldexp(1, bits - least_shift + 26)), bits)
    boost = max(least_shift - shift, 0)
    return [mantissa, shift + boost, boost, ceiling >> boost]


def rate(name: str, share: float) -> "list[int]":
    """[mantissa, shift, mask]: a filter's share, 0 to 1, is mantissa / 2^(15 + shift)."""
    shift = min(max(-1 - frexp(share)[1], 0), 30)
    return [whole(name, ldexp(share, 15 + shift)), shift, (1 << shift) - 1]


def lag(dt: float, tau: float) -> float:
    """The share of a gap that a lag closes in one sample. 1 - exp() would lose its digits on a board."""
    return -expm1(-dt / tau) if tau * 40 > dt else 1.0
