"""TwoDOF's settings. Its model is a chain of sampled lags that matches the continuous one under a held input.

Each lag after the first chases a blend of the one before: (1 - b) x its old value + b x its new one.
That puts a zero at z = 1 - 1/b. A chain of n lags under a zero-order hold has n - 1 zeros, all real and
negative, so the right blends give its exact transfer function.
"""

from math import ldexp

from steadyloop.laws.fixed_point import at_most, big_gain, lag, number, numbers, rate, samples
from steadyloop.laws.pid_coefficients import pid, windup


def pid_pair(
    tracking: "tuple[float, ...]",
    rejection: "tuple[float, ...]",
    weight: float,
    tf: "float | None",
    kind: str,
    dt: float,
    scale: float,
) -> "list[int]":
    """TwoDOF's two `pid` blocks, and its `windup`."""
    gains = numbers("tracking", tracking, 3, 3)
    first = pid("tracking ", gains, weight, tf, dt, scale, 14)
    second = pid("rejection ", numbers("rejection", rejection, 3, 3), 1, tf, dt, scale, 14)
    return first + second + windup(kind, dt, *gains)


def model(gain: float, taus: "tuple[float, ...]", delay: float, dt: float, scale: float) -> "list[int]":
    """The settings of kernels/two_dof.py from `drive` on."""
    # Slowest first, so that a large input moves the first lag least.
    lags = sorted([number("taus", tau, 1e-12) for tau in numbers("taus", taus, 1, 4)], reverse=True)
    rates = [rate("taus", lag(dt, tau)) for tau in lags] + [[0, 0, 0]] * (4 - len(lags))
    gain = at_most("gain", number("gain", gain) / scale, 8000)
    if not gain:
        raise ValueError("gain must not be 0")
    # The first lag moves by share x gain x input, in Q6; the product drops 15 bits by itself.
    drive = big_gain("gain", ldexp(rates[0][0] * gain, 6 - rates[0][1]), 15, 0, 0x20000000)
    late = samples("delay", delay, dt)
    return (
        [drive[1], (1 << drive[1]) - 1, drive[0], drive[2], drive[3], len(lags)]
        + [words[k] for k in range(3) for words in rates]
        + [round(32768 * share) for share in (blends(dt, lags) + [0.0] * 4)[:4]]
        + [late, late + 1]
    )


def blends(dt: float, taus: "list[float]") -> "list[float]":
    """One b for each lag but the first. `taus` runs from slow to fast."""
    # The first samples of the pulse response, in small steps. Within a step an input is a ramp.
    steps = 16 if taus[0] > 8 * dt else 128
    shares = [lag(dt / steps, tau) for tau in taus]
    leads = [1 / s - steps * tau / dt if s > 0.01 else 0.5 + s / 12 for s, tau in zip(shares, taus)]
    states = [0.0] * len(taus)
    series = []
    for step in range(steps * len(taus) if len(taus) > 1 else 0):
        old = new = (step < steps) / shares[0]
        for k, state in enumerate(states):
            states[k] += shares[k] * (old + leads[k] * (new - old) - state)
            old, new = state, states[k]
        if step % steps == steps - 1:
            series.append(new)
    # Times the denominator, that is the numerator.
    for tau in taus:
        for k in range(len(series) - 1, 0, -1):
            series[k] -= (1 - lag(dt, tau)) * series[k - 1]
    found = []
    while len(series) > 1:
        # From 0, Newton's method walks down to the nearest zero. `rest` is the quotient without it.
        z = 0.0
        for _ in range(24):
            rest, value, slope = [], 0.0, 0.0
            for term in series:
                slope = slope * z + value
                value = value * z + term
                rest.append(value)
            if slope <= 0 or value <= slope * -z * 1e-6:
                break
            z -= value / slope
        found.append(1 / (1 - z))
        series = rest[:-1]
    return found
