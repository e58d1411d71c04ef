"""The pin loop's logic, on a test clock."""

import itertools
import math
import types

import pytest

import steadyloop.loops.timer
from steadyloop import PID, GainSchedule, Guard, PinLoop, Tripped, to_counts
from steadyloop.generated.sample_words import PERIODS
from steadyloop.laws.base import Law
from steadyloop_sim import Scenario, simulate
from steadyloop_sim.tuning.loop import loop_for
from support.micropython import run_on_unix

WRAP = 1 << 30
RANGES = {"y_range": (0, 100), "u_range": (-12, 12)}
SAFE = to_counts(0, RANGES["u_range"])
ECHO = types.SimpleNamespace(step=lambda r, y: r)


def test_it_writes_the_safe_output_then_the_laws_answers_then_the_safe_output(bench):
    twin = PID(kp=0.2, ki=5, dt=0.001, **RANGES)
    with bench.loop() as loop:
        loop.wait(0.05)
    answers = [twin.step(to_counts(40, twin.y_range), bench.y) for _ in range(50)]
    assert bench.written == [SAFE, *answers, SAFE]
    assert (loop.periods, loop.overruns, loop.running, bench.callback) == (50, 0, False, None)
    assert (loop.y, loop.u) == pytest.approx((30.518, 0), abs=1e-3)


@pytest.mark.parametrize("dt", [0.0002, 0.001, 0.005, 1.0, 500.0])
def test_a_change_after_wait_until_meets_the_sample_due_then(bench, dt):
    with bench.loop(PID(kp=0.1, dt=dt, **RANGES)) as loop:
        loop.wait(until=150 * dt)
        loop.setpoint = 60
        loop.wait(3 * dt)
    outputs = bench.written[1:-1]
    assert len(set(outputs[:150])) == 1
    assert outputs[150] > outputs[149]
    assert loop.overruns == 0


@pytest.mark.parametrize("before_the_wrap", [1, 999, 1000, 1001, 10_300, 10_500])
def test_the_tick_wrap_costs_no_sample_and_hides_no_overrun(bench, before_the_wrap):
    bench.now = WRAP - before_the_wrap
    with bench.loop() as loop:
        bench.run(9_500)
        bench.read_takes = 2_500
        bench.run(600)
        bench.read_takes = 0
        loop.wait(until=0.03)
    assert (loop.periods, loop.overruns, len(bench.read_at)) == (30, 2, 28)


@pytest.mark.parametrize(("takes", "every"), [(990, 1), (1_500, 2), (3_200, 4)])
def test_a_slow_sample_skips_periods_and_never_steps_faster_than_dt(bench, takes, every):
    bench.read_takes = takes
    with bench.loop() as loop:
        bench.run(120_000)
    assert {b - a for a, b in zip(bench.read_at, bench.read_at[1:], strict=False)} == {1000 * every}
    assert loop.overruns == loop.periods - len(bench.read_at) == 120 - 120 // every


def test_callbacks_that_queued_behind_a_pause_give_one_sample_not_a_burst(bench):
    with bench.loop() as loop:
        bench.run(5_000)
        bench.now += 7_300  # a garbage collection
        bench.run(2_000)
    assert bench.read_at[5:] == [12_300, 13_000, 14_000]
    assert loop.overruns == 6


def test_the_count_of_periods_carries_past_a_small_integer(bench):
    with bench.loop() as loop:
        loop._w[PERIODS] = WRAP - 2
        bench.run(5_000)
        assert (loop.periods, max(loop._w) < WRAP) == (WRAP + 3, True)


def test_manual_holds_the_output_keeps_measuring_and_hands_back_without_a_bump(bench):
    with bench.loop() as loop:
        loop.wait(0.01)
        held = bench.written[-1]
        loop.manual()
        loop.wait(0.01)
        assert set(bench.written[-10:]) == {held}
        loop.manual(-3)
        bench.y = 6_554
        loop.wait(0.01)
        assert (loop.u, loop.y) == pytest.approx((-3, 10), abs=1e-3)
        loop.automatic()
        loop.wait(0.002)
        manual, first, second = bench.written[-3:]
        assert manual == first < second < first + 500


