"""Changes to a law that is running, and its terms. The layout and the modes are in base.py."""

from array import array

from steadyloop.viper import const, micropython, ptr32

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_MODE = const(0)
_R = const(2)
_CLEARED = const(5)
_REBASED = const(3)
_RETUNED = const(4)
_BIAS = const(0x3F000000)
_TRIES = const(4)  # to read a law between two samples; a fast loop may never leave that long

# In a law's `_layout`
_UNSIGNED = const(0)
_CARRIES = const(1)
_GAINS = const(2)
_EXTRAS = const(3)
_LINE = const(4)
_HEAD = const(5)
_FORMATS = const(6)
# Among the extras
_FLAGS = const(3)
_IN_USE = const(1)  # one of them
_OPTIONS = const(4)  # slew, in two words, and deadband
_WRAP = const(7)
_FULL = const(1)  # after a delay line's head

# A schedule's words, and a row's: see kernels/schedule.py.
_LOW = const(0)
_HIGH = const(1)
_NOW = const(2)
_ASKED = const(3)
_BY_Y = const(4)
_HYSTERESIS = const(5)
_TARGET = const(7)
_STRIDE = const(8)
_ROWS = const(9)
_TO = const(1)
_WORDS = const(3)
_WIDEST = const(0x10000)  # a hysteresis that no setpoint or measurement gets past

# What to do in place of an assignment, then the names that it serves: our keywords, and simple-pid's.
# A row that starts with classes is for those alone.
_REMEDIES = """
JinNPID/call retune({}=...): width
NPID KorkmazNPID/call retune({}=...): a1 a2 b c1 c2 n scale
ChenAdaptive/call retune({}=...): eta m
RTDA TwoDOF/call retune({}=...): gain tau taus delay theta_r theta_t theta_d theta_a tracking rejection
GainSchedule/call retune({}=...): points by hysteresis
call retune({}=...): kp ki kd tf weight kick anti_windup slew deadband
call retune(kp=..., ki=..., kd=...): Kp Ki Kd tunings
call retune(weight=0): proportional_on_measurement
call retune(kick=True): differential_on_measurement
call limit(low, high): output_limits limits u_range
call feed(u): feedforward
give it to each update(r, y): setpoint
stop stepping the law, and later call reset(u=...): auto_mode
make a new law with another dt: dt sample_time time_fn
make a new law: y_range wrap
make a law with deadband= or wrap=True: error_map
"""


def check_assignment(law: "Any", name: str, value: object) -> None:
    """Refuse an attribute that would look like a setting, and do nothing."""
    if name in ("dt", "y_range", "u_range") and getattr(law, name, value) == value:
        return  # A loaded law has none of these until it is told.
    ours = {type(each).__name__ for each in (law, getattr(law, "law", law))}
    for row in _REMEDIES.strip().split("\n"):
        remedy, names = row.split("/")[-1].split(":")
        if name in names.split() and ("/" not in row or ours & set(row.split("/")[0].split())):
            raise AttributeError(f"{name} cannot be assigned; {remedy.format(name)}")


def limit(law: "Any", low: "float | None", high: "float | None") -> None:
    start, end = law.u_range
    ends = (start if low is None else low, end if high is None else high)
    low_counts, high_counts = (_counts(law, "limits", each, start) for each in ends)
    if not 0 <= low_counts <= high_counts <= 65535:
        raise ValueError(f"limits must run from low to high, inside u_range, not from {low} to {high}")
    law.limit_counts(low_counts, high_counts)


def feed(law: "Any", u: float) -> None:
    law.feed_counts(_counts(law, "feed", u, 0))


