"""A program written against a release keeps working.

The JSON files here were recorded from commit b72a686, and those in b4776a0/ from that commit, with
support/surface.py and support/drives.py. Never record them again: a later release adds a folder of its own.
"""

import importlib
import shutil

import pytest

from steadyloop import PID, Guard, Tripped
from support import drives, surface
from support.micropython import unix_command
from support.releases import FILES, cases, recorded
from support.surface import broken_calls

KEYS = recorded("keys")
# With no objective, `tune` gave fragile gains. It now keeps to limits on Ms and noise; "iae" is as it was.
_CORRECTED = {"b72a686": {"tune: objective has another default"}}
# Two corrections change what some drives give. A reading outside `y_limits` drove the law, and the law and
# the guard did not count the time in which readings were missing. Here is each drive's first such sample.
_FIRST_BAD = {
    "simulate to a trip by a loose sensor": 130,
    "to a trip by a loose sensor": 130,
    "PinLoop tripping": 11,
}
# These are bad throughout, and each trip moves all that follows. guard.json has such loops one by one.
_ALL_BAD = {
    "Guard on limits",
    "Guard on a stall",
    "Guard on both, inside a law's limits",
    "Guard on a circle",
}


@pytest.mark.parametrize(
    ("new", "complaint"),
    [
        (["b KEYWORD_ONLY=1"], "a is gone"),
        (["a KEYWORD_ONLY", "b KEYWORD_ONLY=1"], "a has moved"),
        (["a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY=2"], "b has another default"),
        (["a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY=1", "c KEYWORD_ONLY"], "c is new, and required"),
    ],
)
def test_each_kind_of_break_is_noticed(new, complaint):
    assert list(broken_calls(["a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY=1"], new)) == [complaint]


@cases("names", "module", "old")
def test_a_released_module_imports_with_its_names_and_their_parameters(release, module, old):
    importlib.import_module(module)
    new = surface.offered(module, [name for name in old if "." not in name])
    assert not old.keys() - new.keys()
    broken = {f"{name}: {why}" for name in old if old[name] for why in broken_calls(old[name], new[name])}
    assert broken <= _CORRECTED.get(release, set())


@cases("flags", "command", "old")
def test_a_released_command_takes_its_flags(release, command, old):
    new = surface.flags(command)
    for name, flag in old.items():
        assert new[name]["words"] == flag["words"] or (flag["words"], new[name]["words"]) == (None, "?"), name
        assert not new[name]["choices"] or set(flag["choices"]) <= set(new[name]["choices"]), name
    # argparse calls a positional of any number of words required, though none will do.
    needed = [name for name, flag in new.items() if flag["required"] and flag["words"] != "*"]
    assert not [name for name in needed if not old.get(name, {}).get("required")]


@pytest.mark.slow
@pytest.mark.parametrize("line", dict.fromkeys(line for lines in KEYS.values() for line in lines))
def test_a_released_command_prints_its_json_keys(line, tmp_path):
    if "virtual" in line:
        unix_command()
    status, keys = surface.json_keys(line, shutil.copytree(FILES, tmp_path / "files"))
    for release, lines in KEYS.items():  # One run serves them all.
        if line in lines:
            assert status == lines[line]["status"], release
            assert not set(lines[line]["keys"]) - set(keys), release


@cases("integers", "law", "old")
def test_a_law_gives_the_released_integers(release, law, old):
    for case in old["designs"]:
        assert surface.integers(law, case["keywords"], case["seed"]) == case["outputs"], case["keywords"]


@cases("integers", "law", "old")
def test_an_ordinary_hand_over_and_change_of_gains_give_the_released_integers(release, law, old):
    case = old["hand_over"]
    assert surface.hand_over(law, case["keywords"], case["new_keywords"]) == case["outputs"]


@cases("drives", "name", "case")
def test_what_is_driven_as_in_the_release_gives_its_integers(release, name, case, request):
    drive = getattr(drives, case["drive"])
    fixtures = map(request.getfixturevalue, case.get("fixtures", ()))
    new, old = drive(*fixtures, **case["given"]), case["gave"]
    if name in _ALL_BAD:
        assert {cause for _, cause in new} == {cause for _, cause in old}
    else:
        assert before_bad_readings(name, new) == before_bad_readings(name, old)


def before_bad_readings(name, gave):
    if name not in _FIRST_BAD:
        return gave
    return {
        key: value[: _FIRST_BAD[name]] if key in ("pin", "y", "u") else value for key, value in gave.items()
    }


@cases("guard", "name", "case")
def test_a_released_guard_trips_as_it_did_but_has_more_patience_with_an_actuator_at_rest(
    release, name, case, bench
):
    for new, old in zip(drives.guard_spells(bench, **case["given"]), case["gave"], strict=True):
        if old and new and old[1] == "y ran away:":
            assert (new[1], new[0] >= old[0]) == (old[1], True)
        else:
            assert new == old or old[1] == "y ran away:"


@cases("ramps", "name", "case")
def test_a_simulated_ramp_is_within_a_count_of_the_released_one(release, name, case):
    new, old = (
        before_bad_readings(name, each) for each in (drives.simulated(case["scenario"]), case["gave"])
    )
    assert new["r"] == pytest.approx(old["r"], abs=1)
    assert new["r"][-1] == old["r"][-1]
    assert new["u"] == pytest.approx(old["u"], abs=10)
    assert new["trip"] == old["trip"]


def test_a_loop_and_its_guard_have_their_released_attributes(bench):
    guard = Guard(y_limits=(5, 95), stall=(1, 60), patience=0.5)
    with bench.loop(law := PID(kp=1, dt=0.001, **drives.RANGES), guard=guard) as loop:
        assert (loop.law, loop.guard, loop.hard, loop.error, loop.about) == (law, guard, True, None, None)
        assert (guard.y_limits, guard.stall, guard.patience, guard.cause) == ((5, 95), (1, 60), 0.5, None)
        bench.y = None
        with pytest.raises(Tripped) as trip:
            loop.wait(1)
    assert trip.value is loop.error and isinstance(trip.value, RuntimeError)
