"""Who may use the page's server, and what it does with bad requests and a board that goes."""

import socket

import pytest

from steadyloop_host.cli import main
from steadyloop_host.watch.station import Station
from support.rigs import Unpluggable, heater


@pytest.fixture
def rig(monkeypatch):
    return Unpluggable(monkeypatch, heater())


@pytest.fixture
def client(serve, rig):
    return serve(Station(rig.open))


def test_it_listens_on_loopback_only_and_each_token_is_new(client, serve, rig):
    assert [each.getsockname()[0] for each in client.server._sockets] == ["127.0.0.1"]
    other = type(client.server)()
    other._sockets[0].close()
    assert other.token != client.server.token
    assert len(other.token) >= 24


@pytest.mark.parametrize(
    ("path", "headers"),
    [
        ("/manual", {}),
        ("//manual", {}),
        ("/wrong/manual", {}),
        ("/%C3%A9/manual", {}),
        ("/{token}x/manual", {}),
        ("/{token}/manual", {"Host": "other.example:{port}"}),
        ("/{token}/manual", {"Host": "127.0.0.1:1"}),
        ("/{token}/manual", {"Origin": "http://other.example"}),
        ("/{token}/manual", {"Origin": "http://127.0.0.1:1"}),
        ("/{token}/manual", {"Origin": "null"}),
    ],
)
def test_without_the_token_or_from_another_site_nothing_moves_or_shows(client, path, headers):
    own = {"token": client.server.token, "port": client.server.port}
    path, headers = path.format(**own), {name: value.format(**own) for name, value in headers.items()}
    for method, target in (("POST", path), ("GET", path.replace("manual", ""))):
        status, body, _ = client.request(
            method, target, '{"u": 100}' if method == "POST" else None, **headers
        )
        assert status == 403
        assert client.server.token.encode() not in body
    assert client.ask("frame")["state"]["mode"] == "automatic"


def test_the_page_comes_with_its_policy_and_no_other_file_does(client):
    token = client.server.token
    status, body, headers = client.request("GET", f"/{token}/", Host=f"localhost:{client.server.port}")
    assert (status, body[:15]) == (200, b"<!doctype html>")
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
    for name in ("../server.py", "..%2Fserver.py", "stop"):
        assert client.request("GET", f"/{token}/{name}")[0] == 404


def test_the_browsers_ticket_works_once(client):
    path = "/" + client.server.ticket().split("/", 3)[3]
    assert client.request("POST", path + "stop", "{}")[0] == 403
    status, _, headers = client.request("GET", path)
    assert (status, headers["Location"]) == (302, f"/{client.server.token}/")
    assert client.request("GET", path)[0] == 403


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("setpoint", {"value": 130}, "guard's limits"),
        ("setpoint", {"value": float("nan")}, "finite"),
        ("setpoint", {"value": "70"}, "write a number"),
        ("setpoint", {}, "value"),
        ("manual", {"u": True}, "write a number"),
        ("manual", {"u": 5, "force": 1}, "force"),
        ("manual", {"seen": "0"}, "seen"),
        ("output", {"u": None}, "write a number"),
        ("output", {"u": 5}, "only in manual mode"),
        ("apply", {"controller": [1]}, "controller"),
        ("apply", {"controller": {"law": "python", "file": "law.py", "class": "Law"}}, "only a built-in"),
        ("apply", {"controller": {"law": ["pid"]}}, "law"),
        ("undo", {}, "no change"),
        ("load", {"value": 5}, "simulated plant"),
        ("test", {"start": 10, "end": 200}, "at most 100"),
        ("design", {"law": "pid", "ms": 1.6}, "no model yet"),
        ("file", {"name": "step.csv"}, "no log yet"),
        ("file", {"name": "other.txt"}, "name"),
        ("frame", {"columns": 10**9}, "columns"),
        ("restart", {}, "has ended"),
        ("_do", {}, "the request"),
    ],
)
def test_a_bad_request_is_refused_by_name(client, name, values, words):
    status, answer = client.post(name, **values)
    assert status == 400
    assert words in answer["error"]
    assert client.ask("frame")["state"]["mode"] == "automatic"


def test_gains_are_undone_in_order(client, rig):
    for kp in (2, 3):
        client.ask("apply", controller={"law": "pid", "kp": kp, "ki": 0.7})
    for kp in (2, 1):
        client.ask("undo")
        assert rig.loop.law.gains["kp"] == kp


@pytest.mark.parametrize(("name", "values"), [("stop", {}), ("manual", {"u": 0})])
def test_a_test_that_waits_for_its_first_sample_does_not_undo_a_later_choice(serve, rig, name, values):
    rig.sleep(0.01)  # The first `serve` sets the timer again.
    tick, rig._callback = rig._callback, lambda timer: None
    client = serve(Station(rig.open))
    client.ask("test", start=35, end=50)
    client.ask(name, **values)
    rig._callback = tick
    frame = client.until(lambda frame: len(rig.written) > 10)
    assert (frame["test"]["outcome"], set(rig.written)) == ("interrupted", {0})


def test_a_browser_that_stops_reading_holds_nothing_up(client, rig):
    with socket.create_connection(("127.0.0.1", client.server.port)) as stalled:
        host = f"Host: 127.0.0.1:{client.server.port}"
        request = f"GET /{client.server.token}/plotly.min.js HTTP/1.1\r\n{host}\r\n\r\n"
        stalled.sendall(5 * request.encode())
        state = client.until(lambda frame: frame["state"]["t"] > 10)["state"]
        client.ask("stop")
    assert (state["lost"], rig.loop.u) == (0, 0)


def test_a_board_that_is_unplugged_is_joined_again_and_the_data_stays(client, rig):
    client.ask("test", start=35, end=50, hold=1000)
    client.until(lambda frame: frame["test"]["stepped"])
    rig.plugged = False
    gone = client.until(lambda frame: frame["trouble"])
    assert "unplugged" in gone["trouble"]
    assert gone["test"]["outcome"] == "lost"
    assert client.post("stop") == (503, {"error": gone["trouble"]})
    assert client.ask("file", name="step.csv")["text"].count("\n") > 10

    rig.plugged = True
    back = client.until(lambda frame: frame["returns"] and frame["state"]["t"] > gone["state"]["t"] + 2)
    assert (back["trouble"], back["state"]["mode"]) == ("", "stopped")
    assert back["lines"]["y"].count(None) == 1
    assert back["lines"]["t"] == sorted(back["lines"]["t"])
    assert back["lines"]["t"][0] < 0.5


def test_a_board_that_is_lost_before_its_first_sample_leaves_a_gap_at_zero(serve, rig):
    rig.sleep(0.01)  # The first `serve` sets the timer again.
    rig._callback = lambda timer: None
    client = serve(Station(rig.open))
    rig.plugged = False
    lines = client.until(lambda frame: frame["lines"]["t"])["lines"]
    assert (lines["t"], lines["y"]) == ([0], [None])


def test_the_command_names_what_is_wrong(client, capsys, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert main(["watch", "--port", str(client.server.port)]) == 2
    assert main(["watch", "--board", "virtual"]) == 2
    assert main(["serve", "--board", "virtual", "--plant", "tank"]) == 2
    said = capsys.readouterr()
    assert not said.out
    assert all(words in said.err for words in ("choose another", "runs no loop", "needs pins"))