def _counts(law: "Any", name: str, u: float, zero: float) -> int:
    try:
        counts = (u - zero) / (law.u_range[1] - law.u_range[0]) * 65535
        return int((counts + 0.5) // 1)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be finite, and in the units of u, not {u!r}")


def terms(law: "Any") -> "dict[str, float]":
    names, (low, high) = law.term_names, law.u_range
    counts = [0] * len(names)
    for _ in range(_TRIES):  # Two readings that agree are both of one sample.
        last = counts[:]
        law.terms_counts(counts)
        if counts == last:
            break
    found = {name: (high - low) * (each / 65535) for name, each in zip(names, counts)}
    if len(names) > 1:
        found["i" if "i" in names else names[0]] += low
    if not counts[-1]:
        del found["feed"]
    return found


def retune(law: "Any", gains: "dict[str, Any]") -> None:
    if not law.gains:
        raise ValueError("gains are unknown, since they were not given as keywords here; use adopt")
    keywords = dict(law.gains, dt=law.dt, y_range=law.y_range, u_range=law.u_range)
    keywords.update(gains)
    if hasattr(law, "law_step") and "points" not in gains:
        for name in gains:
            if all(name in point for point in keywords["points"]):
                raise ValueError(f"{name} is set at each point; retune the points")
    law.adopt(type(law)(**keywords))


def adopt(law: "Any", other: "Any") -> None:
    if type(other) is not type(law):
        raise ValueError("law cannot change while it runs")
    for name in ("dt", "y_range", "u_range", "wrap"):  # A loaded law has only the last.
        if hasattr(law, name) and hasattr(other, name) and getattr(law, name) != getattr(other, name):
            raise ValueError(f"{name} cannot change while the law runs")
    if hasattr(law, "law_step"):
        _reschedule(law, other)
    else:
        _take(law, array("i", other.w))
    if isinstance(other.gains, dict):  # A subclass may have its own use for the name.
        law.gains = dict(other.gains)


def retune_counts(law: "Any", other: "Any") -> None:
    """`law.adopt(other)` in place and without allocation. Call it from the code that steps the law.

    Args:
        law (law): The running law. It must not be a `GainSchedule`.
        other (law): It has the same class, `dt`, ranges and dead time.
    """
    if (
        type(other) is not type(law)
        or len(other.w) != len(law.w)
        or other.wrap != law.wrap
        or hasattr(law, "law")
    ):
        raise ValueError("other must be a plain law of the same class, wrap and delay")
    layout = law._layout
    _copy_options(law.w, other.w, layout[_EXTRAS])
    if _differ(law.w, other.w, layout[_GAINS], layout[_EXTRAS]):
        keep = _same_formats(law.w, other.w, layout)
        _copy(law.w, other.w, layout[_GAINS], layout[_EXTRAS])
        _ask_hand_over(law.w, layout, keep)
    law.gains = other.gains


def _same_formats(w: "array[int]", other: "array[int]", layout: "Any") -> bool:
    """Whether the state of one means the same in the other."""
    for at in layout[_FORMATS]:  # noqa: SIM110  # A generator would allocate.
        if _differ(w, other, at, at + 1):
            return False
    return True


def _take(law: "Any", w: "array[int]") -> None:
    """Move the state of `law` into `w`, then swap: a timer sees old gains or new, never a mixture.

    The law forgets any sample that falls between the two, and carries on from the one before.
    """
    old, layout = law.w, law._layout
    gains, extras, line, head = layout[_GAINS : _HEAD + 1]
    _copy_options(old, w, extras)
    if len(w) <= len(old) and not _differ(w, old, gains, extras - (head > 0)):
        return
    keep = _same_formats(w, old, layout)
    if len(w) < len(old):  # The line never shrinks, since a schedule may yet ask for an old delay.
        w = w + old[len(w) :]
    for _ in range(_TRIES):
        mode, at = old[_MODE], old[head]
        carried = keep and head and mode in (0, _RETUNED)  # Any other mode starts the line again.
        if carried:
            w = w[:line] + _oldest_first(old, layout, len(w) - line)
        _copy_state(w, old, layout)
        if not head or (w[_MODE] == mode and w[head] == at):  # Else a sample has moved the line on.
            break
    if head:
        w[extras - 1] = len(w) - line
    if carried:
        w[head], w[head + _FULL] = 0, 1
    _ask_hand_over(w, layout, keep)
    law._use(w)


def _oldest_first(w: "array[int]", layout: "Any", length: int) -> "array[int]":
    """The delay line, in order of age. Where it must grow, its oldest sample stands in for earlier ones."""
    at, full, rest = w[layout[_HEAD] : layout[_HEAD] + 3]
    samples = w[layout[_LINE] :]
    samples = (samples[at:] if full else array("i", [rest] * (len(samples) - at))) + samples[:at]
    return array("i", [samples[0]] * (length - len(samples))) + samples


def _copy_state(w: "array[int]", old: "array[int]", layout: "Any") -> None:
    """All but the gains and the delay line. It is copied again if a sample has changed it meanwhile."""
    gains, extras, line = layout[_GAINS : _LINE + 1]
    for _ in range(_TRIES):
        _copy(w, old, 0, gains)
        _copy(w, old, extras, line)
        if not (_differ(w, old, 0, gains) or _differ(w, old, extras, line)):
            return


def _ask_hand_over(w: "array[int]", layout: "Any", keep: bool) -> None:
    for at in range(layout[_CARRIES] if keep else _CLEARED, layout[_GAINS]):
        w[at] = _BIAS if at < layout[_UNSIGNED] else 0
    if w[_MODE] in (0, _RETUNED):
        w[_MODE] = _RETUNED if keep else _REBASED


def _copy_options(w: "array[int]", source: "array[int]", extras: int) -> None:
    if _differ(w, source, extras + _OPTIONS, extras + _WRAP):
        _copy(w, source, extras + _OPTIONS, extras + _WRAP)
        w[extras + _FLAGS] |= _IN_USE


# In viper, since bytecode would allocate to read a word of 31 bits. An index must not be among the first
# three variables: those are in registers, and for RISC-V v1.26 and v1.27 shift such an index in place.
@micropython.viper
def _copy(w: object, source: object, first: int, end: int):  # type: ignore[no-untyped-def]
    to, words, at = ptr32(w), ptr32(source), first
    while at < end:
        to[at] = words[at]
        at += 1


@micropython.viper
def _differ(w: object, other: object, first: int, end: int) -> bool:
    one, two, at = ptr32(w), ptr32(other), first
    while at < end and one[at] == two[at]:
        at += 1
    return at < end


def _reschedule(schedule: "Any", other: "Any") -> None:
    law = schedule.law
    if type(other.law) is not type(law):
        raise ValueError("law cannot change while it runs")
    if schedule.w[_BY_Y:] == other.w[_BY_Y:]:
        _copy_options(law.w, other.law.w, law._layout[_EXTRAS])
        return
    old, w = schedule.w, array("i", other.w)
    # A switch would write old gains over the new, so the old schedule keeps to its point from here on.
    hysteresis, old[_HYSTERESIS] = old[_HYSTERESIS], _WIDEST
    try:
        started = old[_NOW]
        row = _take_point(schedule, other)
        if old[_NOW] and not started:  # Its first sample has come meanwhile, and that one always switches.
            started, row = True, _take_point(schedule, other)
        w[_LOW], w[_HIGH] = 1, 0  # No x lies between these, so the next sample looks for its point.
        w[_NOW] = row - _ROWS + 1 if started else 0  # the point whose gains the law has, as `switch` notes it
        w[_ASKED] = 1 - w[_BY_Y]  # As after any switch, the next one must wait for a sample.
        schedule._use(w)
    finally:  # If memory ran out, the old schedule is still in use.
        old[_HYSTERESIS] = hysteresis
        old[_LOW] = _WIDEST  # above every x, so that it looks for its point again


def _take_point(schedule: "Any", other: "Any") -> int:
    """Give the law the gains that `other` has for the last sample's operating point. Returns their row."""
    law, w = schedule.law, other.w
    row, x = _ROWS, law.w[_R + w[_BY_Y]]
    if law.wrap:  # Its r and y are in a frame of their own.
        x = schedule.w[_ROWS + max(schedule.w[_NOW] - 1, 0)]
    while x > w[row + _TO]:
        row += w[_STRIDE]
    words = array("i", other.law.w)
    words[w[_TARGET] : w[_TARGET] + w[_STRIDE] - _WORDS] = w[row + _WORDS : row + w[_STRIDE]]
    _take(law, words)
    return row
