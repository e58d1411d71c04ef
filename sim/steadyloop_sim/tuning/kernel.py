"""The closed loop in machine code: what `Rig.sample`, the loop's sample and `Rig.apply` do, over arrays."""

import collections
import functools
import math
from typing import Any

from numba import boolean, float64, int32, int64, types

from steadyloop import from_counts
from steadyloop.generated import move_words
from steadyloop.generated.sample_words import MANUAL, OPTIONS, OWN, STEERED, TRIPPED, R
from steadyloop.generated.take import take
from steadyloop.parts.words import BIAS
from steadyloop_sim.plants.base import Vector
from steadyloop_sim.scenario.sensing import aged, read_counts, reading
from steadyloop_sim.tuning import jit

# `kernel_for` supplies these: a law, the law that a schedule drives, and a plant's two functions;
# then the actuator's, if it has one; and what makes a profile's `self` or a move's.
Law: Any = None
Driven: Any = None
advance: Any = None
output: Any = None
deliver: Any = None
steering: Any = None
Sample, Steering = jit.Sample, jit.Steering
Device = collections.namedtuple("Device", "w heat cool")  # what `self` is to an actuator
Side = collections.namedtuple("Side", "w")

_FLOATS = float64[::1]
_MOVE_R, _HALF = move_words.R, move_words.HALF
_SIGNATURE = (
    *(int64, int64, types.UniTuple(int32[::1], 11), _FLOATS, int64),
    types.UniTuple(_FLOATS, 6),
    types.Tuple((int64[::1], *[_FLOATS] * 5, boolean[::1])),
    types.UniTuple(float64, 7),
    types.Tuple((float64, _FLOATS, types.Tuple((*[float64] * 6, int64, boolean)))),
)


@functools.cache
def kernel_for(law: Any, driven: Any, advance: Any, output: Any, deliver: Any, steered: bool) -> Any:
    """`close_loop`, compiled with one law, one plant and one kind of actuator."""
    laws = {"Law": jit.as_tuple(law), "Driven": jit.as_tuple(driven)}
    parts = {"advance": advance, "output": output, "deliver": deliver or _unused}
    parts["steering"] = _steering if steered else _no_steering
    return jit.specialised(close_loop, _SIGNATURE, **laws, **parts)


def _unused(device: Any, u: int, low: float, high: float) -> float:
    return 0.0


def _steering(w: Any, sample: Any, rows: Any, law_w: Any, feeds: Any) -> Any:
    return Steering(w, sample, rows, law_w, feeds)


def _no_steering(w: Any, sample: Any, rows: Any, law_w: Any, feeds: Any) -> None:
    return None


def close_loop(
    first: int, end: int, words: Any, p: Vector, delay: int, run: Any, timeline: Any, rig: Any, sensor: Any
) -> int:
    """Run samples `first` to `end`. Returns the sample reached, which is earlier if the plant diverged.

    `y[first]` is given. From call to call, `held` carries the last reading, the last u delivered, and the
    sample at which the guard tripped, or -1. With a move's words, the sample keeps its own setpoint and
    mode, and `r_counts` is written.
    """
    w, driven_w, guard_w, sample_w, device_w, heat_w, cool_w, profile_w, rows, move_w, feeds = words
    x, y, u, line, held, carry = run
    r_counts, sensor_gain, sensor_error, actuator_gain, load, manual, stuck = timeline
    dt, u0, safe, u_low, u_high, finite_low, finite_high = rig
    age, levels, converter = sensor
    law, guard = Law(w, Driven(driven_w, None)), Driven(guard_w, None)
    device = Device(device_w, Side(heat_w), Side(cool_w))
    profile, move = steering(profile_w, sample_w, rows, w, feeds), steering(move_w, sample_w, rows, w, feeds)
    sample = Sample(sample_w, sample_w, guard_w, law, guard, profile, move)
    counts, delivered, tripped = int(held[0]), held[1], int(held[2])

    for k in range(first, end):
        if not math.isnan(sensor_error[k]):
            counts = reading(sensor_gain[k] * aged(y, k, age) + sensor_error[k], carry, levels, converter)
        automatic = math.isnan(manual[k])
        r, steered = sample_w[R], sample_w[OPTIONS] & STEERED
        answer = take(sample, OWN if len(move_w) else r_counts[k] if automatic else MANUAL, counts)
        if len(move_w):
            r_counts[k] = move_w[_MOVE_R] - BIAS if move_w[_HALF] else sample_w[R] if steered else r
        if answer & TRIPPED and tripped < 0:
            held[2] = tripped = k
        driving = u[k] = (
            safe
            if tripped >= 0
            else from_counts(answer & 0xFFFF, (u_low, u_high))
            if automatic
            else manual[k]
        )
        if len(device_w) and tripped < 0:
            driving = deliver(device, read_counts(driving, u_low, u_high, 16), u_low, u_high)
        if not stuck[k]:
            delivered = driving
        line[k] = actuator_gain[k] * delivered + load[k]
        advance(x, p, line[k - delay] if k >= delay else u0, dt)
        y[k + 1] = output(x, p)
        if not finite_low <= y[k + 1] <= finite_high:
            return k + 1
    held[0], held[1] = counts, delivered
    return end
