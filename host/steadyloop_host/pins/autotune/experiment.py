"""Run a relay test on a board: through the link against the scenario's plant, or on the board's own pins."""

import ast
import dataclasses
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from steadyloop import __version__, from_counts, to_counts
from steadyloop_host import boards
from steadyloop_host.boards.ports import open_port
from steadyloop_host.boards.profiles import profile_of
from steadyloop_host.emulator import Pico
from steadyloop_host.errors import BoardError
from steadyloop_host.link.repl import BoardTraceback, Repl
from steadyloop_host.pins.autotune.settings import Settings, choose_settings
from steadyloop_host.pins.emulated import ADC_BITS, WiredPlant, check_wiring
from steadyloop_host.pins.export import check_period
from steadyloop_host.pins.set_up import DEVICES, MACHINE
from steadyloop_host.pins.source import call
from steadyloop_host.pins.wiring import Wiring, on_board, wired
from steadyloop_host.session.board import open_board
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.rules import Gains, ziegler_nichols_closed
from steadyloop_sim.runs.result import Run
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.file import load_scenario

__all__ = ["Autotuning", "RelayFailed", "autotune"]

Outcome = tuple[str | dict[str, float], dict[str, Any], Run | None]  # failure or result, board, trace
Progress = Callable[[float, float], object]  # the plant's seconds so far, and the time-out

_KEPT = ("limits", "slew", "deadband", "wrap", "y_range", "u_range")  # of [controller]
_CHUNK = 50  # samples between looks at the relay
_REAL_NOISE = 0.005  # of y_range: the default hysteresis where the sensor is not a simulated one
_FEWEST_SAMPLES = 16
_WORST_PHASE = 8.0  # degrees short of -180; on a lag-dominated plant that costs a fifth of the gain

_PROGRAM = """\
from machine import {machine}
from steadyloop import {classes}
{wiring}
{relay}
with {loop} as loop:
    while not relay.done:
        loop.wait({look})
        print(loop.periods)
print(repr((relay.failure or relay.result(), loop.overruns)))
"""


class RelayFailed(RuntimeError):
    """Raised when a relay test ends at a limit or at its timeout.

    Attributes:
        run (Run): The trace, if the plant was simulated.
    """

    run: Run | None = None


@dataclass(frozen=True)
class Autotuning:
    """Returned by `autotune`: what the relay test measured.

    Attributes:
        ultimate_gain (u/y): The gain at which the loop under P control just oscillates.
        ultimate_period (s): The period of that oscillation.
        u_amplitude (u): The relay's amplitude.
        y_amplitude (y): The amplitude of the first harmonic of y.
        u_mean (u): The middle of the relay's levels.
        phase (degrees): The plant's phase at that period. The true ultimate point is at -180.
        duration (s): The length of the test.
        settings (dict): The settings that were used.
        board (dict): Where it ran.
        warnings (texts): What needs attention.
        run (Run): The trace, if the plant was simulated.
    """

    ultimate_gain: float
    ultimate_period: float
    u_amplitude: float
    y_amplitude: float
    u_mean: float
    phase: float
    duration: float
    settings: dict[str, Any]
    board: dict[str, Any]
    warnings: list[str]
    run: Run | None = dataclasses.field(repr=False)
    _scenario: Scenario = dataclasses.field(repr=False)

    def gains(self, terms: str = "PID") -> Gains:
        """The `Gains` by the Ziegler-Nichols closed-loop rule.

        Args:
            terms (text): "P", "PI" or "PID". Default: "PID".
        """
        return ziegler_nichols_closed(self.ultimate_gain, self.ultimate_period, terms=terms)

    def scenario(self, terms: str = "PID") -> Scenario:
        """The scenario with those gains, and without its changes of gains.

        The parameters are as in `gains`.
        """
        old = self._scenario
        gains = {name: float(f"{gain:.5g}") for name, gain in self.gains(terms).keywords().items()}
        events = [
            dataclasses.replace(event, controller={})
            for event in old.events
            if set(event.to_dict()) - {"t", "controller", "expect"}
        ]
        return old.replace(
            controller={"law": "pid", **gains, **{k: v for k, v in old.controller.items() if k in _KEPT}},
            events=events,
            tune={},
            description=f"Ziegler-Nichols {terms} gains from a relay test",
        ).check()

    def summary(self, terms: str = "PID") -> dict[str, Any]:
        fields = {own.name: getattr(self, own.name) for own in dataclasses.fields(self) if own.repr}
        return {**fields, "terms": terms, **self.gains(terms).keywords()}


