"""A host attached to a loop that is in `serve()`: the firmware's own code, under CPython."""

import math
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from steadyloop import PID, PinLoop, Tripped
from steadyloop.link import protocol as wire
from steadyloop.link import server as serving
from steadyloop_host.errors import BoardError
from steadyloop_host.link.frames import encode
from steadyloop_host.watch.samples import TERMS, U_HIGH, U_LOW, Y_HIGH, Y_LOW, R, T, U, Y
from steadyloop_host.watch.served import ServedLoop, attach
from steadyloop_sim import InputError
from support.rigs import HEATER, DesktopRig, follow, heater

JIN = {"law": "npid-jin", "kp": 1.0, "ki": 0.5}
SCHEDULE = {"law": "schedule", "base": "pid", "points": [{"at": at, "kp": 1, "ki": 0.6} for at in (40, 90)]}
RTDA = {"law": "rtda", "gain": 1.0, "tau": 1.5, "delay": 0.4}
RTDA |= {"theta_r": 0.05, "theta_t": 0.9, "theta_d": 0.5, "theta_a": 0.2}


class Thermostat:
    def step(self, r, y):
        return 65535 * (y < r)


@pytest.fixture
def rig(monkeypatch):
    rig = DesktopRig(monkeypatch, heater())
    rig.sleep(20)
    return rig


def fast_rig(monkeypatch, dt, **options):
    return DesktopRig(monkeypatch, heater(dt=dt, duration=1, sensor={}), **options)


def next_hold(loop, u):
    """The frame that the host would send now, to hold u."""
    return encode(wire.COMMAND, loop._link._number + 1, u, loop._stops << 4 | wire.HOLD)


def test_the_board_says_nothing_until_it_is_asked(rig):
    assert not rig.outbox


def test_every_sample_arrives_as_the_loop_had_it(rig):
    loop = rig.attach()
    first = len(rig.written)
    rows = follow(loop, 3)
    assert np.diff(rows[:, T]) == pytest.approx(0.05)
    assert [rig.counts(u) for u in rows[:, U]] == rig.written[first : first + len(rows)]
    assert rows[:, [R, Y]] == pytest.approx(60, abs=0.3)
    assert (loop.state.mode, loop.state.lost, loop.state.overruns) == ("automatic", 0, 0)
    assert (loop.facts.dt, loop.facts.y_limits) == (0.05, [5, 120])
    assert loop.facts.controller == {"law": "pid", "kp": 1.0, "ki": 0.7}


def test_the_terms_add_up_to_u_on_a_range_that_does_not_start_at_zero(monkeypatch):
    table = {"law": "pid", "kp": 1.0, "ki": 0.7, "kd": 0.1, "y_range": [0, 150], "u_range": [-50, 100]}
    rig = DesktopRig(monkeypatch, heater(controller=table))
    loop = rig.attach()
    last = follow(loop, 2)[-1]
    assert last[TERMS:].sum() == pytest.approx(last[U], abs=0.02)
    assert dict(zip(loop.facts.terms, last[TERMS:], strict=True)) == pytest.approx(
        {"feed": 0} | rig.loop.law.terms()
    )


def test_the_setpoint_and_the_mode_follow_the_host(rig):
    loop = rig.attach()
    loop.aim(80)
    assert follow(loop, 15)[-1, Y] == pytest.approx(80, abs=0.5)
    loop.manual(20)
    assert follow(loop, 1)[-1, U] == pytest.approx(20)
    loop.automatic()
    rig.sleep(0.05)
    assert rig.written[-1] == rig.counts(20)
    assert follow(loop, 1)[-1, U] > 25


def test_a_stop_does_not_wait_for_a_slow_loops_next_sample(monkeypatch):
    rig = DesktopRig(monkeypatch, heater(dt=10, duration=100, guard=None))
    rig.sleep(11)
    assert rig.written[-1] > 0
    rig.attach().stop()
    assert (rig.written[-1], rig.loop.periods) == (0, 1)


