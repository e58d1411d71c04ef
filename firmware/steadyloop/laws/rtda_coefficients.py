"""RTD-A's settings. Its sums over the prediction horizon fold into three constants.

With p_i = 1 - a^i, the model's step response, and sums over i = 1 to N:

    G = sum(p) / sum(p^2) / gain,    CT = sum(p (1 - theta_t^i)) / sum(p),    CH = (1 - theta_r) (1 + CD)
    CD = sum(p c) / sum(p),    c_i = (1 - theta_d) / theta_d x (1 - (1 - theta_d)^(delay + i))
"""

from math import frexp, ldexp, log

from steadyloop.laws.fixed_point import at_most, big_gain, lag, number, rate, samples
from steadyloop.laws.fixed_point import gain as fixed_gain


def settings(
    gain: float,
    tau: float,
    delay: float,
    theta_r: float,
    theta_t: float,
    theta_d: float,
    theta_a: float,
    dt: float,
    scale: float,
) -> "list[int]":
    """The settings of kernels/rtda.py."""
    gain = at_most("gain", number("gain", gain) / scale, 8000)
    if abs(gain) < 1e-4:
        raise ValueError("gain is too small for this y_range and u_range")
    share = lag(dt, number("tau", tau, 1e-12))
    x_rate = rate("tau", share)
    late = samples("delay", delay, dt)
    g, ct, ch = fold(dt / tau, share, late, theta_r, theta_t, theta_d, theta_a)
    bits = 13 - frexp(abs(gain) + 2)[1]
    # Each product drops 15 bits by itself, which the gains here give back.
    return (
        [bits]
        + fixed_gain("gain", ldexp(gain, bits + 1), 15)
        + x_rate
        + rate("theta_r", 1 - theta_r)
        + rate("theta_t", 1 - theta_t)
        + fixed_gain("theta_t", ldexp(ct, bits + 3), 15)
        + big_gain("theta_r", ldexp(ch, 15), 15, 0, 0x30000000)
        + big_gain("tau", ldexp(g / gain, 27 - bits), 15, 0, 0x20000000)
        + [min(max(frexp(1 / (share * g))[1], 4), 16), late, late + 1]
    )


def fold(
    pace: float, share: float, late: int, theta_r: float, theta_t: float, theta_d: float, theta_a: float
) -> "tuple[float, float, float]":
    """G x gain, CT and CH, for dt / tau = `pace`, 1 - a = `share` and a delay of `late` samples."""
    for name, theta in (("theta_r", theta_r), ("theta_t", theta_t), ("theta_a", theta_a)):
        if number(name, theta, 0, 1) == 1:
            raise ValueError(f"{name} must be below 1")
    fade = max(number("theta_d", theta_d, 0, 1), 1e-12)  # At 0, c_i has the limit delay + i.
    n = round(1 - log(1 - theta_a) / pace)
    total, squares, _ = _sums(n, share, share)
    ct = _sums(n, share, 1 - theta_t)[1] / total
    faded = _sums(late, share, fade)[2]
    cd = (1 - fade) / fade * (faded + (1 - faded) * _sums(n, share, fade)[1] / total)
    return total / squares, ct, (1 - theta_r) * (1 + cd)


def _sums(n: int, p1: float, q1: float) -> "tuple[float, float, float]":
    """sum(p), sum(p q) and q_n, where p_i = 1 - (1 - p1)^i and q_i likewise.

    The closed forms cancel to nothing in single precision. This doubles the span instead, and only adds.
    """
    p = q = sum_p = sum_q = sum_pq = 0.0
    count = 0
    for bit in bin(n)[2:]:
        sum_pq += count * p * q + p * (1 - q) * sum_q + q * (1 - p) * sum_p + (1 - p) * (1 - q) * sum_pq
        sum_p += count * p + (1 - p) * sum_p
        sum_q += count * q + (1 - q) * sum_q
        p, q, count = p * (2 - p), q * (2 - q), 2 * count
        if bit == "1":
            p, q, count = p + (1 - p) * p1, q + (1 - q) * q1, count + 1
            sum_p, sum_q, sum_pq = sum_p + p, sum_q + q, sum_pq + p * q
    return sum_p, sum_pq, q
