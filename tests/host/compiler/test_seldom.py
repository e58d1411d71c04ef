"""A module whose `@seldom` functions have moved out works as the whole one did."""

import sys
import traceback
import types

import pytest

from steadyloop_host.compiler import seldom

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
def load(monkeypatch):
    def load(name, source):
        monkeypatch.setitem(sys.modules, name, module := types.ModuleType(name))
        exec(compile(source, "whole.py", "exec"), vars(module))
        return module

    return load


@pytest.fixture
def whole(load):
    """Between its two halves, the module that both need is freed and loaded again, as on a board."""
    for name, half in zip(("whole", "whole_seldom"), seldom.split(SOURCE, "whole"), strict=True):
        load("freed", "KERNEL = object()\nonly_to_set_up = int")
        load(name, half)
    return sys.modules["whole"]


def test_both_halves_use_the_same_kernel(whole):
    thing = whole.Thing(size="3")
    assert thing.size == 3 and thing.is_bound()


def test_the_half_that_stays_holds_nothing_that_only_the_other_needs(whole):
    assert not hasattr(whole, "only_to_set_up")


def test_a_traceback_has_the_line_of_the_source(whole):
    with pytest.raises(ValueError) as raised:
        whole.Thing("three")
    line = traceback.extract_tb(raised.tb)[-1].lineno
    assert b"only_to_set_up(size)" in SOURCE.split(b"\n")[line - 1]
