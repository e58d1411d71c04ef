"""`HeatCool`, `Actuator` and `min_drive`."""

import itertools
import random
import types

import pytest

from steadyloop import PID, Actuator, HBridge, HeatCool, PinLoop, SlowPWM, to_counts
from support.wires import Pin

SPAN = (-100, 100)


def pwm():
    pin = Pin()
    pin.duty_u16 = pin
    return pin


def loop_on(bench, write, law=None, **options):
    law = law or PID(kp=10, ki=0.5, dt=1, y_range=(0, 100), u_range=SPAN)
    return PinLoop(law, bench.read, write, **{"setpoint": 30, "timer": bench} | options)


def levels(bench, outputs, window=20, **settings):
    """Those of two relays."""
    heat, cool = Pin(), Pin()
    sides = HeatCool(SlowPWM(heat, window=window), SlowPWM(cool, window=window), **settings)
    loop_on(bench, sides)
    return [(sides(to_counts(u, SPAN)), heat.level, cool.level)[1:] for u in outputs]


def stretches(seen, level):
    return [len(list(same)) for each, same in itertools.groupby(seen) if each == level][1:-1]


@pytest.mark.parametrize("seed", range(5))
def test_the_sides_are_never_on_together_and_each_keeps_its_least_times(bench, seed):
    pick = random.Random(seed)
    held = ([pick.choice((-100, 0, 100, pick.uniform(*SPAN)))] * pick.randrange(1, 40) for _ in range(600))
    seen = levels(bench, itertools.chain(*held), min_on=(2, 7), min_off=(3, 11))
    assert not any(
        heat and cool for now, then in itertools.pairwise(seen) for heat, cool in [map(max, now, then)]
    )
    heat, cool = zip(*seen, strict=True)
    assert [min(stretches(side, level)) for side in (heat, cool) for level in (1, 0)] == [2, 3, 7, 11]


@pytest.mark.parametrize("u", [-95, -60, -8, 5, 50, 90])
def test_the_least_times_leave_the_mean_as_it_was_asked_for(bench, u):
    heat, cool = zip(*levels(bench, [u] * 6000, min_on=6, min_off=6), strict=True)
    assert (sum(heat) - sum(cool)) / 60 == pytest.approx(u, abs=0.5)


def test_the_compressor_waits_for_its_least_off_time_at_first_or_for_as_long_as_it_is_told(bench):
    firsts = [
        [cool for _, cool in levels(bench, [-100] * 60, **s)].index(1)
        for s in ({"min_off": (0, 30)}, {"min_off": 30, "start_delay": 5}, {})
    ]
    assert firsts == [30, 5, 0]


@pytest.mark.parametrize(
    ("u", "duties"),
    [(0, (0, 0)), (9, (0, 0)), (-9, (0, 0)), (32.5, (0.5, 0)), (60, (1, 0)), (-100, (0, 0.5))],
)
def test_each_side_has_its_gain_beyond_the_dead_zone(bench, u, duties):
    heat, cool = pwm(), pwm()
    sides = HeatCool(heat, cool, gain=(2, 0.5), dead_zone=10)
    assert loop_on(bench, sides).hard
    sides(to_counts(u, SPAN))
    assert (heat.level / 65535, cool.level / 65535) == pytest.approx(duties, abs=1e-3)


def test_the_integrator_does_not_wind_up_while_the_cooler_waits_or_a_side_is_at_full_drive(bench):
    law = PID(kp=10, ki=0.5, dt=1, y_range=(0, 100), u_range=SPAN)
    bench.y = to_counts(31, (0, 100))
    with loop_on(bench, HeatCool(pwm(), pwm(), gain=4, start_delay=300), law) as loop:
        loop.wait(300)
        assert loop.u == pytest.approx(0, abs=0.01)
        loop.wait(1)
        assert loop.u == pytest.approx(-10.5, abs=0.1)  # It would be -100 by now.
        loop.wait(500)
        assert loop.u == pytest.approx(-25, abs=0.01)
        loop.setpoint = 31.5
        loop.wait(1)
        assert loop.u > -11


def test_the_programs_own_limits_hold_beside_those_of_the_sides(bench):
    law = PID(kp=10, dt=1, y_range=(0, 100), u_range=SPAN)
    law.limit(-30, 80)
    seen = []
    with loop_on(bench, HeatCool(pwm(), pwm(), gain=2, start_delay=3), law) as loop:
        for bench.y, seconds in ((0, 1), (65535, 1), (65535, 2)):
            loop.wait(seconds)
            seen.append(round(loop.u))
        law.limit(None, 20)
        for bench.y in (65535, 0):
            loop.wait(2)
            seen.append(round(loop.u))
    assert seen == [50, 0, -30, -50, 20]


