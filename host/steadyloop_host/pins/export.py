"""Write a scenario's controller as a `main.py` for real pins."""

import ast
import math
import textwrap
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from steadyloop import PinLoop, __version__
from steadyloop.laws.base import Law
from steadyloop.loops.store import STALL
from steadyloop_host.pins.guarding import MISMATCH, work_out_guard
from steadyloop_host.pins.precision import check_held
from steadyloop_host.pins.programme import Programme, first_setpoint, programme, setpoints
from steadyloop_host.pins.rehearsal import acts_in_reverse
from steadyloop_host.pins.set_up import DEVICES, MACHINE, SetUp
from steadyloop_host.pins.source import call, comment, definition, imports_to_copy, literal
from steadyloop_host.pins.wiring import Wiring, wired
from steadyloop_sim.inliner import from_parts
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.scenario import Scenario, controllers
from steadyloop_sim.scenario.file import load_scenario
from steadyloop_sim.scenario.steering import is_steered
from steadyloop_sim.scenario.tables import GuardTable

__all__ = ["Wiring", "export", "imports_to_copy"]

_START_UP = 0.5  # seconds allowed from making the watchdog to the first sample
# The largest programs that started on the emulated Pico: 8,000 setpoints in a table, or 450 events of three
# statements; and 80 changes of gains. With 12,000 or 600 events it ran out of memory.
_MEMORY = 120_000
_GAINS = 80
_IMPORTS = {"io": ("StringIO",), "machine": MACHINE, "steadyloop": ("FastLoop", "Guard", "PinLoop", *DEVICES)}


@dataclass(frozen=True)
class Program:
    """An exported file, the guard and the setpoints in it, and the cautions that writing it raised."""

    source: str
    guard: GuardTable | None
    setpoints: list[float]  # in turn
    cautions: list[str]


def export(
    scenario: Scenario | StrPath,
    wiring: Wiring | None = None,
    *,
    guard: bool = True,
    fast: bool = False,
    asyncio: bool = False,
) -> str:
    """The text of a `main.py` that runs a scenario's controller, and its timed changes, on a board's pins.

    Args:
        scenario (scenario): A `Scenario`, a file, or a built-in name.
        wiring (Wiring): Overrides the scenario's [wiring]. Default: none.
        guard (flag): Include the scenario's [guard], or else one that is worked out from the plant. Default:
            True.
        fast (flag): Use a `FastLoop`. Default: False.
        asyncio (flag): Run the loop in an asyncio task. Default: False.
    """
    loaded = wired(load_scenario(scenario), wiring)
    return write_program(loaded, guard=guard, fast=fast, asyncio=asyncio).source


