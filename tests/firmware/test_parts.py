"""Each part, on integers that fail beyond 32 bits, against unbounded arithmetic, out to its stated bounds."""

from array import array
from fractions import Fraction
from math import floor
from random import Random
from typing import Annotated

import pytest

from steadyloop.kernels import korkmaz, npid, two_dof
from steadyloop.laws import fixed_point as fixed
from steadyloop.laws import pid_coefficients as terms
from steadyloop.parts import arithmetic as a
from steadyloop.parts import filters, integrals, loop, output, tables
from steadyloop.parts.words import BIAS, Setting, View, Words, lay_out
from support.int32 import Int32, Pointer

MOST = 2**31 - 1


def sweep(low, high, count=200, seed=0):
    """Both ends, the neighbours of 0 and of each power of two, and others of every size, shuffled."""
    random = Random(seed)
    near = [sign * (2**bits + step) for bits in range(32) for step in (-1, 0, 1) for sign in (1, -1)]
    others = [random.randint(low, high) >> random.choice((0, 0, random.randrange(31))) for _ in range(count)]
    found = [x for x in (*[low, high] * 8, *near, *others) if low <= x <= high]
    random.shuffle(found)
    return [Int32(x) for x in found]


def pairs(*ranges):
    """Every corner, and then a sweep of each range side by side."""
    corners = [()]
    for ends in ranges:
        corners = [(*corner, Int32(end)) for corner in corners for end in ends]
    return corners + list(zip(*(sweep(*ends, seed=k) for k, ends in enumerate(ranges)), strict=False))


def part(kind, settings=(), line=0):
    """A part at rest, with these settings."""
    place, (unsigned, _, first, extras, end, *_) = lay_out(kind)
    assert len(settings) == extras - first
    head = 4 * issubclass(kind, loop.Loop)
    words = [0] * head + [BIAS] * (unsigned - head) + [0] * (first - unsigned) + list(settings)
    words += [0, 65535, BIAS, 0, 0, 0, 0, 0] * bool(head)
    return View(Pointer(array("i", words + [BIAS] * (end - len(words)) + [0] * line)), place)


def value(k, fraction_bits=0):
    return Fraction(int(k.mantissa), 2 ** (int(k.shift) + fraction_bits))


def exact_clamp(x, low, high):
    return min(max(int(x), int(low)), int(high))


def assert_adds_up(function, factor, xs):
    """The results so far are the exact sum so far, rounded down."""
    total = exact = 0
    for x in xs:
        total, exact = total + int(function(x)), exact + factor * int(x)
        assert total == floor(exact)


def test_signs_and_clamps():
    for x, limit in pairs((-MOST, MOST), (0, MOST)):
        assert (a.sign(x), a.magnitude(x)) == (-1 if x < 0 else 1, abs(x))
        assert a.counts(x) == exact_clamp(x, 0, 65535)
        assert a.within(x, limit) == a.clamp(x, -limit, limit) == exact_clamp(x, -limit, limit)
        assert a.boosted(x, 5, limit >> 5) == exact_clamp(x, -(limit >> 5), limit >> 5) * 32
        assert loop.clamped(x, limit) == (exact_clamp(x, 0, 65535), min(limit, 65535))


@pytest.mark.parametrize("bits", [8, 27, 29])
def test_the_rail(bits):
    for x in sweep(-MOST, MOST - 2**bits):
        assert bool(a.exceeds(x, bits)) != (-(2**bits) <= x < 2**bits)
        assert a.railed(x, bits) == exact_clamp(x, -(2**bits), 2**bits)


def test_products_in_halves():
    for x, q in [
        *pairs((-MOST + 2**17, MOST - 2**17), (-32768, 32768)),
        *pairs((0, 2**30 - 1), (-65535, 65535)),
    ]:
        assert a.wide(x, q) == int(x) * int(q) >> 15
    for x, q in pairs((1 - 2**30, 2**30 - 1), (0, 2**30 - 1)):
        assert 0 <= (int(x) * int(q) >> 30) - npid.product(x, q) <= 2
    for kd, change in pairs((0, 2**29 - 1), (1 - 2**17, 2**17 - 1)):
        assert korkmaz.slope(kd, change) == (int(kd) & ~1) * int(change) >> 15
    for u1, u2 in pairs(*[(2**27 - MOST, MOST - 2**27)] * 2):
        assert abs(two_dof.total(u1, u2) - exact_clamp(int(u1) + int(u2), -(2**28), 2**28)) <= 1