def test_a_stop_outlasts_the_programs_own_changes_and_the_host(rig):
    loop = rig.attach()
    loop.stop()
    stopped = len(rig.written)
    rig.loop.automatic()
    rig.loop.serve(until=0)
    rig.sleep(3 * wire.LEASE)
    assert set(rig.written[stopped:]) == {0}
    again = rig.attach()
    again.poll()
    assert again.state.mode == "stopped"
    again.automatic()
    assert follow(again, 15)[-1, Y] == pytest.approx(60, abs=0.5)


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("act", ["automatic", "manual"])
def test_a_stop_holds_while_the_program_is_not_serving(rig, act, restart):
    rig.attach().stop()
    stopped = len(rig.written)
    if restart:
        rig.loop.stop()
        rig.loop.serve()
        rig.loop.start()
    rig.serving = False
    getattr(rig.loop, act)(*[80] * (act == "manual"))
    rig.sleep(2)
    assert set(rig.written[stopped:]) == {0}


def test_the_programs_manual_mode_ends_a_test_and_its_automatic_does_not_disturb_one(rig):
    loop = rig.attach()
    loop.test(70)
    rig.loop.automatic()
    assert rig.loop._held() == rig.counts(70)
    rig.loop.manual(0)  # A door has opened.
    opened = len(rig.written)
    follow(loop, 1)
    assert loop.state.mode == "manual"
    loop.restore()
    follow(loop, 1)
    assert set(rig.written[opened:]) == {0}


@pytest.mark.parametrize("held", [None, 20])
@pytest.mark.parametrize("pause", [0, 2 * wire.LEASE])
def test_a_test_does_not_outlast_a_restart(rig, held, pause):
    loop = rig.attach()
    if held:
        loop.manual(held)
    loop.test(70)
    rig.loop.stop()
    stopped = len(rig.written)
    if pause:
        rig.sleep(pause)
    rig.loop.start()
    rig.sleep(1)
    assert rig.written[stopped : stopped + 2] == [0, 0]
    assert rig.loop._held() == (0 if held else -1)


def test_an_output_that_was_asked_for_as_the_loop_stopped_is_not_kept_for_the_restart(rig):
    rig.write(next_hold(rig.attach(), 65535))
    rig.loop.stop()
    rig.loop.serve()
    rig.loop.start()
    rig.sleep(0.05)
    assert rig.written[-1] == 0


@pytest.mark.parametrize("command", [wire.AUTOMATIC, wire.HOLD, wire.FREEZE, wire.TEST])
@pytest.mark.parametrize("event", ["stop", "trip and restart"])
def test_the_board_refuses_a_command_that_was_made_before_a_stop_or_a_trip(rig, command, event):
    loop = rig.attach()
    loop.manual(20)
    seen = loop._stops
    if event == "stop":
        loop.stop()
    else:
        rig.serving, rig.reading = False, lambda k, y: 0
        rig.sleep(1)
        assert isinstance(rig.loop.error, Tripped)
        rig.serving, rig.reading = True, None
        rig.loop.start()
    safe_from, loop._stops = len(rig.written), seen
    with pytest.raises(InputError, match="stopped before this command arrived"):
        loop._command(command, 40_000)
    rig.sleep(1)
    assert set(rig.written[safe_from:]) == {0}
    loop.manual(30)  # This one was made afterwards.
    assert follow(loop, 1)[-1, U] == pytest.approx(30, abs=0.01)


def test_stop_is_obeyed_even_from_a_host_that_the_board_has_given_up(rig):
    loop = rig.attach()
    rig.sleep(2 * wire.LEASE)
    with pytest.raises(BoardError, match="got no request from this computer"):
        loop.stop()
    assert rig.written[-1] == 0 < rig.written[-10]


def test_manual_holds_the_boards_own_output_and_not_the_last_one_reported(rig):
    loop = rig.attach()
    follow(loop, 0.5)
    rig.loop.setpoint = 100
    rig.sleep(1)
    held = rig.written[-1]
    assert held > rig.counts(loop.state.u + 20)
    loop.manual()
    rig.sleep(1)
    assert set(rig.written[-20:]) == {held}


