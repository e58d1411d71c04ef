"""Klipper's heater check, written from the `verify_heater` section of its Config_Reference.md.

Once a second, a temperature within `hysteresis` of the target, or above it, clears an error counter. A lower
one adds its shortfall, and the heater is shut down when the counter passes `max_error`. While the heater is
on its way to a new target, the counter is cleared as long as it gains `heating_gain` in each
`check_gain_time`. A temperature outside `min_temp` to `max_temp` shuts it down at once.
"""

MAX_ERROR, HYSTERESIS, HEATING_GAIN = 120, 5, 2  # its defaults
CHECK_GAIN_TIME = 60  # its default for a bed. The 20 s for a hot end is less than this one's dead time.


def shutdown(run, limits):
    """When the check would end a run that had no guard, or None. `limits` are min_temp and max_temp."""
    every = max(round(1 / run.scenario.dt), 1)
    counter, target, mark = 0.0, None, None  # The mark is a time and a temperature, while it heats.
    for t, r, y in zip(*(column[::every].tolist() for column in (run.t, run.r, run.measured)), strict=True):
        if not limits[0] <= y <= limits[1]:
            return t
        shortfall = r - HYSTERESIS - y
        if shortfall <= 0:
            counter, mark = 0.0, None
        else:
            counter += shortfall * every * run.scenario.dt
            if (r != target and not mark) or (mark and y >= mark[1] + HEATING_GAIN):
                counter, mark = 0.0, (t, y)
            elif mark and t - mark[0] > CHECK_GAIN_TIME:
                mark = None
            if not mark and counter > MAX_ERROR:
                return t
        target = r
    return None
