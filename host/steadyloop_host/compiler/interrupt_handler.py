"""One sample of a FastLoop, as flat functions. They have a meaning only once compiled.

`check`, `advance_ramp`, `compare` and `stop` are the firmware's own viper methods, compiled in.
"""

from steadyloop.loops.base import _LEFT, _MANUAL, _OVERRUNS, _PERIOD, _PERIODS, _R, _RUNNING, _U, _Y
from steadyloop.loops.fast_sampler import (
    _ADC,
    _BEHIND,
    _BEHIND_AT,
    _BIT,
    _CC,
    _CONVERT,
    _CS,
    _DUE,
    _FAULT,
    _GUARD,
    _INTR,
    _LAST,
    _LAW,
    _LOOP,
    _MICROSECONDS,
    _PWM_BASE,
    _RESULT,
    _RING,
    _SAFE,
    _SLICE,
    _TAKEN,
    _TOO_SLOW,
    _TOP,
)
from steadyloop.viper import ptr16, ptr32
from steadyloop_host.compiler.intrinsics import call, cold, here, stack, uint, volatile32

_WATCHED = 0x1F7209  # of the ADC's CS: RROBIN, AINSEL, ERR, START_MANY and EN
_CALL_SLOT = 5  # the word of a step's type that MicroPython calls: see glue.py
_MOST_BEHIND = 8
_MASK = 0x3FFFFFFF  # Any larger integer would allocate when Python reads it.

check = advance_ramp = compare = stop = call


def handler() -> None:
    # Rounded, since the emulator enters a handler with the low bit of pc still set.
    h = ptr32(ptr32(here() + 1 & ~3)[-1])
    slices = volatile32(_PWM_BASE + 4 * _INTR)
    slices[0] = 0xFF  # Only this slice may interrupt.
    w = ptr32(h[_LOOP])
    late = volatile32(_MICROSECONDS)[0] - h[_DUE]
    if uint(late) >= w[_PERIOD] and not catch_up(h, w, late):
        return
    h[_DUE] += w[_PERIOD]

    adc = volatile32(h[_ADC])
    y = adc[_RESULT]
    u = -1  # as the guard takes them: no new output, and no reading
    if adc[_CS] & _WATCHED != h[_CONVERT]:  # A machine.ADC has had the converter, or it reports an error.
        adc[_CS] = h[_CONVERT]
        y = -1
        count_overruns(w, 1)
    else:
        y = y << 4 | y >> 8  # as read_u16 gives it
        w[_Y] = y
        if w[_MANUAL] == 0:
            u = step(h[_LAW], w[_R], y)
            w[_U] = u

    guard = ptr32(h[_GUARD])
    if guard and check(guard, w[_R], y, u):
        give_up(h, 0)
        return
    volatile32(h[_SLICE])[_CC] = compare(h, w[_U])

    k = w[_PERIODS]
    ring = ptr16(h[_RING])
    if ring:
        row = ptr16(int(ring) + 8 + 8 * (k & ring[0]))
        row[0], row[1], row[2], row[3] = k, w[_R], w[_Y], w[_U]
    count_periods(w, 1)
    if w[_LEFT]:
        ramp(w, 1)

    if slices[0] & h[_BIT] or volatile32(w)[_RUNNING] == 0:
        end_badly(h, w)


def step(law: ptr32, r: int, y: int) -> int:
    """Call a bound step as MicroPython would. Given small integers, it allocates nothing and cannot raise."""
    arguments = stack(2)
    arguments[0], arguments[1] = r << 1 | 1, y << 1 | 1
    u = call(ptr32(law[0])[_CALL_SLOT], law, 2, 0, arguments) >> 1
    return clamp(u) if u >> 16 else u


@cold
def clamp(u: int) -> int:
    return 0xFFFF if u > 0 else 0


def count_periods(w: ptr32, count: int) -> None:
    count += w[_PERIODS]
    if count >> 30:
        w[_PERIODS + 1] += 1
        count &= _MASK
    w[_PERIODS] = count


@cold
def count_overruns(w: ptr32, count: int) -> None:
    w[_OVERRUNS] = min(w[_OVERRUNS] + count, _MASK)


@cold
def catch_up(h: ptr32, w: ptr32, late: int) -> int:
    """Account for an interrupt outside its period. Returns whether to take a sample."""
    if volatile32(h[_SLICE])[_TOP] != h[_LAST]:
        give_up(h, _TAKEN)
        return 0
    if late < 0:  # The last sample was so late that it stood for this one.
        return 0
    missed = late // w[_PERIOD]
    h[_DUE] += missed * w[_PERIOD]
    count_overruns(w, missed)
    count_periods(w, missed)
    ramp(w, missed)
    return 1


@cold
def ramp(w: ptr32, periods: int) -> None:
    for _ in range(min(periods, w[_LEFT])):
        advance_ramp(w)


@cold
def end_badly(h: ptr32, w: ptr32) -> None:
    if w[_RUNNING] == 0:  # The other core has stopped the loop in the middle of this sample.
        w[_U] = h[_SAFE]
        volatile32(h[_SLICE])[_CC] = compare(h, h[_SAFE])
        return
    # The output has missed its wrap. A run of these would leave Python no time at all, even for Ctrl-C.
    count_overruns(w, 1)
    h[_BEHIND] = h[_BEHIND] + 1 if h[_DUE] - h[_BEHIND_AT] <= 4 * w[_PERIOD] else 1
    h[_BEHIND_AT] = h[_DUE]
    if h[_BEHIND] >= _MOST_BEHIND:
        give_up(h, _TOO_SLOW)


@cold
def give_up(h: ptr32, fault: int) -> None:
    h[_FAULT] = fault
    stop(h)