def test_the_host_is_told_when_the_safe_output_cannot_be_written(rig, monkeypatch):
    loop = rig.attach()
    monkeypatch.setattr(rig.plant, "apply", lambda u: 1 // 0)
    with pytest.raises(BoardError, match=r"ZeroDivisionError.*Its output is unknown"):
        follow(loop, 1)
    assert math.isnan(loop.state.u)


def test_a_frame_names_one_of_the_boards_loops(rig):
    others = [PinLoop(Thermostat(), int, int, setpoint=k, dt=1, timer=rig) for k in range(5)]
    serving.Server(rig.loop, *others)
    loop = ServedLoop(rig, number=5)
    loop.aim(777)
    assert ([other.setpoint for other in others], rig.loop.setpoint) == ([0, 1, 2, 3, 777], 60)
    assert loop.facts.law == "Thermostat"
    with pytest.raises(BoardError, match="there is no loop number 6"):
        ServedLoop(rig, number=6)


def test_ctrl_c_ends_a_test_on_a_loop_that_runs_on(rig, monkeypatch):
    def interrupt(ms):
        raise KeyboardInterrupt

    rig.attach().test(70)
    monkeypatch.setattr(rig.loop._server, "_ready", interrupt)
    with pytest.raises(KeyboardInterrupt):
        rig.loop.serve()
    assert (rig.loop.running, rig.loop._held()) == (True, -1)


@pytest.mark.parametrize("op", [wire.HOLD, wire.TEST])
def test_the_board_keeps_the_operator_to_limits_that_the_host_has_yet_to_hear_of(rig, op):
    loop = rig.attach()
    rig.loop.law.limit(10, 40)
    with pytest.raises(InputError, match="the board refused"):
        loop._command(op, rig.counts(50))
    assert rig.loop._held() < 0
    loop._command(op, 0)  # The safe output is always allowed.


def test_a_limit_that_moves_past_a_tests_output_ends_the_test(rig):
    loop = rig.attach()
    loop.test(30)
    loop.test(70)
    rig.loop.law.limit(0, 40)
    assert follow(loop, 1)[5:, U].max() < 40.01
    assert loop.state.mode == "automatic"


def test_a_test_is_restored_after_a_request_that_the_board_refused(rig):
    loop = rig.attach()
    loop.test(30)
    rig.loop.law.limit(0, 40)
    with pytest.raises(InputError, match="the board refused"):
        loop.manual(50)
    loop.restore()
    assert loop.state.mode == "automatic"


@pytest.mark.parametrize(
    "table",
    [
        {"law": "pid", "kp": 2.0, "ki": 1.0, "weight": 0.5},
        RTDA,
        {
            "law": "schedule",
            "base": "pid",
            "points": [{"at": at, "kp": at / 50, "ki": 0.6} for at in (40, 90)],
        },
    ],
    ids=lambda table: table["law"],
)
def test_new_gains_or_a_new_law_take_over_without_a_bump(monkeypatch, table):
    rig = DesktopRig(monkeypatch, heater(sensor={}))
    rig.sleep(30)
    loop = rig.attach()
    loop.change(table)
    assert loop.facts.controller == table
    assert np.abs(np.diff(rig.written[-20:] + [rig.counts(u) for u in follow(loop, 1)[:, U]])).max() < 655
    loop.aim(70)
    assert follow(loop, 20)[-1, Y] == pytest.approx(70, abs=0.5)


def test_the_laws_limits_bind_the_operator_and_the_next_law_and_go_into_the_log(rig):
    rig.loop.law.limit(0, 40)
    loop = rig.attach()
    loop.poll()
    with pytest.raises(InputError, match="at most 40"):
        loop.test(50)
    loop.change(JIN)
    loop.aim(100)
    assert 39 < follow(loop, 3)[:, U].max() < 40.01
    assert loop.facts.tables()["controller"]["limits"] == [0, 40]


@pytest.mark.parametrize("tables", [[JIN], [RTDA], [SCHEDULE, JIN]])
def test_a_new_law_takes_the_feed_over_without_a_bump(monkeypatch, tables):
    rig = DesktopRig(monkeypatch, heater(sensor={}))
    rig.loop.law.feed(15)
    rig.sleep(30)
    loop = rig.attach()
    for table in tables:
        loop.change(table)
        follow(loop, 3)
    assert np.ptp(rig.written[550:]) < rig.counts(0.5)
    assert rig.loop.law.terms()["feed"] == pytest.approx(15, abs=0.01)


@pytest.mark.parametrize("tables", [[JIN], [JIN, SCHEDULE]])
def test_the_programs_own_law_still_sets_the_limits_and_the_feed_of_one_that_replaced_it(rig, tables):
    law, loop = rig.loop.law, rig.attach()
    for table in tables:
        loop.change(table)
    law.limit(0, 20)
    law.feed(5)
    rig.sleep(1)
    assert max(rig.written[-19:]) == rig.counts(20)
    assert rig.loop.law.terms()["feed"] == pytest.approx(5, abs=0.01)
    rig.sleep(20)
    assert "stalled" in str(rig.error)


def test_a_new_law_cannot_turn_a_circle_into_a_line(monkeypatch):
    rig = DesktopRig(monkeypatch, heater(controller=HEATER["controller"] | {"wrap": True}, guard=None))
    loop = rig.attach()
    with pytest.raises(InputError, match="wrap cannot change"):
        loop.change(JIN)
    with pytest.raises(InputError, match="board refused: wrap cannot change"):
        loop._change(JIN["law"], {"kp": 1.0})
    loop.change(JIN | {"wrap": True})


def test_a_users_law_is_not_replaced_and_its_attributes_are_its_own(monkeypatch):
    class Odd(Thermostat):
        _limits = (None, 0.5)
        gains = property(lambda self: [1, 2])

    rig = DesktopRig(monkeypatch, heater(), law=Odd())
    loop = rig.attach()
    revision = rig.loop._operator._revision
    follow(loop, 1)
    assert (rig.loop._operator._revision, loop.facts.limits) == (revision, None)
    with pytest.raises(InputError, match="board refused"):
        loop._change(JIN["law"], {"kp": 1.0})


def test_gains_that_the_program_changes_are_shown(rig):
    loop = rig.attach()
    rig.loop.law.retune(kp=1.5)
    follow(loop, 0.5)
    assert loop.facts.controller["kp"] == 1.5


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda loop: loop.aim(130), "outside the guard's limits"),
        (lambda loop: loop.aim(float("nan")), "setpoint is nan"),
        (lambda loop: loop.manual(101), "at most 100"),
        (lambda loop: loop.change({"law": "pid", "kp": 1e30}), "kp is .* too large"),
        (lambda loop: loop.change({"law": "pid", "kp": 1, "kq": 2}), "kq"),
        (lambda loop: loop.change({"law": "python", "file": "law.py", "class": "Law"}), "only a built-in"),
        # These go round the host's checks.
        (lambda loop: loop._command(wire.AIM, 60_000), "the board refused"),
        (lambda loop: loop._command(wire.HOLD, 0x10000), "the board refused"),
        (lambda loop: loop._command(15), "the board refused"),
        (lambda loop: loop._change("pid", {"kp": "much"}), "board refused: kp must be a finite"),
        (lambda loop: loop._command(wire.CHANGE), "the board refused"),
    ],
)
def test_bad_values_are_refused_on_both_sides_and_change_nothing(rig, act, words):
    loop = rig.attach()
    with pytest.raises(InputError, match=words):
        act(loop)
    assert follow(loop, 2)[:, [R, Y]] == pytest.approx(60, abs=0.3)
    assert (loop.state.mode, loop.facts.controller["kp"]) == ("automatic", 1.0)


