"""Gain scheduling (Bagyaveereswaran and Arulmozhivarman, 2019, section 4.3).

One law runs, with the gains of the operating point nearest to the setpoint or the measurement.
A switch copies that point's gains over the law's own and asks it for a hand-over: see laws/base.py.
"""

from typing import Annotated

from steadyloop.parts.arithmetic import TOP
from steadyloop.parts.words import Driven, Header, Setting, Words

# A point's row: the counts that it serves, a number that it shares with rows of the same gains, the gains.
FROM, TO, KIND, GAINS = 0, 1, 2, 3
MODE = 0  # in the law's words


class State(Words):
    law: Driven
    low: Header  # The present point holds from `low` to `high`. With `low` above `high`, step looks again.
    high: Header
    now: Header  # where the present point's row starts, plus 1; 0 before the first step
    asked: Header  # whether the last sample asked for a switch
    by_y: Setting
    hysteresis: Setting
    switch_mode: Setting
    target: Setting  # where a row's gains go in the law
    stride: Setting
    rows: Annotated[list[Setting], 0]


def step(s: State, r: int, y: int) -> int:
    x = r
    if s.by_y:
        x = y
    if x < s.low or x > s.high:
        now = s.now - 1
        row = row_for(s, now, x)
        s.low, s.high = 1, 0
        if now >= 0 and s.rows[row + KIND] == s.rows[now + KIND]:
            low = s.rows[row + FROM] - s.hysteresis
            s.low, s.high = low * int(low > 0), s.rows[row + TO] + s.hysteresis
            s.now, s.asked = row + 1, 0
        elif now >= 0 and s.asked != s.by_y:
            # A measurement must ask twice running, so that a spike switches nothing. A setpoint
            # must not: a hand-over holds the output, and one at every sample would freeze it.
            s.asked = s.by_y
        else:
            switch(s, row)
    return s.law.step(r, y)


def row_for(s: State, now: int, x: int) -> int:
    """The present row, while x is within its hysteresis; otherwise the one that serves x."""
    if now >= 0 and x >= s.rows[now + FROM] - s.hysteresis and x <= s.rows[now + TO] + s.hysteresis:
        return now
    row = 0
    while x > s.rows[row + TO] and s.rows[row + TO] < TOP:
        row += s.stride
    return row


def switch(s: State, row: int) -> None:
    s.now, s.asked = row + 1, 1 - s.by_y
    words = s.law.words
    to, at, end = s.target, row + GAINS, row + s.stride
    while at < end:
        words[to] = s.rows[at]
        to += 1
        at += 1
    if not words[MODE]:
        words[MODE] = s.switch_mode