@pytest.mark.parametrize("size", [8000, -8000, 0.99997, -1e-6, 0])
def test_gains(size):
    k, p = part(a.Gain, fixed.gain("k", size, 15)), part(a.Proportional, terms.proportional("k", size, 0.5))
    assert value(k) == pytest.approx(size, rel=1e-3)
    for x, wide, r in pairs((-65535, 65535), (-MOST + 2**17, MOST - 2**17), (0, 65535)):
        assert a.times(k, x) == floor(value(k) * int(x))
        assert a.times_wide(k, wide) == floor(value(k, 15) * int(wide))
        found = a.proportional(p, r, abs(x))
        assert abs(int(found) - value(p.on_r) * int(r) + value(p.on_y) * abs(x)) < 1
        assert abs(found) < 2**29


@pytest.mark.parametrize("size", [1e12, -1e7, 3.0])
def test_a_big_gain_saturates_at_its_ceiling(size):
    k = part(a.BigGain, fixed.big_gain("k", size, 15, 0, 2**29))
    for x in sweep(-MOST + 2**17, MOST - 2**17):
        assert a.times_big(k, x) == exact_clamp(floor(value(k, 15) * int(x)) << int(k.boost), -(2**29), 2**29)


@pytest.mark.parametrize("size", [1, 0.99997, 0.49999, 0.2499, 1e-4, 2e-11, 0])
def test_shares_lose_nothing(size):
    k = part(filters.Lag, fixed.rate("k", size))
    assert_adds_up(lambda x: filters.share(k, x), value(k, 15), sweep(2**16 - 2**31, 2**31 - 2**16))
    fine, q30 = part(filters.FineLag), Int32(round(size * 2**30))
    gaps = sweep(2**16 - 2**30, 2**30 - 2**16)
    assert_adds_up(lambda x: filters.fine_share(fine, x, q30), Fraction(int(q30), 2**30), gaps)
    rest, q15 = part(a.Remainder), q30 >> 15
    assert_adds_up(lambda x: a.portion(rest, x, q15), Fraction(int(q15), 2**15), sweep(-65535, 65535))


@pytest.mark.parametrize("size", [2000, -2000, 0.99, -1e-5, 1e-11])
def test_the_integrator_loses_nothing(size):
    k = part(integrals.Integral, terms.integral("k", size))
    assert value(k, int(k.more)) == pytest.approx(size, rel=1e-3)
    assert_adds_up(lambda x: integrals.increment(k, x), value(k, int(k.more)), sweep(-131070, 131070))


@pytest.mark.parametrize(("kd", "tf"), [(1e9, 0), (-4e8, 1e5), (3.0, 5.0), (4000, 0.3)])
def test_the_derivative_follows_its_recurrence(kd, tf):
    k, exact, last = part(filters.Derivative, terms.derivative("kd", kd, tf, 1.0)), 0.0, 0
    for x in sweep(-65535, 65535):
        exact += float(value(k.kd) * (int(x) - int(last))) - exact * value(k.filter, 15)
        found = filters.derivative(k, filters.faded(k), x, last)
        assert abs(int(k.d) - exact) < 4
        assert found == exact_clamp(int(k.d) << int(k.boost), -0x30000000, 0x30000000)
        last = x
    for d, left in ((2**28, 0), (2**28 - 1, 2**28 - 1), (-1 - 2**28, 0)):
        k.d = d
        filters.forget_spike(k)
        assert k.d == left


@pytest.mark.parametrize(("delay", "length"), [(0, 1), (1, 2), (7, 8), (3, 20)])
def test_the_delay_line(delay, length):
    k, xs = part(filters.DelayLine, [delay, length], length), sweep(0, MOST)
    k.rest = 5
    assert [filters.delayed(k, x) for x in xs] == ([5] * delay + xs)[: len(xs)]


def test_anti_windup():
    k = part(integrals.Windup, terms.windup("back-calculation", 1.0, 1.0, 0.01, 0))
    total = exact = 0
    for count, (area, excess) in enumerate(pairs((-(2**29), 2**29), (2**23 - MOST, MOST - 2**23)), 1):
        if excess:
            assert integrals.surplus(area, excess) == exact_clamp(area, min(excess, 0), max(excess, 0))
        total, exact = total + int(integrals.tracked(k, excess)), exact + value(k, 15) * int(excess)
        assert 0 <= exact - total <= 1 + count / 2 ** int(k.shift)


