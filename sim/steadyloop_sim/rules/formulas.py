"""Tuning rules for the model  gain * exp(-delay s) / (tau s + 1).

Below, K is the gain, L the delay and x = L/tau. docs/reference/rules.md gives each rule's source.
A rule that has no answer for a model raises InputError with the reason.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.rules.gains import Gains

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")
Coefficients = tuple[float, float, float, float, float, float]  # a1, b1, a2, b2, a3, b3

_NONE = math.inf  # the integral time of a controller without integral action
_MAX_RATIO = 1e9  # of delay to tau, either way
_ENDLESS = 1e7  # a lag this many times a loop's own time is an integrator to it

# K Kp = a1 x^b1,  Ti/tau = a2 + b2 x,  Td/tau = a3 x^b3: Jin and Son (2019), Eq. 13.
# Each criterion has Table 2 (x <= 0.9), then Table 3 (x >= 1).
JIN: dict[str, tuple[Coefficients, Coefficients]] = {
    "ISE": (
        (1.2886, -0.9182, 0.9217, 0.2375, 0.4302, 0.9645),
        (1.3362, -0.5488, 0.8419, 0.3190, 0.4137, 0.75),
    ),
    "IAE": (
        (1.0350, -0.9327, 0.9465, 0.1398, 0.3527, 0.9406),
        (1.0822, -0.5495, 0.8237, 0.2692, 0.3331, 0.6831),
    ),
    "ITAE": (
        (1.0019, -0.9457, 0.8723, 0.1848, 0.3401, 0.9799),
        (1.0093, -0.5198, 0.7813, 0.2781, 0.2878, 0.7317),
    ),
}

# The same, from  steadyloop rules --derive --law LAW --max-ms 1.6
_ROBUST: dict[str, tuple[Coefficients, Coefficients]] = {
    "pid": (
        (0.6911, -0.9540, 1.1475, 0.1664, 0.2189, 0.9577),
        (0.7818, -0.5290, 1.0521, 0.3324, 0.2495, 0.9460),
    ),
    "npid-jin": (
        (0.6744, -0.9653, 0.8212, 0.1211, 0.2477, 0.9797),
        (0.7984, -0.5976, 0.6412, 0.3319, 0.3872, 0.7644),
    ),
}

# (K Kp x, Ti, Td/L). Ti is in units of tau for setpoint changes and of L for loads.
_CHIEN_HRONES_RESWICK = {
    "setpoint": {
        0: {"P": (0.3, _NONE, 0.0), "PI": (0.35, 1.2, 0.0), "PID": (0.6, 1.0, 0.5)},
        20: {"P": (0.7, _NONE, 0.0), "PI": (0.6, 1.0, 0.0), "PID": (0.95, 1.4, 0.47)},
    },
    "load": {
        0: {"P": (0.3, _NONE, 0.0), "PI": (0.6, 4.0, 0.0), "PID": (0.95, 2.4, 0.42)},
        20: {"P": (0.7, _NONE, 0.0), "PI": (0.7, 2.3, 0.0), "PID": (1.2, 2.0, 0.42)},
    },
}

# (a0, a1, a2) of a0 exp(a1 z + a2 z^2), z = L/(L + tau), for K Kp x, Ti/L, Td/L and the setpoint weight.
_KAPPA_TAU = {
    1.4: {
        "PI": ((0.29, -2.7, 3.7), (8.9, -6.6, 3.0), (0.0, 0.0, 0.0), (0.81, 0.73, 1.9)),
        "PID": ((3.8, -8.4, 7.3), (5.2, -2.5, -1.4), (0.89, -0.37, -4.1), (0.40, 0.18, 2.8)),
    },
    2.0: {
        "PI": ((0.78, -4.1, 5.7), (8.9, -6.6, 3.0), (0.0, 0.0, 0.0), (0.44, 0.78, -0.45)),
        "PID": ((8.4, -9.6, 9.8), (3.2, -1.5, -0.93), (0.86, -1.9, -0.44), (0.22, 0.65, -0.051)),
    },
}


def ziegler_nichols(gain: float, tau: float, delay: float, *, terms: str = "PID") -> Gains:
    """The Ziegler-Nichols open-loop (reaction curve) rule. The other parameters are as in `ultimate_point`.

    Args:
        terms (text): "P", "PI" or "PID". Default: "PID".
    """
    x = _dividing_ratio(gain, tau, delay)
    table = {"P": (1.0, _NONE, 0.0), "PI": (0.9, 3.33, 0.0), "PID": (1.2, 2.0, 0.5)}
    kp, ti, td = _choose("terms", terms, table)
    return Gains.from_standard(kp / (gain * x), ti * delay, td * delay)


def ziegler_nichols_closed(ultimate_gain: float, ultimate_period: float, *, terms: str = "PID") -> Gains:
    """The Ziegler-Nichols closed-loop rule. The other parameters are as in `ziegler_nichols`.

    Args:
        ultimate_gain (u/y): From a relay test, or from `ultimate_point`.
        ultimate_period (s): The period of the oscillation at that gain.
    """
    if not (math.isfinite(ultimate_gain) and ultimate_gain != 0):
        raise InputError(f"ultimate_gain must be a finite number other than 0, not {ultimate_gain}")
    if not 0 < ultimate_period < math.inf:
        raise InputError(f"ultimate_period must be a finite time above 0, not {ultimate_period}")
    table = {"P": (0.5, _NONE, 0.0), "PI": (0.45, 1 / 1.2, 0.0), "PID": (0.6, 0.5, 0.125)}
    kp, ti, td = _choose("terms", terms, table)
    return Gains.from_standard(kp * ultimate_gain, ti * ultimate_period, td * ultimate_period)


def ultimate_point(gain: float, tau: float, delay: float) -> tuple[float, float]:
    """The ultimate gain and period of a FOPDT model: where its loop under P control just oscillates.

    Args:
        gain (y/u): The model's gain.
        tau (s): Its time constant.
        delay (s): Its dead time.
    """
    x = delay_ratio(gain, tau, delay)
    if x == 0:
        raise InputError("with no delay the loop never oscillates, so it has no ultimate gain")
    # With angle = omega L, the phase is -pi where angle + atan(angle/x) = pi.
    # Each pass cuts the error to a third or less.
    angle = math.pi / 2
    for _ in range(40):
        angle = math.pi - math.atan2(angle, x)
    return math.hypot(1, angle / x) / gain, 2 * math.pi * delay / angle


def cohen_coon(gain: float, tau: float, delay: float, *, terms: str = "PID") -> Gains:
    """The Cohen-Coon rule for quarter decay. The parameters are as in `ziegler_nichols`."""
    x = _dividing_ratio(gain, tau, delay)
    table = {
        "P": (1 + x / 3, _NONE, 0.0),
        "PI": (0.9 + x / 12, (30 + 3 * x) / (9 + 20 * x), 0.0),
        "PID": (4 / 3 + x / 4, (32 + 6 * x) / (13 + 8 * x), 4 / (11 + 2 * x)),
    }
    kp, ti, td = _choose("terms", terms, table)
    return Gains.from_standard(kp / (gain * x), ti * delay, td * delay)


def chien_hrones_reswick(
    gain: float, tau: float, delay: float, *, goal: str = "setpoint", overshoot: int = 0, terms: str = "PID"
) -> Gains:
    """The CHR rules for the fastest response. The other parameters are as in `ziegler_nichols`.

    Args:
        goal (text): "setpoint" or "load". Default: "setpoint".
        overshoot (%): 0 or 20. Default: 0.
    """
    x = _dividing_ratio(gain, tau, delay)
    table = _choose("overshoot", overshoot, _choose("goal", goal, _CHIEN_HRONES_RESWICK))
    kp, ti, td = _choose("terms", terms, table)
    return Gains.from_standard(
        kp / (gain * x), ti * (tau if goal.lower() == "setpoint" else delay), td * delay
    )


def kappa_tau(gain: float, tau: float, delay: float, *, ms: float = 1.4, terms: str = "PID") -> Gains:
    """Astrom and Hagglund's rule, with its setpoint weight. The other parameters are as in `ultimate_point`.

    Args:
        ms (ratio): The peak sensitivity: 1.4 or 2. Default: 1.4.
        terms (text): "PI" or "PID". Default: "PID".
    """
    x = _dividing_ratio(gain, tau, delay)
    z = x / (1 + x)
    fits = _choose("terms", terms, _choose("ms", ms, _KAPPA_TAU))
    kp, ti, td, weight = (a0 * math.exp(a1 * z + a2 * z * z) for a0, a1, a2 in fits)
    return Gains.from_standard(kp / (gain * x), ti * delay, td * delay, weight)


def simc(gain: float, tau: float, delay: float, *, closed_loop_tau: float | None = None) -> Gains:
    """Skogestad's SIMC rule for PI. The other parameters are as in `ultimate_point`.

    Args:
        closed_loop_tau (s): The closed-loop time constant, lambda. Default: the dead time.
    """
    delay_ratio(gain, tau, delay)
    if closed_loop_tau is None:
        if delay == 0:
            raise InputError("with no delay SIMC has no default speed: give closed_loop_tau")
        closed_loop_tau = delay
    elif not tau / _MAX_RATIO <= closed_loop_tau <= tau * _MAX_RATIO:
        raise InputError(
            f"closed_loop_tau must be above 0 and within a factor of {_MAX_RATIO:.0e} of tau, "
            f"not {closed_loop_tau}"
        )
    response_time = closed_loop_tau + delay
    return Gains.from_standard(tau / (gain * response_time), min(tau, 4 * response_time))


def tavakoli(gain: float, tau: float, delay: float, *, criterion: str = "IAE") -> Gains:
    """Tavakoli and Tavakoli's PID for a setpoint step. The other parameters are as in `ultimate_point`.

    Args:
        criterion (text): What to minimise: "ISE", "IAE" or "ITAE". Default: "IAE".
    """
    x = delay_ratio(gain, tau, delay)
    table = {
        "ISE": ((0.3 * x + 0.75) / (x + 0.05), 2.4 * delay / (x + 0.4), tau / 90),
        "IAE": (1 / (x + 0.2), delay * (0.3 * x + 1.2) / (x + 0.08), tau / 90),
        "ITAE": (0.8 / (x + 0.1), 0.3 * delay + tau, 0.06 * delay / (x + 0.04)),
    }
    kp, ti, td = _choose("criterion", criterion, table)
    if ti == 0:
        raise InputError("with no delay the rule's integral time is 0")
    return Gains.from_standard(kp / gain, ti, td)


def jin(gain: float, tau: float, delay: float, *, criterion: str = "IAE") -> Gains:
    """Jin and Son's gains for `JinNPID`. The parameters are as in `tavakoli`."""
    return equation_13(gain, tau, delay, _choose("criterion", criterion, JIN))