def write_program(
    scenario: Scenario, *, guard: bool = True, fast: bool = False, asyncio: bool = False
) -> Program:
    wiring = Wiring.of(scenario)
    if scenario.instance is not None:
        raise InputError("the controller is an object, and export writes source; give a [controller] table")
    set_up = wiring.set_up(scenario)
    (_check_fast if fast else check_period)(scenario)
    kind = controllers.class_of(scenario.controller)
    driven = replace(wiring, pwm_frequency=math.ceil(1 / scenario.dt)) if fast else wiring
    cautions = driven.cautions(scenario)
    table = scenario.guard if guard else None
    serve = "await loop.serve_async" if asyncio else "loop.serve"
    plan = programme(scenario, serve)
    first, gains = plan.first, plan.gains
    cautions += _size_cautions(plan, wiring)
    cautions += _store_cautions(scenario, table, bool(plan.later or plan.first))
    _check_precision(scenario, table, gains)
    if guard and table is None:
        try:
            table = work_out_guard(scenario)
            if table.stall and table.stall[1] > scenario.duration / 4:
                cautions.append(
                    f"the guard takes {table.stall[1]:g} s to detect a frozen sensor, since the plant, "
                    "or a similar one, can be that slow to respond. Set a shorter stall in [guard] if you can"
                )
        except InputError as error:
            cautions.append(
                f"the file has no guard, so add a [guard] table. The scenario does not run: {error}"
            )

    about_safe = _safe_lets_y_rise(scenario)
    if about_safe and scenario.wiring.safe is None:
        cautions.append(f"{about_safe}. If that can do harm, set --safe {scenario.u_range[1]:g}")

    if scenario.dt < 1e-3 and not asyncio:  # A sample may come before the first line of the block.
        first.append("loop.serve()  # Before the start, this only loads its code.")
    body = [*plan.later, f"{serve}()  # for ever; Ctrl-C, an error or a trip ends it, with the safe output"]
    run = "with loop:\n" + textwrap.indent("\n".join(body), "    ")
    if asyncio:
        tasks = "# Start your own tasks here, with asyncio.create_task.\n"
        run = f"\nasync def main():\n{textwrap.indent(tasks + run, '    ')}\n\n\nasyncio.run(main())"
    loop = _loop(scenario, set_up, guarded=bool(table), fast=fast)
    if about_safe:
        loop = comment(f"Here {about_safe}.") + "\n" + loop
    blocks = [
        set_up.scales if fast else set_up.source,
        _law(scenario, kind, gains),
        *([_guard(scenario, table)] if table else []),
        "\n".join([loop, *_about(scenario), *first]),
        *plan.data,
        run,
    ]
    names = {node.id for node in ast.walk(ast.parse("\n".join(blocks))) if isinstance(node, ast.Name)}
    wanted = {module: [name for name in offered if name in names] for module, offered in _IMPORTS.items()}
    if scenario.law == "python":
        blocks.insert(1, f"\n{definition(kind, scenario.controller['file'], names - {kind.__name__})}\n")
    else:
        wanted["steadyloop"].append(kind.__name__)
    wanted["steadyloop"].sort(key=lambda name: (not name.isupper(), name))
    imports = [f"from {module} import {', '.join(used)}" for module, used in wanted.items() if used]
    imports = ["import asyncio"] * asyncio + imports
    source = "\n\n".join([f"{_heading(scenario, wiring)}\n#\n{set_up.table}", *imports, *blocks]) + "\n"
    if missing := imports_to_copy(source):
        cautions.append(f"the law imports {', '.join(missing)}, which MicroPython lacks; copy or replace it")
    return Program(source, table, setpoints(scenario), cautions)


def _size_cautions(plan: Programme, wiring: Wiring) -> list[str]:
    """Refuses timed changes that a Pico cannot load. Other chips have more memory, or may have."""
    size = f"the timed changes need about {plan.memory // 1000:,} kB of memory"
    remedy = "Use fewer events, or read the setpoints from a file with loop.profile"
    if plan.memory > _MEMORY and wiring.profile.chip == "RP2040":
        raise InputError(f"{size}, and the limit on an RP2040 is {_MEMORY // 1000} kB. {remedy}")
    if plan.memory > _MEMORY:
        return [f"{size}, so the board may not be able to start the program. {remedy}"]
    if len(plan.gains) > _GAINS:
        return [f"the board builds all {len(plan.gains)} sets of gains first; only {_GAINS} have been tested"]
    return []


def _store_cautions(scenario: Scenario, guard: GuardTable | None, timed: bool) -> list[str]:
    found = []
    if scenario.wiring.store and timed:
        found.append(
            "the timed changes start again at each reset, from the setpoint and gains that were stored"
        )
    if scenario.wiring.store and max((guard and guard.patience) or 0, 5 * scenario.dt) < STALL:
        found.append(
            "a write to flash can stall the chip for 0.4 s, so this loop's store is written only while its "
            "output is safe: press Stop to save. If the plant can wait so long, set patience = 0.5 in [guard]"
        )
    return found