def test_a_restart_carries_on_from_the_safe_output(bench):
    loop = bench.loop(safe=-6)
    for _ in range(2):
        with loop:
            loop.wait(0.1)
    assert bench.written[102] == bench.written[103] == to_counts(-6, RANGES["u_range"])
    assert loop.periods == 100


def test_a_schedule_restarts_as_it_first_started(bench):
    points = [{"at": at, "kp": 0.2, "ki": 5} for at in (20, 80)]
    loop = bench.loop(GainSchedule(law="pid", points=points, dt=0.001, **RANGES))
    with loop:
        loop.wait(0.02)
    with loop:
        loop.wait(0.021)
    assert bench.written[24:-1] == bench.written[1:21]


def test_a_restart_forgets_a_first_output_that_could_not_be_written(bench):
    def write(u):
        bench.written.append(u)
        if len(bench.written) == 2:
            raise OSError("no driver")

    loop = PinLoop(PID(kp=0.2, ki=5, dt=0.001, **RANGES), bench.read, write, setpoint=40, timer=bench)
    with pytest.raises(OSError, match="no driver"), loop:
        loop.wait()
    for _ in range(2):
        with loop:
            loop.wait(0.002)
    assert bench.written[-2] == bench.written[1]


def test_a_start_in_automatic_mode_owes_nothing_to_an_output_that_was_never_written(bench):
    with bench.loop() as loop:
        loop.wait(0.01)
    loop.manual(12)
    loop.automatic()
    with loop:
        loop.wait(0.001)
    assert bench.written[-4:] == [SAFE] * 4


def test_a_restart_keeps_manual_mode_at_the_safe_output_and_takes_a_ramp_up_where_it_was(bench):
    with bench.loop(ECHO, dt=0.001, setpoint=0) as loop:
        loop.ramp(1000, 0.1)
        loop.manual(500)
        loop.wait(0.04)
    bench.run(1_000_000)
    with loop:
        loop.wait(0.01)
        assert (loop.setpoint, set(bench.written[-10:])) == (500, {0})


def test_a_users_law_may_have_a_w_of_its_own(bench):
    class Weighted(Law):
        w = 0.5

        def step(self, r, y):
            return int(self.w * r)

    with bench.loop(Weighted(), dt=0.001, setpoint=100) as loop:
        loop.wait(0.001)
    assert bench.written == [0, 50, 0]


def test_a_users_answer_that_is_too_large_for_a_word_keeps_its_sign():
    program = """
import time
from steadyloop import PinLoop
class Wound:
    def step(self, r, y): return self.u
class Timer:
    def init(self, callback, **_): self.tick = callback
    def deinit(self): pass
law, timer = Wound(), Timer()
with PinLoop(law, int, print, setpoint=0, dt=0.001, timer=timer):
    for law.u in (-1.5e19, 1.5e19):
        time.sleep_ms(2)
        timer.tick(timer)
"""
    assert run_on_unix(program).split() == ["0", "0", "65535", "0"]


@pytest.mark.parametrize("error", [OSError("no sensor"), KeyboardInterrupt()])
def test_an_error_on_the_timer_sets_the_safe_output_and_is_raised_by_wait(bench, error):
    loop = bench.loop()
    loop.start()
    bench.run(3_000)
    bench.y = error
    with pytest.raises(type(error)):
        loop.wait()
    assert (bench.written[-1], loop.running, bench.callback, bench.printed) == (SAFE, False, None, [])


def test_an_error_that_nobody_waits_for_is_printed_and_kept(bench):
    loop = bench.loop()
    loop.start()
    bench.y = OSError("no sensor")
    bench.run(3_000)
    assert bench.printed == [loop.error] == [bench.y]
    assert bench.written == [SAFE, SAFE]


def test_an_error_in_the_main_program_sets_the_safe_output(bench):
    with pytest.raises(ValueError, match="setpoint must be at most 100"), bench.loop() as loop:
        loop.wait(0.01)
        loop.setpoint = 101
    assert bench.written[-1] == SAFE != bench.written[-2]


def test_nothing_is_written_after_stop_by_a_queued_callback_or_the_sample_in_hand(bench):
    def read():
        loop.stop()  # an interlock
        return 0

    loop = PinLoop(PID(kp=1, dt=0.001, **RANGES), read, bench.written.append, setpoint=40, timer=bench)
    loop.start()
    queued = bench.callback
    bench.run(1_000)
    bench.now += 1_000
    queued(bench)
    assert set(bench.written) == {SAFE}


