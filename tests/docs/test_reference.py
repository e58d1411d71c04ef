"""The reference is complete, agrees with the signatures, and is up to date."""

import ast
import dataclasses
import inspect
import re

import pytest

from manual.__main__ import REFERENCE, generated
from manual.commands import parser_of
from manual.docstrings import REQUIRED, describe
from manual.python import PAGES, members
from steadyloop_host.commands import COMMANDS

LINES = [line for _, lines in PAGES.values() for line in lines]


def faults_of(thing):
    found = describe(thing)
    if not found.text:
        yield "has no docstring"
    yield from (f"describes {name}, which it does not take" for name in found.unknown)
    for each in found.parameters:
        if not (each.meaning and each.unit):
            yield f"{each.name} lacks its meaning or its unit"
        elif not (each.name.startswith("*") or each.default):
            yield f"{each.name} lacks its default"
        elif each.default != REQUIRED and type(each.actual) in (bool, int, float, str) and each.actual != "":
            stated = re.match(r'"[^"]*"|[\w.]*', each.default)[0]
            if stated != repr(each.actual) and ast.literal_eval(stated) != each.actual:
                yield f"{each.name} defaults to {each.actual!r}, not {stated}"
    if found.signature is None and dataclasses.is_dataclass(thing):
        described = {each.name for each in found.attributes}
        public = (each.name for each in dataclasses.fields(thing) if not each.name.startswith("_"))
        yield from (f"{name} is not described" for name in public if name not in described)


@pytest.mark.parametrize("line", LINES)
def test_each_public_parameter_has_its_meaning_unit_and_default(line):
    things = [(name, thing) for name, thing in members(line) if callable(thing)]
    assert things
    assert not [f"{name}: {fault}" for name, thing in things for fault in faults_of(thing)]


def test_a_wrong_docstring_is_found(monkeypatch):
    from steadyloop_sim import robustness

    monkeypatch.setitem(robustness.__kwdefaults__, "runs", 100)
    assert list(faults_of(robustness)) == ["runs defaults to 100, not 200"]
    extra = inspect.Parameter("extra", inspect.Parameter.KEYWORD_ONLY)
    monkeypatch.setattr(robustness, "__signature__", inspect.Signature([extra]), raising=False)
    assert "extra lacks its meaning or its unit" in faults_of(robustness)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_option_has_its_help(name):
    parser = parser_of(name)
    assert all(action.help for action in parser._actions)
    assert name in parser.format_help()


def test_the_generated_pages_are_up_to_date():
    stale = [name for name, text in generated().items() if (REFERENCE / name).read_text("utf-8") != text]
    assert not stale, "run `python3 start.py docs`"
