"""FastLoop's clock, ADC and PWM round the sample, as flat functions. They have a meaning only once compiled.

`compare` and `stop` are the firmware's viper methods, and the other names that are not here its kernels.
"""

from steadyloop.generated.guard_words import BUSY, COUNT, LOW
from steadyloop.generated.sample_words import MISSING, PERIOD, RUNNING, STATE, U
from steadyloop.loops.fast_sampler import (
    _ADC,
    _BEHIND,
    _BEHIND_AT,
    _BIT,
    _CC,
    _COLLECT,
    _CONVERT,
    _CS,
    _CSR,
    _DRIVING,
    _DUE,
    _FAULT,
    _FCS,
    _FIFO,
    _GUARD,
    _INTR,
    _LAST,
    _LAW,
    _LOOP,
    _MICROSECONDS,
    _PWM_BASE,
    _RESULT,
    _RING,
    _SLICE,
    _TAKEN,
    _TOO_SLOW,
    _TOP,
)
from steadyloop.viper import ptr32
from steadyloop_host.compiler.intrinsics import call, cold, here, stack, uint, volatile32

_WATCHED = 0x1F7209  # of the ADC's CS: RROBIN, AINSEL, ERR, START_MANY and EN
_CALL_SLOT = 5  # the word of a step's type that MicroPython calls: see glue.py
_MOST_BEHIND = 8

hurry = hurry_again = skip = check = check_plainly = compare = stop = call


def handler() -> None:
    # Rounded, since the emulator enters a handler with the low bit of pc still set.
    h = ptr32(ptr32(here() + 1 & ~3)[-1])
    slices = volatile32(_PWM_BASE + 4 * _INTR)
    slices[0] = 0xFF  # Only this slice may interrupt.
    w = ptr32(h[_LOOP])
    late = volatile32(_MICROSECONDS)[0] - h[_DUE]
    if uint(late) >= w[PERIOD] and not catch_up(h, w, late):
        return
    h[_DUE] += w[PERIOD]

    adc = volatile32(h[_ADC])
    _ = adc[_FIFO]
    y = adc[_RESULT]
    y = (y << 4 | y >> 8) & 0xFFFF  # as read_u16 gives it
    if adc[_CS] & _WATCHED != h[_CONVERT]:  # A machine.ADC has had the converter, or it reports an error.
        adc[_CS] = h[_CONVERT]
        _ = adc[_FIFO]  # Its results must not pile up.
        pass_by(h, 0, 1)
        with_bad_reading(h, MISSING)
    elif (y - ptr32(h[_GUARD])[LOW]) & 0xFFFF >= ptr32(h[_GUARD])[COUNT]:
        with_bad_reading(h, y)
    else:
        hurry(h, w, y)
    volatile32(h[_SLICE])[_CC] = compare(h, w[U])
    if slices[0] & h[_BIT] or volatile32(w)[STATE] != RUNNING:
        end_badly(h, w)


def own_ring(h: ptr32) -> int:
    return h[_RING]


def own_bounds(h: ptr32) -> int:
    return h[_GUARD]


def own_check_good(h: ptr32, r: int, y: int, u: int) -> int:
    return own_check(h, r, y, u) if ptr32(h[_GUARD])[BUSY] else check_plainly(h[_GUARD], r, y, u)


def own_check(h: ptr32, r: int, y: int, u: int) -> int:
    return check(h[_GUARD], r, y, u)


def own_law_step(h: ptr32, r: int, y: int) -> int:
    """Call a bound step as MicroPython would. Given small integers, it allocates nothing and cannot raise."""
    law, arguments = ptr32(h[_LAW]), stack(2)
    arguments[0], arguments[1] = r << 1 | 1, y << 1 | 1
    return call(ptr32(law[0])[_CALL_SLOT], law, 2, 0, arguments)


def own_law_step_counts(h: ptr32, small_integer: int) -> int:
    return small_integer >> 1


@cold
def with_bad_reading(h: ptr32, y: int) -> None:
    """With its own copy of the sample, which leaves the usual one no tests for that."""
    hurry_again(h, h[_LOOP], y)


@cold
def pass_by(h: ptr32, periods: int, overruns: int) -> None:
    skip(h, h[_LOOP], periods, overruns)


@cold
def catch_up(h: ptr32, w: ptr32, late: int) -> int:
    """Account for an interrupt outside its period. Returns whether to take a sample."""
    if volatile32(w)[STATE] != RUNNING:  # The other core has stopped the loop.
        stop(h)
        return 0
    pwm, adc = volatile32(h[_SLICE]), volatile32(h[_ADC])
    if pwm[_TOP] != h[_LAST] or pwm[_CSR] != 1:
        give_up(h, _TAKEN)
        return 0
    while adc[_FCS] >> 16 & 15:  # its level
        _ = adc[_FIFO]
    adc[_FCS] = _COLLECT  # Only the emulator needs this, to end the interrupt.
    if late < 0:  # The FIFO has interrupted, or the last sample was so late that it stood for this one.
        return 0
    missed = late // w[PERIOD]
    h[_DUE] += missed * w[PERIOD]
    pass_by(h, missed, missed)
    return 1


@cold
def end_badly(h: ptr32, w: ptr32) -> None:
    if w[STATE] != RUNNING:  # A trip; or the other core has stopped the loop in the middle of this sample.
        give_up(h, 0)
        return
    # The output has missed its wrap. A run of these would leave Python no time at all, even for Ctrl-C.
    pass_by(h, 0, 1)
    h[_BEHIND] = h[_BEHIND] + 1 if h[_DUE] - h[_BEHIND_AT] <= 4 * w[PERIOD] else 1
    h[_BEHIND_AT] = h[_DUE]
    if h[_BEHIND] >= _MOST_BEHIND:
        give_up(h, _TOO_SLOW)


@cold
def give_up(h: ptr32, fault: int) -> None:
    h[_FAULT] = fault
    h[_DRIVING] = 1  # This sample may have overwritten the safe output that the other core set.
    stop(h)
