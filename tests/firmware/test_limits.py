"""Limits that move, feed-forward, slew, deadband, wrap, retune and terms, in every law."""

import math
from array import array
from random import Random

import numpy as np
import pytest

from steadyloop import PID, dump, law_class, load, retune_counts
from support.laws import NAMES, PLANT, UNITS, WRAPPING, build, close_loop, extreme_inputs
from support.micropython import run_on_unix
from support.oracles import Lags

HOT_UNITS = {"dt": 1, "y_range": (0, 300), "u_range": (0, 100)}
HOT_END = {name: {"kp": 1, "ki": 0.008} for name in ("pid", "npid-jin")}
HOT_END |= {
    name: {"a1": 0.7, "a2": 0.3, "b": 0.008, "c1": 0, "c2": 0, "scale": 87}
    for name in ("npid", "npid-korkmaz")
}
HOT_END["two-dof"] = {
    "tracking": (1, 0.008, 0),
    "rejection": (1, 0.008, 0),
    "gain": 4.31,
    "taus": [181],
    "delay": 22,
}
COUNT = 4 / 65535
CHANGE = {"chen": {"m": 2.6}, "rtda": {"theta_a": 0.4}, "two-dof": {"weight": 0.5}, "schedule": {"ki": 1.0}}
CHANGE |= {"pid": {"kp": 3.0}, "npid-jin": {"kp": 3.0}, "npid": {"a1": 2.0}, "npid-korkmaz": {"a1": 2.0}}

every_law = pytest.mark.parametrize("name", NAMES)


def settled(name, r=0.5, steps=1500, **options):
    law, plant = build(name, **options), Lags(**PLANT, dt=UNITS["dt"])
    close_loop(law.update, [r] * steps, plant)
    return law, plant


def heated(name, extra=None, upset=0.0, **options):
    """The hot end's rise above 25 degrees, on its way to 175."""
    law = law_class(name)(**HOT_END[name] | HOT_UNITS | options, slew=25 / 60 if extra == "slew" else None)
    law.feed(40.6 * (extra == "feed") - upset)
    law.limit(0, 50 if extra == "limit" else None)
    plant = Lags(4.31, [181], 22, 1)
    return close_loop(lambda r, y: law.update(r, y + 25), [200] * 3000, plant, [upset] * 3000)[0]


@pytest.mark.slow
@pytest.mark.parametrize("extra", ["feed", "slew", "limit"])
@pytest.mark.parametrize("kind", ["conditional", "back-calculation"])
@pytest.mark.parametrize("name", HOT_END)
def test_on_the_hot_end_none_adds_five_degrees_of_overshoot(name, kind, extra):
    ys = heated(name, extra, anti_windup=kind)
    plain = 175 if kind == "conditional" else max(heated(name, anti_windup=kind))
    assert 174.9 < ys[-1] <= max(ys) < plain + 5


@pytest.mark.parametrize("name", ["npid", "npid-korkmaz"])
@pytest.mark.parametrize("kind", ["conditional", "back-calculation"])
def test_a_stiff_nonlinear_law_gives_up_a_feed_that_is_cut_off_and_wins_it_back_if_needed(name, kind):
    assert max(heated(name, "feed", a1=1, a2=0.5, anti_windup=kind)) < 180
    assert heated(name, upset=-40, scale=10, anti_windup=kind)[-1] == pytest.approx(175, abs=1)


@every_law
@pytest.mark.parametrize("load", [-0.8, 0.8])
def test_a_feed_that_matches_a_load_cancels_its_dip(name, load):
    dips = []
    for feed in (0, -load):
        law, plant = settled(name)
        law.feed(feed)
        ys = np.array(close_loop(law.update, [0.5] * 300, plant, [load] * 300)[0])
        dips.append(np.abs(ys - ys[0]).max())
    assert dips[1] < dips[0] / 50


@pytest.mark.slow
@every_law
@pytest.mark.parametrize("feed", [1.2, -2.0, 3.5])
def test_a_wrong_feed_acts_at_once_and_leaves_no_offset(name, feed):
    law, plant = settled(name)
    law.feed(feed)
    ys, us = close_loop(law.update, [0.5] * 9000, plant)
    assert us[0] == pytest.approx(min(0.5 + feed, 2), abs=0.03)
    assert ys[-1] == pytest.approx(0.5, abs=0.005)


@every_law
@pytest.mark.parametrize("extra", ["feed", "limit"])
def test_a_feed_or_a_limit_that_changes_at_every_sample_leaves_no_offset(name, extra):
    law, random = build(name, **({"eta": 0.1} if name == "chen" else {})), Random(0)

    def update(r, y):
        if extra == "feed":
            law.feed(random.uniform(-0.01, 0.01))
        else:
            law.limit(-2, random.uniform(1.9, 2))
        return law.update(r, y)

    assert np.mean(close_loop(update, [0.5] * 5000)[0][-500:]) == pytest.approx(0.5, abs=0.001)


