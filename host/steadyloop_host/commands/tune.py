"""`steadyloop tune`: search a scenario's gains, and write the tuned scenario."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import steadyloop
from steadyloop_host.commands import PAGES, check_suffix
from steadyloop_host.commands._outputs import Outputs

_GOAL = ("objective", "max_overshoot", "max_travel", "max_ms", "max_noise")
_OPTIONS = (*_GOAL, "method", "seed", "population", "generations")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "With no options it finds the least IAE with Ms at most 1.6 and noise on u at most 1 % of u_range. "
        "The controller needs only its ranges. A [tune] table names what to search, as name = [low, high]. "
        "Exit status 1: the loop does not settle, or no gains kept the limits given here and in [expect]."
    )
    add = parser.add_argument
    add("scenario", help="a TOML file, or a built-in name such as cstr, tank or motor")
    laws = (*(row[0] for row in steadyloop.LAWS), "all")
    add(
        "--law",
        type=str.lower,
        choices=laws,
        metavar="LAW",
        help=f"tune another law, or rank them: {', '.join(laws)}",
    )
    add("--out", type=Path, metavar="FILE", help="write the tuned scenario (.toml)")
    add("--out-dir", type=Path, metavar="FOLDER", help="write each tuned law's scenario there, as LAW.toml")
    add(
        "--report",
        type=Path,
        metavar="FILE",
        help="write a report with the responses before and after (.html)",
    )
    add("--plot", type=Path, metavar="FILE", help="write the responses alone (.png, .svg or .pdf)")
    add("--force", action="store_true", help="overwrite a FILE that exists")

    add = parser.add_argument_group("the goal").add_argument
    add(
        "--max-ms",
        type=float,
        metavar="M",
        help="a limit on the peak sensitivity: less is more robust (default: 1.6)",
    )
    add(
        "--max-noise",
        type=float,
        metavar="PERCENT",
        help="a limit on the rms noise on u, in %% of u_range (default: 1)",
    )
    add(
        "--objective",
        type=str.lower,
        choices=("iae", "ise", "itae"),
        help="minimise this, with no default limits",
    )
    add(
        "--max-overshoot",
        type=float,
        metavar="PERCENT",
        help="a limit on the overshoot of every setpoint step",
    )
    add(
        "--max-travel",
        type=float,
        metavar="U",
        help="a limit on the sum of the actuator's moves, in units of u",
    )

    add = parser.add_argument_group("the search").add_argument
    add(
        "--method",
        type=str.lower,
        choices=("de", "ga", "gwo", "annealing", "gsa", "aco", "bf", "cuckoo", "harmony"),
        default="de",
        help="differential evolution (the default), or one of the papers' searches",
    )
    add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same gains (default: 0)")
    add("--population", type=int, metavar="N", help="candidates in a generation (default: 40)")
    add("--generations", type=int, metavar="N", help="the length of one search (default: 100)")


def main(args: argparse.Namespace) -> int:
    from steadyloop_host.report import terminal, tuned
    from steadyloop_sim.inputs.files import check_output
    from steadyloop_sim.tuning import Ranking, Tuning, rank_laws, tune

    check_suffix("--report", args.report, PAGES)
    check_suffix("--plot", args.plot)
    check_output(*filter(None, (args.out, args.report, args.plot)), force=args.force)
    if args.out_dir:
        laws = [row[0] for row in steadyloop.LAWS if args.law in (None, "all", row[0])]
        check_output(*(args.out_dir / f"{law}.toml" for law in laws), force=args.force)
    with terminal.progress("Tuning") as update:
        options: dict[str, Any] = {name: getattr(args, name) for name in _OPTIONS} | {"progress": update}
        result: Ranking | Tuning = (
            rank_laws(args.scenario, **options)
            if args.law == "all"
            else tune(args.scenario, law=args.law, **options)
        )
    best = result.best if isinstance(result, Ranking) else result

    outputs = Outputs(args)
    outputs.write(args.out, partial(best.scenario.save, force=args.force))
    if args.out_dir:
        for each in result.tunings.values() if isinstance(result, Ranking) else [result]:
            path = args.out_dir / f"{each.scenario.law}.toml"
            outputs.write(path, partial(each.scenario.save, force=args.force))
    outputs.write(args.report, partial(tuned.write_report, result))
    outputs.write(args.plot, partial(tuned.write_plot, result))
    terminal.warn_each(best.warnings)
    if not args.json:
        tuned.print_result(result)
    name, hint = terminal.quoted(args.out), "--out tuned.toml writes the scenario with these gains."
    then = f"Next: steadyloop robust {name}, then steadyloop run {name}" if args.out else hint
    return outputs.finish(result.summary, 0 if best.passed else 1, then=then, hint=hint)
