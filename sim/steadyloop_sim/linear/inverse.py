"""A move's feed-forward gains, from the first terms of the plant's inverse.

    u = kv v + ka a + ks sign(v),    where 1 / G(s) = k0 + kv s + ka s^2 + ...

k0 is 0 for a plant that integrates, such as a motor's angle. Otherwise the law's integrator supplies k0 r.
"""

import numpy as np

from steadyloop_sim.linear.small_signal import NotLinear, small_signal
from steadyloop_sim.plants import DCMotor, Plant

_DIGITS = 5


def feed_forward(plant: Plant, dt: float, y: float, u_range: tuple[float, float]) -> dict[str, float]:
    """kv, ka and ks near the output `y`. The first two are 0 for a plant that has no such series."""
    gains = {"kv": 0.0, "ka": 0.0, "ks": 0.0}
    if isinstance(plant, DCMotor) and plant.output == "position":
        gains["ks"] = plant.coulomb * plant.r / plant.kt
    try:
        model = small_signal(plant, dt, y, u_range)
        # In powers of d = z - 1, since a move's v and a are differences: d x = move x + push u, read x = 1.
        system = np.block([[model.move, model.push[:, None]], [model.read, 0.0]])
        term, inputs = np.eye(len(system))[-1], []
        for _ in range(3):
            term = np.linalg.solve(system, term)
            inputs.append(float(term[-1]))
            term[-1] = 0
    except (NotLinear, np.linalg.LinAlgError):
        return gains
    lead = np.convolve(inputs, [1, model.delay, model.delay * (model.delay - 1) / 2])  # times z^delay
    gains |= {"kv": lead[1] * dt, "ka": lead[2] * dt**2}
    return {key: float(f"{value:.{_DIGITS}g}") for key, value in gains.items()}
