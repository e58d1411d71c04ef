"""The guard's check of one sample. It sees only r, y and u, so it suits any law and direction of action.

Its words are in counts and samples, and none is ever negative.
"""

from steadyloop.parts.words import Header, Setting, Words

# Causes of a trip
NO_READING, TOO_LOW, TOO_HIGH, STALLED, RUNAWAY = 1, 2, 3, 4, 5
_AT_HIGH, _AT_LOW = 2, 4  # `push`, which is 1 more while y lies above the setpoint


class State(Words):
    cause: Header  # 0, or why it tripped
    missing: Header  # samples in a row without a reading
    outside: Header  # samples outside the limits, less those inside since
    waited: Header  # samples at a limit of u without an answer from y
    push: Header  # which limit that is, and on which side of the setpoint y lies
    mark: Header  # the y from which the answer is measured
    first: Header  # 1 during the first wait of a push
    y_last: Header
    y_before: Header
    u_low: Header  # the limits of u now in force
    u_high: Header

    floor: Setting
    ceiling: Setting
    patience: Setting
    change: Setting
    window: Setting  # 0 without `stall`
    safe: Setting
    wrap: Setting


def check(s: State, r: int, y: int, u: int) -> int:
    """Returns 0, or from the trip on, its cause.

    y is -1 if there was no reading. u is -1 if it is held by hand, and so is not steering y to r.
    """
    if not s.cause:
        if y < 0:
            s.missing += 1
            if s.missing >= s.patience:
                s.cause = NO_READING
        else:
            s.missing = 0
            check_limits(s, y)
            if not s.cause:
                check_progress(s, r, y, u)
    return s.cause


def check_limits(s: State, y: int) -> None:
    """A valid reading lowers the count by only one, so a contact that is mostly open trips too."""
    if y < s.floor or y > s.ceiling:
        s.outside += 1
        if s.outside >= s.patience:
            s.cause = TOO_LOW + int(y > s.ceiling)
    elif s.outside:
        s.outside -= 1


def check_progress(s: State, r: int, y: int, u: int) -> None:
    """While u sits at a limit, y must keep coming nearer to r."""
    near = (s.u_high - s.u_low) >> 6  # Some laws only approach their limits, so this near counts as there.
    if u < s.u_high - near and (u > s.u_low + near or u < 0):
        if s.waited:  # Noise lifts u off its limit now and then. That only winds the clock back.
            s.waited -= 1 + int(s.waited > 1)
    else:
        push = _AT_LOW
        if u >= s.u_high - near:
            push = _AT_HIGH
        driving = int(u > s.safe + near) | int(u < s.safe - near)
        # The median, or one spike would set a mark that y cannot pass.
        check_push(s, r, median(y, s.y_last, s.y_before), push, driving)
    s.y_before = s.y_last
    s.y_last = y


def check_push(s: State, r: int, y: int, push: int, driving: int) -> None:
    """`driving` is whether u is away from its safe value."""
    error, gained = r - y, y - s.mark
    if s.wrap:
        error, gained = short_way(error), short_way(gained)
    if error < 0:
        push, gained = push + 1, -gained
    waited = 1  # A new wait begins, unless this sample only adds to the old one.
    if error == 0 or s.window == 0:
        waited = 0
    elif push != s.push or s.waited == 0:
        s.push, s.first = push, 1
    elif gained >= s.change:
        s.first = 0
    elif s.waited < s.window:
        waited += s.waited
    elif driving:
        s.cause = STALLED
    elif gained + s.change <= 0 and not s.first:
        s.cause = RUNAWAY
    else:  # A heater that is off may cool as slowly as it likes.
        s.first = 0
    s.waited = waited
    # Through a dead time y may still go the wrong way, so the first answer counts from its worst.
    # Later marks only move forward, or noise would pass for answers without end.
    if waited == 1 or (waited and gained < 0 and s.first):
        s.mark = y


def median(y: int, a: int, b: int) -> int:
    if a > b:
        a, b = b, a
    if y < a:
        y = a
    elif y > b:
        y = b
    return y


def short_way(angle: int) -> int:
    return ((angle + 0x8000) & 0xFFFF) - 0x8000
