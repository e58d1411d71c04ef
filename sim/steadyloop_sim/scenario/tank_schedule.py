"""A gain schedule for the conical tank, from its linear model at each of several levels."""

from collections.abc import Sequence

from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants import ConicalTank

__all__ = ["tank_schedule"]

_SPACING = 1.5


def tank_schedule(
    tank: ConicalTank, levels: Sequence[float], law: str = "rtda", *, response: float | None = None
) -> list[dict[str, float]]:
    """The `points` of a `GainSchedule` for a conical tank, which is linearised at each level.

    Args:
        tank (ConicalTank): The plant.
        levels (cm): The operating points.
        law (text): "rtda" gets the model at each level, and "pid" the SIMC PI gains. Default: "rtda".
        response (s): For "pid": the closed-loop time constant. Default: a twentieth of the tank's own there.
    """
    heights = sorted(checks.number_list("levels", levels, above=0, most=tank.height))
    if not heights or len(set(heights)) < len(heights):
        raise InputError(f"levels is {heights}; give one or more different levels")
    if law not in ("rtda", "pid"):
        raise InputError(f"levels can schedule 'rtda' or 'pid', not '{law}'; write the points out instead")
    if response is not None and law != "pid":
        raise InputError("response is for 'pid'; set the speed of 'rtda' with theta_t")
    response = checks.optional(checks.number)("response", response, above=0)

    points = []
    for level in heights:
        model = tank.linearise(level)
        tau = model.taus[0]
        if law == "rtda":
            points.append({"at": level, "gain": model.gain, "tau": tau, "delay": model.delay})
        else:
            lag = (response or max(tau / 20, model.delay)) + model.delay
            kp = tau / (model.gain * lag)
            points.append({"at": level, "kp": kp, "ki": kp / min(tau, 4 * lag), "kd": 0.0})
    return points


def points_below(
    tank: ConicalTank, lowest: float, law: str, response: float | None
) -> list[dict[str, float]]:
    """More points, from near the tip up to a schedule's `lowest` level.

    A cone is much faster a little lower down, and a model that is too slow makes the loop oscillate. So each
    point has the model for the lowest level that it serves, half way to the next.
    """
    places = [
        at for k in range(12, 0, -1) if (at := float(f"{lowest / _SPACING**k:.2g}")) > tank.height / 100
    ]
    served = (1 + 1 / _SPACING) / 2
    models = (tank_schedule(tank, [served * at], law, response=response)[0] for at in places)
    return [
        {key: float(f"{x:.4g}") for key, x in model.items()} | {"at": at}
        for at, model in zip(places, models, strict=True)
    ]
