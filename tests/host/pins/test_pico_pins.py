"""What is peculiar to the Picos' pins."""

import pytest

from steadyloop import to_counts
from steadyloop_host.pins.export import write_program
from steadyloop_host.pins.wiring import wired
from steadyloop_sim import load_scenario
from support import scenarios


@pytest.mark.parametrize("board", ["pico", "pico2"])
@pytest.mark.parametrize(("job", "gpio"), [("pwm", 22), ("pwm", 23), ("pwm", 24), ("pwm", 25), ("adc", 29)])
def test_a_pin_that_the_board_uses_is_accepted_with_a_warning(board, job, gpio):
    program = write_program(wired(scenarios.loop(), board=board, **{job: gpio}), guard=False)
    assert f"Pin({gpio})" in program.source
    assert any(f"GPIO {gpio} is not on the header" in each for each in program.cautions) == (gpio > 22)


def test_the_fast_example_holds_no_setpoint_on_a_wide_code_of_the_rp2040s_adc():
    scenario = load_scenario("current")
    codes = [to_counts(e.setpoint, scenario.y_range) >> 4 for e in scenario.events if e.setpoint is not None]
    assert min(abs(code - wide) for code in codes for wide in (512, 1536, 2560, 3584)) > 16
