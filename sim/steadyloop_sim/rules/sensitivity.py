"""Stability and maximum sensitivity of a PID on a first-order model, with the delay kept exact."""

import math

import numpy as np

from steadyloop_sim.rules.gains import Gains

_FILTER = 10  # the firmware's default derivative filter is Td/10
_FAST = 300.0  # radians of delay


def max_sensitivity(gains: Gains, gain: float, tau: float, delay: float, *, tau2: float = 0.0) -> float:
    """The peak sensitivity Ms, which is the peak of 1 / |1 + C P|; infinite if the loop is unstable.

    The other parameters are as in `ultimate_point`.

    Args:
        gains (Gains): The controller.
        tau2 (s): A second lag of the model. Default: 0.
    """
    kp, ti, td = gains.standard()
    times = [time for time in (tau, tau2, delay, ti, td, tau / abs(kp * gain)) if 0 < time < math.inf]
    slowest = 1e-3 * min(1.0, abs(kp * gain)) / max(times)
    omega = np.geomspace(slowest, 1e3 / min(times), 4000)
    if delay:
        omega = np.union1d(omega, np.arange(0.01, _FAST, 0.01) / delay)
    s = 1j * omega
    undelayed = (
        gain * kp * (1 + 1 / ti / s + td * s / (1 + td * s / _FILTER)) / (tau * s + 1) / (tau2 * s + 1)
    )

    # Above _FAST the delay turns the loop through every phase long before its size changes.
    fast = omega * delay >= _FAST
    largest = float(np.abs(undelayed[fast]).max(initial=0.0))
    distance = 1 + (undelayed * np.exp(-s * delay))[~fast]

    # Nyquist: the model is stable, so the loop is if 1 + C P ends up no whole turn from where it began.
    encircles = abs(np.unwrap(np.angle(distance))[-1]) > math.pi
    if encircles or largest >= 1 or kp * gain < 0:
        return math.inf
    return 1 / min(float(np.abs(distance).min()), 1 - largest)
