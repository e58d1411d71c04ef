"""The settings of the P, I and D terms, as the parts of the same names read them."""

from math import sqrt

from steadyloop.laws.fixed_point import at_most, big_gain, flag, gain, lag, number, rate


def integral(name: str, per_sample: float, bits: int = 14) -> "list[int]":
    """[mantissa + _BIAS, shift, mask, shift, mask]: the integrator grows by `per_sample` x its input.

    The shift is split in two, each part with a carry, so that nothing is lost however small the gain.
    """
    mantissa, shift = gain(name, per_sample, bits, 46)
    first = min(shift, 16)
    return [mantissa, first, (1 << first) - 1, shift - first, (1 << shift - first) - 1]


def windup(kind: str, dt: float, kp: float, ki: float, kd: float) -> "list[int]":
    """[conditional, on, a `rate`]: the share of the excess that back-calculation takes off in a sample."""
    if kind not in ("conditional", "back-calculation", "none"):
        raise ValueError(f'anti_windup must be "conditional", "back-calculation" or "none", not {kind!r}')
    share = 0.0
    if kind == "conditional" and abs(ki * dt) > abs(kp) * 1e-9:
        share = lag(dt, abs(kp / ki))  # It tracks only a feed that is cut off, and a hand-over's offset.
    if kind == "back-calculation" and ki:
        # The tracking time is sqrt(Ti Td), or Ti for a PI law.
        share = lag(dt, sqrt(abs(kd / ki)) if kd else abs(kp / ki))
    return [int(kind == "conditional"), int(kind != "none")] + rate("anti_windup", share)


def proportional(name: str, kp: float, weight: float = 1.0, bits: int = 15) -> "list[int]":
    """A `gain` for r and one for y. `kp` is scaled to counts."""
    on_y = gain(name, at_most(name, kp, 8000), bits)
    return gain("weight", at_most("weight", number("weight", weight, 0) * kp, 8000), bits) + on_y


def derivative(
    name: str, kd: float, tf: float, dt: float, bits: int = 15, tf_name: str = "tf"
) -> "list[int]":
    """A `big_gain`, and its filter's `rate`. `kd` is scaled to counts."""
    share = lag(dt, number("tf", tf, 0)) if kd else 1.0
    return big_gain(name, kd * share / dt, bits, 3, 0x30000000 if bits == 15 else 0x20000000) + rate(
        tf_name, share
    )


def pid(
    prefix: str,
    gains: "list[float]",
    weight: float,
    tf: "float | None",
    dt: float,
    scale: float,
    bits: int = 15,
) -> "list[int]":
    """An `integral`, a `proportional` and a `derivative`.

    With `bits` at 15 the inputs are counts; at 14 they may lie half a span outside the range.
    """
    kp, ki, kd = gains
    tf_name = prefix + "kd" if tf is None else "tf"
    if tf is None:
        tf = abs(kd / kp) / 10 if kp else 0
    p = proportional(prefix + "kp", kp * scale, weight, bits)
    # The trapezoid adds two errors, so the gain is halved and the mantissa is a bit shorter.
    area = at_most(prefix + "ki", ki * dt * scale, 4000 if bits == 15 else 2000) / 2
    return (
        integral(prefix + "ki", area, bits - 1)
        + p
        + derivative(prefix + "kd", kd * scale, tf, dt, bits, tf_name)
    )


def plain_pid(
    kp: float,
    ki: float,
    kd: float,
    tf: "float | None",
    weight: float,
    kick: bool,
    kind: str,
    wrap: bool,
    dt: float,
    scale: float,
) -> "list[int]":
    """The settings that PID and JinNPID share: a `pid`, the kick and a `windup`."""
    gains = [number("kp", kp), number("ki", ki), number("kd", kd)]
    words = pid("", gains, weight, tf, dt, scale)
    if wrap and weight != 1:
        raise ValueError("weight must be 1 with wrap, since a circle has no zero to weigh a setpoint from")
    return words + [flag("kick", kick)] + windup(kind, dt, *gains)