def test_a_second_loop_on_the_same_law_gets_its_cooler_back(bench):
    sides, bench.y = HeatCool(pwm(), pwm(), start_delay=2), 65535
    with loop_on(bench, sides, loop_on(bench, sides).law) as loop:
        loop.wait(3)
        assert loop.u == -100


def test_a_stop_opens_both_relays_at_once_and_a_restart_still_rests_the_compressor(bench):
    heat, cool = Pin(), Pin()
    bench.y = 65535
    loop = loop_on(bench, HeatCool(heat, SlowPWM(cool, window=10), min_on=50, min_off=20, start_delay=0))
    with loop:
        loop.wait(3)
        assert cool.level
    assert (heat.level, cool.level) == (0, 0)
    with loop:
        loop.wait(19)
        assert not cool.level
        loop.wait(3)
        assert cool.level


def test_a_side_that_cannot_be_written_does_not_keep_the_other_on(bench):
    def stuck(u):
        if cool.level:
            raise OSError(5)

    cool = pwm()
    sides = HeatCool(Actuator(stuck), cool)
    loop_on(bench, sides)
    sides(0)
    with pytest.raises(OSError):
        sides.halt(32768)
    assert cool.level == 0


def test_an_actuator_gets_u_in_its_own_units_an_exact_zero_and_a_soft_timer(bench):
    given = []
    bench.y = to_counts(28, (0, 100))
    with loop_on(bench, Actuator(given.append), PID(kp=10, dt=1, y_range=(0, 100), u_range=SPAN)) as loop:
        loop.wait(1)
    assert (given, loop.hard) == ([0, pytest.approx(20, abs=0.02), 0], False)


def test_a_fan_is_off_or_at_its_least_drive_and_does_not_chatter(bench):
    fan = pwm()
    output = Actuator(fan, min_drive=20)
    assert loop_on(bench, output, PID(kp=1, dt=1, y_range=(0, 100), u_range=(0, 100))).hard
    seen = [
        (output(to_counts(u, (0, 100))), fan.level / 655.35)[1]
        for u in (0, 9, 11, 9, 6, 4, 9, 20, 35, 100, 0)
    ]
    assert seen == pytest.approx([0, 0, 20, 20, 20, 0, 0, 20, 35, 100, 0], abs=0.01)
    assert min(filter(None, seen)) >= 20


def test_a_bridge_learns_its_range_and_has_a_least_drive_both_ways(bench):
    forward, backward = pwm(), pwm()
    bridge = HBridge(forward, backward, min_drive=3)
    loop_on(bench, bridge, PID(kp=1, dt=1, y_range=(0, 100), u_range=(-6, 12)))
    seen = [(bridge(to_counts(u, (-6, 12))), forward.level - backward.level)[1] for u in (2, -1, -2, 0, -6)]
    assert [12 * each / 65535 for each in seen] == pytest.approx([3, 0, -3, 0, -6], abs=0.002)


@pytest.mark.parametrize(
    ("make", "u_range", "name"),
    [
        (lambda: HeatCool(pwm(), pwm()), (0, 100), "u_range"),
        (lambda: HeatCool(16, 17), SPAN, "heat"),
        (lambda: HeatCool(*[pwm()] * 2), SPAN, "heat"),
        (lambda: HeatCool(pwm(), pwm(), gain=(1, 0)), SPAN, "gain"),
        (lambda: HeatCool(pwm(), pwm(), min_off=(1, 2, 3)), SPAN, "min_off"),
        (lambda: HeatCool(pwm(), pwm(), dead_zone=100), SPAN, "dead_zone"),
        (lambda: Actuator(None), SPAN, "function"),
        (lambda: Actuator(pwm(), min_drive=120), (0, 100), "min_drive"),
        (lambda: Actuator(pwm(), min_drive=30), (20, 100), "min_drive"),
        (lambda: SlowPWM(print, window=1), (0, 100), "window"),
    ],
)
def test_a_bad_argument_is_refused_by_name(bench, make, u_range, name):
    with pytest.raises(ValueError, match=f"^{name} "):
        loop_on(bench, make(), types.SimpleNamespace(step=max, dt=1, u_range=u_range))


@pytest.mark.parametrize(
    "make", [lambda: SlowPWM(int, window=10), lambda: Actuator(int), lambda: HeatCool(Pin(), Pin())]
)
def test_an_actuator_that_has_met_no_loop_says_so(make):
    with pytest.raises(ValueError, match="itself to the loop"):
        make()(65535)
