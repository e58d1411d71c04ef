"""Every law at equal robustness, on the tank, the reactor and the motor: see the manual's Measurements.

    python benchmarks/tuner_laws.py [SCENARIO ...]

Each is the built-in scenario without its [expect], and with a sensor that a real rig might have: 12 bits, and
noise of 0.05 % of y_range. With a perfect sensor, nothing but the default bounds would hold the gains back.
"""

import sys

from steadyloop_host.report.tuned import ranking_table
from steadyloop_sim import load_scenario
from steadyloop_sim.tuning import rank_laws


def main() -> None:
    for name in sys.argv[1:] or ("tank-pid", "cstr", "motor"):
        scenario = load_scenario(name)
        low, high = scenario.y_range
        table = ranking_table(
            rank_laws(scenario.replace(expect={}, sensor={"noise": (high - low) / 2000, "bits": 12}))
        )
        table.title = name
        print(table.markdown(), flush=True)


if __name__ == "__main__":
    main()
