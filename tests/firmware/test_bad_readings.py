"""What a guarded loop does with a reading that is missing or impossible."""

from types import SimpleNamespace

import pytest

from steadyloop import PID, Guard, Tripped, from_counts, to_counts

Y, U = (0, 300), (0, 100)


def outputs(bench, readings, *, gains=None, setpoint=200, **settings):
    """u after each reading up to any trip, and the guard. The readings are a second apart."""
    law = PID(**gains or {"kp": 1, "ki": 0.02, "kd": 5, "weight": 0.9}, dt=1, y_range=Y, u_range=U)
    guard, found = Guard(**settings), []
    with bench.loop(law, setpoint=setpoint, guard=guard) as loop:
        for y in readings:
            bench.y = y and to_counts(y, Y)
            bench.run(1_000_000)
            found.append(round(from_counts(bench.written[-1], U), 2))
            if not loop.running:
                break
    return found, guard


@pytest.mark.parametrize("bad", [None, 1, 120, 185])
def test_it_leaves_no_trace_in_the_integrator_or_the_derivative_and_is_counted(bench, bad):
    settings = {"y_limits": (5, 280), "max_rate": 2, "y0": 160}
    clean, _ = outputs(bench, [160] * 20, **settings)
    spoilt, guard = outputs(bench, [160] * 8 + [bad] * 2 + [160] * 10, **settings)
    assert spoilt[10:] == clean[10:] and max(spoilt[8:10]) <= clean[9]
    assert (guard.cause, guard.bad_readings) == (None, 2)


def test_the_integral_grows_in_real_time_however_seldom_the_sensor_answers(bench):
    gains = {"kp": 0, "ki": 0.02}
    every, _ = outputs(bench, [160] * 41, gains=gains)
    seldom, _ = outputs(bench, [160, None, None, None] * 10 + [160], gains=gains)
    assert seldom[::4] == every[::4] and every[-1] > 30


@pytest.mark.parametrize("every", [1, 4])
def test_a_stall_and_patience_count_real_time_too(bench, every):
    def lasted(y, **settings):
        return len(outputs(bench, ([y] + [None] * (every - 1)) * 100, gains={"kp": 9}, **settings)[0])

    assert 40 <= lasted(25, stall=(2, 40)) <= 48
    assert 20 <= lasted(290, y_limits=(5, 280), patience=20) <= 24


def test_the_drive_drops_at_once_for_a_reading_over_the_limit_and_comes_back(bench):
    found, guard = outputs(bench, [160] * 5 + [290] * 2 + [160] * 2, y_limits=(5, 280))
    assert (found[5:7], guard.cause) == ([0, 0], None) and found[7] > found[4] > 10


def test_a_cooler_keeps_cooling_through_a_reading_over_the_limit_and_stops_for_one_below(bench):
    found, _ = outputs(bench, [60, 60, 290, 60, 1], gains={"kp": -2}, setpoint=40, y_limits=(5, 280))
    assert found == pytest.approx([40, 40, 40, 40, 0], abs=0.02)


def test_with_no_reading_the_drive_drops_once_y_could_have_reached_its_limit(bench):
    settings = {"y_limits": (5, 210), "max_rate": 4, "patience": 30}
    found, guard = outputs(bench, [180] * 3 + [None] * 12, gains={"kp": 2}, **settings)
    assert found[2:8] == [pytest.approx(40, abs=0.02)] * 6 and found[10:] == [0] * 5 and not guard.cause


@pytest.mark.parametrize(
    ("readings", "first_used"), [([25, 25, 25], 0), ([85, 25, 25], 2), ([90, 90, 90], 1)]
)
def test_a_first_reading_far_from_y0_waits_for_one_that_agrees(bench, readings, first_used):
    found, _ = outputs(bench, readings, gains={"kp": 0.5}, max_rate=2, y0=25)
    assert found[:first_used] == [0] * first_used
    assert found[first_used] == pytest.approx((200 - readings[-1]) / 2, abs=0.02)


def test_a_first_reading_that_a_slow_sensor_repeats_does_not_confirm_itself(bench):
    found, guard = outputs(bench, [85] * 3 + [25] * 9, gains={"kp": 0.5}, max_rate=2, y0=25, patience=9)
    assert (set(found), found[-1], guard.cause) == ({0, 87.5}, 87.5, None)


