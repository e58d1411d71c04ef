"""The server enforces Stop: no command from before a stop, a trip or a lost connection undoes it."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from steadyloop_host.watch.simulated import simulate
from steadyloop_host.watch.station import Station
from support.rigs import Unpluggable, heater

MOVES = [
    ("automatic", {}),
    ("manual", {}),
    ("manual", {"u": 40}),
    ("output", {"u": 40}),
    ("test", {"start": 35, "end": 50}),
]
SETTINGS = [("setpoint", {"value": 70}), ("apply", {"controller": {"law": "pid", "kp": 2}}), ("undo", {})]


@pytest.fixture
def rig(monkeypatch):
    return Unpluggable(monkeypatch, heater())


@pytest.fixture
def station(rig):
    return Station(rig.open)


@pytest.fixture
def client(serve, station):
    return serve(station)


def settled(station, client):
    """The count of stops, once the station has dealt with all that it has reported."""
    station.do(lambda: None, needs_loop=False).result(60)
    return client.ask("frame")["stops"]


def assert_all_stale(client, seen):
    for name, values in MOVES + SETTINGS:
        status, answer = client.post(name, **values, seen=seen)
        assert (status, "after you began" in answer["error"]) == (400, True), name


@contextmanager
def blocked(station):
    """The station is busy, as with a board that builds a new law."""
    entered, release = threading.Event(), threading.Event()
    station.do(lambda: (entered.set(), release.wait(60)))
    entered.wait(60)
    try:
        yield
    finally:
        release.set()


def test_only_a_choice_of_mode_made_after_seeing_the_stop_ends_it(client, rig):
    before = client.ask("frame")["stops"]
    client.ask("manual", seen=before)
    client.ask("stop")
    first = len(rig.written)
    assert_all_stale(client, before)
    seen = client.ask("frame")["stops"]
    assert "only in manual mode" in client.post("output", u=40, seen=seen)[1]["error"]
    assert "has been stopped" in client.post("test", start=35, end=50, seen=seen)[1]["error"]
    assert [client.post(name, **values)[0] for name, values in MOVES] == [400] * len(MOVES)
    client.ask("stop")  # A second one counts too.
    assert_all_stale(client, seen)

    seen = client.ask("frame")["stops"]
    client.ask("manual", seen=seen)
    client.until(lambda frame: len(rig.written) > first + 5)
    assert set(rig.written[first:]) == {0}
    client.ask("output", u=40, seen=seen)
    client.until(lambda frame: frame["state"]["u"] == 40)


def test_a_script_that_sends_no_count_can_do_all_but_end_a_stop(client, rig):
    client.ask("stop")
    first = len(rig.written)
    for name, values in SETTINGS:
        client.ask(name, **values)
    assert "as `seen`" in client.post("automatic")[1]["error"]
    client.until(lambda _: len(rig.written) > first + 5)
    assert set(rig.written[first:]) == {0}
    client.ask("automatic", seen=client.ask("frame")["stops"])
    for name, values in MOVES:
        client.ask(name, **values)


def test_a_stop_overtakes_queued_requests_and_those_made_while_it_waits(client, station, rig):
    client.ask("manual", u=0)
    with ThreadPoolExecutor() as pool, blocked(station):
        first = len(rig.written)

        def queue(name, **values):
            waiting = station._jobs.qsize()
            answer = pool.submit(client.post, name, **values)
            client.until(lambda _: station._jobs.qsize() > waiting)
            return answer

        answers = [
            queue("output", u=40, seen=client.ask("frame")["stops"]),
            queue("manual", u=40),
            queue("stop"),
            queue("automatic", seen=client.ask("frame")["stops"]),
        ]
    assert [answer.result()[0] for answer in answers] == [400, 400, 200, 400]
    assert (client.ask("frame")["state"]["mode"], any(rig.written[first:])) == ("stopped", False)


def test_no_command_from_before_a_trip_clears_it(serve):
    client = serve(station := Station(lambda _: simulate(heater(speed=20), "python")))
    client.ask("fault", kind="loose", seconds=1e6)
    client.until(lambda frame: frame["state"]["tripped"])
    assert_all_stale(client, 0)
    seen = settled(station, client)
    client.ask("automatic", seen=seen)  # The sensor is still loose, so the guard trips again at once.
    client.until(lambda frame: frame["state"]["tripped"])
    assert_all_stale(client, seen)
    frame = client.ask("frame")
    assert frame["state"]["mode"] == "stopped"
    assert [label for _, label in frame["marks"]] == ["sensor loose", "trip", "automatic", "trip"]


@pytest.mark.parametrize("resumed", [False, True])
def test_a_board_that_is_reset_is_stopped_again_unless_a_mode_was_chosen(client, rig, monkeypatch, resumed):
    client.ask("stop")
    seen = client.ask("frame")["stops"]
    if resumed:
        client.ask("automatic", seen=seen)
    rig.plugged = False
    client.until(lambda frame: frame["trouble"])
    rig.__init__(monkeypatch, heater())
    rig.plugged = True
    client.until(lambda frame: frame["returns"] and not frame["trouble"])
    assert_all_stale(client, seen)
    assert client.ask("frame")["state"]["mode"] == ("automatic" if resumed else "stopped")


def test_a_stop_after_the_program_has_ended_cancels_a_restart_and_holds_for_the_next(serve, rig, monkeypatch):
    client = serve(station := Station(rig.open, restart=lambda: rig.__init__(monkeypatch, heater())))
    rig.reading = lambda k, y: 0
    client.until(lambda frame: frame["trouble"])
    rig.plugged = False  # Each try to join it now fails at once.
    seen = settled(station, client)
    client.ask("stop")
    assert "after you began" in client.post("restart", seen=seen)[1]["error"]
    client.ask("restart", seen=client.ask("frame")["stops"])
    rig.plugged = True
    assert client.until(lambda frame: frame["returns"])["state"]["mode"] == "stopped"


@pytest.mark.parametrize("cause", ["stop", "trip", "stop while it is away"])
def test_a_stopped_plant_that_diverges_comes_back_with_no_sample_in_automatic(serve, cause):
    reopen = threading.Event()

    def opener(again):
        assert not again or reopen.is_set()
        return simulate(heater(speed=20), "python")

    client = serve(station := Station(opener))
    if cause == "stop":
        client.ask("stop")
    elif cause == "trip":
        client.ask("fault", kind="loose", seconds=1e6)
        client.until(lambda frame: frame["state"]["tripped"])
    plant = station.loop._plant
    station.do(lambda: setattr(plant, "_x", [1e300] * len(plant._x))).result(60)
    gone = client.until(lambda frame: frame["trouble"])
    assert "diverged" in gone["trouble"]
    if cause == "stop while it is away":
        client.ask("stop")
    reopen.set()
    client.until(lambda frame: frame["returns"] and station.loop.state.t > 1)
    settled(station, client)  # Those samples are now in the history.
    back = client.ask("frame")
    since = zip(back["lines"]["t"], back["lines"]["u_high"], strict=True)
    assert {u for t, u in since if t > gone["state"]["t"] + 0.01} == {0}
    assert back["state"]["mode"] == "stopped"


def test_manual_without_a_value_leaves_the_output_to_the_loop(client, station, monkeypatch):
    calls = []
    monkeypatch.setattr(station.loop, "manual", calls.append)
    client.ask("manual")
    client.ask("manual", u=20)
    assert calls == [None, 20]
