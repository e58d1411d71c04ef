"""The page's tuning steps and files, in a real browser."""

import re
import time
import tomllib

import numpy as np
import pytest

from steadyloop_host.watch import samples
from steadyloop_host.watch.session import for_the_page
from steadyloop_host.watch.simulated import simulate
from steadyloop_host.watch.station import Station
from steadyloop_sim import load_scenario
from steadyloop_sim.identify import read_log
from support.browser import enter, saved
from support.rigs import HEATER, Unpluggable, heater

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=120_000)
pytestmark = pytest.mark.slow


def settle(client, y, within):
    """Until y is there for the second time, 40 samples on, and so is not just passing by."""
    for _ in range(2):
        frame = client.until(lambda frame: abs((frame["state"]["y"] or 0) - y) < within)
        later = frame["state"]["t"] + 40 * frame["facts"]["dt"]
        client.until(lambda frame, later=later: frame["state"]["t"] > later)


def run_test(page):
    page.click("#test-start")
    expect(page.locator("#test-end")).to_be_visible()
    expect(page.locator("#test-end")).to_be_hidden()
    expect(page.locator("#design")).to_have_class("card done")


def predicted(page, name):
    cells = page.locator("#comparison tr", has_text=name).locator("td").all_inner_texts()
    return [float(text.split()[0]) for text in cells]


@pytest.mark.parametrize("law", ["pid", "two-dof"])
def test_a_newcomer_sees_the_tank_get_better_as_predicted(visit, serve, law):
    tank = for_the_page(load_scenario("tank")).replace(speed=500)
    station = Station(lambda _: simulate(tank, "python"), on_cue=True)
    client = serve(station, noise=0.05)
    page = visit(client.address)
    enter(page, "#setpoint-number", 40)
    settle(client, 40, 0.02)
    page.click("#tab-tune")
    run_test(page)
    expect(page.locator("#verdict")).to_contain_text("The present gains")
    page.select_option("#new-law", law)
    expect(page.locator("#new-gains")).to_contain_text({"pid": "kp=", "two-dof": "tracking="}[law])
    expect(page.locator("#verdict")).to_contain_text("The present gains")
    expect(page.locator("#apply-design")).not_to_have_class("primary")
    low, high = map(float, re.search(r"from ([\d.]+) to ([\d.]+) cm", page.inner_text("#trust")).groups())
    step = client.ask("design", law=law, ms=1.6)["step"]
    assert low - 0.1 <= min(step) < max(step) <= high

    def error_of_the_step():
        """From rest at its start, by the page's own button."""
        client.ask("setpoint", value=step[0])
        began = station.now
        client.until(lambda frame: frame["state"]["t"] > began + 2000)
        expect(page.locator("#try-step")).to_have_text(f"Step to {step[1]:.3g} cm")
        began = station.now
        page.click("#try-step")
        client.until(lambda frame: frame["state"]["t"] > began + 2000)
        rows = station.everything()
        r, y = rows[rows[:, samples.T] > began][:, [samples.R, samples.Y]].T
        return np.abs(r - y).sum(), 100 * (y.max() - step[1]) / (step[1] - step[0])

    page.click("#rough")
    expect(page.locator("#rough-status")).to_contain_text("in force")
    expect(page.locator("#verdict")).to_have_text("The new gains should do better.")
    expect(page.locator("#design")).to_have_class("card done")
    (old, new), most = predicted(page, "IAE"), predicted(page, "20 % off")
    before = error_of_the_step()
    page.click("#apply-design")
    expect(page.locator("#design-status")).to_contain_text("in force")
    after = error_of_the_step()
    assert new < old / 2 and after[0] < before[0] / 2
    assert before[1] < most[0] + 1 and after[1] < most[1] + 1


