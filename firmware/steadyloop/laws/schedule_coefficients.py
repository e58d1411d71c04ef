"""From a schedule's operating points to its words, in the order that kernels/schedule.py names them."""

from array import array

from steadyloop.laws.base import Law, to_counts
from steadyloop.laws.fixed_point import number, settle, units
from steadyloop.names import law_class
from steadyloop.viper import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_CLEARED = const(5)
_REBASED = const(3)
_RETUNED = const(4)


def arrange(
    schedule: "Any", law: str, points: "Any", by: str, hysteresis: "float | None", common: "dict[str, Any]"
) -> None:
    """Give `schedule` its words, and the law that it is to drive."""
    units(schedule, common["dt"], common["y_range"], common["u_range"])
    if law == "schedule":
        raise ValueError("law cannot be another schedule")
    if by not in ("setpoint", "measurement"):
        raise ValueError(f'by must be "setpoint" or "measurement", not {by!r}')
    found = _laws(law_class(law), points, common)
    places = sorted(found)
    laws = [found[place] for place in places]

    closest = min([high - low for low, high in zip(places, places[1:])] + [0x20000])
    band = min(655, closest // 4)
    if hysteresis is not None:
        # Any wider, and a point would not be chosen even at its own place.
        count = (schedule.y_range[1] - schedule.y_range[0]) / 65535
        band = int(number("hysteresis", hysteresis, 0, (closest - 1) // 2 * count) / count + 0.5)

    # The law with the longest delay line runs. A row holds what a switch writes over its words:
    # the carries and gains, and the state too where its units differ from point to point.
    runner = max(laws, key=lambda one: len(one.w))
    _, carries, _, extras, _, head, formats = runner._layout[:7]
    keep = all(one.w[at] == runner.w[at] for one in laws for at in formats)
    target = carries if keep else _CLEARED
    blocks = [one.w[target : extras - (head > 0)] for one in laws]
    edges = [0] + [(low + high + 1) // 2 for low, high in zip(places, places[1:])] + [0x10000]
    words = [1, 0, 0, 0, int(by == "measurement"), band, _RETUNED if keep else _REBASED, target]
    words.append(3 + len(blocks[0]))
    for k, block in enumerate(blocks):
        words += [edges[k], edges[k + 1] - 1, blocks.index(block)] + list(block)
    schedule.law = runner
    schedule._finish(array("i", words))
    settle()


def _laws(kind: "Any", points: "Any", common: "dict[str, Any]") -> "dict[int, Law]":
    """Each point's law, by its place in counts."""
    if not isinstance(points, (list, tuple)) or not points:
        raise ValueError("points must be a list of one operating point or more")
    found = {}
    for k, point in enumerate(points):
        try:
            if not isinstance(point, dict) or "at" not in point:
                raise ValueError("at is missing")
            if any(name in point for name in ("dt", "y_range", "u_range")):
                raise ValueError("dt, y_range and u_range belong to the whole schedule")
            if any(name in point for name in ("slew", "deadband", "wrap")):
                raise ValueError("slew, deadband and wrap belong to the whole schedule")
            keywords = dict(common)
            keywords.update(point)
            place = to_counts(number("at", keywords.pop("at"), *common["y_range"]), common["y_range"])
            if place in found:
                raise ValueError("at repeats that of another point")
            found[place] = kind(**keywords)
        except (TypeError, ValueError) as error:
            raise ValueError(f"points, number {k + 1}: {error}")
    return found