def test_a_long_patience_lets_the_plant_start_outside_its_limits(bench):
    readings = [20] * 10 + list(range(20, 40))
    found, guard = outputs(bench, readings, gains={"kp": 0.5}, y_limits=(30, 280), patience=32)
    assert (found[0], found[9], found[-1], guard.cause) == (0, 85, 80.5, None)  # from the limit, then from y


@pytest.mark.parametrize(("sign", "creeping", "jumping"), [(1, 40, 0), (-1, 80, 0)])
def test_a_law_of_unknown_direction_is_trusted_only_if_it_knows_that_y_is_high(
    bench, sign, creeping, jumping
):
    def last_u(*readings):
        law = SimpleNamespace(step=lambda r, y: to_counts(60 + 20 * (sign if y < r else -sign), U))
        guard = Guard(y_limits=(5, 210))
        with bench.loop(law, setpoint=200, guard=guard, dt=1, y_range=Y, u_range=U) as loop:
            for y in readings:
                bench.y = to_counts(y, Y)
                bench.run(1_000_000)
            return round(loop.u)

    assert (last_u(208, 212), last_u(190, 212)) == (creeping, jumping)


@pytest.mark.parametrize("heading", [0, 1, 90, 359])
def test_on_a_circle_a_spike_is_bad_at_the_seam_too_and_a_crossing_is_not(heading):
    guard = Guard(max_rate=3, noise=1, y0=heading)
    guard.arm(1, (0, 360), 32768, wrap=True)
    for off in (0, -2, 0, 2, 0, 120, 0, -2, -4, -30, -2, 0, 2, 4, 6, 8):
        assert not guard.check(0, to_counts((heading + off) % 360, (0, 360)), 32768)
    assert guard.bad_readings == 2


def test_y_may_rise_at_max_rate_and_fall_at_max_fall_and_no_faster(bench):
    def cause(rate):
        readings = [150 + rate * k for k in range(30)]
        return outputs(bench, readings, max_rate=4, max_fall=1, noise=1, y0=150)[1].cause

    assert (cause(3.9), cause(-0.9)) == (None, None)
    assert "faster than the plant can" in cause(4.9) and "faster than the plant can" in cause(-2)


def test_a_few_good_samples_do_not_wipe_the_slate(bench):
    readings = ([25] * 35 + [200] * 5) * 5
    assert outputs(bench, readings, gains={"kp": 9}, stall=(2, 60))[1].cause is None  # as it was released
    assert "stalled" in outputs(bench, readings, gains={"kp": 9}, stall=(2, 60), band=5)[1].cause


def test_a_reading_that_stands_still_while_u_moves_has_frozen(bench):
    settings = {"gains": {"kp": 10, "ki": 0.05}, "stall": (2, 60), "band": 8}
    assert outputs(bench, [196] * 200, **settings)[1].cause is None
    assert "frozen" in outputs(bench, [196] * 200, frozen=(2, 60), **settings)[1].cause
    assert outputs(bench, [196, 196, 196.1] * 70, frozen=(2, 60), **settings)[1].cause is None


def test_a_trip_gives_values_in_the_loops_units(bench):
    loop = bench.loop(guard=Guard(y_limits=(50, 95)))
    loop.about = {"y_unit": "kPa"}
    with pytest.raises(Tripped, match="below its limit of 50 kPa: the sensor"), loop:
        loop.wait(1)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"max_rate": 0}, "max_rate must be above 0"),
        ({"max_rate": float("nan")}, "max_rate"),
        ({"max_fall": 1}, "max_fall goes with max_rate"),
        ({"max_rate": 1, "max_fall": 2}, "max_fall"),
        ({"max_rate": 1, "y0": 101}, "y0"),
        ({"max_rate": 1, "noise": -1}, "noise"),
        ({"stall": (1, 1), "band": 101}, "band"),
        ({"band": 1}, "band goes with stall"),
        ({"stall": (1, 1), "recovery": 3}, "recovery goes with band"),
        ({"stall": (1, 2), "band": 1, "recovery": 1}, "recovery"),
        ({"stall": (1, 1), "frozen": (0, 1)}, "frozen must be a change of u and a time"),
        ({"reverse": "yes"}, "reverse"),
    ],
)
def test_a_bad_setting_is_refused_by_name(bench, settings, complaint):
    with pytest.raises(ValueError, match=f"^{complaint}"):
        bench.loop(guard=Guard(**settings))
