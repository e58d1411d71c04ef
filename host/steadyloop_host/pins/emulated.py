"""Run a program on the emulated Pico, on its own timer, with a scenario's plant wired to its pins."""

import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from steadyloop_host.devices import GPIODevice
from steadyloop_host.emulator import Pico
from steadyloop_host.errors import BoardError
from steadyloop_host.link.neighbours import neighbours
from steadyloop_host.pins.export import export
from steadyloop_host.pins.inquiry import Answers, unknown
from steadyloop_host.pins.project import Files, read_program
from steadyloop_host.pins.rig import PinRig, check_devices
from steadyloop_host.pins.wiring import Wiring, on_board, wired
from steadyloop_host.session.loop import OnStep
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.runs.result import BESIDE, Run
from steadyloop_sim.runs.trace import Trip
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.file import load_scenario
from steadyloop_sim.scenario.sensing import ADC_BITS

__all__ = ["ADC_BITS", "WiredPlant", "boot", "check_wiring", "run_on_pins"]

_STARTUP = 10.0  # emulated seconds that a program may take to reach its first sample, besides one period
_LAST_WORDS = 0.05  # emulated seconds in which a program that has stopped says why
_PROMPT = b"\r\n>>> "
_TRIP = re.compile(r"^Tripped: (.*)", re.MULTILINE)
_KEPT = 8192  # bytes of what a program prints


def run_on_pins(
    scenario: Scenario | StrPath,
    main: str | os.PathLike[str] | None = None,
    *,
    wiring: Wiring | None = None,
    image: StrPath | None = None,
    on_step: OnStep | None = None,
    guard: bool = True,
    fast: bool = False,
    devices: Sequence[GPIODevice] = (),
    asyncio: bool = False,
    beside: Sequence[Scenario | StrPath] = (),
) -> Run:
    """Run a program on the emulated Pico with the scenario's plant on its pins, and return the `Run`.

    The run's `step_us` is the time from sensor to output, and `details["jitter_us"]` has the sampling jitter.
    After a trip, or the program's own end, the plant continues. After an error, the `BoardError` has the
    trace as `run`. The other parameters are as in `export`.

    Args:
        main (path or text): The `Path` of a file or a folder, or the text of a main.py. Default: the
            scenario's export.
        image (path): As for `open_board`. Default: the usual one.
        on_step (function): Called after each sample. Default: none.
        devices (devices): Models of further parts, such as an `I2CDevice`. Default: none.
        beside (scenarios): One for each further loop of the program. The result has their runs as `beside`,
            and fails if they do. Default: none.
    """
    options: dict[str, Any] = {"guard": guard, "fast": fast, "devices": devices}
    options |= {"asyncio": asyncio, "beside": beside}
    return boot(load_scenario(scenario), main, wiring or Wiring(), image, **options).run_and_stop(on_step)


def boot(
    scenario: Scenario,
    main: str | os.PathLike[str] | None,
    wiring: Wiring,
    image: StrPath | None,
    *,
    guard: bool = True,
    fast: bool = False,
    endless: bool = False,
    devices: Sequence[GPIODevice] = (),
    asyncio: bool = False,
    beside: Sequence[Scenario | StrPath] = (),
) -> "WiredPlant":
    """A Pico with that program, just reset, and the plant that is wired to it."""
    check_wiring(wiring)
    scenario = wired(on_board(scenario, "pico"), wiring)
    check_wiring(Wiring.of(scenario))
    check_devices(Wiring.of(scenario), devices)
    others = neighbours_of(scenario, beside, main is not None)
    files: Files
    if main is None:
        source = export(scenario, guard=guard, fast=fast, asyncio=asyncio)
        law_file = scenario.controller.get("file")
        files = {**(neighbours(source, law_file) if law_file else {}), "main.py": source}
    else:
        files = {"main.py": main} if isinstance(main, str) else read_program(main)
    pico = Pico(image)
    pico.put(files)
    plant = WiredPlant(pico, scenario, wiring, endless=endless, devices=devices)
    plant.beside = [WiredPlant(pico, other, Wiring(), endless=endless) for other in others]
    for each in (plant, *plant.beside) if main is not None else ():
        each.ran(unknown(each.scenario), "the program could not be asked for its gains")
    pico.reset()
    return plant


def neighbours_of(
    scenario: Scenario, beside: Sequence[Scenario | StrPath], own_program: bool
) -> list[Scenario]:
    """Load the scenarios of a program's other loops, and check them against the first and each other."""
    if not isinstance(beside, list | tuple):
        raise InputError(f"beside is a {type(beside).__name__}; give a list of scenarios")
    if beside and not own_program:
        raise InputError("beside has the plants of further loops, and an export has one; give your program")
    others = [on_board(load_scenario(each), "pico") for each in beside]
    taken: dict[int, str] = {}
    for each in (scenario, *others) if others else ():
        check_wiring(Wiring.of(each))
        if each.duration != scenario.duration:
            raise InputError(f"{each.name} and {scenario.name} differ in duration; make them agree")
        for job, gpio in Wiring.of(each).pins.items():
            if gpio in taken and job not in ("sck", "miso", "mosi"):
                raise InputError(
                    f"{taken[gpio]} and {each.name}'s {job} are both GPIO {gpio}; move one of them"
                )
            taken[gpio] = f"{each.name}'s {job}"
    return others


def check_wiring(wiring: Wiring) -> None:
    if wiring.board != "pico":
        raise InputError(f"the emulated board is a Pico, and the wiring is for {wiring.board}")
    wiring.check_pins()