def check_period(scenario: Scenario) -> None:
    """Refuse a `dt` that the board's loop would refuse, or in which its watchdog would bite."""
    try:
        PinLoop(_Idle, int, int, setpoint=0, dt=scenario.dt)
    except ValueError as error:
        hint = "; on a Pico, add --fast" * (scenario.dt < 50e-6)
        raise InputError(f"{scenario.source or scenario.name}: on a board's timer, {error}{hint}") from None
    watchdog = scenario.wiring.watchdog
    if watchdog is not None and watchdog < max(2 * scenario.dt, _START_UP):
        raise InputError(
            f"watchdog is {watchdog:g} s, and is fed once a period from the loop's start; "
            f"make it at least twice dt, and at least {_START_UP:g} s"
        )


def _check_fast(scenario: Scenario) -> None:
    wiring, dt = Wiring.of(scenario), scenario.dt
    pwm, *back = wiring.output_pins.values()
    period = round(dt * 1e6)
    for refused, why in (
        (wiring.profile.chip != "RP2040", f"runs only on the RP2040, not the {wiring.profile.title}"),
        (wiring.output == "relay", "drives a PWM, not a relay"),
        (
            wiring.output == "heat-cool" or wiring.min_drive,
            "drives a plain PWM, with no heat-cool or min_drive",
        ),
        (scenario.sensing.driver, "reads the bare ADC, with no sensor's driver"),
        (wiring.watchdog, "feeds no watchdog"),
        (is_steered(scenario), "makes steps and ramps, but no profile or move"),
        (scenario.wiring.pwm_frequency, "has one PWM period a sample, so it takes no pwm_frequency"),
        (not _has_kernel(scenario), "takes a built-in law, or one made of parts"),
        (not 4 <= period <= 1000, f"takes a dt from 4e-6 to 0.001, not {dt:g}"),
        (abs(period - dt * 1e6) > period / 1000, f"takes whole microseconds for dt, such as {period}e-6"),
        (back and back[0] != pwm ^ 1, f"needs both pins of one PWM slice: pwm_back = {pwm ^ 1}"),
    ):
        if refused:
            raise InputError(f"FastLoop {why}; leave out --fast for a PinLoop")


def _check_precision(scenario: Scenario, guard: GuardTable | None, gains: list[dict[str, Any]]) -> None:
    """Of each place in a range. A gain, a time or a difference keeps 7 digits, which is enough."""
    y, u, events = scenario.y_span, scenario.u_range, scenario.events
    laws = [controllers.keywords(each, scenario.dt, scenario.plant) for each in (scenario.controller, *gains)]
    at = [point["at"] for law in laws if scenario.law == "schedule" for point in law["points"]]
    check_held(y, y_range=scenario.y_range, setpoint=setpoints(scenario), at=at)
    if guard:
        check_held(y, y_limits=guard.y_limits or (), y0=[guard.y0])
    limits = [*scenario.controller.get("limits", ()), *(end for each in events for end in each.limits or ())]
    check_held(u, u_range=u, safe=[scenario.safe_output], limits=limits, u0=[scenario.plant.u0 or None])
    check_held(u, manual=[event.manual for event in events])


def _has_kernel(scenario: Scenario) -> bool:
    return from_parts(controllers.class_of(scenario.controller))


class _Idle:
    step = int


def _heading(scenario: Scenario, wiring: Wiring) -> str:
    # Ours come first: Python reads an encoding from a comment in the first two lines.
    return comment(
        f"A control loop for the {wiring.profile.title}, exported by Steadyloop {__version__}.\n"
        "Install it with `steadyloop flash`, then `mpremote fs cp main.py :main.py + reset`.\n\n"
        f"Scenario {scenario.name}" + f": {scenario.description}" * bool(scenario.description)
    )


