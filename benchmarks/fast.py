"""FastLoop on the emulated Pico, beside PinLoop and simple-pid on a timer.

    python benchmarks/fast.py [WORD ...]     the rows whose titles have these words

Each loop runs while the main program counts, which shows its share of the processor, and then while it
allocates and collects. The figures are counts of cycles, and do not depend on this computer. Exits with 1 if
a FastLoop loses a sample or strays by 1 µs; or if a PID at 100 kHz, guarded by `y_limits` and `stall`, takes
over 40 % of the processor.
"""

import inspect
import sys
from pathlib import Path
from random import Random

import numpy as np
import simple_pid.pid

import steadyloop
from steadyloop_host.compiler.mpy import compile_module
from steadyloop_host.emulator import Pico
from steadyloop_host.report.table import Table, verdict
from steadyloop_host.report.terminal import print_table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.laws import NAMES
from support.scope import Scope, sped_up

MOST_SHARE = 0.40
MOST_STRAY = 1.0  # µs

PRELUDE = """
import gc, time, steadyloop
from machine import ADC, PWM, Pin, Timer
from steadyloop import FastLoop, Guard, PinLoop
from simple import PID as SimplePID

guard = Guard(y_limits=(-0.9, 1.9), stall=(0.1, 10))
# Every check that `export` may write
full = Guard(y_limits=(-0.9, 1.9), stall=(0.1, 10), max_rate=900, band=0.05, frozen=(0.1, 10))

def count():
    start = time.ticks_us()
    for _ in range(2000):
        pass
    return time.ticks_diff(time.ticks_us(), start)

def share(loop):
    alone = count()
    with loop:
        return 1 - alone / count()

def litter(loop):
    with loop:
        junk = [[k] for k in range(100)]
        gc.collect()
        time.sleep_ms(3)

def pins():
    return ADC(26).read_u16, PWM(Pin(16), freq=20000, duty_u16=0).duty_u16

class OnTimer:
    def __init__(self, rate):
        self.rate, self.timer = rate, Timer()
        self.read, self.write = pins()
        self.pid = SimplePID(2, 1.8, 0.2, 0.5, None, (-2, 2), starting_output=0, time_fn=lambda: 0)

    def tick(self, timer):
        u = self.pid(self.read() * (3 / 65535) - 1, 1 / self.rate)
        self.write(int((u + 2) * (65535 / 4)))

    def __enter__(self):
        self.timer.init(freq=self.rate, callback=self.tick)

    def __exit__(self, *_):
        self.timer.deinit()
"""


def law(name: str, rate: int) -> str:
    return f"steadyloop.{steadyloop.law_class(name).__name__}(**{sped_up(name, rate / 50)!r})"


def fast(name: str, rate: int, guard: str = "guard") -> str:
    return f"FastLoop({law(name, rate)}, adc=26, pwm=16, setpoint=0.5, guard={guard})"


def on_timer(rate: int) -> str:
    return f"PinLoop({law('pid', rate)}, *pins(), setpoint=0.5, guard=guard)"


def measure(pico: Pico, table: Table, title: str, rate: int, loop: str) -> bool:
    print(f"{title} at {rate} Hz", file=sys.stderr)
    pico.exec(f"loop = {loop}")
    scope, random = Scope(pico), Random(1)

    def noise() -> None:  # about the setpoint, so that every term of the law has work to do
        pico.mcu.adc.channel_values[0] = 2047 + random.randint(-4, 4)

    scope.on_conversion = noise
    share = pico.repl.eval("share(loop)")
    scope.conversions.clear()
    scope.writes.clear()
    pico.exec("litter(loop)")
    scope.remove()

    period, reads = 1e6 / rate, np.array(scope.conversions)
    writes = np.array([at for at, *_ in scope.writes if at > reads[0]])[: len(reads) - 3]  # not the stop's
    stray = abs(np.diff(reads) - period).max()
    lost = int(np.maximum(np.round(np.diff(reads) / period) - 1, 0).sum())
    met = None
    if loop.startswith("FastLoop"):
        lost += pico.repl.eval("loop.overruns")
        met = not lost and stray < MOST_STRAY and (rate < 100_000 or "full" in title or share <= MOST_SHARE)
    slowest = (writes - reads[: len(writes)]).max()
    table.add(
        title,
        rate / 1000,
        round(100 * share, 1),
        round(share * period, 1),
        lost,
        round(stray, 2),
        round(slowest, 1),
        None if met is None else verdict(met),
    )
    return met is not False


def main() -> int:
    pico = Pico()
    pico.put(
        {"simple.mpy": compile_module(inspect.getsource(simple_pid.pid).encode(), "simple.py", "armv6m")}
    )
    pico.exec(PRELUDE)
    rows = [
        ("FastLoop, pid", 100_000, fast("pid", 100_000)),
        ("FastLoop, pid, no guard", 100_000, fast("pid", 100_000, "None")),
        ("FastLoop, pid, full guard", 100_000, fast("pid", 100_000, "full")),
        *((f"FastLoop, {name}", 50_000, fast(name, 50_000)) for name in NAMES[1:]),
        *(("PinLoop, pid", rate, on_timer(rate)) for rate in (1000, 5000)),
        ("simple-pid on a timer, no guard", 1000, "OnTimer(1000)"),
    ]
    columns = [
        "loop",
        "kHz",
        "processor, %",
        "µs a sample",
        "lost",
        "period off by, µs",
        "ADC to PWM, µs: max",
    ]
    table = Table([*columns, "met"], title="Emulated RP2040")
    met = [measure(pico, table, *row) for row in rows if all(word in row[0] for word in sys.argv[1:])]
    print_table(table)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