def test_a_law_of_the_users_own_is_watched_and_operated_but_not_retuned(monkeypatch):
    loop = DesktopRig(monkeypatch, heater(), law=Thermostat()).attach()
    assert set(follow(loop, 5)[:, U]) == {0, 100}
    with pytest.raises(InputError, match="Thermostat is a law of your own"):
        loop.change({"law": "pid", "kp": 1})


@pytest.mark.parametrize("held", [None, 20])
def test_a_board_whose_host_vanishes_ends_the_test(rig, held):
    loop = rig.attach()
    if held:
        loop.manual(held)
    loop.test(30)
    loop.test(70)
    rig.sleep(wire.LEASE - 0.5)
    assert rig.written[-1] == rig.counts(70)
    rig.sleep(0.6)
    assert rig.loop.u == pytest.approx(held or 30, abs=3)
    rig.sleep(20)
    assert rig.loop.u == pytest.approx(held or 35, abs=0.5)
    with pytest.raises(BoardError, match="got no request from this computer"):
        follow(loop, 1)


def test_a_program_that_stops_serving_ends_the_test(rig):
    rig.attach().test(70)
    rig.loop.wait(until=0)
    assert rig.loop._held() < 0


def test_a_request_that_waited_in_the_port_is_not_obeyed_late(rig):
    request = next_hold(rig.attach(), 65535)
    rig.serving = False
    rig.write(request)
    rig.sleep(2 * wire.LEASE)
    rig.serving = True
    rig.sleep(1)
    assert max(rig.written[-20:]) < rig.counts(40)


