"""What serving costs the emulated RP2040, and how the page bears an hour of samples at 1 kHz.

python benchmarks/watch.py [board|page]. The page needs Chromium on PATH, and the `dev` extra.
"""

import asyncio
import statistics
import sys
import threading
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from steadyloop_host.emulator import Pico
from steadyloop_host.watch import samples
from steadyloop_host.watch.facts import Facts, State
from steadyloop_host.watch.guide import Guide
from steadyloop_host.watch.panel import Panel
from steadyloop_host.watch.served import ServedLoop
from steadyloop_host.watch.server import PageServer
from steadyloop_host.watch.station import Station

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.browser import chromium
from support.rigs import PicoChannel, follow

HURRY = 30  # The hour passes this many times too fast.
MOST_SLOWING = 1.5  # of a frame's time, from the hour's first tenth to its last
MOST_GROWTH = 1.5  # of the page's heap: compiled code and Plotly's cache of 10,000 labels fill up meanwhile
SETUP = """
from machine import ADC, PWM, Pin
from steadyloop import PID, FastLoop, Guard, PinLoop
pid = PID(kp=1, ki=2, dt={dt}, y_range=(0, 100), u_range=(0, 100))
loop = {loop}, setpoint=60, guard=Guard(y_limits=(5, 95)))
loop.serve()
"""
LOOPS = {
    "PinLoop, 1 kHz": (1e-3, 0.3, "PinLoop(pid, ADC(Pin(26)).read_u16, PWM(Pin(16), freq=10).duty_u16"),
    "FastLoop, 100 kHz": (1e-5, 0.2, "FastLoop(pid, adc=26, pwm=16"),
}


def board() -> bool:
    print("loop               overruns  lost  periods a row  processor: alone  with a host")
    clean = True
    for name, (dt, seconds, source) in LOOPS.items():
        pico = Pico()
        pico.mcu.adc.channel_values[0] = 2048
        pico.exec(SETUP.format(dt=dt, loop=source))
        pico.repl.start("loop.start(); print('started'); loop.serve()")
        while b"started" not in pico.serial.read(pico.serial.in_waiting):
            pico.run(0.01)
        began = pico.cycles, pico.seconds
        pico.run(0.04)
        alone = busy(pico, *began)
        loop = ServedLoop(PicoChannel(pico))
        began = pico.cycles, pico.seconds
        follow(loop, seconds)
        state = loop.state
        # A FastLoop's interrupts keep waking the main program, so there its share says nothing.
        shares = f"{alone:17.0%} {busy(pico, *began):12.0%}" * (dt >= 1e-3)
        print(f"{name:18} {state.overruns:8} {state.lost:5} {state.thinning:14} {shares}", flush=True)
        clean &= state.overruns == state.lost == 0
    return clean


def busy(pico: Pico, cycles: int, seconds: float) -> float:
    return (pico.cycles - cycles) / Pico.FREQUENCY / (pico.seconds - seconds)


class Torrent:
    """Noisy samples at 1 kHz, as a loop would give them."""

    def __init__(self) -> None:
        ranges = {"y_range": (0, 100), "u_range": (0, 100), "terms": ("p", "i", "d")}
        self.facts = Facts(name="1 kHz", board="", dt=0.001, safe=0, law="pid", controller=None, **ranges)
        self.state, self._count, self._began = State(), 0, 0.0
        self._noise = np.random.default_rng(0).normal

    def poll(self) -> np.ndarray:
        time.sleep(0.04)
        self._began = self._began or time.monotonic()
        t = np.arange(self._count, int((time.monotonic() - self._began) * HURRY * 1000)) / 1000
        self._count += len(t)
        rows = 50 + 20 * np.sin(t)[:, None] + self._noise(size=(len(t), 1)) + np.zeros(samples.WIDTH)
        rows[:, samples.T] = t
        self.state.follow(rows)
        return rows


def page() -> bool:
    loop, server = Torrent(), PageServer()
    with (
        Station(lambda _: nullcontext(loop), on_cue=True) as station,
        Guide() as guide,
        chromium() as browser,
    ):
        threading.Thread(target=asyncio.run, args=[server.serve(Panel(station, guide))], daemon=True).start()
        tab = browser.new_page(viewport={"width": 1366, "height": 768})
        frames: list[float] = []
        tab.on("request", lambda _: frames.append(time.monotonic()))
        tab.goto(server.address)
        tab.click("#zoom-all")
        tools = tab.context.new_cdp_session(tab)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def worked() -> float:
            metrics = tools.send("Performance.getMetrics")["metrics"]
            return next(each["value"] for each in metrics if each["name"] == "TaskDuration")

        print("minutes  frames a second  processor a frame, ms  heap, MB")
        figures = []
        for minutes in range(6, 61, 6):
            frames.clear()
            began = worked()
            while loop.state.t < 60 * minutes:
                tab.wait_for_timeout(200)
            period, work = statistics.median(np.diff(frames)), (worked() - began) / len(frames)
            tools.send("HeapProfiler.collectGarbage")
            heap = tools.send("Runtime.getHeapUsage")["usedSize"]
            print(f"{minutes:7} {1 / period:16.1f} {work * 1e3:22.0f} {heap / 1e6:9.1f}")
            figures.append((work, heap))
    slowing, growth = np.divide(figures[-1], figures[0])
    print(f"last tenth against the first: a frame's time x {slowing:.2f}, the heap x {growth:.2f}")
    return bool(slowing <= MOST_SLOWING and growth <= MOST_GROWTH)


if __name__ == "__main__":
    parts = [part for part in (board, page) if sys.argv[1:] in ([], [part.__name__])]
    sys.exit(not all([part() for part in parts]))  # noqa: C419 - each must run
