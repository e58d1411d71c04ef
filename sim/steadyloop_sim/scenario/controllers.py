"""From a scenario's [controller] table to an object with `step(r, y)`."""

import inspect
from collections.abc import Mapping
from typing import Any, Protocol

import steadyloop
from steadyloop.laws.base import Law
from steadyloop_sim.inputs import checks, user_code
from steadyloop_sim.inputs.errors import InputError, MissingKeys
from steadyloop_sim.plants import ConicalTank, Plant
from steadyloop_sim.scenario.tank_schedule import tank_schedule

RANGES = ("y_range", "u_range")
OF_THE_RIG = (*RANGES, "limits", "slew", "deadband", "wrap", "anti_windup")  # so they hold under any law
LAWS = tuple(row[0] for row in steadyloop.LAWS)
SIMPLE_LAWS = tuple(name for name in LAWS if name != "schedule")  # which a schedule can drive
_NOT_GAINS = ("law", "base", "file", "class", "dt", "limits", "wrap", *RANGES)


class Controller(Protocol):
    """Counts in, counts out: 0..65535 span `y_range` and `u_range`."""

    def step(self, r: int, y: int, /) -> int: ...


def check_table(given: Mapping[str, Any]) -> dict[str, Any]:
    """Check what needs no law built, and return a copy of the table."""
    table = checks.plain(given)
    for key in ("law", *RANGES):
        checks.misspelling_of(key, table)
    checks.choice("law", table.get("law"), (*LAWS, "python"))
    for key, what in zip(RANGES, ("the sensor's span", "the actuator's limits"), strict=True):
        if key not in table:
            raise checks.missing([key], f"add {what}, as {key} = [low, high]")
        table[key] = list(checks.interval(key, table[key]))
    if "limits" in table:
        table["limits"] = list(checks.interval("limits", table["limits"]))
    if "dt" in table:
        raise InputError("dt belongs at the top of the scenario; move it above the first [table]")
    if "points" in table and not isinstance(table["points"], list):
        raise InputError("points is not a list; start each point with [[controller.points]]")
    for key, value in table.items():
        checks.finite(key, value)
    return table


def describe(controller: Any) -> dict[str, Any]:
    """The table that stands for a controller given as an object."""
    if not callable(getattr(controller, "step", None)) or isinstance(controller, type):
        raise InputError(
            f"controller is {checks.shown(controller)}; give a table, or an object with step(r, y)"
        )
    ranges = {key: getattr(controller, key) for key in RANGES if getattr(controller, key, None) is not None}
    wrap = {"wrap": True} if getattr(controller, "wrap", False) is True else {}
    return {"law": "python", "class": type(controller).__name__, **ranges, **wrap}


