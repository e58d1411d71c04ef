"""Gain scheduling. Margins and tuning use the record of the law that it drives, at each point."""

from steadyloop_sim.laws import pid
from steadyloop_sim.laws.record import Keywords


def in_force(law: str, keywords: Keywords, y: float) -> tuple[str, Keywords]:
    """The law that runs when the loop rests at `y`, and its keywords: for a schedule, the nearest point's."""
    if law != "schedule":
        return law, keywords
    point = min(keywords["points"], key=lambda point: (abs(point["at"] - y), -point["at"]))
    return keywords["law"], {**keywords, **point}


_POINTS = [{**pid.RECORD.gains, "at": at, "kp": kp} for at, kp in ((1.0, 1.1), (3.0, 1.0), (5.0, 0.9))]
_GAINS = {"law": "pid", "hysteresis": 0.1, "points": _POINTS}
_CHECK = {"hysteresis": 0.05, "points": [{"at": 0.5, **pid.CHECK}, {"at": 1.5, **pid.CHECK, "kp": 1.2}]}
RECORD = pid.RECORD._replace(label="Gain schedule", gains=_GAINS, checks=[_CHECK], linear=False, varies=True)
