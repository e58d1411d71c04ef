"""New gains or another law for a loop. The law's own constructor checks them, while the old law runs."""

import steadyloop
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


def use_gains(loop: "Any", name: str, gains: "dict[str, Any]") -> None:
    kind = steadyloop.law_class(name)
    law = kind(dt=loop._dt, y_range=loop._y_range, u_range=loop._u_range, **gains)
    if type(loop.law) is kind and loop.law.gains.get("law") == gains.get("law"):
        loop.law.adopt(law)
    else:
        _replace(loop, law)


def _replace(loop: "Any", law: "Any") -> None:
    """One built-in law takes over from another of the same dt and ranges, without a bump."""
    old, own, automatic = loop.law, loop._own_law, loop._held() < 0
    if law.wrap != old.wrap:
        raise ValueError("wrap cannot change while the law runs")
    law.limit_counts(*old._limits)
    law.feed_counts(old._feeds[0] - 0x10000)
    if loop.guard:
        loop.guard.follow(law)
    loop._hold(-1)  # The samples step no law meanwhile.
    try:
        loop._use(law)
        loop.law = law
        getattr(own, "law", own)._successor = law  # The program goes on giving limits and feeds to its own.
    finally:
        if automatic:
            loop._release()
