"""What a PinLoop costs on the emulated RP2040: the time of a sample, the rate that it holds, and its memory.

    python benchmarks/sample.py [--image FILE]

A callback's time is found from how much it slows a counting loop, under a 2 kHz timer. The figures are
counts of cycles and of bytes, and do not depend on this computer. Exits with 1 if a target is missed.
"""

import argparse
import sys
from pathlib import Path

from steadyloop_host.emulator import Pico
from steadyloop_host.report.table import Table, verdict
from steadyloop_host.report.terminal import print_table

# The guarded sample's targets, as multiples of a soft timer's own cost: 25 and 80 µs, against 7.1 and 6.9.
MOST = {"machine code": 25 / 7.1, "viper": 80 / 6.9}
RATE = 20_000  # Hz
MEMORY = 36_000  # bytes

SET_UP = """
import gc, time
from machine import ADC, PWM, Pin, Timer
from steadyloop import PID, Guard, PinLoop

adc, pwm = ADC(Pin(26)), PWM(Pin(16), freq=10, duty_u16=0)

PLAIN = dict(y_limits=(5, 95), stall=(1, 60))
FULL = dict(PLAIN, max_rate=900, band=3, frozen=(1, 60))  # every check that `export` may write

def make(dt, guard=PLAIN):
    law = PID(kp=1, ki=0.1, kd=0.001, dt=dt, y_range=(0, 100), u_range=(0, 100))
    return PinLoop(law, adc.read_u16, pwm.duty_u16, setpoint=60, guard=guard and Guard(**guard))

def spin():
    start = time.ticks_us()
    for _ in range(8000):
        pass
    return time.ticks_diff(time.ticks_us(), start)

def cost(loop):
    alone = spin()
    with loop:
        return 500 * (1 - alone / spin())

class Idle:
    def __enter__(self):
        self.timer = Timer(freq=2000, callback=id)
    def __exit__(self, *_):
        self.timer.deinit()

def overruns(rate):
    with make(1 / rate) as loop:
        loop.wait(0.1)
    return loop.overruns
"""

NOTE = """
import gc
held = [0] * 3
def note(stage):
    gc.collect()
    held[stage] = gc.mem_alloc()
note(0)
"""
STAGES = ("running", "after serve()")


def readme_program() -> str:
    """As printed, but it notes the heap and ends. The emulator is quicker with a slow PWM."""
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    program = readme.partition("```python\n")[2].partition("```")[0].replace("freq=20000", "freq=10")
    return NOTE + program.replace("loop.serve()", "note(1); loop.serve(1); note(2)")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--image", help="a MicroPython image for the Pico")
    image = parser.parse_args().image
    times = Table(
        [
            "form",
            "soft timer alone, µs",
            "no guard, µs",
            "guarded, µs",
            "of the timer",
            "met",
            "full guard, µs",
        ],
        title="A sample",
    )
    rates = Table(["form", "kHz", "overruns in 0.1 s", "met"], title="While the program waits")
    memory = Table(["form", *STAGES, "met"], title="The README's program, bytes of heap")
    met = []
    for form, most in MOST.items():
        judged = form == "machine code"
        pico = Pico(image, viper=not judged)
        pico.mcu.adc.channel_values[0] = 2048
        pico.exec(readme_program())
        before, *held = pico.repl.eval("held")
        met.append(held[-1] - before < MEMORY or not judged)
        memory.add(form, *(each - before for each in held), verdict(met[-1]) if judged else None)

        pico.exec(SET_UP)
        loops = ("Idle()", "make(0.0005, None)", "make(0.0005)", "make(0.0005, FULL)")
        timer, bare, guarded, full = (pico.repl.eval(f"cost({loop})") for loop in loops)
        met.append(guarded <= most * timer)
        times.add(form, timer, bare, guarded, guarded / timer, verdict(met[-1]), full)
        rate = RATE if judged else RATE // 4
        met.append(not (lost := pico.repl.eval(f"overruns({rate})")))
        rates.add(form, rate // 1000, lost, verdict(met[-1]))
    for table in (times, rates, memory):
        print_table(table)
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
