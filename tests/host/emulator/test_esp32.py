"""The `esp32-emu` board, as a user's commands meet it."""

import itertools
import os
import stat
from pathlib import Path

import numpy as np
import psutil
import pytest

import steadyloop
from steadyloop_host import boards, open_board
from steadyloop_host.cli import main
from steadyloop_host.emulator import esp32_image, qemu
from steadyloop_host.flash import flash
from steadyloop_host.flash.check import check_laws
from steadyloop_sim import Scenario, simulate
from support import esp32
from support.projects import run_pytest

LAWS = [row[0] for row in steadyloop.LAWS]
RUN = ["run", "motor", "--board", "esp32-emu"]
# A plant, dt, y_range, u_range, a setpoint, and a first-order model there: its gain and time constant.
# RTD-A and 2-DOF need a stable model, so the reactor is near its cold point, and the motor's output is speed.
PLANTS = {
    "tank": ({"type": "conical-tank", "level": 20.0}, 2.0, (0, 100), (0, 100), 30.0, 2.55, 288.0),
    "reactor": ({"type": "cstr", "x0": [0.144, 0.886]}, 0.05, (0, 6), (-5, 5), 1.0, 0.7, 2.3),
    "motor": ({"type": "dc-motor", "output": "speed"}, 0.02, (-1, 3), (-24, 24), 1.0, 0.98, 0.88),
}


def loop_of(plant_name, law):
    plant, dt, y_range, u_range, setpoint, gain, tau = PLANTS[plant_name]
    kp, ki = 4 / gain, 8 / gain / tau
    gains = {
        "npid": {"a1": kp, "a2": 1.0, "b": ki, "c1": 0.0, "c2": 0.0, "scale": setpoint},
        "rtda": {"gain": gain, "tau": tau, "delay": 0.0}
        | {"theta_r": 0.5, "theta_t": 0.9, "theta_d": 0.1, "theta_a": 0.1},
        "two-dof": {"gain": gain, "taus": [tau], "delay": 0.0, "weight": 0.9}
        | {"tracking": [kp, ki, 0.0], "rejection": [kp, 2 * ki, 0.0]},
    }[law]
    controller = {"law": law, **gains, "y_range": y_range, "u_range": u_range}
    events = [{"t": 0.0, "setpoint": setpoint}]
    return Scenario(dt=dt, duration=400 * dt, plant=plant, controller=controller, events=events)


def image_of(chip_id, *, whole=True):
    """The headers of an image, with no program in it."""
    start = 0x1000 if chip_id == 0 else 0
    data = bytearray(0x10020)
    data[start], data[start + 12] = 0xE9, chip_id
    if whole:
        data[0x8000:0x8002], data[0x10000] = b"\xaa\x50", 0xE9
    return bytes(data[start:])


@pytest.fixture
def bare(monkeypatch, tmp_path):
    """A computer with neither QEMU nor an image."""
    monkeypatch.delenv(qemu.VARIABLE, raising=False)
    monkeypatch.delenv(esp32_image.VARIABLE, raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    return tmp_path / "image.bin"


def test_without_an_image_or_qemu_it_says_where_to_get_them(bare, capsys):
    assert main(RUN) == 3
    assert "micropython.org/download/ESP32_GENERIC" in capsys.readouterr().err
    for chip_id, program in ((0, "qemu-system-xtensa"), (5, "qemu-system-riscv32")):
        bare.write_bytes(image_of(chip_id))
        assert main([*RUN, "--image", str(bare)]) == 3
        said = capsys.readouterr().err
        assert program in said and "github.com/espressif/qemu/releases" in said


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (None, "cannot read"),
        (b"", "not an image for an ESP32"),
        (b"UF2\n" * 128, "not an image for an ESP32"),
        (image_of(9), "another chip"),
        (image_of(0, whole=False), "not a whole image"),
    ],
    ids=["absent", "empty", "a Pico's", "an S3's", "the program alone"],
)
def test_a_wrong_image_is_named_with_its_fault(bare, capsys, data, cause):
    if data is not None:
        bare.write_bytes(data)
    assert main([*RUN, "--image", str(bare)]) == 2
    said = capsys.readouterr().err
    assert cause in said and bare.name in said


@pytest.mark.skipif(os.name != "posix", reason="uses a shell script")
def test_a_qemu_that_is_not_espressifs_is_refused(bare, capsys):
    bare.write_bytes(image_of(0))
    program = bare.with_name("qemu-system-xtensa")
    program.write_text("#!/bin/sh\necho lx60 sim")
    program.chmod(stat.S_IRWXU)
    assert main([*RUN, "--image", str(bare)]) == 3
    assert "has no esp32 machine" in capsys.readouterr().err


@pytest.fixture
def image(monkeypatch):
    monkeypatch.setenv(esp32_image.VARIABLE, str(found := esp32.quickest()))
    return found


@pytest.fixture
def board(image, served):
    with boards.start("esp32-emu") as (_, port):
        yield served(port)


@pytest.mark.slow
def test_each_plant_gives_the_in_process_trace_under_each_law():
    with open_board("esp32-emu", image=esp32.quickest()) as board:
        for plant, law in itertools.product(PLANTS, ("npid", "rtda", "two-dof")):
            run, known = board.run(loop_of(plant, law)), simulate(loop_of(plant, law))
            assert np.array_equal(run.u, known.u) and np.array_equal(run.y, known.y), (plant, law)
            assert run.y[-1] == pytest.approx(run.r[-1], rel=0.02), (plant, law)


@pytest.mark.slow
def test_bench_says_that_its_times_are_not_a_chips(board, capsys):
    assert main(["bench", "pid", "--board", board.port]) == 0  # through a port, as after `serve`
    assert "not a chip's times" in " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
def test_a_users_tests_run_on_it(image, tmp_path):
    (tmp_path / "test_it.py").write_text("def test_it(hil):\n print(hil.check('pid').board['runtime'])")
    done = run_pytest(tmp_path, "--board=esp32-emu")
    assert done.returncode == 0 and "ESP32" in done.stdout, done.stdout


@pytest.mark.slow
def test_flash_from_an_empty_board_interrupted_and_repeated(board):
    def interrupt(done, total, note):
        if note == "laws/base.mpy":
            raise KeyboardInterrupt

    board.remove_firmware()
    with pytest.raises(KeyboardInterrupt):
        flash(board.port, progress=interrupt)
    notes = []
    done = flash(board.port, progress=lambda done, total, note: notes.append(note))
    assert (done.form, done.kernels, done.checked) == ("mpy", "viper", LAWS)
    assert "generated/pid.mpy" in done.copied and "generated/pid.mpy" not in notes
    assert any("PWM at 50 %" in each for each in done.warnings) == (done.micropython < "1.26")
    assert flash(board.port).copied == []


@pytest.mark.slow
def test_mip_installs_firmware_that_passes_the_check(board, tmp_path):
    board.remove_firmware()
    board.mpremote("mip", "install", (Path(__file__).parents[3] / "package.json").as_posix(), cwd=tmp_path)
    with board.repl() as repl:
        assert check_laws(repl, native=False) == LAWS


@pytest.mark.slow
def test_qemu_has_no_network_and_ends_with_the_board(image, monkeypatch, tmp_path):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with boards.start("esp32-emu"):
        (emulator,) = [each for each in psutil.Process().children(recursive=True) if "qemu" in each.name()]
        assert " -nic none " in " ".join(emulator.cmdline())
    assert not emulator.is_running() and list(tmp_path.iterdir()) == []
