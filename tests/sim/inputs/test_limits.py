"""Input beyond a stated limit is refused at once, and the work below it grows in step with the input."""

import sys

import pytest

from steadyloop_sim import InputError, load_scenario, scenario_template, simulate
from steadyloop_sim.scenario import file


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "x = {{ y = 1, {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a.\\"b"', " 'a' "])
def test_a_key_of_very_many_parts_is_refused_before_it_is_parsed(tmp_path, form, part):
    (path := tmp_path / "deep.toml").write_text("dt = 1\n" + form.format(".".join([part] * 30_000)))
    with pytest.raises(InputError, match="line 2 has a key of more than 20 dotted parts"):
        load_scenario(path)


def test_dots_in_a_comment_are_no_key(tmp_path):
    (path := tmp_path / "dots.toml").write_text(f"# {'a.' * 50}\n{scenario_template('pid')}")
    assert load_scenario(path).law == "pid"


def test_too_many_events_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(file, "MAX_EVENTS", 1)
    with pytest.raises(InputError, match="has 2 events, and the limit is 1"):
        load_scenario("pid")


@pytest.mark.parametrize(
    "event",
    [
        lambda share: {"setpoint": share},
        lambda share: {"setpoint": share, "limits": (-1, 1 + share)},
        lambda share: {"plant": {"gain": 1 + share}},
    ],
    ids=["setpoints", "limits", "plants"],
)
def test_four_times_the_events_take_four_times_the_calls(event):
    def calls(count):
        events, made = [{"t": 0.1 * k, **event(k / count)} for k in range(count)], [0]
        scenario = load_scenario("pid").replace(dt=0.1, duration=0.1 * count, events=events, expect={})

        def tally(*_):
            made[0] += 1

        sys.setprofile(tally)
        try:
            scenario.check()
            simulate(scenario).summary()
        finally:
            sys.setprofile(None)
        return made[0]

    calls(2)
    assert calls(120) < 4.2 * calls(30)
