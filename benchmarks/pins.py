"""Exported loops on the emulated Pico's pins: are the plants held, with what jitter, and at 5 kHz?

    python benchmarks/pins.py [--seconds T]

The figures are counts of cycles, and do not depend on this computer. Exits with 1 if a plant is not held,
or if the PID loop overruns at 5 kHz.
"""

import argparse
import struct
import sys

from steadyloop.generated.sample_words import OVERRUNS
from steadyloop_host.emulator import Pico
from steadyloop_host.pins.emulated import boot
from steadyloop_host.pins.export import Wiring
from steadyloop_host.report.table import Table, verdict
from steadyloop_host.report.terminal import print_table, progress
from steadyloop_sim import Scenario, load_scenario, simulate

SRAM = 0x20000000
TARGET = 5_000  # Hz
BEYOND = (8_000, 10_000)


def current_loop(rate: int, seconds: float) -> Scenario:
    """A PID on a winding's current, with noise and a load, so that its output moves and saturates."""
    return Scenario(
        name=f"PID at {rate / 1000:g} kHz",
        dt=round(1 / rate, 6),
        duration=seconds,
        plant={"type": "lags", "gain": 0.5, "taus": [0.01, 0.001]},
        controller={"law": "pid", "kp": 8, "ki": 800, "kd": 0.002, "y_range": [-1, 5], "u_range": [-12, 12]},
        sensor={"noise": 0.002},
        events=[{"t": 0, "setpoint": 3}, {"t": seconds / 2, "load": -2}],
        expect={"final_error": 0.02},
    )


def overruns_so_far(pico: Pico) -> int:
    """From a copy of the chip's memory, since the Ctrl-C that it takes to ask may itself cost a sample."""
    memory = bytes(pico.mcu.sram)
    pico.repl.enter(patience=60)
    words = pico.repl.eval("__import__('uctypes').addressof(loop._w)") - SRAM
    return struct.unpack_from("<i", memory, words + 4 * OVERRUNS)[0]


def measure(scenario: Scenario, table: Table, *, judged: bool) -> bool:
    plant = boot(scenario, None, Wiring(), None)
    with progress(scenario.name, scenario.duration) as update:
        run = plant.run_main(lambda t, *_: update(t))
    overruns = overruns_so_far(plant.pico)
    summary = run.summary()
    met = run.passed and not run.missed_deadlines and not overruns
    table.add(
        scenario.name,
        run.steps,
        run.missed_deadlines,
        overruns,
        *(round(value, 1) for value in summary["jitter_us"].values()),
        round(summary["step_us"]["max"], 1),
        run.iae / simulate(scenario).iae,
        verdict(met) if judged else None,
    )
    return met or not judged


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=1.0, help="of emulated time at 5 kHz (default: 1)")
    seconds = parser.parse_args().seconds
    columns = [
        "loop",
        "periods",
        "missed at the pins",
        "overruns counted",
        "jitter, µs: median",
        "p99",
        "max",
    ]
    table = Table([*columns, "ADC to PWM, µs: max", "IAE / in process", "held"], title="Emulated RP2040")
    scenarios = [load_scenario("motor"), load_scenario("cstr"), current_loop(TARGET, seconds)]
    met = [measure(scenario, table, judged=True) for scenario in scenarios]
    for rate in BEYOND:
        measure(current_loop(rate, 0.1), table, judged=False)
    print_table(table)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
