"""The ready `write` functions."""

import itertools
import random
import types

import pytest

from steadyloop import PID, HBridge, PinLoop, SlowPWM, to_counts


def levels(outputs, **settings):
    seen = []
    relay = SlowPWM(seen.append, **{"window": 10, "dt": 0.5} | settings)
    for u in outputs:
        relay(u)
    return seen[1:]


def stretches(seen):
    return [len(list(same)) for _, same in itertools.groupby(seen)]


def test_the_relay_is_on_for_its_share_of_each_window():
    assert levels([to_counts(25, (0, 100))] * 40) == 2 * ([1] * 5 + [0] * 15)


@pytest.mark.parametrize("least", [0, 2, 5])
@pytest.mark.parametrize("share", [0, 0.01, 0.13, 0.5, 0.87, 0.99, 1])
def test_its_mean_is_the_output_however_coarse_the_pulses(share, least):
    seen = levels([to_counts(share, (0, 1))] * 8000, least=least)
    assert sum(seen) / len(seen) == pytest.approx(share, abs=0.002)


@pytest.mark.parametrize("seed", range(5))
def test_no_pulse_or_gap_is_shorter_than_the_least_and_a_window_has_one_pulse(seed):
    pick = random.Random(seed)
    held = ([pick.choice((0, 65535, pick.randrange(65536)))] * pick.randrange(1, 30) for _ in range(500))
    seen = levels(itertools.chain(*held), least=1.8)
    assert min(stretches(seen)[1:-1]) == 4
    assert all(k % 20 == 0 for k in range(1, len(seen)) if seen[k] > seen[k - 1])


def test_a_loop_that_stops_opens_the_relay_at_once(bench):
    seen = []
    full = types.SimpleNamespace(step=lambda r, y: 65535)
    relay = SlowPWM(seen.append, window=10, least=5, dt=0.5)
    with PinLoop(full, bench.read, relay, setpoint=0, dt=0.5, timer=bench) as loop:
        loop.wait(1)
    assert seen[-3:] == [1, 1, 0]


@pytest.mark.parametrize(
    ("u_range", "u", "duties"),
    [((-24, 24), 0, (0, 0)), ((-24, 24), 24, (1, 0)), ((-24, 24), -6, (0, 0.25)), ((-6, 24), -6, (0, 0.25))],
)
def test_the_bridge_drives_one_side_and_never_both(u_range, u, duties):
    now = [0, 0]

    def side(index):
        def duty_u16(duty):
            now[index] = duty
            assert not all(now)

        return types.SimpleNamespace(duty_u16=duty_u16)

    bridge = HBridge(side(0), side(1), u_range=u_range)
    for counts in (65535, 0, 65535, to_counts(u, u_range)):
        bridge(counts)
    assert now == pytest.approx([65535 * duty for duty in duties], abs=2 * bool(u))


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: SlowPWM(16, window=10, dt=1), "pin"),
        (lambda: SlowPWM(print, window=1, dt=1), "window"),
        (lambda: SlowPWM(print, window=10, dt=1, least=6), "least"),
        (lambda: HBridge(None, None, u_range=(0, 24)), "u_range"),
        (lambda: HBridge(16, 17), "forward"),
    ],
)
def test_a_bad_argument_is_refused_by_name(make, name):
    with pytest.raises(ValueError, match=f"^{name} must"):
        make()


def test_a_loop_refuses_an_actuator_that_was_made_for_another(bench):
    pwm = types.SimpleNamespace(duty_u16=int)
    law = PID(kp=1, dt=0.1, y_range=(0, 100), u_range=(-6, 12))
    for write, name in (
        (HBridge(pwm, pwm, u_range=(-1, 1)), "u_range"),
        (SlowPWM(int, window=10, dt=1), "dt"),
    ):
        with pytest.raises(ValueError, match=f"^{name} "):
            PinLoop(law, bench.read, write, setpoint=50, timer=bench)
    assert PinLoop(law, bench.read, HBridge(pwm, pwm, u_range=(-1, 2)), setpoint=50).u == 0
    counts = types.SimpleNamespace(step=max)
    assert PinLoop(counts, bench.read, HBridge(pwm, pwm), setpoint=0, safe=32768, dt=1).u == 32768
