"""Put a loop, its station, the guide and the page's server together."""

import asyncio
import os
import sys
import threading
import webbrowser
from collections.abc import Callable
from dataclasses import replace

from steadyloop_host.pins.guarding import work_out_guard
from steadyloop_host.watch import served, simulated
from steadyloop_host.watch.guide import Guide
from steadyloop_host.watch.panel import Panel
from steadyloop_host.watch.server import PageServer
from steadyloop_host.watch.station import Station
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.plants import ConicalTank
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.file import load_scenario
from steadyloop_sim.scenario.tank_schedule import points_below

__all__ = ["watch"]

_USUAL_NOISE = 0.0005  # of y_range, rms: two steps of a 12-bit ADC


def watch(
    scenario: Scenario | StrPath | None = None,
    board: str | None = None,
    *,
    image: StrPath | None = None,
    port: int = 0,
    browser: bool = True,
    on_ready: Callable[[str], object] = print,
) -> None:
    """Serve the page until Ctrl-C: for a scenario's plant, or without one for the rig on `board`."""
    noise = 0.0
    if scenario is None:
        rig = served.FollowedRig(board or "auto")
        station = Station(rig.open, restart=rig.restart)
    else:
        loaded = for_the_page(load_scenario(scenario))
        station = Station(lambda _: simulated.simulate(loaded, board or "virtual", image), on_cue=True)
        if not loaded.sensor.noise:
            noise = _USUAL_NOISE * (loaded.y_range[1] - loaded.y_range[0])
    server = PageServer(port)
    with station, Guide(noise) as guide:
        on_ready(server.address)
        if browser and _has_screen():
            threading.Thread(target=webbrowser.open, args=[server.ticket()], daemon=True).start()
        asyncio.run(server.serve(Panel(station, guide)))


def for_the_page(scenario: Scenario) -> Scenario:
    """Ready for setpoints and gains that its events never try.

    With no guard it gets the one that `export` would write, less the check that takes slow gains for a fault.
    """
    guard = scenario.guard or replace(work_out_guard(scenario), band=None, recovery=None)
    return _for_any_level(scenario).replace(guard=guard)


def _for_any_level(scenario: Scenario) -> Scenario:
    """A tank's `levels` cover its events, but the page's slider goes lower. So it gets more points."""
    table, tank = scenario.controller, scenario.plant
    if (
        not isinstance(tank, ConicalTank)
        or "levels" not in table
        or table.get("by", "setpoint") != "setpoint"
    ):
        return scenario
    if min(scenario.setpoints, default=0) < min(table["levels"]) or any(
        event.controller for event in scenario.events
    ):
        return scenario  # The scenario's own run must stay as it is.
    below = points_below(tank, min(table["levels"]), table["base"], table.get("response"))
    points = [*below, *scenario.controller_keywords()["points"]]
    return scenario.with_controller(points=points, levels=None, response=None)


def _has_screen() -> bool:
    """Without one, `webbrowser` would give the terminal to a text browser."""
    return sys.platform in ("win32", "darwin") or any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    )
