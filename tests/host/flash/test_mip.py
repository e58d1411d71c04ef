"""package.json, by which `mpremote mip install` fetches the firmware alone."""

import json
from pathlib import Path

import pytest

import steadyloop
from steadyloop_host.compiler.mpy import firmware_sources
from steadyloop_host.flash import flash
from steadyloop_host.flash.check import check_laws
from steadyloop_sim.inliner.generate import board_modules, package_json

PACKAGE = Path(__file__).resolve().parents[3] / "package.json"


def test_it_is_up_to_date():
    assert PACKAGE.read_text() == package_json(), "run `python -m steadyloop_sim.inliner`"


def test_it_lists_every_firmware_module_and_the_version():
    urls = [[f"steadyloop/{name}", f"firmware/steadyloop/{file}"] for name, file in board_modules().items()]
    assert json.loads(PACKAGE.read_text()) == {"version": steadyloop.__version__, "urls": urls}


@pytest.mark.slow
def test_mip_installs_working_firmware_from_a_local_path_and_flash_takes_it_over(blank, tmp_path):
    blank.mpremote("mip", "install", PACKAGE.as_posix(), cwd=tmp_path)
    folders = {name for name in blank.names() if "." not in name}
    inner = {f"{folder}/{name}" for folder in folders for name in blank.names(f"/lib/steadyloop/{folder}")}
    assert blank.names() - folders | inner == set(firmware_sources())
    with blank.repl() as repl:
        assert len(check_laws(repl, native=False)) == len(steadyloop.LAWS)
    assert flash(blank.port, source=True).copied == []
