"""The examples of the manual's pages on laws and parts work as they are printed."""

import re
import tomllib
from pathlib import Path

import pytest

import steadyloop
from steadyloop import parts
from steadyloop_sim import Scenario, simulate
from support.pages import blocks, page

ROOT = Path(__file__).parents[2]
LAWS, PARTS, OVEN, EXAMPLE = (
    (ROOT / name).read_text(encoding="utf-8")
    for name in ("docs/topics/laws.md", "docs/topics/parts.md", "examples/oven.toml", "examples/parts_law.py")
)


@pytest.mark.parametrize("law", [row[0] for row in steadyloop.LAWS])
def test_each_laws_starting_values_hold_the_oven(law):
    tables = {table["controller"]["law"]: table for table in map(tomllib.loads, blocks(LAWS, "toml"))}
    # The page gives Korkmaz's law the settings of Lee's.
    tables["npid-korkmaz"] = {"controller": tables["npid"]["controller"] | {"law": "npid-korkmaz"}}
    table = tables[law]
    run = simulate(Scenario.from_dict(tomllib.loads(OVEN) | table))
    assert run.passed
    assert run.events[0].overshoot < 5


def test_the_snippets_run():
    names = {}
    exec("\n".join(blocks(LAWS, "python")), names)
    assert names["pid"].update(55, 20) == pytest.approx(4, abs=1e-3)


def test_the_page_on_parts_quotes_the_example_and_names_every_part():
    assert all(block in EXAMPLE for block in blocks(PARTS, "python"))
    assert not set(parts.__all__) - set(re.findall(r"\w+", PARTS + page("reference/law-parts.md")))
