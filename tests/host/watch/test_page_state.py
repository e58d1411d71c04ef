"""The page shows what is true of the loop now, in a real browser."""

import re
import threading
from contextlib import contextmanager

import pytest

from steadyloop_host.boards.ports import UsbPort
from steadyloop_host.errors import NoPort
from steadyloop_host.watch import served, stand_in
from steadyloop_host.watch.session import for_the_page
from steadyloop_host.watch.simulated import simulate
from steadyloop_host.watch.station import Station
from steadyloop_sim import load_scenario
from steadyloop_sim import simulate as run
from support.browser import enter, resume
from support.micropython import pico_image
from support.rigs import Unpluggable, heater

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=120_000)
slow = pytest.mark.slow


def simulated(scenario):
    return Station(lambda _: simulate(scenario, "python"), on_cue=True)


def test_the_pages_tank_follows_the_whole_slider_and_plays_its_scenario_as_it_is():
    given = load_scenario("tank")
    tank = for_the_page(given)
    assert run(tank).u == pytest.approx(run(given).u)
    for level in (0, 1, 2, 5, 9, 15, 21, 26, tank.guard.y_limits[1] - 0.3):
        events = [{"t": 0, "setpoint": 50}, {"t": 400, "setpoint": level}]
        found = run(tank.replace(events=events))
        assert (found.tripped, found.y[-200:]) == (None, pytest.approx(level, abs=0.05)), level


@slow
def test_a_motor_that_has_run_past_its_guard_is_reset_with_its_gains(visit, serve):
    client = serve(simulated(load_scenario("motor").replace(guard={"y_limits": [-0.5, 2.0]}, speed=4)))
    page = visit(client.address)
    expect(page.locator("#fields")).to_contain_text("proportional, V per rad")
    expect(page.locator("#meaning")).to_contain_text("voltage")
    enter(page, "[aria-label=kp]", 55)
    enter(page, "#load-number", -3)
    client.until(lambda frame: frame["plant"]["load"] == -3 and frame["can_undo"])
    page.click("#stop")
    client.until(lambda frame: frame["state"]["y"] < -0.6)
    page.click("#notice-reset")
    frame = client.until(lambda frame: frame["returns"] and frame["state"]["y"] is not None)
    assert (frame["state"]["mode"], frame["state"]["y"]) == ("stopped", pytest.approx(0, abs=1e-3))
    assert (frame["facts"]["controller"]["kp"], frame["can_undo"]) == (55, True)
    expect(page.locator("#load-number")).to_have_value("0")
    resume(page)
    enter(page, "#setpoint-number", 1.5)
    expect(page.locator("#now-y")).to_have_text(re.compile(r"^1\.(49|50)"))


@slow
def test_a_fault_is_shown_until_it_is_ended(visit, serve):
    client = serve(simulated(heater(guard={"y_limits": [5, 120]}, speed=10)))
    page = visit(client.address)
    page.fill("#fault-seconds", "9000")
    page.click("[data-fault=stuck]")
    expect(page.locator("#faults")).to_contain_text("actuator stuck, for 9000 s more")
    enter(page, "#setpoint-number", 110)
    expect(page.locator("#now-u")).to_have_text("100.00")
    assert client.ask("frame")["state"]["y"] < 100
    page.click("#end-faults")
    expect(page.locator("#faults")).to_be_hidden()
    expect(page.locator("#now-y")).to_have_text(re.compile(r"^(109|110)\."))


@slow
def test_typed_gains_look_unlike_those_in_force_and_errors_go_with_their_cause(visit, serve):
    client = serve(simulated(heater(speed=10)))
    page = visit(client.address)
    kp = page.get_by_label("kp", exact=True)
    kp.fill("fast")
    expect(kp).to_have_class("edited")
    page.click("#apply-gains")
    expect(page.locator("#gains-error")).to_have_text(re.compile("kp is .fast.; write a number.$"))
    kp.fill("1.5")
    expect(page.locator("#gains-error")).to_be_hidden()
    page.dblclick("#apply-gains")
    expect(page.locator("#gains-pending")).to_be_hidden()
    page.click("#gains [data-undo]")
    expect(kp).to_have_value("1")
    expect(page.locator("#gains [data-undo]")).to_be_disabled()

    page.select_option("#law", "rtda")
    expect(page.get_by_label("theta_t")).to_have_class("edited")
    assert client.ask("frame")["facts"]["law"] == "pid"
    page.click("#apply-gains")
    expect(page.locator("#gains-pending")).to_be_hidden()
    assert client.ask("frame")["facts"]["law"] == "rtda"

    page.click("#tab-tune")
    page.fill("#test-from", "")
    page.click("#test-start")
    expect(page.locator("#test-error")).to_have_text("The first u is empty; write a number.")

    page.route("**/frame", lambda route: route.abort())
    expect(page.locator("#guard")).to_have_text("unknown")
    expect(page.locator("#now-y")).to_have_text("–")  # noqa: RUF001


