"""steadyloop rules: every tuning rule side by side, or a new one derived."""

import argparse
import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

from steadyloop_host.commands import PAGES, PICTURES, check_suffix, print_json
from steadyloop_host.commands._options import given, refuse
from steadyloop_host.commands._outputs import Outputs
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import check_output

if TYPE_CHECKING:
    from steadyloop_sim.identify import Model
    from steadyloop_sim.scenario import Scenario

_MODEL = ("gain", "tau", "delay", "integrating", "dt")
_COMPARING = ("terms", "duration", "closed_loop_tau")
_DERIVING = ("law", "objective", "max_ms")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", help="take the model and dt from this scenario")
    add = parser.add_argument_group("or a FOPDT model, K exp(-L s) / (T s + 1)").add_argument
    add("--gain", type=float, metavar="K", help="the gain; negative for reverse action")
    add("--tau", type=float, metavar="T", help="the time constant")
    add("--delay", type=float, metavar="L", help="the dead time, in the unit of T")
    add("--integrating", action="store_true", help="add an integrator: K is the slope, and T is optional")
    add("--dt", type=float, help="the sample period; half of it counts as dead time (default: continuous)")

    add = parser.add_argument
    add("--terms", type=str.upper, choices=("P", "PI", "PID"), help="only these controllers")
    add(
        "--form",
        choices=("parallel", "standard", "series"),
        help="how the table writes the gains (default: parallel, as the firmware takes them)",
    )
    add("--duration", type=float, help="length of the simulated step (default: 40 to 80 L)")
    add(
        "--closed-loop-tau",
        type=float,
        metavar="LAMBDA",
        help="SIMC's closed-loop time constant (default: L)",
    )
    add("--out", type=Path, metavar="FILE", help="write a scenario; with --derive, a report or its plot")
    add(
        "--rule",
        metavar="NAME",
        help="the rule whose gains --out writes (default: simc-pi, or robust-pid with --terms PID)",
    )
    add("--force", action="store_true", help="overwrite that file if it exists")

    add = parser.add_argument_group("deriving a rule, as Jin and Son do").add_argument
    add("--derive", action="store_true", help="tune a law over a grid of L/T, and fit a rule to its gains")
    add("--law", choices=("npid-jin", "pid"), help="the law (default: npid-jin)")
    add(
        "--objective",
        type=str.lower,
        choices=("iae", "ise", "itae"),
        help="what to minimise (default: iae)",
    )
    add("--max-ms", type=float, metavar="M", help="a limit on the peak sensitivity")


def main(args: argparse.Namespace) -> int:
    if args.out:
        check_output(args.out, force=args.force)
    return _derive(args) if args.derive else _compare(args)


def _compare(args: argparse.Namespace) -> int:
    from steadyloop_host.report.rules import print_rules
    from steadyloop_host.report.terminal import quoted, say, warn_each
    from steadyloop_sim.analysis.margins import margins_if_any
    from steadyloop_sim.rules import compare_rules
    from steadyloop_sim.runs.simulation import simulate

    refuse(args, _DERIVING, "is for deriving a rule; add --derive, or leave it out")
    if not args.out:
        refuse(args, ("rule",), "chooses the gains that --out writes; add --out FILE")
    model, scenario, warnings = _model(args)
    comparison = compare_rules(
        model.gain,
        model.tau,
        model.delay,
        integrating=model.integrating,
        dt=scenario.dt if scenario else args.dt,
        **given(args, _COMPARING),
    )
    if scenario and args.out:
        scenario = comparison.apply(scenario, args.rule)
        scenario.save(args.out, force=args.force)
        if found := margins_if_any(scenario):
            warnings += [found.instability] if found.instability else found.cautions
        warnings += [f"under these gains {failure}" for failure in simulate(scenario).failures]

    warn_each(warnings)
    if args.json:
        print_json({**comparison.summary(), "warnings": warnings})
        return 0
    print_rules(comparison, args.form or "parallel")
    if args.out:
        say(f"Wrote {args.out}, with the gains of {comparison.chosen(args.rule).rule.name}.")
        ranges = "" if args.scenario else "set its ranges to the rig's, then "
        say(f"Next: {ranges}steadyloop margins {quoted(args.out)}", "dim")
    return 0


def _model(args: argparse.Namespace) -> tuple["Model", "Scenario | None", list[str]]:
    """The model, the scenario that gives it or that --out needs, and any doubts."""
    from steadyloop_sim.identify import Model, reduce_scenario
    from steadyloop_sim.rules.compare import check_model
    from steadyloop_sim.scenario.actuating import steepest
    from steadyloop_sim.scenario.file import load_scenario

    if args.scenario:
        refuse(args, _MODEL, "and a scenario both describe the loop; give one of them")
        scenario = load_scenario(args.scenario, gains=False)
        reduction = reduce_scenario(scenario)
        model, warnings = reduction.model, list(reduction.warnings)
        model = dataclasses.replace(model, gain=model.gain * steepest(scenario.wiring, scenario.u_range))
        model = dataclasses.replace(model, delay=model.delay + scenario.device_delay)
        if window := scenario.wiring.longest_window:
            warnings.append(f"the delay includes half of the relay's window of {window:g} s")
        if age := scenario.sensing.delay * scenario.dt:
            warnings.append(f"the delay includes {age:.3g} s for the age of the sensor's reading")
        return model, scenario, warnings
    needed = ("gain", "delay") if args.integrating else ("gain", "tau", "delay")
    if missing := [f"--{name}" for name in needed if getattr(args, name) is None]:
        raise InputError(f"name a scenario, or give the model: {', '.join(missing)} missing")
    model = Model(args.gain, args.tau or 0.0, args.delay, integrating=args.integrating)
    if not args.out:
        return model, None, []
    check_model(model.gain, model.tau, model.delay, args.dt, integrating=model.integrating)
    return model, model.scenario(name=args.out.stem, dt=args.dt), []


def _derive(args: argparse.Namespace) -> int:
    from steadyloop_host.report import derived
    from steadyloop_host.report.terminal import progress
    from steadyloop_sim.papers.derivation import derive_rule

    if args.scenario:
        raise InputError("--derive works on a dimensionless model; leave the scenario out")
    refuse(args, (*_MODEL, *_COMPARING, "form", "rule"), "does not go with --derive; leave it out")
    check_suffix("--out", args.out, PAGES + PICTURES)
    with progress("Deriving") as update:
        derivation = derive_rule(**given(args, _DERIVING), progress=update)
    outputs = Outputs(args)
    outputs.write(args.out, lambda path: derived.write(derivation, path))
    if not args.json:
        derived.print_derivation(derivation)
    hint = "Add --out FILE.html for a plot of the points and the fit."
    return outputs.finish(derivation.summary, hint=hint)