class StuckBus:
    """A `write` that raises from one microsecond to another."""

    def __init__(self, bench, start, end):
        self.bench, self.start, self.end = bench, start, end

    def __call__(self, u):
        if self.start <= self.bench.now < self.end:
            raise OSError("no driver")
        self.bench.written.append(u)

    def loop(self, **options):
        law = PID(kp=1, dt=0.001, **RANGES)
        return PinLoop(law, self.bench.read, self, setpoint=40, timer=self.bench, **options)


@pytest.mark.parametrize("hard", [False, True])
def test_a_safe_output_that_cannot_be_written_is_tried_until_it_is_and_is_unknown_till_then(bench, hard):
    loop = StuckBus(bench, 5_000, 105_000).loop(hard=hard)
    loop.start()
    with pytest.raises(OSError, match="no driver"):
        loop.wait()
    bench.run(50_000)
    assert math.isnan(loop.u) and not loop.running and bench.written[-1] > SAFE
    bench.run(60_000)
    assert (bench.written[-1], bench.callback, len(bench.read_at)) == (SAFE, None, 5)
    assert loop.u == pytest.approx(0, abs=1e-3)


def test_a_stop_whose_write_fails_raises_and_leaves_the_timer_trying(bench):
    with pytest.raises(OSError, match="no driver"), StuckBus(bench, 5_010, 50_000).loop() as loop:
        bench.run(5_500)
    assert math.isnan(loop.u) and loop in steadyloop.loops.timer._started
    bench.run(50_000)
    assert (bench.written[-1], bench.callback, bench.printed) == (SAFE, None, [])


def test_a_write_that_is_slow_to_fail_leaves_the_main_program_half_of_the_time(bench):
    def write(u):
        if bench.now:
            tries.append(bench.now)
            bench.now += 50_000
            raise OSError("timed out")

    tries = []
    PinLoop(PID(kp=1, dt=0.001, **RANGES), bench.read, write, setpoint=40, timer=bench).start()
    bench.run(2_000_000)
    gaps = [b - a for a, b in itertools.pairwise(tries[3:])]
    assert len(gaps) > 10 and set(gaps) == {100_000}