def robust(gain: float, tau: float, delay: float, *, law: str = "pid") -> Gains:
    """The least IAE after a setpoint step, with Ms at most 1.6.

    The other parameters are as in `ultimate_point`.

    Args:
        law (text): "pid" or "npid-jin". Default: "pid".
    """
    return equation_13(gain, tau, delay, _choose("law", law, _ROBUST))


def equation_13(gain: float, tau: float, delay: float, tables: Sequence[Coefficients]) -> Gains:
    """Jin and Son's form of rule, with the first of `tables` for x up to 0.9 and the last for x from 1."""
    x = _dividing_ratio(gain, tau, delay)
    short, long = (
        (a1 * x**b1, a2 + b2 * x, a3 * x**b3) for a1, b1, a2, b2, a3, b3 in (tables[0], tables[-1])
    )
    # The paper has no rule between 0.9 and 1: blend its two.
    share = min(max((x - 0.9) / 0.1, 0.0), 1.0)
    kp, ti, td = ((1 - share) * a + share * b for a, b in zip(short, long, strict=True))
    return Gains.from_standard(kp / gain, ti * tau, td * tau)


def gireesh_cohen_coon(gain: float, tau: float, delay: float) -> Gains:
    """Cohen-Coon PI as Gireesh and Sreenivasulu (2014) print it: the P rule's gain, the PI rule's Ti.

    The parameters are as in `ultimate_point`.
    """
    kp = cohen_coon(gain, tau, delay, terms="P").kp
    return Gains.from_standard(kp, cohen_coon(gain, tau, delay, terms="PI").standard().ti)


