"""Whether gains from a step test keep their margins on the plant itself, which is richer than any model.

    python benchmarks/true_margins.py [--plants N] [--seed N]

Each plant has four to six lags and a dead time. A third also have a slow tail, and a third a lead or an
inverse response. A simulated step test, with noise and a coarse sensor, goes through `fit` and `tune` with
no options. Those gains are then judged on the plant, beside the gains that `tune` finds on the plant itself.
Exits with 1 if any Ms is over 1.8, or the median IAE is over 15 % more.
"""

import argparse
import sys

import numpy as np

from steadyloop_host.report.table import Table, verdict
from steadyloop_host.report.terminal import print_table
from steadyloop_sim import Lags, margins, simulate, tune
from steadyloop_sim.identify import Log, fit

KINDS = ("lags", "slow tail", "lead")
MOST_MS = 1.8
MOST_LOSS = 0.15


def between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_plant(rng: np.random.Generator, kind: str) -> Lags:
    taus = [between(rng, 10, 300)]
    for _ in range(rng.integers(3, 6)):
        taus.append(taus[-1] * between(rng, 0.1, 0.8))
    delay, lead = taus[0] * between(rng, 0.02, 0.5), 0.0
    if kind == "slow tail":
        taus[-1] = taus[0] * between(rng, 3, 10)
        lead = taus[-1] * rng.uniform(0.4, 0.85)
    elif kind == "lead":
        lead = taus[1] * rng.choice([-1, 1]) * between(rng, 0.3, 2)
    return Lags(between(rng, 0.3, 5), taus, lead=lead, delay=delay, y0=20.0)


def step_test(rng: np.random.Generator, plant: Lags) -> Log:
    """One step, for 3 to 6 times the sum of the lags. Noise and a count are each up to 1 % of the change."""
    duration, rows, change = (
        between(rng, 3, 6) * (sum(plant.taus) + plant.delay),
        rng.integers(400, 1500),
        40 * plant.gain,
    )
    dt = float(f"{duration / rows:.2g}")
    u = np.where(np.arange(rows + 30) < 30, 0.0, 40.0)
    y = plant.response(np.repeat(u, 20), dt / 20)[::20] + rng.normal(
        0, change * between(rng, 0.0005, 0.01), u.size
    )
    count = change * between(rng, 0.001, 0.01)
    return Log(dt * np.arange(u.size), u, np.round(y / count) * count)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plants", type=int, default=36)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    table = Table(("plant", "fitted", "spread", "Ms on the model", "Ms on the plant", "IAE against the best"))
    peaks, losses = [], []
    for number in range(args.plants):
        rng, kind = np.random.default_rng([args.seed, number]), KINDS[number % len(KINDS)]
        plant = random_plant(rng, kind)
        found = fit(step_test(rng, plant))
        tuned = tune(found.scenario())
        real = tuned.scenario.replace(plant=plant, uncertainty=())
        peaks.append(margins(real).ms)
        losses.append(simulate(real).iae / tune(real).score - 1)
        figures = f"{found.spread:.0%}", f"{tuned.margins.ms:.2f}", f"{peaks[-1]:.2f}", f"{losses[-1]:+.1%}"
        table.add(f"{number}: {kind}", found.best.model.shape.partition(" (")[0], *figures)
    print_table(table)

    safe, quick = max(peaks) <= MOST_MS, np.median(losses) <= MOST_LOSS
    totals = Table(("figure", "found", "target", ""))
    totals.add("the largest Ms on the plant", f"{max(peaks):.2f}", f"at most {MOST_MS}", verdict(safe))
    totals.add("the median IAE", f"{np.median(losses):+.1%}", f"at most {MOST_LOSS:+.0%}", verdict(quick))
    print_table(totals)
    return 0 if safe and quick else 1


if __name__ == "__main__":
    sys.exit(main())
