"""The manual builds as a site with a search, and its links and limits are right."""

import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from steadyloop_host.pins import project
from steadyloop_sim.inputs import toml
from steadyloop_sim.logs import lines, workbook
from steadyloop_sim.plants import base, linear
from steadyloop_sim.scenario import file, model
from support.pages import DOCS, page

ROOT = DOCS.parent


def build(folder):
    command = [sys.executable, "-m", "zensical", "build", "--clean", "--strict"]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", errors="replace")


@pytest.mark.slow
def test_the_site_has_a_search_and_a_broken_link_fails_it(tmp_path):
    shutil.copytree(DOCS, tmp_path / "docs")
    shutil.copy(ROOT / "zensical.toml", tmp_path)
    done = build(tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    index = (tmp_path / "site" / "search.json").read_text("utf-8")
    assert all(term in index for term in ("FOPDT", "bumpless transfer", "feed-forward", "thermal runaway"))
    (tmp_path / "docs" / "install.md").write_text(page("install.md") + "[x](boards.md#absent)\n", "utf-8")
    assert build(tmp_path).returncode


def test_every_page_is_in_the_navigation_and_on_the_first_page():
    nav = tomllib.loads((ROOT / "zensical.toml").read_text("utf-8"))["project"]["nav"]
    pages = {path.relative_to(DOCS).as_posix() for path in DOCS.rglob("*.md")}
    assert set(re.findall(r"[\w/-]+\.md", str(nav))) == pages
    assert set(re.findall(r"\(([\w/-]+\.md)", page("index.md"))) == pages - {"index.md"}


@pytest.mark.parametrize("name", ["README.md", "examples/workflow/README.md"])
def test_the_links_outside_the_site_lead_somewhere(name):
    path = ROOT / name
    links = re.findall(r"\]\((?!https?:)([^)#]+)#?([^)]*)\)", path.read_text("utf-8"))
    assert links
    for target, anchor in links:
        assert (found := path.parent / target).exists(), target
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in found.read_text("utf-8").lower(), anchor


@pytest.mark.parametrize(
    ("row", "limit"),
    [
        ("A scenario file", f"{toml._MAX_BYTES // 10**6} MB"),
        ("A key in it", f"{toml._MAX_PARTS} dotted"),
        ("Its events", f"{file.MAX_EVENTS:,}"),
        ("A run", f"{model.MAX_STEPS:,} steps"),
        ("A dead time", f"{base.MAX_DELAY_STEPS:,} samples"),
        ("A linear plant", f"Order {linear.MAX_ORDER}"),
        ("A log", f"{lines.MAX_ROWS:,} rows and {lines.MAX_BYTES // 10**6} MB"),
        ("A workbook", f"{workbook._MAX_UNPACKED_BYTES // 10**6} MB unpacked, and {workbook._MAX_CELLS:,}"),
        ("`--program`", f"{project._LARGEST_MAIN // 1000} kB"),
    ],
)
def test_the_stated_limits_are_those_in_force(row, limit):
    assert re.search(rf"^\| {row}[^|]*\| {limit}", page("reference/limits.md"), re.MULTILINE)