def gireesh_kappa_tau(gain: float, tau: float, delay: float) -> Gains:
    """Kappa-Tau PI for Ms = 2 as Gireesh and Sreenivasulu (2014) print it: 0.7 for 0.78, and no weight.

    The parameters are as in `ultimate_point`.
    """
    kp, ti, _ = kappa_tau(gain, tau, delay, ms=2.0, terms="PI").standard()
    return Gains.from_standard(kp * 0.7 / 0.78, ti)


def as_lag(slope: float, pace: float) -> tuple[float, float]:
    """The gain and the time constant of a slow lag that stands for an integrator.

    Args:
        slope (y/u/s): The integrator's gain.
        pace (s): A typical time of the loop, such as its dead time.
    """
    return slope * _ENDLESS * pace, _ENDLESS * pace


def delay_ratio(gain: float, tau: float, delay: float) -> float:
    """Check the model, and return L/tau."""
    if not 1e-30 <= abs(gain) <= 1e30:
        raise InputError(f"gain must be a number between 1e-30 and 1e30 in size, of either sign, not {gain}")
    if not 1e-30 <= tau <= 1e30:
        raise InputError(f"tau must be a time above 0 (1e-30 to 1e30), not {tau}")
    if not 0 <= delay < math.inf:
        raise InputError(f"delay must be a finite time of 0 or more, not {delay}")
    if delay and not 1 / _MAX_RATIO <= delay / tau <= _MAX_RATIO:
        raise InputError(
            f"delay = {delay} and tau = {tau} differ by more than a factor of {_MAX_RATIO:.0e}: "
            "give both in the same unit"
        )
    return delay / tau


def _dividing_ratio(gain: float, tau: float, delay: float) -> float:
    x = delay_ratio(gain, tau, delay)
    if x == 0:
        raise InputError("with no delay the rule's gain is infinite")
    return x


def _choose(name: str, key: _Key, table: Mapping[_Key, _Value]) -> _Value:
    for option, value in table.items():
        if option == key or (isinstance(key, str) and str(option).lower() == key.lower()):
            return value
    raise InputError(f"{name} must be one of {', '.join(map(repr, table))}, not {key!r}")
