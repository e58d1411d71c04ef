"""The settings of the laws that follow a curve of the error."""

from math import ceil, erf, exp, expm1, frexp, ldexp

from steadyloop.laws.fixed_point import at_most, gain, number, signed, whole
from steadyloop.laws.pid_coefficients import integral, windup


def lee(
    gains: "list[float]",
    b: float,
    n: float,
    kind: str,
    dt: float,
    y_range: "tuple[float, float]",
    scale: float,
    unit: float = 1.0,
) -> "list[int]":
    """The settings of kernels/npid.py. `gains` is [a1, a2, c1, c2]."""
    sign, a1, a2, c1, c2 = _unsigned(gains)
    bits = 11 - frexp(number("n", n, 1, 500) + 0.5)[1]
    reach, width = _grid(1.7, y_range, unit)
    curve = [-expm1(-4 * (k * width) ** 2) for k in range(65)]
    kp = _varying(("a1", "a2"), a1 * scale, a2 * scale, 30, 8000)
    paces = [-dt * n * (a1 + a2 * f) for f in curve]
    shares = []
    for name, rise in (("c1", 0), ("c2", c2)):
        # With Kd at 0 there is no derivative: the filter follows e at once.
        shares += [
            int(0.5 - expm1(pace / (c1 + rise * f)) * 0x40000000) if c1 + rise * f else 1 << 30
            for pace, f in zip(paces, curve)
        ]
        if shares[-1] < 500:
            raise ValueError(f"{name} is too large for a1, a2 and dt: its filter would not move")
    return (
        [signed(int(sign)), 1 << bits, whole("n", n * (1 << bits))]
        + reach
        + kp[:3]
        + _shifts(bits - kp[3], 0x3F000000)
        + integral("b", at_most("b", number("b", b) * sign * dt * scale, 4000) / 2)
        + windup(kind, dt, a1, b, c1)
        + [int(f * 32768 + 0.5) for f in curve]
        + shares
    )


def korkmaz(
    gains: "list[float]",
    b: float,
    kind: str,
    dt: float,
    y_range: "tuple[float, float]",
    scale: float,
    unit: float = 1.0,
) -> "list[int]":
    """The settings of kernels/korkmaz.py. `gains` is [a1, a2, c1, c2]."""
    sign, a1, a2, c1, c2 = _unsigned(gains)
    reach, width = _grid(3.1, y_range, unit)
    kp = _varying(("a1", "a2"), a1 * scale, a2 * scale, 30, 8000)
    kd = _varying(("c1", "c2"), c1 * scale / dt, c2 * scale / dt, 29, 1e9)
    return (
        [signed(int(sign))]
        + reach
        + kp[:3]
        + [15 - kp[3]]
        + kd[:3]
        + _shifts(14 - kd[3], 0x30000000)
        + integral("b", at_most("b", number("b", b) * sign * dt * scale, 4000) / 2)
        + windup(kind, dt, a1, b, c1)
        + [int(erf(k * width) * 32768 + 0.5) for k in range(65)]
    )


def bell(width: "float | None", y_range: "tuple[float, float]") -> "list[int]":
    """The settings of kernels/jin.py from `first_width` on."""
    first = 0
    if width is not None:
        spans = abs(number("width", width)) / (y_range[1] - y_range[0])
        first = whole("width", at_most("width", spans, 1000) * 65535 * 16)
        if not first:
            raise ValueError("width must not be 0")
    return [first] + [round(32768 * exp(-k * k / 512)) for k in range(77)]


def chen(eta: float, m: float, dt: float, y_range: "tuple[float, float]") -> "list[int]":
    """The settings of kernels/chen.py."""
    kp = number("m", m) / 2 * (y_range[1] - y_range[0]) * (32768 / 65535)
    return (
        gain("m", at_most("m", kp, 8000), 15)
        + integral("eta", at_most("eta", number("eta", eta, 0) * abs(m) * dt * kp, 4000))
        + [round((1 << 21) / (1 + exp(k / 16))) for k in range(193)]
    )


def _unsigned(gains: "list[float]") -> "list[float]":
    """[sign, |a1|, |a2|, |c1|, |c2|]. All four negative is reverse action."""
    sign = 0
    for name, value in zip(("a1", "a2", "c1", "c2"), gains):
        if number(name, value) * sign < 0:
            raise ValueError(f"{name} must have the same sign as the rest of a1, a2, c1 and c2")
        if value:
            sign = 1 if value > 0 else -1
    return [sign or 1.0] + [abs(value) for value in gains]


def _grid(reach: float, y_range: "tuple[float, float]", unit: float) -> "tuple[list[int], float]":
    """Lay 64 segments over errors from 0 to `reach` times `unit`, past which the curve is flat.

    Returns the words [reach in counts, scale], and a segment's width over `unit`. For an error up to
    the reach, |e| x scale has the segment in bits 24 to 29 and the position within it below.
    """
    count = (y_range[1] - y_range[0]) / 65535 / number("scale", unit, 1e-30)
    counts = min(ceil(reach / count), 65535)
    scale = 0x3FFFFFFF // counts
    return [counts, scale], count * (1 << 24) / scale


def _varying(names: "tuple[str, str]", low: float, rise: float, bits: int, most: float) -> "list[int]":
    """[low, top of rise, lower 15 bits of rise, exponent]: low + rise x f, times 2^(bits - exponent)."""
    at_most(names[rise > low], low + rise, most)
    exponent = max(frexp((low + rise) * 1.0002)[1], -14)
    part = whole(names[1], ldexp(rise, bits - exponent))
    return [whole(names[0], ldexp(low, bits - exponent)), part >> 15, part & 0x7FFF, exponent]


def _shifts(right: int, ceiling: int) -> "list[int]":
    """[shift, boost, limit] that divide by 2^right. If it is negative, the result saturates at `ceiling`."""
    boost = max(-right, 0)
    return [min(right + boost, 30), boost, ceiling >> boost]