def autotune(
    scenario: Scenario | StrPath,
    board: str = "virtual",
    *,
    pins: Wiring | None = None,
    setpoint: float | None = None,
    u_limits: Sequence[float] | None = None,
    y_limits: Sequence[float] | None = None,
    hysteresis: float | None = None,
    timeout: float | None = None,
    patience: float | None = None,
    reverse: bool | None = None,
    image: StrPath | None = None,
    progress: Progress = lambda seconds, timeout: None,
) -> Autotuning:
    """Run a relay test on a board, and return an `Autotuning`. Raises `RelayFailed` if the test fails.

    The other parameters are as in `steadyloop.Relay`.

    Args:
        scenario (scenario): Gives `dt`, the ranges and the plant. It needs no gains.
        board (text): As for `open_board`. Default: "virtual".
        pins (Wiring): Use the board's own pins. On "pico-emu" the scenario's plant is on them; on a real
            board, whatever you have wired. Default: none, so the plant is simulated over the link.
        setpoint (y): Where to oscillate. Default: the scenario's first.
        u_limits (u): The levels of the relay; required on real pins. Default: a fifth of `u_range`, around
            the u that holds the setpoint.
        y_limits (y): The test fails if y reaches one. Default: those of [guard], or `y_range`.
        hysteresis (y): The relay switches this far past the setpoint. Default: three times the noise; at
            least one step of the sensor, or 0.5 % of `y_range` on real pins; plus the ripple of a relay's
            `window`.
        timeout (s): The test fails after this time. Default: three times the scenario's duration.
        reverse (flag): More u gives less y. Default: as in the scenario's plant.
        image (path): As for `open_board`. Default: the usual one.
        progress (function): Called with the time so far and the timeout. Default: none.
    """
    scenario = wired(load_scenario(scenario, gains=False), pins)
    real = pins is not None and board not in boards.KINDS
    if pins is not None:
        if not real and board != boards.EMULATED:
            raise InputError(f"the {board} board has no pins; use --board {boards.EMULATED}, or a real board")
        if real and u_limits is None:
            raise InputError("on real pins, say how far u may go: add --u-limits LOW HIGH")
        check_period(scenario)
    bare_adc = scenario.sensing.driver is None
    settings = choose_settings(
        scenario,
        setpoint=setpoint,
        u_limits=u_limits,
        y_limits=y_limits,
        hysteresis=hysteresis,
        timeout=timeout,
        reverse=reverse,
        patience=patience,
        safe=scenario.wiring.safe,
        least_hysteresis=(_REAL_NOISE if real else 2.0**-ADC_BITS) if pins and bare_adc else 0.0,
    )
    if pins is None:
        outcome, where, run = _through_link(settings, board, image, progress)
    elif real:
        with open_port(board) as port:
            outcome, where, run = _on_real_pins(settings, port, progress)
    else:
        outcome, where, run = _on_emulated_pins(settings, pins, image, progress)
    if isinstance(outcome, str):
        error = RelayFailed(outcome)
        error.run = run
        raise error

    shown = ("u_limits", "y_limits", "hysteresis", "timeout", "reverse")
    return Autotuning(
        **{name: value for name, value in outcome.items() if name not in ("kp", "ki", "kd")},
        settings={"setpoint": settings.setpoint, **{name: settings.keywords[name] for name in shown}},
        board=where,
        warnings=_doubts(outcome, scenario.dt, where.get("overruns", 0)),
        run=run,
        _scenario=scenario,
    )


def _through_link(settings: Settings, name: str, image: StrPath | None, progress: Progress) -> Outcome:
    span = settings.scenario.u_range
    safe = from_counts(to_counts(settings.scenario.safe_output, span), span)
    with open_board(name, image=image) as board:
        session = board.session(settings.scenario)
        # Asking costs many steps' time, and a relay that is done gives its safe output.
        while not session.done and not (
            abs(session.u - safe) < (span[1] - span[0]) / 65535 and session.controller.evaluate("law.done")
        ):
            session.step(_CHUNK)
            progress(session.t, settings.keywords["timeout"])
        outcome = session.controller.evaluate("law.failure or law.result()")
        run = session.result()
    return outcome, run.board, run


