"""What every law shares: units, restarts, limits and changes of gains.

A law keeps everything in one `array("i")`, `w`, which parts/words.py lays out in this order:

    header    the mode, and the last u, r and y
    state     first the signed words, which rest at _BIAS, then those that rest at 0
    carries   the fractions that products left over, for the next sample to add
    gains     coefficients and tables; where there is a delay line, its length comes last
    extras    limits, feed and options, as `Loop` in parts/loop.py lists them; then more signed state
    line      the delay line

Any mode but 0 tells the next `step` how to start:

    _FRESH      at rest at the y it sees and the header's u; an error acts at once
    _BUMPLESS   return the header's u whatever the error, and carry on from there
    _RETUNED    new gains: return the last u; a jump in r, over 256 counts, waits one sample
    _REBASED    as _RETUNED, with the state cleared but for its first word, the integrator

PID can work its last sample out again under new gains, so it needs no such pause.

Every board holds this module, so whatever may allocate and is seldom needed is in retune.py.
"""

import sys

from steadyloop.viper import const, micropython, ptr32

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array
    from typing import Any

_BIAS = const(0x3F000000)
_MODE = const(0)
_U = const(1)
_STATE = const(4)
_FRESH = const(1)
_BUMPLESS = const(2)

# In `_layout`: where sections begin, and the words that hold the terms, and their names.
_UNSIGNED = const(0)
_GAINS = const(2)
_EXTRAS = const(3)
_LINE = const(4)
_TERMS = const(7)
_NAMES = const(8)
# Among the extras
_HIGH = const(1)
_FEED = const(2)
_FLAGS = const(3)
_WRAP = const(7)
_MORE_STATE = const(8)
# Among the flags
_IN_USE = const(1)
_MOVED = const(2)
_NO_FEED = const(0x10000)


def to_counts(value: float, span: "tuple[float, float]") -> int:
    """Convert a value to the nearest count, from 0 to 65535.

    Args:
        value (y or u): The value. One outside `span` is clamped.
        span (y or u): The low and the high end, such as a law's `y_range`.
    """
    if value != value:
        raise ValueError("NaN has no count")
    counts = (value - span[0]) / (span[1] - span[0]) * 65535
    return 0 if counts <= 0 else 65535 if counts >= 65535 else int(counts + 0.5)


def from_counts(counts: int, span: "tuple[float, float]") -> float:
    """Convert counts to a value in engineering units.

    Args:
        counts (counts): From 0 to 65535.
        span (y or u): The low and the high end, such as a law's `u_range`.
    """
    return span[1] if counts == 65535 else span[0] + (span[1] - span[0]) * (counts / 65535)


class Law:
    """Anything with a control law's interface. A subclass supplies a constructor and `step`."""

    dt: float
    y_range: "tuple[float, float]"
    u_range: "tuple[float, float]"
    w: "array[int]"
    _layout: "Any"  # from `lay_out` in parts/words.py
    wrap = False

    def step(self, r: int, y: int) -> int:
        """Take one sample, and return the output in counts. It allocates nothing, and clamps its inputs.

        Args:
            r (counts): The setpoint: 0 to 65535 span `y_range`.
            y (counts): The measurement.
        """
        raise NotImplementedError

    def update(self, r: float, y: float) -> float:
        """Take one sample in engineering units, and return the output. This is slower than `step`.

        Args:
            r (y): The setpoint.
            y (y): The measurement.
        """
        low, high = span = self.y_range
        size = high - low
        if self.wrap is True:
            r, y = low + (r - low) % size, low + (y - low) % size
        elif y > high:
            # Clamping y alone would hide the error from a setpoint at that end or past it, and freeze u.
            r = min(r, max(min(r, high) + high - y, high - size / 16))
        elif y < low:
            r = max(r, min(max(r, low) + low - y, low + size / 16))
        return from_counts(self.step(to_counts(r, span), to_counts(y, span)), self.u_range)

    def reset(self, u: "float | None" = None, *, bumpless: bool = True) -> None:
        """Start again, as new or from a given output.

        Args:
            u (u): The output to start from. Default: 0, or the nearest end of `u_range`.
            bumpless (flag): The next output is exactly the given `u`, whatever the error (bumpless transfer).
                If false, the law starts at rest at `u`, and an error acts at once. Default: True.
        """
        self.resume(to_counts(u or 0, self.u_range), bumpless and u is not None)

    def resume(self, u: int, bumpless: bool = True) -> None:
        """`reset` in counts. It allocates nothing.

        Args:
            u (counts): The output to start from.
            bumpless (flag): As for `reset`. Default: True.
        """
        w, layout = self.w, self._layout
        extras = layout[_EXTRAS]
        # Twice, since a sample in the first pass carries old state into words that are already clear.
        for _ in range(2):
            _clear(w, min(max(u, 0), 65535), layout[_UNSIGNED], layout[_GAINS], extras, layout[_LINE])
        if not bumpless:
            w[_MODE] = _FRESH
        if w[extras] or w[extras + _HIGH] < 65535:
            w[extras + _FLAGS] |= _MOVED  # The new integrator has yet to see the limits.

    def adopt(self, other: "Law") -> None:
        """Take the gains of another law, without a bump.

        Args:
            other (law): It has the same class, `dt`, ranges and `wrap`.
        """
        _seldom().adopt(self, other)


