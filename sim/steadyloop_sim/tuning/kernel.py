"""The closed loop in machine code: what `Rig.sample`, the loop's sample and `Rig.apply` do, over arrays."""

import functools
import math
from typing import Any

from numba import boolean, float64, int32, int64, types

from steadyloop import from_counts
from steadyloop.devices.slow_pwm import SlowPWM
from steadyloop.generated.sample_words import MANUAL, TRIPPED
from steadyloop.generated.take import take
from steadyloop_sim.plants.base import Vector
from steadyloop_sim.scenario.timeline import read_counts, wrapped
from steadyloop_sim.tuning import jit

# `kernel_for` supplies these: a law, the law that a schedule drives, and a plant's two functions;
# then the relay's, for a loop that has one.
Law: Any = None
Driven: Any = None
advance: Any = None
output: Any = None
switch: Any = None
Sample = jit.Sample

_FLOATS = float64[::1]
_SIGNATURE = (
    *(int64, int64, types.UniTuple(int32[::1], 5), _FLOATS, int64),
    types.UniTuple(_FLOATS, 5),
    types.Tuple((int64[::1], *[_FLOATS] * 5, boolean[::1])),
    types.Tuple((*[float64] * 9, int64, boolean)),
)


@functools.cache
def kernel_for(law: Any, driven: Any, advance: Any, output: Any, switched: bool) -> Any:
    """`close_loop`, compiled with one law and one plant."""
    laws = {"Law": jit.as_tuple(law), "Driven": jit.as_tuple(driven)}
    switch = SlowPWM.switch if switched else _no_switch
    return jit.specialised(close_loop, _SIGNATURE, **laws, advance=advance, output=output, switch=switch)


def _no_switch(relay: Any, u: int) -> int:
    return 0


def close_loop(
    first: int, end: int, words: Any, p: Vector, delay: int, run: Any, timeline: Any, rig: Any
) -> int:
    """Run samples `first` to `end`. Returns the sample reached, which is earlier if the plant diverged.

    `y[first]` is given. From call to call, `held` carries the last reading, the last u delivered, and the
    sample at which the guard tripped, or -1.
    """
    w, driven_w, guard_w, relay_w, sample_w = words
    x, y, u, line, held = run
    r_counts, sensor_gain, sensor_error, actuator_gain, load, manual, stuck = timeline
    dt, u0, safe, y_low, y_high, u_low, u_high, finite_low, finite_high, bits, wraps = rig
    law, guard, relay = Law(w, Driven(driven_w, None)), Driven(guard_w, None), Driven(relay_w, None)
    sample = Sample(sample_w, sample_w, guard_w, law, guard)
    reading, delivered, tripped = int(held[0]), held[1], int(held[2])

    for k in range(first, end):
        if not math.isnan(sensor_error[k]):
            sensed = sensor_gain[k] * y[k] + sensor_error[k]
            reading = read_counts(wrapped(sensed, y_low, y_high) if wraps else sensed, y_low, y_high, bits)
        automatic = math.isnan(manual[k])
        answer = take(sample, r_counts[k] if automatic else MANUAL, reading)
        if answer & TRIPPED and tripped < 0:
            held[2] = tripped = k
        driving = u[k] = (
            safe
            if tripped >= 0
            else from_counts(answer & 0xFFFF, (u_low, u_high))
            if automatic
            else manual[k]
        )
        if len(relay_w):
            counts = read_counts(driving, u_low, u_high, 16)
            driving = u_high if (counts == 65535 if tripped >= 0 else switch(relay, counts)) else u_low
        if not stuck[k]:
            delivered = driving
        line[k] = actuator_gain[k] * delivered + load[k]
        advance(x, p, line[k - delay] if k >= delay else u0, dt)
        y[k + 1] = output(x, p)
        if not finite_low <= y[k + 1] <= finite_high:
            return k + 1
    held[0], held[1] = reading, delivered
    return end