def test_a_rig_at_70_gets_gains_and_keeps_its_good_work(visit, serve, monkeypatch):
    timid = HEATER["controller"] | {"kp": 0.3, "ki": 0.15}
    rig = Unpluggable(monkeypatch, heater(controller=timid, event=[{"t": 0, "setpoint": 70}]))
    client = serve(Station(rig.open))
    page = visit(client.address)

    # Gains set by hand can be saved before any test.
    enter(page, "[aria-label=kp]", 0.35)
    expect(page.locator("#gains [data-undo]")).to_be_enabled()
    assert "kp=0.35" in saved(page, "main.py").read_text(encoding="utf-8")
    expect(page.locator("#save-warnings")).to_contain_text("these gains were not checked")

    settle(client, 70, 0.1)
    page.click("#tab-tune")
    run_test(page)
    model, rows = page.inner_text("#fit-figures"), len(read_log(saved(page, "step.csv")).t)
    assert predicted(page, "Peak sensitivity")[1] <= predicted(page, "Ms within the uncertainty")[1] <= 1.6

    # The page says that gains are in force only while they are.
    page.dblclick("#apply-design")
    expect(page.locator("#design-status")).to_contain_text("are in force")
    program = saved(page, "main.py").read_text(encoding="utf-8")
    assert "setpoint=70" in program and "law.reset(" not in program  # A cold plant needs no u from the test.
    page.click("#design [data-undo]")
    expect(page.locator("#design-status")).not_to_contain_text("in force")
    expect(page.locator("#save-hint")).to_contain_text("not the new ones")
    assert rig.loop.law.gains["kp"] == 0.35

    # A test shows on either tab and after a reload, and one that is cut short replaces nothing.
    page.fill("#test-hold", "9000")
    page.click("#test-start")
    client.until(lambda frame: frame["test"]["stepped"] and not frame["test"]["outcome"])
    page.reload()
    expect(page.locator("#notice")).to_contain_text("A step test is running")
    page.click("#notice-end-test")
    expect(page.locator("#mode")).to_have_text("automatic")
    page.click("#tab-tune")
    expect(page.locator("#test-status")).to_contain_text("last whole test")
    expect(page.locator("#design")).to_have_class("card done")
    assert (page.inner_text("#fit-figures"), len(read_log(saved(page, "step.csv")).t)) == (model, rows)

    # Nor does a whole one that shows only noise.
    for field, value in (("from", 45), ("to", 45.11), ("hold", 2)):
        page.fill(f"#test-{field}", str(value))
    settle(client, 70, 0.05)
    page.click("#test-start")
    expect(page.locator("#fit-warnings")).to_contain_text("The last test was not used")
    assert (page.inner_text("#fit-figures"), len(read_log(saved(page, "step.csv")).t)) == (model, rows)

    def background():
        return page.evaluate("() => document.querySelector('#fit-plot').layout.plot_bgcolor")

    light = background()
    page.emulate_media(color_scheme="dark")
    page.wait_for_timeout(300)
    assert (light, background()) == ("#fff", "#1b212a")


def test_a_saved_program_comes_with_exports_warnings(visit, serve):
    wild = heater(controller=HEATER["controller"] | {"kp": 30.0})
    page = visit(serve(Station(lambda _: simulate(wild, "python"), on_cue=True)).address)
    assert tomllib.loads(saved(page, "scenario.toml").read_text(encoding="utf-8"))["controller"]["kp"] == 30
    saved(page, "main.py")
    expect(page.locator("#save-warnings")).to_contain_text("the loop is unstable")


def test_saved_times_are_the_plots_after_the_oldest_rows_are_merged(visit, serve):
    station = Station(lambda _: simulate(heater(speed=1e5), "python"), on_cue=True)
    client = serve(station)
    client.until(lambda frame: frame["state"]["t"] > 66_000 * HEATER["dt"])
    client.ask("speed", value=1)
    page = visit(client.address)
    enter(page, "#setpoint-number", 80)
    expect(page.locator("#now-r")).to_have_text("80.00")
    time.sleep(0.3)
    lines = client.ask("frame", span=10, columns=4000)["lines"]
    t, _, _, r, *_ = np.loadtxt(saved(page, "history.csv"), delimiter=",", skiprows=1).T
    assert t[0] > HEATER["dt"]
    assert t[np.argmax(r > 79)] == pytest.approx(lines["t"][np.argmax(np.array(lines["r"]) > 79)], abs=1e-3)
