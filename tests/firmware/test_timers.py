"""Which `machine.Timer` a PinLoop takes, against a model of each port's timers."""

import sys
import time
import types

import pytest

import steadyloop.loops.timer


@pytest.fixture
def port(bench, monkeypatch):
    """On an ESP32 a number always gives the same timer. Numbers past the last wrap round before v1.25."""

    def port(platform, count=4, wraps=False):
        timers = [bench, *(type(bench)() for _ in range(count - 1))]

        def timer(number):
            if number >= count and not wraps:
                raise ValueError("invalid Timer number")
            return type(bench)() if platform == "rp2" else timers[number % count]

        monkeypatch.setitem(sys.modules, "machine", types.SimpleNamespace(Timer=timer))
        monkeypatch.setattr(steadyloop.loops.timer, "sys", types.SimpleNamespace(platform=platform))
        return timers

    return port


@pytest.mark.parametrize("platform", ["esp32", "rp2"])
def test_each_running_loop_has_a_timer_of_its_own(bench, port, platform):
    timers = port(platform)
    first, second, third = (bench.loop(timer=None) for _ in range(3))
    first.start()
    second.start()
    first.stop()
    third.start()
    first.start()
    taken = [loop._timer for loop in (third, second, first)]
    assert taken == timers[:3] if platform == "esp32" else len(set(taken)) == 3


def test_a_loop_leaves_alone_a_timer_that_another_loop_was_given(bench, port):
    timers = port("esp32")
    with bench.loop(timer=timers[0]) as given, bench.loop(timer=None):
        assert timers[1].callback
        bench.run(5000)
        assert given.periods == 5


@pytest.mark.parametrize("wraps", [False, True])
def test_a_loop_too_many_is_refused_and_the_others_go_on(bench, port, wraps):
    port("esp32", 2, wraps)
    with bench.loop(timer=None) as first, bench.loop(timer=None):
        with pytest.raises(RuntimeError, match="each of the chip's timers already runs a loop"):
            bench.loop(timer=None).start()
        bench.run(5000)
        assert first.periods == 5


def test_a_loop_whose_timer_is_taken_stops_at_its_safe_output(bench, port):
    port("esp32")
    loop = bench.loop(timer=None, safe=-12)
    loop.start()
    loop.wait(0.005)
    assert bench.written[-1] > 0
    bench.init(period=500, tick_hz=1000, callback=lambda timer: None)
    with pytest.raises(RuntimeError, match=r"took the loop's Timer\(0\)"):
        loop.wait()
    assert (loop.running, bench.written[-1]) == (False, 0) and bench.now < 300_000


def test_callbacks_that_were_only_dropped_do_not_stop_it(bench, port):
    port("esp32")
    with bench.loop(timer=None) as loop:
        bench.now += 900_000  # A blocking call, while other interrupts had filled the queue.
        bench.next = bench.now + 1000
        loop.wait(0.002)
        time.sleep_ms(1)
        assert loop.running and loop.overruns >= 900
