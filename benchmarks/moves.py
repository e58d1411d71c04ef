"""Profiles, moves and asyncio: the following error with and without feed-forward, and what each costs a chip.

    python benchmarks/moves.py [--image FILE]

The errors are simulated. The times are counts of an emulated RP2040's cycles, found as in sample.py.
Exits with 1 if feed-forward leaves over a tenth of the error, or another task waits for over 20 ms.
"""

import argparse
import sys
from pathlib import Path

from sample import SET_UP

from steadyloop_host.emulator import Pico
from steadyloop_host.report.table import Table, verdict
from steadyloop_host.report.terminal import print_table
from steadyloop_host.watch.served import ServedLoop
from steadyloop_sim import load_scenario, simulate

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.rigs import PicoChannel

MOVE = {"t": 0.1, "setpoint": 2.5, "speed": 2.0, "accel": 4.0}
ENCODER = {"type": "quadrature", "counts": 1000, "travel": [-1, 1000]}
FRICTION = {"coulomb": 0.05, "stiction": 0.08}
# Each as its move, and its changes to the scenario and to the plant
CASES = {
    "2.5 rad": (MOVE, {}, {}),
    "with dry friction": (MOVE, {}, FRICTION),
    "300 rad, on an encoder": (
        MOVE | {"setpoint": 300, "speed": 15},
        {"sensor": ENCODER, "duration": 26},
        {},
    ),
}
MOST_ERROR, MOST_WAIT = 0.1, 20  # a share, and milliseconds

STEERED = {
    "no steering": "pass",
    "a profile": "loop.profile([(90, 100)], holdback=50)",
    "a move, at speed": "loop.move(90, speed=1, accel=1e4, kv=1)",
    "a move, speeding up": "loop.move(90, speed=100, accel=1, kv=1000, ka=1)",
}
TASKS = """
import asyncio, time
from machine import ADC, Pin
from steadyloop import PID, Guard, LoopGroup, PinLoop
law = lambda: PID(kp=2, ki=1, dt=0.005, y_range=(0, 100), u_range=(0, 100))
loops = [PinLoop(law(), ADC(Pin(26)).read_u16, int, setpoint=60, guard=Guard(), name=name) for name in "ab"]
loops[0].profile([(k, 1) for k in range(50)])
longest = [0]
async def other():
    print("up")
    while True:
        start = time.ticks_us()
        await asyncio.sleep_ms(0)
        longest[0] = max(longest[0], time.ticks_diff(time.ticks_us(), start))
async def main():
    with LoopGroup(*loops) as group:
        asyncio.create_task(other())
        await asyncio.sleep_ms(0)
        await group.serve_async()
asyncio.run(main())
"""


def longest_wait(image: str | None) -> float:
    """The milliseconds for which another task is held up, while a host attaches and follows two loops."""
    pico = Pico(image)
    pico.repl.start(TASKS)
    while b"up" not in pico.serial.read(pico.serial.in_waiting):
        pico.run(0.05)
    loops = ServedLoop(PicoChannel(pico), patience=60).loops()
    end = pico.seconds + 0.5
    while pico.seconds < end:
        for loop in loops:
            loop.poll()
    pico.repl.enter()
    return pico.repl.eval("longest[0]") / 1000


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--image", help="a MicroPython image for the Pico")
    image, met = parser.parse_args().image, []
    errors = Table(
        ["move", "without", "with", "ratio", "met"], title="The largest following error of `motor`, rad"
    )
    for name, (move, changes, plant) in CASES.items():
        motor = load_scenario("motor").with_plant(**plant)
        bare, fed = (
            simulate(motor.replace(events=[move | gains], **changes)).events[0].tracking or 0
            for gains in ({"kv": 0, "ka": 0, "ks": 0}, {})
        )
        met.append(0 < fed <= MOST_ERROR * bare)
        errors.add(name, bare, fed, fed / bare, verdict(met[-1]))
    print_table(errors)

    times = Table(["form", *STEERED], title="A guarded sample, µs")
    for form in ("machine code", "viper"):
        pico, row = Pico(image, viper=form == "viper"), []
        pico.mcu.adc.channel_values[0] = 2048
        pico.exec(SET_UP)
        for statement in STEERED.values():
            pico.exec(f"loop = make(0.0005)\n{statement}")
            row.append(pico.repl.eval("cost(loop)"))
        times.add(form, *row)
    print_table(times)

    met.append((wait := longest_wait(image)) <= MOST_WAIT)
    tasks = Table(["longest wait, ms", "met"], title="Another task, beside serve_async")
    tasks.add(wait, verdict(met[-1]))
    print_table(tasks)
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
