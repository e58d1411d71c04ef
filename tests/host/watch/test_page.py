"""The page, in a real browser."""

import re
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import nullcontext

import pytest

from steadyloop_host.watch.served import ServedLoop
from steadyloop_host.watch.simulated import simulate
from steadyloop_host.watch.station import Station
from steadyloop_sim.identify import read_log
from support.board import Heater
from support.browser import enter, resume, saved
from support.rigs import HEATER, Unpluggable, heater

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=120_000)

MARKUP = '<img src=x onerror="alert(1)"><a href="x">'


def time_axis(page):
    return page.evaluate("() => document.querySelector('#plot').layout.xaxis.range")


@pytest.mark.slow
def test_from_the_command_to_tuned_gains_and_their_files(visit, tmp_path):
    timid = HEATER["controller"] | {"kp": 0.3, "ki": 0.15}
    file = heater(controller=timid, speed=10, y_unit="°C", wiring={"pwm": 15}).save(tmp_path / "heater.toml")
    command = [sys.executable, "-m", "steadyloop_host", "watch", file, "--board", "python", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            page = visit(process.stdout.readline().strip())
            expect(page.locator("#now-y")).to_have_text(re.compile(r"^(59|60)\."))
            expect(page.locator("#caption-terms")).to_contain_text("PI")
            page.click("#tab-tune")
            page.fill("#test-to", "55")
            page.click("#test-start")
            expect(page.locator("#design")).to_have_class("card done")
            figures = [float(text.split()[0]) for text in page.locator("#fit-figures dd").all_inner_texts()]
            assert figures[:3] == pytest.approx([1.0, 1.5, 0.4], rel=0.1)

            def predicted(name):
                return [
                    float(text.split()[0])
                    for text in page.locator("tr", has_text=name).locator("td").all_inner_texts()
                ]

            present, usual = predicted("IAE")
            page.fill("#ms", "1.2")
            expect(page.locator("#design-status")).to_contain_text("Ms ≤ 1.2")
            assert predicted("Peak sensitivity")[1] <= 1.2
            assert usual < predicted("IAE")[1] < present

            kp = re.search(r"kp=([\d.]+)", page.inner_text("#new-gains"))[1]
            page.click("#apply-design")
            expect(page.locator("#design [data-undo]")).to_be_enabled()
            assert len(read_log(saved(page, "step.csv")).t) > 100
            table = tomllib.loads(saved(page, "scenario.toml").read_text(encoding="utf-8"))["controller"]
            assert (table["kp"], table["y_range"]) == (pytest.approx(float(kp), rel=1e-3), [0, 150])
            program = saved(page, "main.py").read_text(encoding="utf-8")
            assert all(text in program for text in (f"kp={table['kp']}", "Pin(15)", "Guard(", "setpoint=60"))
            page.click("#design [data-undo]")
            page.click("#tab-operate")
            expect(page.get_by_label("kp", exact=True)).to_have_value("0.3")

            page.click("[data-fault=loose]")
            expect(page.locator("#notice")).to_contain_text("The guard tripped: y stayed below")
            process.send_signal(signal.SIGTERM)
            expect(page.locator("#notice")).to_contain_text("has ended")
            assert process.wait(60) == 0 or sys.platform == "win32"
            assert len(process.stderr.read().splitlines()) == 1
        finally:
            process.kill()


@pytest.mark.slow
def test_operating_a_rig(visit, serve, monkeypatch):
    rig = Unpluggable(monkeypatch, heater())
    rig.speed, rig.loop.about = 5, {"name": MARKUP, "y_unit": MARKUP, "u_unit": MARKUP}
    page = visit(serve(Station(rig.open)).address)
    expect(page.locator("#name")).to_have_text(MARKUP)
    expect(page.locator("#guard")).to_have_text(f"watching, y from 5 to 120 {MARKUP}")
    expect(page.locator("#bad-readings")).to_have_text("0")
    spikes = [0, 0]
    rig.reading = lambda k, y: spikes.pop() if spikes else y
    expect(page.locator("#bad-readings")).to_have_text("2")
    expect(page.locator("#plant")).to_be_hidden()

    enter(page, "#setpoint-number", 130)
    expect(page.locator("#loop-error")).to_contain_text("outside the guard's limits")
    enter(page, "#setpoint-number", 70)
    expect(page.locator("#now-r")).to_have_text("70.00")
    enter(page, "[aria-label=kp]", MARKUP)
    expect(page.locator("#gains-error")).to_contain_text("<img")
    enter(page, "[aria-label=kp]", 1.25)
    expect(page.locator("#gains [data-undo]")).to_be_enabled()
    assert rig.loop.law.gains == {"kp": 1.25, "ki": 0.7}
    page.click("#manual")
    enter(page, "#output-number", 20)
    expect(page.locator("#now-u")).to_have_text("20.00")
    assert (page.locator("img").count(), page.locator("a").count()) == (1, 0)

    # A drag zooms, and holds the plot still while the loop runs on.
    box = page.locator("#plot").bounding_box()
    page.mouse.move(box["x"] + 60, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 100, box["y"] + 100, steps=3)
    page.mouse.up()
    expect(page.locator("#pause")).to_have_text("Go live")
    page.click("#stop")
    expect(page.locator("#notice")).to_contain_text("Stopped")
    start, end = time_axis(page)
    assert (end - start < 5, rig.written[-1]) == (True, 0)
    resume(page)
    expect(page.locator("#mode")).to_have_text("automatic")
    assert time_axis(page) == [start, end]
    page.click("#zoom-all")

    rig.plugged = False
    expect(page.locator("#notice")).to_contain_text("unplugged")
    expect(page.locator("#notice")).to_contain_text("may still be on")
    expect(page.locator("#mode")).to_have_text("unknown")
    assert page.evaluate("() => document.querySelector('#plot').data.at(-1).x.length") > 20
    page.click("#stop")
    expect(page.locator("#notice")).to_contain_text("did not reach")
    rig.plugged = True
    expect(page.locator("#notice-text")).to_have_text(re.compile("^Stopped"))

    page.set_viewport_size({"width": 360, "height": 700})
    for tab in ("#tab-tune", "#tab-operate"):
        page.click(tab)
        expect(page.locator("#plot .main-svg").first).to_have_attribute("width", re.compile(r"^3\d\d"))
        assert page.evaluate("() => document.documentElement.scrollWidth") <= 360
    page.mouse.wheel(0, 2000)
    expect(page.locator("#stop")).to_be_in_viewport()


@pytest.fixture
def client(serve):
    """For a simulated heater, as another browser would see it."""
    return serve(Station(lambda _: simulate(heater(speed=5), "python"), on_cue=True))


def hold_down(page, selector):
    page.hover(selector)
    page.mouse.down()


@pytest.mark.slow
def test_no_gesture_that_began_before_a_stop_or_a_trip_undoes_it(visit, client):
    page = visit(client.address)
    mode, slider = page.locator("#mode"), "#output [type=range]"
    expect(mode).to_have_text("automatic")

    def type_40():
        page.click("#output-number", click_count=3)
        page.keyboard.type("40")

    def escape():
        page.keyboard.press("Escape")

    def stop_elsewhere():
        client.ask("stop")

    def trip():
        client.ask("fault", kind="loose", seconds=1)

    def enter_key():
        page.keyboard.press("Enter")

    def hold_enter():
        page.focus("#manual")
        page.keyboard.down("Enter")

    def repeat_enter():
        page.keyboard.down("Enter")
        page.keyboard.up("Enter")

    for begin, halt, end in [
        (type_40, escape, enter_key),
        (type_40, stop_elsewhere, enter_key),
        (lambda: hold_down(page, slider), escape, page.mouse.up),
        (lambda: hold_down(page, "#automatic"), stop_elsewhere, page.mouse.up),
        (hold_enter, stop_elsewhere, repeat_enter),
        (type_40, trip, enter_key),
    ]:
        page.click("#manual")
        expect(mode).to_have_text("manual")
        begin()
        halt()
        expect(mode).to_have_text("stopped")
        if begin is not type_40:  # The notice has moved the controls from under the pointer.
            page.hover("#automatic")
        end()
        page.wait_for_timeout(300)
        state = client.ask("frame")["state"]
        assert (state["mode"], state["u"]) == ("stopped", 0)


def test_a_value_typed_before_a_stop_is_refused_though_manual_was_chosen_since(visit, client):
    page = visit(client.address)
    expect(page.locator("#mode")).to_have_text("automatic")
    with page.expect_request("**/manual") as asked:
        page.click("#manual")
    assert asked.value.post_data_json == {"seen": 0}  # and no u, which would be an old frame's
    page.fill("#output-number", "40")

    frames = []
    with page.expect_request("**/frame"):  # The page misses the stop, so its field is never disabled.
        page.route("**/frame", lambda route: frames.append(route))
    while not frames:
        page.wait_for_timeout(20)
    client.ask("stop")
    client.ask("manual", seen=client.ask("frame")["stops"])
    client.until(lambda frame: frame["state"]["u"] == 0)
    page.unroute("**/frame")
    expect(page.locator("#now-u")).to_have_text("0.00")
    page.press("#output-number", "Enter")
    expect(page.locator("#loop-error")).to_contain_text("after you began")
    assert client.ask("frame")["state"]["u"] == 0
    enter(page, "#output-number", 30)
    expect(page.locator("#now-u")).to_have_text("30.00")


@pytest.mark.parametrize("how", ["button", "key"])
def test_stop_works_while_the_page_loads(browser, client, how):
    with browser.new_page() as page:
        page.route(re.compile(r"/(plotly\.min|main)\.js$"), lambda route: None)  # They never arrive.
        page.goto(client.address, wait_until="commit")
        expect(page.locator("#stop")).to_be_visible()
        page.click("#stop") if how == "button" else page.keyboard.press("Escape")
        expect(page.locator("#notice")).to_contain_text("Stopped")
        expect(page.locator("#board")).to_have_text("Connecting…")
        assert client.ask("frame")["state"]["mode"] == "stopped"


def test_the_page_lists_the_loops_draws_a_profile_ahead_and_stops_them_all(visit, serve, desk):
    plants = [Heater(desk, name=name, setpoint=60, store=f"{name}.json") for name in ("bed", "oven")]
    for plant in plants:
        plant.loop.start()
    plants[1].loop.profile([(150, 900), (180, 400, 300)], holdback=50)
    desk.serving, sleep = plants[0].loop, desk.sleep
    desk.sleep = lambda seconds: time.sleep(seconds / 10) or sleep(seconds)
    page = visit(serve(Station(lambda _: nullcontext(ServedLoop(desk)))).address)
    expect(page.locator("#loops b")).to_have_text(["bed", "oven"])
    expect(page.locator("#profile-row")).to_be_hidden()

    page.click("#loops button:has-text('oven')")
    expect(page.locator("#name")).to_have_text("oven")
    expect(page.locator("#profile")).to_have_text("segment 1 of 2")
    page.wait_for_selector("#plot .trace")
    ahead = page.evaluate("document.querySelector('#plot').data.find((trace) => trace.name === 'profile')")
    assert (ahead["y"][1], ahead["x"][1]) == (pytest.approx(150, abs=0.01), pytest.approx(900, abs=40))

    page.click("#stop")
    expect(page.locator("#loops small")).to_have_text(["stopped", "stopped"])
    expect(page.locator("#store")).to_have_text("saved in oven.json")
    assert [plant.u for plant in plants] == [0, 0]
    resume(page)
    expect(page.locator("#loops small")).to_have_text(["stopped", "automatic"])
