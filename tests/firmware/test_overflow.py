"""No input and no accepted design overflows 32 bits, and no sign flips."""

from random import Random

import pytest

import steadyloop
from steadyloop import from_counts, to_counts
from support.int32 import Int32, Pointer, checked_step
from support.laws import NAMES, extreme_design, extreme_inputs, meddling, with_options
from support.oracles import oracle


def test_the_checked_integer_catches_what_it_should():
    for overflow in (
        lambda: Int32(65536) * 32768,
        lambda: -2 - Int32(2**31 - 1),
        lambda: Int32(1) << 31,
        lambda: Int32(1) >> 32,
        lambda: Pointer([0]).__setitem__(0, -1),
    ):
        with pytest.raises(OverflowError):
            overflow()


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_extreme_designs_and_inputs_never_overflow(name, designs=40):
    random, kind = Random(name), steadyloop.law_class(name)
    for _ in range(designs):
        keywords = extreme_design(name, random)
        law = kind(**keywords)
        step = checked_step(law)
        for r, y in extreme_inputs(random, 200):
            assert 0 <= step(r, y) <= 65535
            if random.random() < 0.01:
                law.resume(random.choice((0, 65535, 100, 30000)), random.random() < 0.5)
            if random.random() < 0.01:
                law.adopt(kind(**extreme_design(name, random, like=keywords)))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_nor_do_limits_feeds_and_options_and_the_flat_kernel_keeps_to_its_source(name, designs=20):
    random, kind = Random(name), steadyloop.law_class(name)
    for design in range(designs):
        plain = extreme_design(name, random)
        keywords = with_options(name, plain, random, design % 3 == 0)
        law, flat = kind(**keywords), kind(**keywords)
        step, limits = checked_step(law), (0, 65535)
        for r, y in extreme_inputs(random, 200):
            u = step(r, y)
            assert limits[0] <= u <= limits[1]
            assert (u, getattr(law, "law", law).w) == (flat.step(r, y), getattr(flat, "law", flat).w), (
                keywords
            )
            changes = list(meddling(random))
            if random.random() < 0.01:
                other = with_options(name, extreme_design(name, random, like=plain), random, law.wrap)
                changes.append(("adopt", [kind(**other)]))
            for method, arguments in changes:
                getattr(law, method)(*arguments)
                getattr(flat, method)(*arguments)
                limits = arguments if method == "limit_counts" else limits


@pytest.mark.parametrize("name", ["pid", "npid-jin", "npid"])
@pytest.mark.parametrize("pace", [32000, -9000])
def test_an_angle_that_spins_for_ever_does_not_pump_up_a_slow_derivative(name, pace):
    gains = {"kp": 1, "kd": 3.9e8, "tf": 1e5}
    if name == "npid":
        gains = {"a1": 1, "a2": 0, "b": 0, "c1": 1e7, "c2": 0, "n": 500}
    law = steadyloop.law_class(name)(**gains, wrap=True, dt=1, y_range=(0, 360), u_range=(0, 360))
    step = checked_step(law)
    assert all(0 <= step(0, k * pace % 65535) <= 65535 for k in range(400))


@pytest.mark.parametrize("name", [name for name in NAMES if name != "schedule"])
def test_a_full_scale_jump_drives_the_output_the_way_unbounded_arithmetic_does(name):
    random, saturated = Random(name), 0
    for _ in range(150):
        keywords = extreme_design(name, random)
        if name == "npid-jin":
            keywords["width"] = keywords["y_range"][1]
        if name == "rtda":  # The oracle sums over the horizon, and divides by theta_d.
            keywords |= {"theta_a": min(keywords["theta_a"], 0.01), "theta_d": keywords["theta_d"] or 0.5}
        if "anti_windup" in keywords:
            keywords["anti_windup"] = "none"
        law, exact = steadyloop.law_class(name)(**keywords), oracle(name, **keywords)
        start = random.choice((0, 65535))
        for r, y in ((start, start), random.choice(((65535 - start, start), (start, 65535 - start)))):
            u = law.step(r, y)
            wanted = to_counts(exact(from_counts(r, law.y_range), from_counts(y, law.y_range)), law.u_range)
        if wanted in (0, 65535):
            saturated += 1
            assert abs(u - wanted) < 100, keywords
    assert saturated > 30


@pytest.mark.parametrize("name", NAMES)
def test_counts_out_of_range_are_clamped(name):
    random, kind = Random(name), steadyloop.law_class(name)
    keywords = extreme_design(name, random)
    law, twin = kind(**keywords), kind(**keywords)
    for r, y in extreme_inputs(random, 500):
        assert law.step(r, y) == twin.step(min(max(r, 0), 65535), min(max(y, 0), 65535))