@every_law
def test_a_pulse_of_feed_that_saturates_does_not_drain_the_integrator(name):
    law, _ = settled(name)
    before = law.update(0.5, 0.5)
    law.feed(3)
    assert law.update(0.5, 0.5) > 1.97
    law.feed(0)
    assert law.update(0.5, 0.5) == pytest.approx(before, abs=0.1)


@every_law
def test_a_lowered_limit_holds_at_once_and_winds_nothing_up(name):
    law, plant = settled(name, 1.0)
    law.limit(-1, 0.6)
    assert close_loop(law.update, [1.0] * 2000, plant)[1] == pytest.approx([0.6] * 2000, abs=0.04)
    us = close_loop(law.update, [0.5] * 600, plant)[1]
    assert max(us) <= 0.6 + COUNT
    assert min(us[:3]) < 0.58
    assert plant.y == pytest.approx(0.5, abs=0.01)


@every_law
def test_a_limit_that_is_lifted_gives_no_more_overshoot_than_a_step_would(name):
    law, plant = settled(name, 0.3)
    step = max(close_loop(law.update, [1.0] * 600, plant)[0])
    law, plant = settled(name, 0.3)
    law.limit(-2, 0.3)
    close_loop(law.update, [1.0] * 2000, plant)
    law.limit(None, None)
    assert max(close_loop(law.update, [1.0] * 600, plant)[0]) < step + 0.12


@every_law
def test_limits_and_feed_outlive_a_reset_new_gains_and_a_dump(name):
    law = build(name)
    law.limit(-1, 1)
    law.feed(0.5)
    law.retune(**CHANGE[name])
    law.reset()
    assert law.update(0, 0) == pytest.approx(0.5, abs=3 * COUNT)
    law.reset(u=1.5)
    assert law.update(1, 0) == pytest.approx(1, abs=COUNT)
    law.reset(u=0.2)
    loaded = load(dump(law))
    assert [law.update(0, 0) for _ in range(5)] == pytest.approx([0.2] * 5, abs=3 * COUNT)
    assert max(loaded.step(65535, 0) for _ in range(2000)) == 49151


@every_law
def test_the_defaults_change_no_integer(name):
    law, twin = build(name, slew=1e6, deadband=0), build(name)
    law.limit(*UNITS["u_range"])
    law.feed(0)
    assert all(law.step(r, y) == twin.step(r, y) for r, y in extreme_inputs(Random(0), 500))


@every_law
def test_u_keeps_to_its_slew_through_new_gains_and_still_settles(name):
    law, plant = build(name, slew=0.5), Lags(**PLANT, dt=UNITS["dt"])
    ys, us = close_loop(law.update, [1.0] * 20, plant)
    law.retune(**CHANGE[name])
    more = close_loop(law.update, [1.0] * 2500, plant)
    assert np.abs(np.diff([0, *us, *more[1]])).max() == pytest.approx(0.01, abs=COUNT)
    assert more[1][10] > us[-1] + 0.08
    assert max(ys + more[0]) < 1.2
    assert plant.y == pytest.approx(1, abs=0.005)


def test_a_slew_of_less_than_a_count_a_sample_adds_up():
    law = PID(kp=10, slew=0.003, dt=1, y_range=(0, 65535), u_range=(0, 65535))
    assert [law.step(65535, 0) for _ in range(5001)][-1] == 15


@every_law
def test_noise_inside_the_deadband_leaves_u_still_and_a_larger_error_comes_in(name):
    law, random = build(name, deadband=0.05), Random(0)
    assert {law.update(0.5, 0.5 + random.uniform(-0.049, 0.049)) for _ in range(200)} == {
        law.update(0.5, 0.5)
    }
    assert abs(settled(name, deadband=0.05)[1].y - 0.5) < 0.052


@pytest.mark.parametrize("name", WRAPPING)
@pytest.mark.parametrize(("start", "goal"), [(2, 358), (350, 20), (10, 189), (10, 191), (90, -45)])
def test_a_heading_takes_the_short_way_as_if_there_were_no_seam(name, start, goal):
    turn = (goal - start + 180) % 360 - 180
    extra = {"points": [{"at": 1, "kp": 2.0}]} if name == "schedule" else {}
    extra |= {"scale": 200} if name in ("npid", "npid-korkmaz") else {"m": 0.01} if name == "chen" else {}
    runs = []
    for options, y0, r in (
        ({"wrap": True, "y_range": (0, 360)}, start, goal),
        ({"y_range": (-360, 360)}, 0, turn),
    ):
        law = build(name, u_range=(-300, 300), **options, **extra)
        ys, _ = close_loop(lambda r, y, law=law, y0=y0: law.update(r, y + y0), [y0] * 5 + [r] * 600)
        runs.append(ys)
    assert runs[0] == pytest.approx(runs[1], abs=0.5)
    assert runs[0][-1] / turn > 0.5


def test_the_derivative_of_a_steady_spin_is_steady_across_every_seam():
    law = PID(kp=0, kd=1, tf=0, wrap=True, dt=1, y_range=(0, 360), u_range=(-100, 100))
    us = [law.update(k * 7, k * 10) for k in range(55)]
    assert us[1:] == pytest.approx([-10] * 54, abs=0.02)