class WiredPlant(PinRig):
    """A rig that follows its chip's program to the end."""

    beside: "Sequence[WiredPlant]" = ()  # the plants of the program's other loops
    _controller: dict[str, Any] | None = None  # what ran, if that is not the scenario's
    _quiet_from: int | None = None  # the period of the program's last sample, if it has stopped

    def ran(self, controller: dict[str, Any], no_margins: str | None) -> None:
        """The program has this [controller], and not the scenario's."""
        self._controller, self._no_margins = controller, no_margins

    def run_main(self, on_step: OnStep | None = None) -> Run:
        """Follow main.py to the scenario's end. `on_step` gets t, r, y, u and missed."""
        try:
            said = self.follow(_PROMPT, on_step)
            ended = not self.done
            if ended and b"Traceback" not in said and self._runs_on():
                said, ended = said + self.follow(_PROMPT, on_step), False
            # A trip in the last moments leaves no time to tell of it.
            if self.done and self._active_k < self.k - 1:
                self.pico.run(_LAST_WORDS)
                said += self.pico.serial.read(self.pico.serial.in_waiting)
            words = said.decode(errors="replace").replace("\r\n", "\n")
            for plant in (self, *self.beside):
                went_on = self.beside and not ended and plant._active_k >= plant.k - 1
                if (trip := _TRIP.search(words)) and not went_on:
                    plant._note_trip(trip[1])
                elif ended:
                    plant._note_end(words.rpartition("MicroPython v")[0].strip()[-2000:])
                plant._close_periods(math.inf)
        except BoardError as error:
            error.run = self.result(stopped=str(error)) if self.k else None
            raise
        return self.result()

    def run_and_stop(self, on_step: OnStep | None = None) -> Run:
        """`run_main`. Then interrupt the program, and ask it what loop it ran and how that ended."""
        self.run_main(on_step)
        failed = None
        # A program may ignore Ctrl-C, and its gains may be no literals.
        with suppress(BoardError, ValueError, SyntaxError):
            answers = Answers.ask(self.pico.repl)
            failed = answers.first("failed")
            for plant in (self, *self.beside):
                plant._take(answers.about(plant.scenario.name))
        return self.result(stopped=failed and f"the program's loop stopped with {failed}")

    def catch_up(self) -> None:
        super().catch_up()
        for plant in self.beside:
            plant.catch_up()

    def follow(self, until: bytes, on_step: OnStep | None = None) -> bytes:
        """Run the chip to the scenario's end, or until its output ends with `until`. Returns that output."""
        pico, dt, self._on_step = self.pico, self.scenario.dt, on_step
        deadline = pico.seconds + _STARTUP + dt
        said = bytearray()
        while not self.done and not said.endswith(until):
            pico.advance(max(dt, 1e-3))  # The pins' hooks keep the plant's time.
            said += pico.serial.read(pico.serial.in_waiting)
            if self._quiet_from is None and not self.beside and b"Tripped: " in said[-_KEPT:]:
                self._quiet_from = self._active_k
            self.catch_up()
            if self._start is None and pico.seconds > deadline:
                raise BoardError(f"the program never {self._awaited}.")
        return bytes(said)

    def result(self, *, stopped: str | None = None, **more: Any) -> Run:
        scenario = self.scenario
        if self._controller:
            events = [
                {k: v for k, v in each.to_dict().items() if k != "controller"} for each in scenario.events
            ]
            events = [event for event in events if event.keys() - {"t", "expect"}]
            more["scenario"] = scenario.replace(controller=self._controller, events=events)
        run = super().result(stopped=stopped, **more)
        if self.beside:
            run.beside = [plant.result() for plant in self.beside]
            run.details[BESIDE] = [other.summary() for other in run.beside]
            run.warnings += [
                f"{other.scenario.name}: {text}" for other in run.beside for text in other.warnings
            ]
        if self._quiet_from is not None:  # The periods before the board had told of it
            run.missed[max(self._quiet_from, 0) :] = False
        return run

    @property
    def _awaited(self) -> str:
        if not self._devices:
            return f"read the ADC on GPIO {self._wiring.adc_pin}"
        pins = " or ".join(map(str, self._wiring.output_pins.values()))
        return f"started a loop with a dt of {self.scenario.dt:g} that drives GPIO {pins}, or a model's u"

    def _take(self, answers: Answers) -> None:
        self.bad_readings = answers.bad_readings
        if self._controller:
            self.ran(*answers.controller(self.scenario))
        # The program may have caught it. One in the time that asking took is not part of the run.
        if (cause := answers.first("tripped")) and not self.tripped and self._active_k < self.k - 1:
            self._note_trip(cause)

    def _runs_on(self) -> bool:
        """Whether main.py, which has ended, has left a loop running."""
        before = self._active_k
        self.pico.run(2 * self.scenario.dt)
        self.catch_up()
        return self._active_k > before

    def _note_trip(self, cause: str) -> None:
        k = self._active_k if self._quiet_from is None else self._quiet_from
        if self._start is None:
            raise BoardError(f"the program tripped, and never {self._awaited}: {cause}")
        self._quiet_from, self.tripped = k, Trip(round(k * self.scenario.dt, 12), cause)

    def _note_end(self, words: str) -> None:
        if self._start is None or "Traceback (most recent call last)" in words:
            never = f", and never {self._awaited}" * (self._start is None and "Traceback" not in words)
            raise BoardError(f"main.py ended at t = {self.t:g}{never}" + (f":\n{words}" if words else "."))
        self._quiet_from = self._active_k
        self._notes.append(
            f"main.py ended at t = {self._active_k * self.scenario.dt:g}, "
            "and the plant ran on with the pins as it left them"
        )
