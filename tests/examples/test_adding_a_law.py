"""A law is added to a copy of the source tree as the manual says, and each command takes it."""

import http.client
import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from steadyloop import LAWS
from steadyloop_host import boards
from support import scenarios
from support.micropython import pico_image, unix_command

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/internals/architecture.md").read_text(encoding="utf-8")
SECTION = PAGE.partition("## Adding a law")[2].partition("\n## ")[0]
SMALL_SEARCH = "--population 10 --generations 5"


class Tree:
    def __init__(self, folder):
        self.folder = folder
        path = os.pathsep.join(str(folder / name) for name in ("firmware", "sim", "host"))
        self._options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": path}, "text": True}

    @contextmanager
    def serving(self, line, *more):
        """The address that a command prints, while it runs."""
        command = [sys.executable, "-m", "steadyloop_host", *line.split(), *map(str, more)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, **self._options) as process:
            try:
                yield process.stdout.readline().strip()
            finally:
                process.terminate()

    def python(self, *words):
        done = subprocess.run([sys.executable, *words], capture_output=True, timeout=900, **self._options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def command(self, line, *more):
        return json.loads(self.python("-m", "steadyloop_host", *line.split(), *map(str, more), "--json"))


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    """Each block of the page goes to the last path that is named before it."""
    tree = Tree(tmp_path_factory.mktemp("tree"))
    for name in ("firmware", "sim", "host", "boards"):
        shutil.copytree(ROOT / name, tree.folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "package.json", tree.folder)
    for before, language, block in re.findall(r"(.*?)```(\w+)\n(.*?)```", SECTION, re.DOTALL):
        if language == "sh":
            tree.python(*block.split()[1:])
            continue
        path = tree.folder / re.findall(r"`(\w+/[\w/]+\.py)`", before)[-1]
        if language == "python":
            assert not path.exists()
            path.write_text(block)
        else:
            last = re.search(f"(?m)^{LAWS[-1][0]} .*\n", path.read_text())[0]
            path.write_text(path.read_text().replace(last, last + block))
    (tree.folder / "pid.toml").write_text(scenarios.TOML, encoding="utf-8")
    (tree.folder / "pi.toml").write_text(scenarios.TOML.replace('"pid"', '"pi"'), encoding="utf-8")
    return tree


def test_mip_would_install_it(tree):
    urls = json.loads((tree.folder / "package.json").read_text())["urls"]
    assert len([name for name, _ in urls if name.endswith("/pi.py")]) == 2


def test_it_runs_and_has_the_margins_of_a_pid_with_no_derivative(tree):
    ours, pid = (tree.command(f"run {law}.toml --board python --lockstep") for law in ("pi", "pid"))
    assert ours["iae"] == pytest.approx(pid["iae"], rel=1e-3)
    assert tree.command("margins pi.toml")["ms"] == tree.command("margins pid.toml")["ms"]


@pytest.mark.slow
@pytest.mark.parametrize("line", ["tune pi.toml", "tune pid.toml --law pi"])
def test_it_is_tuned_from_its_own_gains_and_from_none(tree, line):
    tree.command(f"{line} {SMALL_SEARCH} --out tuned.toml --force")
    assert 'law = "pi"' in (tree.folder / "tuned.toml").read_text(encoding="utf-8")
    assert 1.2 < tree.command("margins tuned.toml")["ms"] <= 1.6


def test_it_can_be_scheduled(tree):
    text = scenarios.TOML.replace('"pid"', '"schedule"\nbase = "pi"\npoints = [{at = 0.0}, {at = 2.0}]')
    (tree.folder / "schedule.toml").write_text(text, encoding="utf-8")
    assert tree.command("margins schedule.toml")["ms"] == tree.command("margins pi.toml")["ms"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "robust pi.toml --runs 5",
        "compare pi.toml pid.toml",
        "rules pi.toml --terms PI",
        "identify pi.toml --reduce",
        "autotune pi.toml --board python",
    ],
)
def test_each_command_that_reads_a_scenario_takes_it(tree, line):
    assert tree.command(line)


def test_the_live_page_names_it_and_offers_it(tree):
    with tree.serving("watch pi.toml --board python --no-browser") as address:
        page = http.client.HTTPConnection(urlsplit(address).netloc, timeout=300)
        page.request("POST", urlsplit(address).path + "frame", "{}")
        frame = json.load(page.getresponse())
        page.close()
    assert frame["labels"][frame["facts"]["law"]] == "PI" and "pi" in frame["laws"]


@pytest.mark.slow
def test_it_is_flashed_checked_and_timed_on_micropython(tree):
    unix_command()
    with boards.start("virtual") as (_, port):
        assert tree.command("flash --board", port)["checked"][-1] == "pi"
    assert tree.command("bench pi --out bench")["rows"][0]["name"] == "pi"


@pytest.mark.slow
def test_its_export_holds_the_setpoint_on_the_emulated_pico(tree):
    assert "law = PI(" in tree.command("export pi.toml")["source"]
    run = tree.command("run pi.toml --board pico-emu --pins --program main.py --image", pico_image())
    assert run["events"][0]["final_error"] < 0.01


@pytest.mark.slow
def test_a_step_test_is_recorded_from_a_rig_that_runs_it(tree):
    with tree.serving("serve --plant pi.toml --image", pico_image()) as port:
        assert tree.command("record --step 1 1.5 --out step.csv --board", port)["rows"]
    tree.command("identify step.csv --out found.toml")
    assert 'law = "pi"' in (tree.folder / "found.toml").read_text(encoding="utf-8")