@every_law
@pytest.mark.parametrize("u", [None, 2])
def test_a_reset_under_limits_is_a_new_law_under_them(name, u):
    law, new = build(name), build(name)
    law.limit(0.5, 1)
    law.update(0, 0)
    for each in (law, new):
        each.reset(u, bumpless=False)
    new.limit(0.5, 1)
    error = -0.05 if u else 0.05
    assert [law.update(error, 0) for _ in range(50)] == [new.update(error, 0) for _ in range(50)]


def test_limits_that_are_not_counts_change_nothing():
    law = build("pid")
    with pytest.raises(TypeError):
        law.limit_counts(100, 200.5)
    assert law.w == build("pid").w


def test_retune_does_not_guess_the_gains_that_a_subclass_took_by_position():
    class Own(PID):
        def __init__(self, kp=1, **keywords):
            super().__init__(kp=kp, **keywords)

    with pytest.raises(ValueError, match="use adopt"):
        Own(5, ki=1, **UNITS).retune(ki=2)


@every_law
def test_retune_is_adopt_with_the_other_keywords_kept(name):
    law, twin = build(name, slew=30), build(name, slew=30)
    for k, (r, y) in enumerate(extreme_inputs(Random(0), 200)):
        if k == 50:
            law.retune(**CHANGE[name])
            law.retune(deadband=0.1)
            twin.adopt(build(name, slew=30, deadband=0.1, **CHANGE[name]))
        assert law.step(r, y) == twin.step(r, y)
    assert law.gains == twin.gains
    assert law.gains["deadband"] == 0.1


@pytest.mark.parametrize("name", NAMES[:-1])
def test_retune_counts_is_adopt_in_place(name):
    law, twin, other = build(name), build(name), build(name, slew=30, **CHANGE[name])
    words = law.w
    for k, (r, y) in enumerate(extreme_inputs(Random(0), 200)):
        if k == 50:
            retune_counts(law, other)
            twin.adopt(other)
        assert law.step(r, y) == twin.step(r, y)
    assert law.w is words
    assert law.gains == twin.gains


def test_retune_counts_allocates_nothing():
    program = """
import micropython
from steadyloop import NPID, retune_counts
law, other = (NPID(a1=a1, a2=0, b=1, c1=0, c2=0, dt=1, y_range=(0, 1), u_range=(0, 1)) for a1 in (1, 2))
micropython.heap_lock()
retune_counts(law, other)
micropython.heap_unlock()
print(law.step(900, 0) == other.step(900, 0))
"""
    assert run_on_unix(program).strip() == "True"


@every_law
@pytest.mark.parametrize("feed", [0, 0.3])
def test_the_terms_add_up_to_u(name, feed):
    law, counts = build(name), array("i", bytes(16))
    law.feed(feed)
    for y in np.linspace(0, 0.1, 20):
        u = law.update(0.1, y)
        assert sum(law.terms().values()) == pytest.approx(u, abs=COUNT)
    law.terms_counts(counts)
    assert counts[len(law.term_names) - 1] == round(feed / COUNT)
    assert ("feed" in law.terms()) == bool(feed)


def test_a_pids_terms_are_the_textbooks():
    law = PID(kp=2, ki=0.5, kd=0.1, tf=0, dt=0.1, y_range=(-5, 5), u_range=(-10, 10))
    law.update(1, 0)
    law.update(1, 0.2)
    assert law.terms() == pytest.approx({"p": 1.6, "i": 0.025 + 0.045, "d": -0.2}, abs=1e-3)


@pytest.mark.parametrize(
    ("word", "mistake"),
    [
        *[
            ("limits", lambda law, ends=ends: law.limit(*ends))
            for ends in ((1, 0), (-3, 0), (0, math.nan), ("0", 1))
        ],
        *[("feed", lambda law, u=u: law.feed(u)) for u in (4.1, math.inf, math.nan, None, "1")],
        *[("slew", lambda law, u=u: law.retune(slew=u)) for u in (0, -1, 1e-12, math.nan, True)],
        *[("deadband", lambda law, e=e: law.retune(deadband=e)) for e in (-1, 2, None)],
        ("limits", lambda law: law.limit_counts(5, 65536)),
        ("wrap", lambda law: law.retune(wrap="yes")),
        ("wrap", lambda law: law.retune(wrap=True)),
        ("weight", lambda _: build("pid", wrap=True, weight=0.5)),
        ("dt", lambda law: law.retune(dt=1)),
        ("kp", lambda law: law.retune(ki=1, kp=1e9)),
        ("kp", lambda _: build("schedule").retune(kp=1)),
        ("points,", lambda _: build("schedule", points=[{"at": 0, "kp": 1, "slew": 1}])),
        ("gains", lambda law: load(dump(law)).retune(kp=1)),
        ("other", lambda law: retune_counts(law, build("chen"))),
    ],
)
def test_a_bad_value_is_refused_by_name_and_changes_nothing(word, mistake):
    law = build("pid")
    with pytest.raises(ValueError, match=f"^{word} "):
        mistake(law)
    assert (law.w, law.gains) == (build("pid").w, build("pid").gains)
