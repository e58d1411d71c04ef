"""The closed loop in machine code: what `Rig.sample`, the loop's sample and `Rig.apply` do, over arrays."""

import collections
import functools
import math
from typing import Any

from numba import boolean, float64, int32, int64, types

from steadyloop import from_counts
from steadyloop.generated.sample_words import MANUAL, TRIPPED
from steadyloop.generated.take import take
from steadyloop_sim.plants.base import Vector
from steadyloop_sim.scenario.sensing import aged, read_counts, reading
from steadyloop_sim.tuning import jit

# `kernel_for` supplies these: a law, the law that a schedule drives, and a plant's two functions;
# then the actuator's, if it has one.
Law: Any = None
Driven: Any = None
advance: Any = None
output: Any = None
deliver: Any = None
Sample = jit.Sample
Device = collections.namedtuple("Device", "w heat cool")  # what `self` is to an actuator
Side = collections.namedtuple("Side", "w")

_FLOATS = float64[::1]
_SIGNATURE = (
    *(int64, int64, types.UniTuple(int32[::1], 7), _FLOATS, int64),
    types.UniTuple(_FLOATS, 6),
    types.Tuple((int64[::1], *[_FLOATS] * 5, boolean[::1])),
    types.UniTuple(float64, 7),
    types.Tuple((float64, _FLOATS, types.Tuple((*[float64] * 6, int64, boolean)))),
)


@functools.cache
def kernel_for(law: Any, driven: Any, advance: Any, output: Any, deliver: Any) -> Any:
    """`close_loop`, compiled with one law, one plant and one kind of actuator."""
    laws = {"Law": jit.as_tuple(law), "Driven": jit.as_tuple(driven)}
    parts = {"advance": advance, "output": output, "deliver": deliver or _unused}
    return jit.specialised(close_loop, _SIGNATURE, **laws, **parts)


def _unused(device: Any, u: int, low: float, high: float) -> float:
    return 0.0


def close_loop(
    first: int, end: int, words: Any, p: Vector, delay: int, run: Any, timeline: Any, rig: Any, sensor: Any
) -> int:
    """Run samples `first` to `end`. Returns the sample reached, which is earlier if the plant diverged.

    `y[first]` is given. From call to call, `held` carries the last reading, the last u delivered, and the
    sample at which the guard tripped, or -1.
    """
    w, driven_w, guard_w, sample_w, device_w, heat_w, cool_w = words
    x, y, u, line, held, carry = run
    r_counts, sensor_gain, sensor_error, actuator_gain, load, manual, stuck = timeline
    dt, u0, safe, u_low, u_high, finite_low, finite_high = rig
    age, levels, converter = sensor
    law, guard = Law(w, Driven(driven_w, None)), Driven(guard_w, None)
    device = Device(device_w, Side(heat_w), Side(cool_w))
    sample = Sample(sample_w, sample_w, guard_w, law, guard)
    counts, delivered, tripped = int(held[0]), held[1], int(held[2])

    for k in range(first, end):
        if not math.isnan(sensor_error[k]):
            counts = reading(sensor_gain[k] * aged(y, k, age) + sensor_error[k], carry, levels, converter)
        automatic = math.isnan(manual[k])
        answer = take(sample, r_counts[k] if automatic else MANUAL, counts)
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