def table_of(law: str, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The [controller] table, less its ranges, of a law that was built with these keywords."""
    gains = {key: value for key, value in keywords.items() if key not in ("dt", *RANGES)}
    base = {"base": gains.pop("law")} if "law" in gains else {}
    return checks.plain({"law": law, **base} | {key: x for key, x in gains.items() if x is not None})


def with_gains(table: Mapping[str, Any], gains: Mapping[str, Any]) -> dict[str, Any]:
    """The table after a change of gains during a run."""
    for key in gains:
        if key in _NOT_GAINS:
            raise InputError(f"{key} cannot change during a run; set it in [controller]")
    return {**table, **checks.plain(gains)}


def check_successor(law: Any, table: Mapping[str, Any], dt: float) -> None:
    """Refuse a law whose gains the running controller cannot take."""
    running = table.get("class") or class_of(table).__name__
    if type(law).__name__ != running:
        raise InputError(
            f"controller is a {type(law).__name__}, but a {running} is running; give one of those"
        )
    for key, value in {"dt": dt, **{key: table[key] for key in RANGES}}.items():
        if checks.plain(getattr(law, key, value)) != value:
            raise InputError(f"controller.{key} cannot change during a run; keep it at {value}")


def class_of(table: Mapping[str, Any]) -> Any:
    """The law's class, or the user's, which runs their file."""
    if table["law"] != "python":
        return steadyloop.law_class(table["law"])
    checks.keys(table, table, required=("file", "class"))
    name = checks.string("class", table["class"])
    found = user_code.load_object(checks.string("file", table["file"]), "class", name)
    if not isinstance(found, type) or not callable(getattr(found, "step", None)):
        raise InputError(f"class '{name}' is not a class with step(r, y); give it that method")
    return found


def keywords(table: Mapping[str, Any], dt: float, plant: Plant) -> dict[str, Any]:
    """The constructor's arguments."""
    law = table["law"]
    supplied = {"dt": dt, **{key: tuple(table[key]) for key in RANGES}}
    ours = ("law", "limits", *RANGES, *(("file", "class") if law == "python" else ()))
    own = {key: value for key, value in table.items() if key not in ours}
    if law == "schedule":
        return _schedule_keywords(own, plant) | supplied
    known, required, takes_any = user_code.keywords_of(class_of(table))
    if law != "python":
        _check_gains(own, law)
    elif not takes_any:
        supplied = {key: value for key, value in supplied.items() if key in known}
    checks.keys(own, [*known, *(own if takes_any else ())], [key for key in required if key not in supplied])
    return own | supplied


def required_gains(law: Any) -> list[str]:
    """The gains that a law cannot do without. Empty for anything but one of `SIMPLE_LAWS`."""
    required = user_code.keywords_of(steadyloop.law_class(law))[1] if law in SIMPLE_LAWS else []
    return [key for key in required if key not in _NOT_GAINS]


def missing_gains(table: Mapping[str, Any], dt: float, plant: Plant) -> tuple[str, ...]:
    """The keys that a built-in law still needs."""
    try:
        if table["law"] != "python":
            keywords(table, dt, plant)
    except MissingKeys as error:
        return error.keys
    return ()


def require(controller: Any, key: str, method: str) -> None:
    """Refuse a key that a user's controller has no method for."""
    if not hasattr(controller, method):
        raise InputError(
            f"{key} needs a controller with {method}(); build yours from parts, or add that method"
        )


def build(table: Mapping[str, Any], dt: float, plant: Plant) -> Any:
    """A new controller, at rest at the plant's `u0`."""
    arguments = keywords(table, dt, plant)
    constructor = class_of(table)
    try:
        controller = constructor(**arguments)
    except Exception as error:
        if table["law"] == "python":
            raise InputError(f"class: {user_code.failure(error, table['file'])}") from error
        if not isinstance(error, ValueError | TypeError | ArithmeticError):
            raise
        message = str(error)
        named = message.partition(" ")[0].rstrip(":,").partition("[")[0] in arguments
        raise InputError(message if named else f"law '{table['law']}': {message}") from None
    return started(controller, table, plant)


def started(controller: Any, table: Mapping[str, Any], plant: Plant) -> Any:
    """A controller that has just been constructed, given the table's limits and the plant's `u0`."""
    if "limits" in table:
        require(controller, "limits", "limit_counts")
        controller.limit_counts(*(steadyloop.to_counts(end, table["u_range"]) for end in table["limits"]))
    if plant.u0 and isinstance(controller, Law):
        controller.reset(u=plant.u0, bumpless=False)
    return controller


def _schedule_keywords(own: dict[str, Any], plant: Plant) -> dict[str, Any]:
    checks.misspelling_of("base", own)
    base = checks.choice("base", own.pop("base", None), SIMPLE_LAWS)
    if "levels" in own:
        if not isinstance(plant, ConicalTank):
            raise InputError("levels needs a conical-tank plant; write [[controller.points]] instead")
        if "points" in own:
            raise InputError("levels and points are both set; keep one")
        own["points"] = tank_schedule(plant, own.pop("levels"), base, response=own.pop("response", None))
    common = {key: value for key, value in own.items() if key not in ("points", "by", "hysteresis")}
    _check_gains(common, base, also=("points", "levels", "by", "hysteresis"))
    checks.keys(own, own, required=("points",))
    checks.optional(checks.number)("hysteresis", own.get("hysteresis"), least=0)
    required = [key for key in ("at", *required_gains(base)) if key not in common]
    for index, point in enumerate(own["points"], 1):
        gains = checks.table(f"points (item {index})", point)
        with checks.within(f"points (item {index})."):
            _check_gains(gains, base, also=("at",))
            checks.keys(gains, gains, required)
    return {"law": base, **own}


def _check_gains(gains: Mapping[str, Any], law: str, also: tuple[str, ...] = ()) -> None:
    """Check keys and types, on which the firmware spends no memory. It checks each value's size."""
    parameters = inspect.signature(steadyloop.law_class(law)).parameters
    checks.keys(gains, [key for key in (*parameters, *also) if key not in ("dt", *RANGES)])
    for key, value in gains.items():
        kind = parameters[key].annotation if key in parameters else float
        if kind is bool:
            checks.flag(key, value)
        elif kind in (float, "float | None") and value is not None:
            checks.number(key, value)
