"""Readings that a fit leaves out."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from steadyloop_sim.plants.base import Floats

Mask = NDArray[np.bool_]

_OUTLIER_SIGMAS = 6.0


def wild_readings(y: Floats) -> Mask:
    """Readings so far out that they would wreck the search. Any that the fit then bears out are let back."""
    smooth = median_filter(y, min(21, y.size // 8 * 2 + 1), mode="mirror")
    distance = np.abs(y - smooth)
    wild = distance > max(np.ptp(smooth) or np.inf, 3 * np.quantile(distance, 0.8))
    for flags, values in ((wild, y), (wild[::-1], y[::-1])):
        # At either end, so is the start of a fast response; but that joins the rest by degrees.
        run = int(np.argmin(flags))
        if run and abs(values[run] - values[run - 1]) < 3 * abs(values[run + 1] - values[run]):
            flags[:run] = False
    # A sensor that drops out repeats one value, such as 0 or -127, with a cliff on either side.
    starts = np.flatnonzero(np.diff(y, prepend=np.nan))
    cliffs = np.diff(y[starts], prepend=np.nan, append=np.nan)
    stuck = np.repeat(cliffs[:-1] * cliffs[1:] < -((np.ptp(smooth) / 4) ** 2), np.diff(starts, append=y.size))
    return wild | stuck if np.mean(stuck) < 0.15 and np.ptp(y[~(wild | stuck)]) else wild


def far_from(y: Floats, curve: Floats) -> Mask:
    """Readings far off the fit, that also leave or rejoin it abruptly. A smooth misfit is not an outlier."""
    residuals = y - curve
    size = np.abs(residuals)
    # For normal noise the 80th percentile is 1.28 sigma. Unlike the median, it is not zero for a coarse ADC.
    resolution = np.diff(np.unique(y)).min()
    limit = max(_OUTLIER_SIGMAS * np.quantile(size, 0.8) / 1.28, 2.5 * resolution, 0.05 * np.ptp(curve))
    far = size > limit
    edges = np.flatnonzero(np.diff(far, prepend=False, append=False))
    jumps = np.abs(np.diff(residuals, prepend=np.inf, append=np.inf))
    starts, ends = edges[::2], edges[1::2]
    abrupt = np.minimum(jumps[starts], jumps[ends]) > 0.5 * np.maximum(size[starts], size[ends - 1])
    far[far] = np.repeat(abrupt, ends - starts)
    return far