def _on_emulated_pins(settings: Settings, pins: Wiring, image: StrPath | None, progress: Progress) -> Outcome:
    check_wiring(pins)
    scenario = on_board(settings.scenario, "pico")
    program = _program(settings, scenario)
    pico = Pico(image)
    plant = WiredPlant(pico, scenario, Wiring())
    pico.repl.start(program)
    timeout = settings.keywords["timeout"]
    said = plant.follow(until=b"\x04>", on_step=lambda t, *_: progress(t, timeout))
    while not said.endswith(b"\x04>"):
        said += pico.serial.read()
    outcome, overruns = _last_words(said)
    run = plant.result()
    return outcome, {**run.board, "overruns": overruns}, run


def _on_real_pins(settings: Settings, port: Any, progress: Progress) -> Outcome:
    repl = Repl(port)
    repl.enter()
    try:
        machine = repl.eval("getattr(__import__('sys').implementation, '_machine', '')")
        profile = profile_of(machine)
        if profile is None:
            raise BoardError(
                f"no profile gives the pins of {machine!r}; run `Relay` from a script of your own."
            )
        _check_firmware(repl, port.name)
        wired_for = settings.scenario.wiring.board or profile.name
        if wired_for != profile.name:
            raise InputError(f"the scenario's [wiring] is for {wired_for}, and this board is {profile.name}")
        repl.start(_program(settings, on_board(settings.scenario, profile.name)))
        outcome, overruns = _last_words(_listen(repl, settings, progress))
    finally:
        # On Ctrl-C too: the board hears its own, and sets the safe output.
        with suppress(BoardError, OSError):
            port.write(b"\x03")
            repl.leave()
    return outcome, {"kind": boards.SERIAL, "runtime": machine, "port": port.name, "overruns": overruns}, None


def _check_firmware(repl: Repl, port: str) -> None:
    with suppress(BoardTraceback):
        if (
            repl.exec("import steadyloop.loops.autotuner\nprint(steadyloop.__version__)")
            == __version__ + "\n"
        ):
            return
    raise BoardError(f"the board lacks this release's firmware. Run `steadyloop flash --board {port}`.")


def _listen(repl: Repl, settings: Settings, progress: Progress) -> bytes:
    """All that the program prints. It reports its count of periods as it goes, so silence is a failure."""
    dt, said = settings.scenario.dt, b""
    repl.port.timeout = repl.timeout + dt
    while not said.endswith(b"\x04>"):
        try:
            more = repl.port.read(max(1, repl.port.in_waiting))
        except OSError as error:
            raise BoardError(
                f"lost the connection to the board ({error}). Check its cable, and the plant."
            ) from error
        if not more:
            raise BoardError(
                "the board stopped responding during the relay test. Check the plant, and reset the board."
            )
        said = said[-4096:] + more
        if (line := said.split(b"\n")[-2:][0].strip()).isdigit():
            progress(int(line) * dt, settings.keywords["timeout"])
    return said


def _program(settings: Settings, scenario: Scenario) -> str:
    set_up = Wiring.of(scenario).set_up(scenario)
    options = {"setpoint": settings.setpoint, "safe": scenario.safe_output}
    return _PROGRAM.format(
        machine=", ".join(MACHINE),
        classes=", ".join(["PinLoop", "Relay", *(name for name in DEVICES if f"{name}(" in set_up.source)]),
        wiring=set_up.source,
        relay=call("relay = Relay", settings.keywords),
        loop=call("PinLoop", options, "relay", *set_up.arguments),
        look=min(max(_CHUNK * scenario.dt, 0.25), 5.0),
    )


def _last_words(said: bytes) -> tuple[str | dict[str, float], int]:
    """The last line that the program printed, from the raw REPL's whole answer."""
    output, traceback, _ = said.decode(errors="replace").replace("\r\n", "\n").rsplit("\x04", 2)
    if traceback:
        raise BoardTraceback(traceback, output)
    return ast.literal_eval(output.splitlines()[-1])


def _doubts(result: dict[str, float], dt: float, overruns: int) -> list[str]:
    found = []
    samples, off = result["ultimate_period"] / dt, result["phase"] + 180
    if samples < _FEWEST_SAMPLES:
        found.append(
            f"a cycle took only {samples:.3g} samples, so the sampling or the noise set it more than the "
            "plant did: these gains may be far too high. Raise the hysteresis, or use `steadyloop tune`"
        )
    elif off > _WORST_PHASE:
        found.append(
            f"the plant oscillated at a phase of {result['phase']:.0f} degrees, not -180, so the gain reads "
            "low and the period long. Lower the hysteresis or widen the limits of u"
        )
    if overruns:
        found.append(f"the board overran {overruns:,} periods, so the period reads short; lengthen dt")
    return found