def test_the_host_learns_how_many_readings_were_bad(rig):
    loop = rig.attach()
    follow(loop, 1)
    assert loop.state.bad_readings == 0
    spikes = [0, None, 0]
    rig.reading = lambda k, y: spikes.pop() if spikes else y
    follow(loop, 1)
    assert (loop.state.bad_readings, loop.state.tripped) == (3, None)


def test_the_guard_trips_during_a_test_and_the_host_learns_why(rig):
    loop = rig.attach()
    loop.test(70)
    rig.reading = lambda k, y: 0
    with pytest.raises(BoardError, match="the guard tripped: y stayed below its limit of 5"):
        follow(loop, 2)
    assert isinstance(rig.error, Tripped)
    assert (rig.written[-1], loop.state.y) == (0, 0)


def test_an_error_in_read_reaches_the_host(rig):
    loop = rig.attach()
    rig.reading = lambda k, y: 1 // 0
    with pytest.raises(BoardError, match="stopped on ZeroDivisionError"):
        follow(loop, 1)


def test_a_law_that_takes_longer_to_load_than_the_lease_does_not_lose_the_host(rig, monkeypatch):
    loop, obey = rig.attach(), rig.loop._operator.obey

    def slowly(command, *rest):
        delay = (command == wire.CHANGE) * (wire.LEASE + 1) * 1_000_000
        rig._micros, rig._due = rig._micros + delay, rig._due + delay
        return obey(command, *rest)

    monkeypatch.setattr(rig.loop._operator, "obey", slowly)
    loop.change({"law": "pid", "kp": 0.5, "ki": 0.01})
    assert loop.facts.controller["kp"] == 0.5


def test_a_reset_is_told_from_silence(rig):
    loop = rig.attach()
    rig.loop._server = None
    with pytest.raises(BoardError, match="has been reset"):
        follow(loop, 1)
    loop, rig.serving = rig.attach(), False
    with pytest.raises(BoardError, match="has not answered"):
        follow(loop, 1)
    with pytest.raises(BoardError, match=r"no loop answers.*loop\.serve\(\)"):
        rig.attach()


@pytest.mark.parametrize(("dt", "baud"), [(0.001, 115_200), (0.001, 19_200), (0.0001, 115_200)])
def test_a_loop_faster_than_the_link_is_thinned_and_keeps_its_extremes(monkeypatch, dt, baud):
    rig = fast_rig(monkeypatch, dt, bytes_a_second=baud / 10)
    loop = rig.attach()
    spike = rig.plant.k + round(1.5 / dt)
    rig.reading = lambda k, y: {spike: 50_000, spike + 77: 3_000}.get(k, y + k % 7)
    first = len(rig.written)
    rows = follow(loop, 3)
    assert loop.state.lost == 0
    assert len(rows) < 0.9 * 3 / dt
    assert [round(y / 150 * 65535) for y in (rows[:, Y_LOW].min(), rows[:, Y_HIGH].max())] == [3_000, 50_000]
    assert rig.counts(rows[:, U_HIGH].max()) == max(rig.written[first:])
    assert rig.counts(rows[:, U_LOW].min()) == min(rig.written[first:])


