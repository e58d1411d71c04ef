"""Every law that suits a plant, tuned to the same limits."""

from dataclasses import dataclass
from typing import Any

from steadyloop_sim.analysis.operating import operating_points
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.controllers import LAWS
from steadyloop_sim.scenario.file import load_scenario
from steadyloop_sim.tuning.result import Tuning
from steadyloop_sim.tuning.staged import Progress
from steadyloop_sim.tuning.starts import Unsuited
from steadyloop_sim.tuning.tuner import tune


@dataclass(frozen=True)
class Ranking:
    """Returned by `rank_laws`.

    Attributes:
        tunings (dict): A `Tuning` for each law, the best first.
        skipped (dict): For each other law, why it does not suit the plant.
        best (Tuning): The first of them.
    """

    tunings: dict[str, Tuning]
    skipped: dict[str, str]

    @property
    def best(self) -> Tuning:
        return next(iter(self.tunings.values()))

    def summary(self) -> dict[str, Any]:
        """That of the best tuning, and of each under `ranking`."""
        ranking = [tuning.summary() for tuning in self.tunings.values()]
        return {**ranking[0], "ranking": ranking, "skipped": self.skipped}


def rank_laws(scenario: Scenario | StrPath, *, progress: Progress | None = None, **options: Any) -> Ranking:
    """Tune each built-in law, and return a `Ranking`. [tune] is ignored, since it bounds only one law.

    Laws that keep every limit come first, then those that exceed a default limit, then those that fail. The
    other parameters are as in `tune`.

    Args:
        **options (keywords): Keywords of `tune`.
    """
    given = load_scenario(scenario, gains=False)
    given = given.replace(tune={})
    tunings, skipped = {}, {}
    for index, law in enumerate(LAWS):

        def report(done: int, total: int, note: str, index: int = index) -> None:
            if progress:
                share = 1000 * min(done, total) // total
                progress(1000 * index + share, 1000 * len(LAWS), f"{LAWS[index]}: {note}")

        try:
            if law == "schedule" != given.law:
                _check_worth_scheduling(given)
            tunings[law] = tune(given, law=law, progress=report, **options)
        except Unsuited as error:
            skipped[law] = str(error).removeprefix(f"{given.source}: ").partition(";")[0]
    if not tunings:
        raise InputError(f"no law suits this scenario: {skipped[LAWS[0]]}")
    order = sorted(
        tunings, key=lambda law: (not tunings[law].passed, not tunings[law].within_limits, tunings[law].score)
    )
    return Ranking({law: tunings[law] for law in order}, skipped)


def _check_worth_scheduling(scenario: Scenario) -> None:
    points, _ = operating_points(scenario)
    if len({point.setpoint for point in points if not point.spectrum.model.exact}) < 2:
        raise Unsuited("this law needs a nonlinear plant and more than one setpoint")