@slow
def test_on_a_phone_the_values_and_a_trip_stay_in_view_at_the_controls(visit, serve):
    page = visit(serve(simulated(heater(speed=10))).address)
    page.set_viewport_size({"width": 360, "height": 700})
    page.click("[data-fault=loose]")
    expect(page.locator("#notice")).to_contain_text("The guard tripped")
    page.locator("#apply-gains").scroll_into_view_if_needed()
    expect(page.locator("#plot")).not_to_be_in_viewport()
    for part in ("#stop", "#brief-y", "#notice", "#apply-gains"):
        expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
    expect(page.locator("#brief-u")).to_have_text("0.00")


@slow
def test_a_rig_is_followed_through_a_hard_reset_and_to_another_port(visit, serve, monkeypatch):
    def usb(port, number):
        return UsbPort(port, "2e8a:0005", "Board", ("pico",), number)

    rigs, ports, restarts = {"A": Unpluggable(monkeypatch, heater())}, [usb("A", "ours")], []
    rigs["A"].name = "A"

    @contextmanager
    def attach(port, patience):
        if port not in rigs:
            raise NoPort(f"there is no {port}")
        yield rigs[port].attach()

    monkeypatch.setattr(served, "attach", attach)
    monkeypatch.setattr(served, "usb_ports", lambda: ports)
    monkeypatch.setattr(served, "restart", lambda port: restarts.append(port) or threading.Event().wait(0.3))
    followed = served.FollowedRig("A")
    page = visit(serve(Station(followed.open, restart=followed.restart)).address)
    enter(page, "[aria-label=kp]", 1.25)
    expect(page.locator("#gains [data-undo]")).to_be_enabled()

    # It hangs up, but its port is still there.
    rigs["A"].plugged = False
    page.dblclick("#restart")
    page.wait_for_timeout(1000)
    assert restarts == ["A"]
    expect(page.locator("#notice")).not_to_contain_text("did not restart")

    # A hard reset takes the port away, and another board gets its name.
    ports[:] = [usb("A", "another")]
    expect(page.locator("#restart")).to_be_hidden()
    rigs["B"] = Unpluggable(monkeypatch, heater())
    rigs["B"].name = "B"
    ports.append(usb("B", "ours"))
    expect(page.locator("#board")).to_contain_text("on B")
    expect(page.locator("#notice")).to_contain_text("Connected again")
    expect(page.get_by_label("kp", exact=True)).to_have_value("1")
    expect(page.locator("#gains [data-undo]")).to_be_disabled()


@slow
def test_on_the_stand_in_rig_manual_holds_the_boards_u_and_no_gesture_undoes_stop(visit, serve, tmp_path):
    pico_image()
    with stand_in.start(heater().save(tmp_path / "rig.toml")) as (_, port):
        client = serve(Station(served.FollowedRig(port).open))
        page = visit(client.address)
        expect(page.locator("#now-y")).to_have_text(re.compile(r"^\d"))

        # The page's last frame is from before u jumps.
        page.route("**/frame", lambda route: None)
        page.wait_for_timeout(500)
        shown = float(page.inner_text("#now-u"))
        client.ask("setpoint", value=115)
        client.until(lambda frame: frame["state"]["u"] > shown + 30)
        page.click("#manual")
        held = client.until(lambda frame: frame["state"]["mode"] == "manual")["state"]["u"]
        assert held > shown + 30
        client.ask("output", u=30)

        page.unroute("**/frame")
        page.reload()
        expect(page.locator("#mode")).to_have_text("manual")
        page.click("#output-number", click_count=3)
        page.keyboard.type("40")
        page.keyboard.press("Escape")
        expect(page.locator("#mode")).to_have_text("stopped")
        page.keyboard.press("Enter")
        stopped_at = client.ask("frame")["state"]["t"]
        state = client.until(lambda frame: frame["state"]["t"] > stopped_at + 0.5)["state"]
        assert (state["mode"], state["u"]) == ("stopped", 0)
