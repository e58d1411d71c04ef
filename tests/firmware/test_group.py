"""Loops that start, stop and trip together."""

import pytest

import steadyloop.loops.group
from steadyloop import Guard, LoopGroup, Tripped
from support.board import Heater


def pair(desk, **options):
    plants = [
        Heater(desk, dt, name=name, setpoint=200, guard=Guard()) for name, dt in (("bed", 5), ("nozzle", 0.1))
    ]
    return *plants, LoopGroup(*(plant.loop for plant in plants), **options)


def test_they_start_at_one_time_and_end_safe(desk):
    bed, nozzle, group = pair(desk)
    with group:
        assert [timer.due - timer.period for timer in desk.timers] == [0, 0]
        group.wait(6)
        assert (bed.u, nozzle.u, nozzle.loop.periods) == (
            100,
            100,
            50,
        )  # The time is to the bed's nearest period.
    assert (bed.u, nozzle.u, group.running, group.error) == (0, 0, False, None)


@pytest.mark.parametrize("hard", [False, True])
def test_a_trip_in_one_sets_every_safe_output_at_once_with_no_wait(desk, hard):
    bed, nozzle, group = pair(desk)
    nozzle.loop.hard = hard
    group.start()
    desk.run(6)
    nozzle.reading = lambda y: None
    desk.run(0.51)
    assert (bed.u, nozzle.u, group.running) == (0, 0, False)
    for waiter in (group, bed.loop):
        with pytest.raises(Tripped, match=r"^nozzle: the sensor keeps giving no reading"):
            waiter.wait()
    nozzle.reading = float
    with group:
        group.wait(10)
        assert (group.error, bed.u > 0) == (None, True)


def test_with_the_schedulers_queue_full_the_next_samples_are_safe(desk, monkeypatch):
    monkeypatch.setattr(steadyloop.loops.group, "schedule", lambda *_: [][0])
    bed, nozzle, group = pair(desk)
    group.start()
    desk.run(6)
    nozzle.reading = lambda y: None
    desk.run(5)
    assert bed.u == 0
    with pytest.raises(Tripped):
        group.wait()
    assert not group.running


def test_an_error_is_raised_as_it_is_and_a_write_that_fails_holds_up_no_other(desk):
    bed, nozzle, group = pair(desk)
    with pytest.raises(ZeroDivisionError), group:
        group.wait(5)
        nozzle.rs = None  # Its write now raises, and so does that of the safe output.
        nozzle.reading = lambda y: 1 // 0
        desk.run(0.3)
        assert (bed.u, bed.loop.running) == (0, False)
        nozzle.rs = []
        group.wait()


def test_a_program_may_ask_that_the_others_run_on(desk):
    bed, nozzle, group = pair(desk, stop_all=False)
    with pytest.raises(Tripped, match="nozzle: "), group:
        nozzle.reading = lambda y: None
        group.wait(20)
        assert (bed.loop.running, bed.u > 0, nozzle.loop.running, len(desk.printed)) == (True, True, False, 1)
        bed.reading = lambda y: None
        group.wait()


def test_if_one_cannot_start_none_runs(desk):
    bed, nozzle, group = pair(desk)
    nozzle.loop._timer.init = lambda **_: 1 // 0
    with pytest.raises(ZeroDivisionError):
        group.start()
    desk.run(10)
    assert (group.running, bed.u) == (False, 0)


def test_a_wait_for_done_ends_with_the_last_of_them(desk):
    bed, nozzle, group = pair(desk)
    with group:
        bed.loop.ramp(100, 20)
        nozzle.loop.profile([(100, 3)])
        group.wait(until="done")
        assert (group.done, bed.loop.periods) == (True, 4)


def test_a_bad_group_is_named(desk):
    one, other = (Heater(desk, name="oven").loop for _ in range(2))
    for loops, message in (
        ((), "from 1 to 8 loops"),
        (([one, other],), "must be PinLoops or FastLoops"),
        ((one, one), "has oven twice"),
        ((one, other), "two with the name 'oven'"),
    ):
        with pytest.raises(ValueError, match=message):
            LoopGroup(*loops)
    with pytest.raises(ValueError, match="name must be some text"):
        Heater(desk, name=5)