def _law(scenario: Scenario, kind: type, gains: list[dict[str, Any]]) -> str:
    name = kind.__name__
    lines = [call(f"law = {name}", scenario.controller_keywords())]
    if "limits" in scenario.controller:
        lines.append(f"law.limit{literal(tuple(scenario.controller['limits']), 'limits')}")
    if scenario.plant.u0 and issubclass(kind, Law):
        lines.append(f"law.reset(u={scenario.plant.u0!r}, bumpless=False)  # at rest at the operating point")
    if gains:
        laws = "".join(
            call(name, controllers.keywords(each, scenario.dt, scenario.plant)) + ",\n" for each in gains
        )
        lines.append(f"new_gains = [\n{textwrap.indent(laws, '    ')}]")
    return "\n".join(lines)


def _guard(scenario: Scenario, table: GuardTable) -> str:
    checks = {
        "y stays outside y_limits": table.y_limits,
        "y keeps moving faster than max_rate": table.max_rate,
        "u drives and y comes no nearer the setpoint (stall)": table.stall,
        "the reading stands still while u moves (frozen)": table.frozen,
    }
    causes = [cause for cause, setting in checks.items() if setting] or ["the sensor gives no reading"]
    origin = (
        "From the scenario's [guard]."
        if scenario.guard
        else f"Worked out from the scenario, with its plant up to {100 * MISMATCH:g} % off."
    )
    text = f"The output goes safe if {', or if '.join(causes)}. {origin} It is no thermal fuse or end stop."
    keywords = {
        key: tuple(value) if isinstance(value, list) else value for key, value in table.to_dict().items()
    }
    return comment(text) + "\n" + call("guard = Guard", keywords, packed=True)


def _safe_lets_y_rise(scenario: Scenario) -> str | None:
    """What the safe output means for a cooler, where it is no cooling."""
    with suppress(InputError):  # The plant may be a rough guess that does not even run.
        if scenario.safe_output == scenario.u_range[0] and acts_in_reverse(scenario):
            return (
                f"more u lowers y, as in a cooler. A trip, an error or Ctrl-C sets u to safe = "
                f"{scenario.safe_output:g}, and nothing then keeps y from rising"
            )
    return None


def _loop(scenario: Scenario, set_up: SetUp, *, guarded: bool, fast: bool) -> str:
    words = [
        f"setpoint={literal(first_setpoint(scenario), 'setpoint')}",
        f"safe={literal(scenario.safe_output, 'safe')}",
        *["guard=guard"] * guarded,
        *[f"store={literal(scenario.wiring.store, 'store')}"] * bool(scenario.wiring.store),
    ]
    if fast:
        adc, *pwm = set_up.pins.values()
        return "# Each output acts from the PWM's next period on.\n" + call(
            "loop = FastLoop",
            {},
            "law",
            f"adc={adc}",
            f"pwm={tuple(pwm) if pwm[1:] else pwm[0]}",
            *words,
            packed=True,
        )
    note, own = "", {}
    if not _has_kernel(scenario):
        own = {"dt": scenario.dt, "y_range": scenario.y_range, "u_range": scenario.u_range, "hard": False}
        note = "# If step allocates nothing, remove hard=False for a steadier timer.\n"
    return note + call("loop = PinLoop", own, "law", *set_up.arguments, *words, packed=True)


def _about(scenario: Scenario) -> list[str]:
    about: dict[str, Any] = {
        "y_unit": scenario.y_unit,
        "u_unit": scenario.u_unit,
        "wiring": scenario.wiring.to_dict(),
    }
    about["sensor"] = part_of(scenario)
    given = {key: value for key, value in about.items() if value}
    return ["# For `steadyloop watch`:", call("loop.about = dict", given)] if given else []


def part_of(scenario: Scenario) -> dict[str, Any]:
    """The keys of [sensor] that say what is wired, and not how it is simulated."""
    keys = scenario.sensor.to_dict() if scenario.sensing.driver else {}
    return {key: value for key, value in keys.items() if key not in ("noise", "seed")}
