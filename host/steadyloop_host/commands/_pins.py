"""The options that `export`, `run --pins` and `autotune --pins` share, and `run --pins` itself."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from steadyloop_host.boards import EMULATED
from steadyloop_host.commands._options import given, refuse
from steadyloop_sim.inputs.errors import InputError

if TYPE_CHECKING:
    from steadyloop_sim.runs.result import Run
    from steadyloop_sim.scenario import Scenario

_SENSOR_PINS = {
    "adc": "the pin of an analog sensor",
    "sck": "the SPI clock of a thermocouple converter",
    "miso": "the SPI data input",
    "cs": "the SPI chip select",
    "mosi": "the SPI bus's unused output",
    "onewire": "the data pin of a DS18B20",
    "phase_a": "phase A of an encoder",
    "phase_b": "phase B of an encoder",
}
_OUTPUT = ("pwm", "pwm_frequency", "safe", "output", "pwm_back", "cool", "window", "least", "min_drive")
_WIRING = (*_SENSOR_PINS, *_OUTPUT, "sensor", "watchdog", "store")


def add_wiring_arguments(parser: argparse.ArgumentParser, title: str) -> Any:
    add = parser.add_argument_group(
        title, "These override the scenario. Each pin has a default in the board's profile."
    ).add_argument
    add("--sensor", metavar="TYPE", help="the [sensor] type, such as thermistor, max31855 or ds18b20")
    for job, meaning in _SENSOR_PINS.items():
        add(f"--{job.replace('_', '-')}", type=int, metavar="GPIO", help=meaning)
    add("--pwm", type=int, metavar="GPIO", help="the output pin")
    add("--pwm-frequency", type=int, metavar="HZ", help="the PWM's frequency (default: 20000)")
    add("--safe", type=float, metavar="U", help="the output when stopped (default: 0, or the nearest limit)")
    add(
        "--output",
        choices=("pwm", "relay", "h-bridge", "heat-cool"),
        help="the kind of output (default: pwm)",
    )
    add("--pwm-back", type=int, metavar="GPIO", help="an H-bridge's backward pin (default: --pwm + 1)")
    add("--cool", type=int, metavar="GPIO", help="the cooler's pin, with heat-cool (default: --pwm + 1)")
    add("--min-drive", type=float, metavar="U", help="the minimum drive of a PWM or an H-bridge")
    add("--window", type=float, metavar="S", help="a relay's cycle time, in seconds")
    add("--least", type=float, metavar="S", help="a relay's minimum on time and off time")
    add("--watchdog", type=float, metavar="S", help="reset the chip after this time with no sample")
    add("--store", metavar="FILE", help="save the settings in this file on the board")
    return add


def add_program_arguments(add: Any) -> None:
    add("--no-guard", action="store_true", help="leave the guard out")
    add("--fast", action="store_true", help="use FastLoop: on an RP2040, machine code in an interrupt")
    add("--asyncio", action="store_true", help="run the loop in an asyncio task, beside any of your own")


def add_project_arguments(add: Any) -> None:
    add("--program", metavar="PATH", help="run your own file or folder instead of the export")
    add("--devices", metavar="FILE", help="a Python file whose list `devices` has models of further parts")
    add(
        "--beside",
        action="append",
        metavar="SCENARIO",
        help="the plant and the pins of a further loop of that program; give it once for each",
    )


def wiring_keywords(args: argparse.Namespace) -> dict[str, Any]:
    return given(args, _WIRING)


def refuse_without_pins(args: argparse.Namespace, *more: str) -> None:
    if not args.pins:
        refuse(args, (*more, *_WIRING), "goes with --pins; add that, or leave it out")


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_wiring_arguments(parser, "on the emulated Pico's pins")
    add("--pins", action="store_true", help="run the exported main.py, with the plant on its pins")
    add_project_arguments(add)
    add_program_arguments(add)


def run_on_pins(scenario: "Scenario", args: argparse.Namespace, interrupted: str) -> "Run | None":
    """The run that `--pins` asks for, or None if it was not given."""
    refuse_without_pins(args, "program", "devices", "beside", "no_guard", "fast", "asyncio")
    if not args.pins:
        return None
    if args.board != EMULATED:
        raise InputError(
            f"--pins wires the simulated plant to an emulated chip: add --board {EMULATED}. "
            "For a real board's pins, use `steadyloop export`"
        )
    if args.program and (args.no_guard or args.fast or args.asyncio):
        raise InputError("--program runs your file as it is; leave out --no-guard and --fast, and --asyncio")
    if args.lockstep or args.speed is not None:
        raise InputError("with --pins the chip's own timer sets the pace; leave out --lockstep and --speed")

    from steadyloop_host.pins.emulated import boot
    from steadyloop_host.pins.project import read_devices
    from steadyloop_host.pins.wiring import Wiring, on_board, wired
    from steadyloop_host.report.live import LiveView

    main = None if args.program is None else Path(args.program)
    scenario = wired(on_board(scenario, "pico"), **wiring_keywords(args))
    options: dict[str, Any] = {
        "guard": not args.no_guard,
        "fast": args.fast,
        "asyncio": args.asyncio,
        "beside": args.beside or (),
        "devices": read_devices(args.devices),
    }
    plant = boot(scenario, main, Wiring(), args.image, **options)
    try:
        with LiveView(scenario, f"{args.program or scenario.law} on the emulated Pico's pins") as view:
            return plant.run_and_stop(view.update)
    except KeyboardInterrupt:
        return plant.result(stopped=interrupted)
