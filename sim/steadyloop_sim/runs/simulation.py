"""Run a scenario in this process, with no board and no clock."""

import math
from typing import Any

from steadyloop import to_counts
from steadyloop.generated.sample_words import MANUAL
from steadyloop.loops.link_sample import LinkSample
from steadyloop_sim.inputs import checks, user_code
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.runs.result import Run
from steadyloop_sim.runs.rig import Rig
from steadyloop_sim.scenario import Scenario, controllers
from steadyloop_sim.scenario.controllers import Controller
from steadyloop_sim.scenario.file import load_scenario

__all__ = ["Simulation", "simulate"]


def simulate(scenario: Scenario | StrPath, controller: Controller | None = None) -> Run:
    """Run a scenario to its end in this process, and return the `Run`.

    Args:
        scenario (scenario): A `Scenario`, a file, or a built-in name.
        controller (law): An object with `step(r, y)`, which is stepped itself. Its `y_range` and `u_range`
            are used if it has them. Default: the scenario's.
    """
    simulation = Simulation(scenario, controller)
    simulation.step(simulation.scenario.steps)
    return simulation.result()


class Simulation(Rig):
    """A simulated loop to step from a script. The parameters are as in `simulate`.

    Attributes:
        t (s): The present time.
        r (y): The latest setpoint.
        y (y): The latest output of the plant.
        u (u): The latest output of the controller.
        done (flag): The scenario has ended, or the plant has diverged.
    """

    def __init__(self, scenario: Scenario | StrPath, controller: Controller | None = None) -> None:
        scenario = load_scenario(scenario)
        if controller is not None:
            scenario = scenario_under(scenario, controller)
        super().__init__(scenario)
        self._note_controller(controller)
        self.controller: Any = scenario.build_controller() if controller is None else controller
        if self.guard:
            self.guard.follow(self.controller)
        self._sample = LinkSample(to_counts(scenario.safe_output, scenario.u_range))
        self._sample.clock = int  # Nothing is timed here.
        if scenario.faults.latency or scenario.faults.loss:
            self._notes.append("faults.latency and faults.loss need a link, and did nothing in this process")

    def step(self, count: int = 1) -> None:
        """Close the loop for some samples, or as many as are left. Once `done`, it raises `InputError`.

        Args:
            count (count): The samples. Default: 1.
        """
        if count > 0:
            self._refuse_if_done()
        self._sample.use(self.controller, self.guard)
        self._sample.law_step_counts = self._to_integer
        for _ in range(count):
            if self.done:
                break
            r, y = self.sample()
            u = None if self.tripped else self._answer(r if self.manual is None else MANUAL, y)
            self.apply(self.heed(u))

    def _slide(self, r: int, wraps: int) -> None:
        self._sample.slide(r, wraps)

    def _answer(self, r: int, y: int) -> int:
        try:
            self.send_commands(self.controller)
            return self._sample.take(r, y)
        except _NotCounts as error:
            name, shown = type(self.controller).__name__, checks.shown(error.args[0])
            raise InputError(f"{name}.step gave {shown} at t = {self.t:g}; return counts, 0..65535") from None
        except Exception as error:
            if "file" not in self.scenario.controller:
                raise
            raise user_code.failure(error, self.scenario.controller["file"]) from error

    @staticmethod
    def _to_integer(u: Any) -> Any:
        if type(u) is not int and not (hasattr(u, "__float__") and math.isfinite(u)):
            raise _NotCounts(u)
        return u


class _NotCounts(Exception):
    pass


def scenario_under(scenario: Scenario, controller: Controller) -> Scenario:
    """The scenario as it is with another controller."""
    table = {key: scenario.controller[key] for key in controllers.RANGES} | controllers.describe(controller)
    # New gains in an event are changes to the scenario's own table, which must then stay.
    if any(event.controller for event in scenario.events):
        if any(list(table[key]) != scenario.controller[key] for key in controllers.RANGES):
            raise InputError("the scenario changes gains, so the controller needs its y_range and u_range")
        return scenario
    return scenario.replace(controller=table, instance=controller)