def test_the_gate_stays_half_open_until_the_error_is_in():
    k, windup = part(integrals.Gate), part(integrals.Windup, [0] * 5)
    windup.spent = integrals.HALF
    gates = (0, 0x2000, 0x6000, 0x2000, 0x8000)
    found = [integrals.gated(k, windup, Int32(-65528), Int32(gate)) for gate in gates]
    assert found == [-65528 * eighths // 8 for eighths in (4, 8, 10, 8, 10)]


class Curve(Words):
    grid: tables.Grid
    gain: tables.Varying
    points: Annotated[list[Setting], 65]


@pytest.mark.parametrize("reach", [1, 700, 65535])
@pytest.mark.parametrize(
    ("function", "top"), [(tables.nearest, 2**18), (tables.between, 2**30), (None, 2**20)]
)
def test_tables_interpolate(function, top, reach):
    points = [top * (k % 2) for k in range(65)] if function else [top * (k < 9) for k in range(65)]
    k = part(Curve, [reach, 0x3FFFFFFF // reach, 2**29, 2**14 - 1, 0x7FFF, *points])
    for e, f in pairs((-65535, 65535), (0, 32768)):
        at, position = tables.locate(k.grid, e)
        assert (at << 12) + position == min(abs(e), reach) * (0x3FFFFFFF // reach) >> 12
        assert tables.varied(k.gain, f) == 2**29 + ((2**29 - 1) * int(f) >> 15)
        found = (
            function(k.points, at, position)
            if function
            else tables.falling(k.points, (at << 10) + (position >> 2), 10)
        )
        share = Fraction(int(position) if function else int(position) & ~3, 4096)
        assert abs(int(found) - points[at] - (points[at + 1] - points[at]) * share) < 1


@pytest.mark.parametrize("wrap", [0, 1])
def test_the_law_sees_the_short_error_less_the_deadband(wrap):
    s = part(loop.Loop)
    s.wrap, s.extras = wrap, loop.IN_USE
    for r, y, s.deadband in pairs((0, 65535), (0, 65535), (0, 32768)):
        e = (int(r) - int(y) + 32767) % 65535 - 32767 if wrap else r - y
        seen = loop.inputs(s, r, y)
        assert seen[0] - seen[1] == e - exact_clamp(e, -s.deadband, s.deadband)
        assert all(0 <= count <= 65535 for count in (*seen, s.r, s.y))


@pytest.mark.parametrize("slew", [None, 0, 300, 65535])
def test_the_actuator_gets_what_the_limits_allow_and_the_law_learns_the_rest(slew):
    s = part(loop.Loop)
    s.slew = 0 if slew is None else slew + 1
    for own, s.feed, one, other, s.u in pairs(
        (2**23 - MOST, MOST - 2**23), (-65535, 65535), *[(0, 65535)] * 3
    ):
        s.low, s.high = ends = sorted((one, other))
        wanted = exact_clamp(int(own) + s.feed, *ends)
        if slew is not None:
            wanted = exact_clamp(exact_clamp(wanted, s.u - slew, s.u + slew), *ends)
        assert output.actuated(s, own) == (wanted, int(own) + s.feed - wanted)


@pytest.mark.parametrize("kind", ["conditional", "back-calculation", "none"])
@pytest.mark.parametrize("ki", [0, 0.5])
def test_a_hand_over_gives_the_last_u_and_stores_nothing_beyond_the_range(kind, ki):
    s = part(loop.Integrating, terms.integral("ki", ki) + terms.windup(kind, 1.0, 1.0, ki, 0))
    most, rail = 2**30 + 2**28 - 2**23, 2**29
    ranges = ((-most, most), (-(2**28), 2**28), (2**16 - rail, rail - 2**16), (-rail, rail), (0, 65535))
    for direct, area, idle, s.i, u in pairs(*ranges):
        i = int(s.i)
        assert output.limited(s, 0, direct, area, idle) == exact_clamp(int(direct) + i + int(area), 0, 65535)
        s.u, s.mode = u, loop.BUMPLESS
        loop.restart(s, 0, 0)
        assert output.limited(s, loop.BUMPLESS, direct, area, idle) == u
        assert 0 <= s.i + idle <= 65535
        assert exact_clamp(int(direct) + int(s.i), 0, 65535) + s.offset == u
        s.offset = 0