def test_samples_that_the_program_left_unread_are_counted(monkeypatch):
    rig = fast_rig(monkeypatch, 0.001)
    loop = rig.attach()
    rows = [follow(loop, 0.2)]
    rig.serving = False
    rig.sleep(1)
    rig.serving = True
    rows = np.concatenate([*rows, follow(loop, 1.5)])
    assert 700 < loop.state.lost < 1000
    (gap,) = np.flatnonzero(np.isnan(rows[:, Y]))
    assert rows[gap + 1, T] - rows[gap, T] == pytest.approx(loop.state.lost * 0.001)


def test_damage_and_the_programs_prints_cost_counted_samples_and_no_wrong_one(rig):
    chance = np.random.default_rng(0)

    def damage(data):
        data = bytearray(data)
        if data and chance.random() < 0.2:
            data[chance.integers(len(data))] ^= 1 << int(chance.integers(8))
        return b"y = 60 <ok>\r\n" + bytes(data)

    rig.damage = damage
    loop = rig.attach()
    loop.change({"law": "pid", "kp": 1.1, "ki": 0.7})
    rows = follow(loop, 60)
    rows = rows[~np.isnan(rows[:, Y])]
    assert loop.state.lost > 0
    assert len(rows) + loop.state.lost == round(rows[-1, T] / 0.05) + 1
    assert rows[:, Y] == pytest.approx(60, abs=0.3)
    assert rig.loop.law.gains == {"kp": 1.1, "ki": 0.7}


def test_a_damaged_byte_costs_only_the_sample_that_it_hit(monkeypatch):
    chance, hits = np.random.default_rng(0), []

    def damage(data):
        data = np.frombuffer(data, np.uint8).copy()
        hits.extend(hit := np.flatnonzero(chance.random(len(data)) < 0.001))
        data[hit] ^= np.left_shift(1, chance.integers(8, size=len(hit))).astype(np.uint8)
        return data.tobytes()

    rig = fast_rig(monkeypatch, 0.001)
    loop = rig.attach()
    rows = [follow(loop, 0.1)]
    rig.damage = damage
    rows = np.concatenate([*rows, follow(loop, 5)])
    kept = rows[~np.isnan(rows[:, Y])]
    assert 40 < loop.state.lost <= 1.1 * len(hits)
    assert len(kept) + loop.state.lost == round(rows[-1, T] / 0.001) + 1


def test_an_esp32_is_never_given_more_than_its_uart_takes_at_once(monkeypatch):
    pieces, give = [], DesktopRig._give
    monkeypatch.setattr(DesktopRig, "_give", lambda *given: pieces.append(given[-1]) or give(*given))
    monkeypatch.setattr(serving, "sys", SimpleNamespace(platform="esp32", implementation=sys.implementation))
    loop = fast_rig(monkeypatch, 0.001).attach()
    assert len(follow(loop, 0.5)) >= 500
    assert max(pieces) == 120
    assert 64 not in pieces


def test_a_bad_about_is_named(monkeypatch):
    rig = DesktopRig(monkeypatch, heater(), law=PID(kp=1, dt=0.05, y_range=(0, 150), u_range=(0, 100)))
    rig.loop.about = {"y_unit": 5}
    with pytest.raises(BoardError, match=r"loop\.about's y_unit"):
        rig.attach()


def test_a_board_at_its_prompt_is_not_waited_for(virtual):
    with pytest.raises(BoardError, match="no loop answers"), attach(virtual.port, patience=math.inf):
        pytest.fail("there is no loop to attach to")


def test_without_a_board_the_advice_is_the_stand_in():
    with pytest.raises(BoardError, match=r"no port.*For a simulated rig"), attach("/dev/no-such-port"):
        pytest.fail("there is no port to open")
