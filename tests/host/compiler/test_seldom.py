"""A module whose `@seldom` functions have moved out works as the whole one did."""

import importlib
import sys
import traceback

import pytest

from steadyloop_host.compiler import seldom

NAMES = ("whole", "whole_seldom", "freed")
SOURCE = b'''"""A module.

Its docstring has room for an import.
"""
from freed import KERNEL, only_to_set_up
from steadyloop.unloading import seldom

class Thing:
    @seldom
    def __init__(self, size):
        self.kernel, self.size = KERNEL, only_to_set_up(size)

    def is_bound(self):
        return self.kernel is KERNEL
'''


@pytest.fixture
def whole(tmp_path, monkeypatch):
    files = (*seldom.split(SOURCE, "whole"), b"KERNEL = object()\nonly_to_set_up = int")
    for name, source in zip(NAMES, files, strict=True):
        (tmp_path / f"{name}.py").write_bytes(source)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("whole")
    for name in NAMES:
        sys.modules.pop(name, None)


def test_a_first_call_waits_for_no_file(whole, tmp_path):
    (tmp_path / "whole_seldom.py").unlink()
    assert whole.Thing("3").size == 3


def test_both_halves_use_the_same_kernel_after_a_board_has_freed_its_module(whole):
    del sys.modules["whole_seldom"], sys.modules["freed"]
    thing = whole.Thing(size="3")
    assert thing.size == 3 and thing.is_bound()


def test_the_half_that_stays_holds_nothing_that_only_the_other_needs(whole):
    assert not hasattr(whole, "only_to_set_up")


def test_a_traceback_has_the_line_of_the_source(whole):
    with pytest.raises(ValueError) as raised:
        whole.Thing("three")
    line = traceback.extract_tb(raised.tb)[-1].lineno
    assert b"only_to_set_up(size)" in SOURCE.split(b"\n")[line - 1]