class IntegerLaw(Law):
    """The base class of the built-in laws, and of a law that you build from parts.

    Every built-in law has the methods below. The main program may call them while a timer steps the law. A
    setting that does not fit the integers raises `ValueError`, whose message starts with its name.

    Args:
        dt (s): The sample period. A law reads no clock, so call it at this rate.
        y_range (y): The low and the high measurement, which are counts 0 and 65535.
        u_range (u): The low and the high output, which are counts 0 and 65535. The output saturates there.
        anti_windup (text): "conditional", "back-calculation" or "none". Default: "conditional".
        slew (u/s): The rate limit of the output. Default: none.
        deadband (y): A smaller error counts as 0, and a larger one as this much less. Default: 0.
        wrap (flag): `y_range` is a circle, and the error takes the short way round. `weight` must then be 1.
            Default: False.

    Attributes:
        gains (dict): The keywords that were given, without `dt` and the ranges.
        term_names (texts): The names of the terms, in the order of `terms_counts`.
    """

    gains: "dict[str, Any]" = {}  # noqa: RUF012  # the keywords that were given, but for dt and the ranges
    _limits: "array[int]"  # in counts, for a guard
    _feeds: "array[int]"  # the program's and a move's, which add up; each in counts, plus _NO_FEED
    _guard: "Any" = None  # Whoever runs the law sets this, to hear of new limits.
    _successor: "Any" = None  # a law that a host has put in this one's place; it gets the limits and the feed

    def __new__(cls, *args: "Any", **keywords: "Any") -> "Any":
        law = object.__new__(cls)
        law.gains = gains = {} if args else keywords
        for name in ("dt", "y_range", "u_range"):
            gains.pop(name, None)
        return law

    def __setattr__(self, name: str, value: object) -> None:
        # A subclass may keep what it likes; on a finished law of ours, a gain would be ignored in silence.
        if (
            name[0] != "_"
            and name not in ("w", "step", "gains")
            and type(self).__module__.startswith("steadyloop.")
            and hasattr(self, "_limits")
        ):
            _seldom().check_assignment(self, name, value)
        object.__setattr__(self, name, value)

    def retune(self, **gains: "Any") -> None:
        """Change some keywords and keep the rest, without a bump.

        A subclass must take all of them, with `dt` and the ranges, as keywords. If it does not, use `adopt`.

        Args:
            **gains (keywords): Keywords of the constructor, such as `kp=3`.
        """
        _seldom().retune(self, gains)

    def limit(self, low: "float | None", high: "float | None") -> None:
        """Limit the output from the next sample on. The limits act before `slew`, and on the integrator too.

        Args:
            low (u): The lower limit, inside `u_range`. None is the end of that range.
            high (u): The upper limit, or None.
        """
        _seldom().limit(self, low, high)

    def feed(self, u: float) -> None:
        """Set the feed-forward. It is added to the output, inside the limits, until the next call.

        Args:
            u (u): The feed-forward, of either sign.
        """
        _seldom().feed(self, u)

    def terms(self) -> "dict[str, float]":
        """The terms of the last output by name, such as `p`. `feed` is left out while it is 0."""
        return _seldom().terms(self)

    def limit_counts(self, low: int, high: int) -> None:
        """`limit` in counts. It allocates nothing.

        Args:
            low (counts): The lower limit.
            high (counts): The upper limit.
        """
        if (low | high) >> 16 or low > high:
            raise ValueError("limits must be counts, low then high")
        w, at, limits = self.w, self._layout[_EXTRAS], self._limits
        if low != w[at] or high != w[at + _HIGH]:
            w[at + _HIGH] = max(high, w[at + _HIGH])  # so that a timer never finds them crossed
            w[at] = limits[0] = low
            w[at + _HIGH] = limits[1] = high
            w[at + _FLAGS] |= _IN_USE | _MOVED
        if self._guard:
            self._guard.limit_counts(low, high)
        if self._successor:
            self._successor.limit_counts(low, high)

    def feed_counts(self, u: int) -> None:
        """`feed` in counts. It allocates nothing.

        Args:
            u (counts): The feed-forward, of either sign. 65535 is the span of `u_range`.
        """
        if not -65535 <= u <= 65535:
            raise ValueError("feed must be within the span of u_range")
        w, at, feeds = self.w, self._layout[_EXTRAS], self._feeds
        feeds[0], moves = u + _NO_FEED, -1
        while moves != feeds[1]:  # A sample may change it meanwhile.
            moves = feeds[1]
            total = u + moves - _NO_FEED
            w[at + _FEED] = (65535 if total > 65535 else -65535 if total < -65535 else total) + _BIAS
        if u and not w[at + _FLAGS] & _IN_USE:
            w[at + _FLAGS] |= _IN_USE
        if self._successor:
            self._successor.feed_counts(u)

    @property
    def term_names(self) -> "tuple[str, ...]":
        return self._layout[_NAMES]

    @micropython.viper
    def terms_counts(self, out: object):  # type: ignore[no-untyped-def]
        """`terms` in counts, within +-2^29. It allocates nothing.

        Args:
            out (array): An `array("i")` that receives them, in the order of `term_names`.
        """
        w = ptr32(self.w)
        k = 0
        for at in self._layout[_TERMS]:
            term = w[int(at)] - _BIAS
            if (term + 0x20000000) >> 30:
                term = 0x20000000 * ((term >> 31) | 1)
            out[k] = term  # type: ignore[index]
            k += 1  # noqa: SIM113  # enumerate would allocate.

    def _finish(self, w: "array[int]") -> None:
        """Give a new law its first words."""
        # Set now, so that a law which a timer steps never grows: see Sample.
        self.gains, self._guard, self._successor = self.gains, self._guard, self._successor
        self._use(w)
        at = self._layout[_EXTRAS]
        if w[at + _WRAP]:
            self.wrap = True
        self._feeds = feeds = w[at : at + 2]
        feeds[0], feeds[1] = w[at + _FEED] - _BIAS + _NO_FEED, _NO_FEED
        self._limits = w[at : at + 2]

    def _use(self, w: "array[int]") -> None:
        """Step with these words from now on."""
        self.w = w
        bind = getattr(type(self).step, "bind", None)  # Machine code has it.
        if bind:
            bind(self)
        elif sys.implementation.name == "micropython":
            self.step = self.step  # type: ignore[method-assign]  # Found 3 us sooner here than in the class.


@micropython.viper
def _clear(words: object, u: int, unsigned: int, gains: int, extras: int, line: int):  # type: ignore[no-untyped-def]
    """Put the state at rest, and ask for a bumpless start from `u`. Sections begin as in `_layout`.

    A sample clears the mode, so it is set before and after each word. A timer that steps the law meanwhile
    then gets `u`, and not the output of a state that is half cleared.
    """
    w = ptr32(words)
    at = _STATE
    rest = _BIAS
    while at < line:
        if at == unsigned:
            rest = 0
        if at == gains:
            at = extras + _MORE_STATE
            rest = _BIAS
        w[_MODE] = _BUMPLESS
        w[at] = rest
        w[_MODE] = _BUMPLESS
        w[_U] = u
        at += 1


def _seldom() -> "Any":
    import steadyloop.laws.retune as retune

    return retune