def test_the_watchdog_is_not_fed_while_the_output_is_unknown(bench):
    fed = []
    StuckBus(bench, 3_000, 8_000).loop(watchdog=lambda: fed.append(bench.now // 1000)).start()
    bench.run(10_000)
    assert fed == [1, 2, 3, 9, 10]


@pytest.mark.parametrize("wait", ["wait", "serve"])
@pytest.mark.parametrize("time", [{}, {"seconds": 1}, {"until": 0}, {"until": 9}])
def test_every_kind_of_wait_raises_a_trip_that_came_before_it(bench, wait, time):
    with bench.loop(guard=Guard(y_limits=(50, 90))) as loop:
        bench.run(10_000)
        with pytest.raises(Tripped, match="below its limit"):
            getattr(loop, wait)(**time)


@pytest.mark.parametrize("wrap", [False, True])
def test_the_timer_the_simulation_and_the_tuner_give_the_same_integers_through_ramps_and_modes(bench, wrap):
    events = [
        {"t": 0, "setpoint": 31.7},
        {"t": 0.05, "setpoint": 92.1, "ramp": 0.077},
        {"t": 0.1, "setpoint": 8.3, "ramp": 0.031},
        {"t": 0.15, "manual": 12},
        {"t": 0.17, "automatic": True},
    ]
    scenario = Scenario(
        dt=0.001,
        duration=0.25,
        plant={"type": "lags", "gain": 6, "taus": [0.02], "y0": 20},
        controller={"law": "pid", "kp": 0.2, "ki": 9, "wrap": wrap, **RANGES},
        guard={"stall": [1, 1]},
        events=events,
    )
    run = simulate(scenario)
    readings = iter(to_counts(y, RANGES["y_range"]) for y in run.measured)
    law, guard = scenario.build_controller(), scenario.build_guard()
    with PinLoop(
        law, readings.__next__, bench.written.append, setpoint=31.7, guard=guard, timer=bench
    ) as loop:
        for t, act in (
            (0.05, lambda: loop.ramp(92.1, 0.077)),
            (0.1, lambda: loop.ramp(8.3, 0.031)),
            (0.15, lambda: loop.manual(12)),
            (0.17, loop.automatic),
            (0.25, int),
        ):
            loop.wait(until=t)
            act()
    assert bench.written[1:-1] == [to_counts(u, RANGES["u_range"]) for u in run.u]
    assert loop_for(scenario).trace({}).u.tolist() == run.u.tolist()


def test_a_users_law_needs_only_step_and_its_answers_are_clamped(bench):
    answers = iter([-5, 1e6, 123.9])
    law = types.SimpleNamespace(step=lambda r, y: next(answers))
    with bench.loop(law, dt=0.001, setpoint=30_000) as loop:
        loop.wait(0.003)
    assert bench.written == [0, 0, 65535, 123, 0]


@pytest.mark.parametrize(
    ("refusal", "asked", "hard"),
    [(None, True, True), (None, False, False), (TypeError(), True, False), (ValueError(), True, False)],
)
def test_the_timer_is_hard_where_the_port_has_one(bench, refusal, asked, hard):
    bench.refuses_hard = refusal
    with bench.loop(hard=asked) as loop:
        loop.wait(0.002)
    assert (loop.hard, bench.options, loop.periods) == (hard, {"hard": True} if hard else {}, 2)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"setpoint": float("nan")}, "setpoint"),
        ({"safe": 13}, "safe"),
        ({"dt": 1e-5}, "dt"),
        ({"dt": 501}, "dt"),
        ({"dt": 1 / 7000 + 5e-7}, "dt"),
        ({"law": object()}, "law.step"),
    ],
)
def test_a_bad_argument_is_refused_by_name(bench, options, name):
    with pytest.raises(ValueError, match=f"^{name} must"):
        bench.loop(**options)


@pytest.mark.parametrize(("start", "end", "samples"), [(100, 60_000, 7), (60_000, 59_990, 333), (5, 5, 3)])
def test_a_ramp_is_a_straight_line_that_ends_on_its_setpoint(bench, start, end, samples):
    with bench.loop(ECHO, dt=0.001, setpoint=start) as loop:
        loop.ramp(end, samples / 1000)
        loop.wait((samples + 3) / 1000)
    line = [start + (end - start) * min(k / samples, 1) for k in range(samples + 3)]
    assert bench.written[1:-1] == pytest.approx(line, abs=0.5)
    assert loop.setpoint == end


def test_a_ramp_keeps_time_through_overruns_and_a_new_setpoint_ends_it(bench):
    bench.read_takes = 1_500
    with bench.loop(ECHO, dt=0.001, setpoint=0) as loop:
        loop.ramp(1000, 0.1)
        loop.wait(until=0.05)
        assert loop.setpoint == pytest.approx(10 * loop.periods)
        loop.setpoint = 7
        loop.wait(0.02)
    assert bench.written[-2] == 7


@pytest.mark.parametrize("end", [-8, 8])
def test_a_motor_sent_to_the_end_of_its_encoders_range_comes_back(bench, end):
    angle = speed = 0.0

    def write(u):
        nonlocal angle, speed
        speed += (u - 32768) / 1000 - speed / 10
        angle += speed / 1000

    law = PID(kp=0.5, ki=2, dt=0.001, y_range=(-8, 8), u_range=(-1, 1))
    with PinLoop(law, lambda: 32768 + round(4096 * angle), write, setpoint=end, timer=bench) as loop:
        loop.wait(5)
    assert angle == pytest.approx(end, abs=0.01)


def test_the_watchdog_is_fed_on_a_soft_timer_and_goes_on_being_fed_after_a_stop(bench):
    fed = []
    loop = bench.loop(watchdog=types.SimpleNamespace(feed=lambda: fed.append(bench.now)))
    with loop:
        loop.wait(0.003)
    bench.run(2_000)
    assert (fed, bench.options, len(bench.read_at)) == ([1000, 2000, 3000, 4000, 5000], {}, 3)
    with loop:
        loop.wait(0.003)
    assert (len(bench.read_at), steadyloop.loops.timer._started) == (6, [loop])
