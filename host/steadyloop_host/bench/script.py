"""The inputs that every controller is timed on, and the designs of the laws."""

import math
from typing import NamedTuple

from steadyloop_sim.laws import RECORDS

DESIGNS = {name: law.gains for name, law in RECORDS.items()}
# The same with ten times the dead time, and for RTD-A ten times the horizon.
TENFOLD = {name: law.gains | law.tenfold for name, law in RECORDS.items() if law.tenfold}


class Sample(NamedTuple):
    """A setpoint and a measurement, in counts. `after` is what comes just before the step, if anything."""

    r: int
    y: int
    after: str = ""  # "start", "resume" or "adopt"


def _samples() -> list[Sample]:
    """Settled, a small step, a step that saturates each way, and a disturbance that grows and fades."""
    samples = [Sample(32_768, 32_768, "start")]
    y = 32_768.0
    for r, count, upset in (
        (32_768, 12, 0),
        (37_000, 18, 0),
        (64_000, 20, 0),
        (2_000, 24, 0),
        (32_768, 14, 0),
        (32_768, 12, 9_000),
    ):
        for k in range(count):
            y += 0.3 * (r - y) if k > 3 else 0  # The plant has a dead time.
            noise = len(samples) * 5 % 7 - 3
            samples.append(Sample(r, round(y + upset * math.sin(math.pi * k / count)) + noise))
    return samples


SAMPLES = _samples()  # the first step, and a hundred more
# The firmware's laws also get each sort of hand-over, settled and saturated, and counts out of range.
LAW_SAMPLES = [
    *SAMPLES,
    *(Sample(32_768, y, after) for y in (32_700, 100, 65_400) for after in ("resume", "adopt")),
    Sample(32_768, -5),
    Sample(70_000, -5),
]
