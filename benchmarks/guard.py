"""The guard's fault campaign, in simulation, beside Klipper's rule for heaters.

    python benchmarks/guard.py [PLANT ...] [--seed N]

Every law runs on every plant under the guard that `export` works out: healthy, and with each fault at three
moments. Exits with 1 if a healthy run trips; if a sudden sensor fault takes the hot end over 10 °C above its
setpoint; or if y passes its limits untripped, by a fault that docs/topics/guard.md does not list.
"""

import argparse
import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from steadyloop_host.report.table import Table
from steadyloop_host.report.terminal import print_table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import campaign
from support.campaign import FAULTS, HEALTHY, LAWS, LOADED, MOMENTS, SITES, SUDDEN


def trials(plant: str, law: str, seed: int) -> list[campaign.Trial]:
    print(plant, law, file=sys.stderr)
    if not campaign.loop(plant, law):
        return []
    faulty = (campaign.with_fault(plant, law, *each, seed) for each in itertools.product(FAULTS, MOMENTS))
    healthy = (campaign.when_healthy(plant, law, kind, seed) for kind in HEALTHY)
    return [*faulty, *filter(None, healthy)]


def by_plant(found: list[campaign.Trial]) -> Table:
    columns = ["plant", "laws", "healthy runs", "false trips", "faults", "tripped", "missed", "not listed"]
    table = Table(columns, title="Our guard")
    for plant, group in itertools.groupby(found, lambda trial: trial.plant):
        some = list(group)
        healthy, faulty = ([trial for trial in some if trial.kind in kinds] for kinds in (HEALTHY, FAULTS))
        table.add(
            plant,
            len({trial.law for trial in some}),
            len(healthy),
            sum(trial.ours.tripped for trial in healthy),
            len(faulty),
            sum(trial.ours.tripped for trial in faulty),
            sum(trial.ours.missed for trial in faulty),
            sum(trial.ours.missed and not campaign.listed(trial) for trial in faulty),
        )
    return table


def beside_klipper(found: list[campaign.Trial]) -> Table:
    columns = ["fault", "runs", "peak, °C", "Klipper's", "missed", "Klipper's", "false trips", "Klipper's"]
    table = Table(columns, title="The hot end, with a setpoint of 200 °C")
    never_right, loaded, other = "those six, from the start", "healthy, with a load", "healthy, with none"
    rows: dict[str, list[campaign.Trial]] = {
        row: [] for row in (*SUDDEN, never_right, *FAULTS[len(SUDDEN) :], loaded, other)
    }
    for trial in found:
        if trial.plant != "hot end":
            continue
        if trial.kind in HEALTHY:
            rows[loaded if trial.kind in LOADED else other].append(trial)
        else:
            rows[never_right if trial.kind in SUDDEN and trial.moment == MOMENTS[0] else trial.kind].append(
                trial
            )
    for row, some in rows.items():
        both = [trial.ours for trial in some], [trial.klipper for trial in some]
        table.add(
            row,
            len(some),
            *(round(max(each.peak for each in side)) for side in both),
            *(sum(each.missed for each in side) for side in both),
            *(sum(each.tripped for each in side) if row in (loaded, other) else None for side in both),
        )
    return table


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("plants", nargs="*", metavar="PLANT", help=", ".join(SITES))
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if unknown := set(args.plants) - SITES.keys():
        parser.error(f"there is no plant {unknown.pop()!r}; choose from {', '.join(SITES)}")
    loops = list(itertools.product(args.plants or SITES, LAWS, [args.seed]))
    with ProcessPoolExecutor() as pool:
        found = list(itertools.chain.from_iterable(pool.map(trials, *zip(*loops, strict=True))))
    print_table(by_plant(found))
    if any(trial.plant == "hot end" for trial in found):
        print_table(beside_klipper(found))
    for trial in found:
        if trial.failure:
            print(f"{trial.failure}: {trial}")
    return int(any(trial.failure for trial in found))


if __name__ == "__main__":
    sys.exit(main())
