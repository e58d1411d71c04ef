"""A controller that imports the user's other modules runs on a board as it does in process."""

import importlib
import sys

import numpy as np
import pytest

from steadyloop_host import BoardError, open_board
from steadyloop_sim import simulate
from support import esp32, scenarios
from support.micropython import pico_image

FILES = {
    "several_law.py": """
from several_lib.filters import *
import several_gains

class Law:
    def __init__(self):
        self.smooth = Smooth()

    def step(self, r, y):
        from several_lib import late
        return late.MIDDLE + several_gains.KP * (r - self.smooth.put(y))

def plot():
    import several_plots
""",
    "several_gains.py": "KP = 1",
    "several_plots.py": "import matplotlib_that_no_board_has",
    "several_lib/__init__.py": "",
    "several_lib/late.py": "MIDDLE = 32768",
    "several_lib/shift.py": "SHIFT = 1",
    "several_lib/filters.py": """
from .shift import SHIFT

class Smooth:
    y = 16384
    def put(self, y):
        self.y += (y - self.y) >> SHIFT
        return self.y
""",
}


def forget():
    for name in [name for name in sys.modules if name.startswith("several_")]:
        del sys.modules[name]


@pytest.fixture
def scenario(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    table = {"law": "python", "file": str(tmp_path / "several_law.py"), "class": "Law", **scenarios.RANGES}
    yield scenarios.loop(controller=table, duration=1)
    forget()


def test_from_a_scenario_and_as_an_object(any_board, scenario, tmp_path, monkeypatch):
    expected = simulate(scenario).u
    np.testing.assert_array_equal(any_board.run(scenario, lockstep=True).u, expected)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "several_law.py").write_text(FILES["several_law.py"].replace("import *", "import Smooth"))
    law = importlib.import_module("several_law").Law()
    np.testing.assert_array_equal(any_board.run(scenario, law, lockstep=True).u, expected)


def test_a_module_that_has_changed_is_sent_again_and_its_error_names_its_line(any_board, scenario, tmp_path):
    any_board.run(scenario, lockstep=True)
    (tmp_path / "several_gains.py").write_text("KP = 0\nimport only_on_a_desktop")
    with pytest.raises(BoardError, match=r'(?s)several_gains\.py", line 2.*only_on_a_desktop'):
        any_board.run(scenario, lockstep=True)
    (tmp_path / "several_gains.py").write_text("KP = 0")
    assert np.ptp(any_board.run(scenario, lockstep=True).u) == 0


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "image"), [("pico-emu", pico_image), ("esp32-emu", esp32.quickest)])
def test_on_an_emulated_chip_with_nothing_written_to_its_flash(scenario, kind, image):
    with open_board(kind, image=image()) as board:
        session = board.session(scenario, lockstep=True)
        session.step(scenario.steps)
        assert set(session.controller.evaluate("__import__('os').listdir('/')")) <= {"lib", "boot.py"}
        np.testing.assert_array_equal(session.result().u, simulate(scenario).u)
