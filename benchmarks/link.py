"""The link against a bare echo of as many bytes, each as a ratio within one run.

    python benchmarks/link.py [--rounds N] [--only virtual|pico-emu]

On the virtual board the echo and the real loop take turns, so that both meet the same load. The emulated
RP2040's figures are counts of cycles, and do not depend on this computer. Exits with 1 if a target is missed.
"""

import argparse
import statistics
import sys
import time

from steadyloop.link import protocol as wire
from steadyloop_host import boards, open_board
from steadyloop_host.boards.ports import open_port
from steadyloop_host.emulator import Pico
from steadyloop_host.link.connect import connect
from steadyloop_host.link.frames import encode
from steadyloop_host.link.remote import RemoteController
from steadyloop_host.link.repl import Port, Repl
from steadyloop_host.report.table import Table, verdict
from steadyloop_host.report.terminal import print_table
from steadyloop_sim import load_scenario

ECHO = f"""\
import sys
def echo(read=sys.stdin.buffer.readinto, write=sys.stdout.buffer.write, frame=bytearray({wire.SIZE})):
    while True:
        read(frame)
        write(frame)
echo()
"""
FRAME = bytes(encode(wire.STEP, 1, 30_000, 29_000))
STEPS = 2_000
PERIOD = 0.001
EMULATED_STEPS = 200


def start_echo(port: Port) -> None:
    repl = Repl(port)
    repl.enter(patience=60)
    repl.start(ECHO)
    echo(port)


def echo(port: Port) -> None:
    port.write(FRAME)
    if port.read(wire.SIZE) != FRAME:
        sys.exit("the echo came back changed")


def echo_rate(port: Port) -> float:
    start = time.perf_counter()
    for _ in range(STEPS):
        echo(port)
    return STEPS / (time.perf_counter() - start)


def echo_misses(port: Port) -> float:
    """The share of echoes, in percent, that are not back when the next is due."""
    start, late = time.perf_counter(), 0
    for k in range(STEPS):
        if (left := start + k * PERIOD - time.perf_counter()) > 0:
            time.sleep(left)
        echo(port)
        late += time.perf_counter() > start + (k + 1) * PERIOD
    return 100 * late / STEPS


def on_virtual(rounds: int, table: Table) -> bool:
    """The whole loop, with the simulated reactor and the recorder, against a loop that does nothing."""
    scenario = load_scenario("cstr")
    scenario = scenario.replace(duration=STEPS * scenario.dt)
    rates, misses = [], []
    with open_board("virtual") as board, boards.start("virtual") as (_, name), open_port(name) as port:
        start_echo(port)
        for _ in range(rounds):
            session = board.session(scenario)
            start = time.perf_counter()
            session.step(STEPS)
            rates.append((STEPS / (time.perf_counter() - start), echo_rate(port)))
            run = board.run(scenario, speed=scenario.dt / PERIOD)
            misses.append((100 * run.missed_deadlines / run.steps, echo_misses(port)))
    ours, bare = (statistics.median(column) for column in zip(*rates, strict=True))
    fast = ours >= bare / 2
    table.add(
        f"{board.kind}: lockstep, steps/s", ours, bare, f"{ours / bare:.2f} x", ">= 0.5 x", verdict(fast)
    )
    ours, bare = (statistics.median(column) for column in zip(*misses, strict=True))
    timely = ours - bare <= 1
    table.add(
        f"{board.kind}: missed at 1 kHz, %", ours, bare, f"{ours - bare:+.2f}", "<= +1", verdict(timely)
    )
    return fast and timely


def on_emulator(table: Table) -> bool:
    """Every cycle that the chip spends awake counts: USB, the agent, and the law's own step."""
    pico = Pico()
    microseconds = 1e6 / Pico.FREQUENCY / EMULATED_STEPS
    start_echo(pico.serial)
    start = pico.cycles
    for _ in range(EMULATED_STEPS):
        echo(pico.serial)
    bare = (pico.cycles - start) * microseconds

    link, _ = connect(pico.serial, patience=600)
    met = True
    for name in ("pid", "cstr", "two-dof"):
        scenario = load_scenario(name)
        RemoteController(link, scenario.build_controller())
        first = link.step(0, 0)
        assert first
        pico.serial.timeout = None  # The chip runs only while its port is read, so nothing is ever repeated.
        start = pico.cycles
        for k in range(1, EMULATED_STEPS + 1):
            pico.serial.write(bytes(encode(wire.STEP, first.number + k, 30_000, 29_000 + 10 * k)))
            pico.serial.read(wire.SIZE)
        ours = (pico.cycles - start) * microseconds
        cheap = ours <= 2 * bare
        table.add(
            f"pico-emu: one {scenario.law} step, µs",
            ours,
            bare,
            f"{ours / bare:.2f} x",
            "<= 2 x",
            verdict(cheap),
        )
        met &= cheap
        link, _ = connect(pico.serial, patience=600)
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=7, help="medians are over this many; default: 7")
    parser.add_argument("--only", choices=("virtual", "pico-emu"))
    args = parser.parse_args()
    table = Table(["", "Steadyloop", "bare echo", "against it", "target", ""], [], title="The link")
    met = True
    if args.only != "pico-emu":
        met &= on_virtual(args.rounds, table)
    if args.only != "virtual":
        met &= on_emulator(table)
    print_table(table)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
