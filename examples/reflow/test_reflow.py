"""Run with `pytest examples/reflow`. The program runs on the emulated Pico, with an oven on its pins."""

from pathlib import Path

from steadyloop_host import GPIODevice
from steadyloop_sim import load_scenario

HERE = Path(__file__).parent


class Button(GPIODevice):
    """Pressed for one period, at each of these counts of periods."""

    def __init__(self, *presses):
        super().__init__(pin=15)
        self.presses, self.periods = presses, 0

    def update(self):
        self.drive(self.pin, self.periods not in self.presses)
        self.periods += 1


def test_a_press_runs_the_profile_to_its_peak_and_then_turns_the_heater_off(hil):
    run = hil.program(HERE, "reflow.toml", devices=[Button(4)])
    assert 230 < run.y.max() < 242
    assert 40 < (run.y > 217).sum() * 0.25 < 90  # seconds above the solder's melting point
    assert (run.u[-8:].max(), run.missed_deadlines) == (0, 0)


def test_a_broken_thermocouple_turns_the_heater_off_for_good(hil):
    scenario = load_scenario(HERE / "reflow.toml")
    events = [*scenario.events, {"t": 8, "fault": {"type": "open", "seconds": 3}}]
    run = hil.program(HERE, scenario.replace(duration=16, events=events), devices=[Button(4)], tripped_by=11)
    assert (run.u[run.t < 8].max(), run.u[run.t > 10].max()) == (100, 0)
