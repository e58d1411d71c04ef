"""A ramp-and-soak profile with holdback (guaranteed soak), which sets r at the head of each sample.

Values are in counts and periods. Its ramps are the sample's own, so they give the same integers.
"""

from steadyloop.kernels.guard import HELD_BACK
from steadyloop.kernels.progress import short_way
from steadyloop.kernels.sample import MISSING, STEERED, WRAPS, Ramp, climb, is_held, place_of
from steadyloop.parts.arithmetic import TOP, magnitude
from steadyloop.parts.words import Fullwords, Header, Setting, SignedExtra

ROW = 3  # words of a segment: its setpoint, and the periods of its ramp and of its soak
_LEVEL, _UP, _DOWN = 0, 1, 2
_OPTIONS, _R, _CAUSE = place_of("options"), place_of("r"), place_of("cause")


class State(Ramp):
    sample: Fullwords
    rows: Fullwords

    phase: Header  # how many have begun. Each segment has two: its ramp, and its soak.
    way: Header  # of the last ramp; or _LEVEL in a soak
    ended: Header
    begun: Header  # whether it has had a sample
    overruns: Header  # the sample's, when last seen
    known: Header  # whether there has been a reading
    waiting: Header  # whether the clock waits for y
    least_lag: Header  # in this wait
    waited: Header  # periods since then

    phases: Setting
    holdback: Setting  # 0 for none
    timeout: Setting
    y: SignedExtra  # the last reading, which may lie beyond its range


def steer_profile(s: State, y: int, overruns: int) -> int:
    """Bring r up to this sample. Returns y as it came."""
    w = s.sample
    periods = s.begun
    if s.begun and overruns > s.overruns:
        periods += overruns - s.overruns
    s.begun, s.overruns = 1, overruns
    if y != MISSING:
        s.y, s.known = y, 1
    if is_held(w):
        s.waiting = 0
    elif not s.ended:
        run(s, w, periods)
        w[_R] = s.r
    if s.ended:
        w[_OPTIONS] &= ~STEERED
    return y


def run(s: State, w: Fullwords, periods: int) -> None:
    """Let the clock run for so many periods, or until it must wait."""
    going = 1
    while going:
        behind = lag(s, w[_OPTIONS] & WRAPS)
        if behind > s.holdback:
            wait(s, w, behind, periods)
            going = 0
        else:
            s.waiting = 0
            if s.left and periods:
                climb(s)
                periods -= 1
            elif s.left or s.phase == s.phases:
                s.ended, going = int(s.left == 0), 0
            else:
                begin_phase(s, s.rows, w[_OPTIONS] & WRAPS)


def lag(s: State, wraps: int) -> int:
    """How far y is behind a ramp, or from a soak. A y that is ahead of a ramp lets it catch up."""
    behind = 0
    if s.holdback and s.phase:
        behind = s.r - s.y
        if wraps:
            behind = short_way(behind)
        if not s.known:
            behind = TOP + 1
        elif s.way == _DOWN:
            behind = -behind
        elif s.way == _LEVEL:
            behind = magnitude(behind)
    return behind


def wait(s: State, w: Fullwords, behind: int, periods: int) -> None:
    """Only a new least lag counts as progress, so noise cannot keep a hopeless wait alive."""
    if not s.waiting or behind + (s.holdback >> 3) < s.least_lag:
        s.waiting, s.least_lag, s.waited = 1, behind, 0
    s.waited += periods
    if s.waited > s.timeout:
        w[_CAUSE], s.waiting = HELD_BACK, 0


def begin_phase(s: State, rows: Fullwords, wraps: int) -> None:
    at = ROW * (s.phase >> 1)
    rise, periods = rows[at] - s.r, rows[at + 1 + (s.phase & 1)]
    if wraps:
        rise = short_way(rise)
    if rise:
        s.way = _UP + int(rise < 0)
    elif periods:
        s.way = _LEVEL
    if periods:
        whole = magnitude(rise) // periods
        fraction = magnitude(rise) - whole * periods
        if rise < 0:  # Round down, which leaves a fraction that is not negative.
            whole = -whole - int(fraction > 0)
            fraction = rise - whole * periods
        s.rise, s.fraction, s.length, s.carry = whole & TOP, fraction, periods, periods >> 1
    else:
        s.r = rows[at]
    s.left = periods
    s.phase += 1
