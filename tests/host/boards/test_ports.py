"""Finding a port, and the remedy for each way in which that fails. The USB devices are made up."""

import errno
import json
import os
from types import SimpleNamespace

import pytest
import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from steadyloop_host.boards.ports import find_port, open_port
from steadyloop_host.cli import main
from steadyloop_host.errors import BoardError
from steadyloop_host.link.repl import Repl

PICO = ("/dev/made-up-ACM0", 0x2E8A, 0x0005, "Board in FS mode")
ESP32 = ("/dev/made-up-USB0", 0x10C4, 0xEA60, "CP2102 USB to UART")
PRINTER = ("/dev/made-up-ACM1", 0x2C99, 0x0002, "3D printer")
BUILT_IN = ("/dev/made-up-S0", None, None, "n/a")


@pytest.fixture(autouse=True)
def attached(monkeypatch):
    """The devices that pyserial will list: none, until a test adds some."""
    devices = []

    def comports():
        for device, vid, pid, description in devices:
            info = ListPortInfo(device, skip_link_detection=True)
            info.vid, info.pid, info.description = vid, pid, description
            yield info

    monkeypatch.setattr(list_ports, "comports", comports)
    return devices


@pytest.fixture
def terminal():
    """A serial port with nothing behind it."""
    if os.name != "posix":
        pytest.skip("needs a pseudo-terminal")
    near, far = os.openpty()
    with open(near, "rb") as near_end, open(far, "rb"):
        yield SimpleNamespace(port=os.ttyname(far), unplug=near_end.close)


def refusal(capsys, *words, status=3):
    assert main(["flash", *words]) == status
    return capsys.readouterr().err


def test_the_one_known_board_is_found_among_other_devices(attached):
    attached += [BUILT_IN, PRINTER, PICO]
    assert find_port("auto") == PICO[0]


def test_with_no_board_the_cable_and_the_virtual_board_are_suggested(attached, capsys):
    attached += [BUILT_IN]
    said = refusal(capsys)
    assert "no board" in said and "cable" in said and "--board virtual" in said


def test_several_boards_are_listed_and_none_is_picked(attached, capsys):
    attached += [PICO, ESP32]
    said = refusal(capsys)
    assert PICO[0] in said and ESP32[0] in said and "--board" in said


def test_an_unknown_device_is_never_picked(attached, capsys):
    attached += [PRINTER]
    said = refusal(capsys)
    assert "3D printer" in said and f"--board {PRINTER[0]}" in said


def test_a_busy_port_says_what_to_close(terminal, capsys):
    with open_port(terminal.port):
        said = refusal(capsys, "--board", terminal.port)
    assert "busy" in said and "Thonny" in said


@pytest.mark.parametrize(
    ("error", "remedy"),
    [
        (serial.SerialException(errno.EACCES, "could not open port"), "usermod -aG dialout"),
        (
            serial.SerialException("could not open port 'COM3': PermissionError(13, 'Access is denied.')"),
            "busy",
        ),
    ],
    ids=["POSIX", "Windows"],
)
def test_a_port_that_is_denied_gets_its_systems_remedy(monkeypatch, capsys, error, remedy):
    def deny(*_, **__):  # File modes would not stop root, which CI runs as.
        raise error

    monkeypatch.setattr(serial, "serial_for_url", deny)
    assert remedy in refusal(capsys, "--board", PICO[0])


@pytest.mark.parametrize(
    ("name", "hint"),
    [("pico_emu", "--board pico-emu?"), ("esp32", "--board auto"), ("/dev/made-up-ACM7", PICO[0])],
)
def test_a_port_that_is_not_there_gets_the_nearest_thing(attached, capsys, name, hint):
    attached += [PICO]
    assert hint in refusal(capsys, "--board", name)


def test_a_file_is_not_taken_for_a_port_and_is_left_alone(tmp_path, capsys):
    path = tmp_path / "main.py"
    path.write_text("mine")
    assert str(path) in refusal(capsys, "--board", str(path))
    assert path.read_text() == "mine"


def test_an_unknown_url_scheme_is_bad_input(capsys):
    assert "socket://" in refusal(capsys, "--board", "nonsense://here", status=2)


def test_a_silent_port_suggests_installing_micropython(terminal):
    with open_port(terminal.port) as port, pytest.raises(BoardError, match=r"sent nothing.*MicroPython"):
        Repl(port).enter(patience=0.1)


def test_an_unplugged_port_is_the_boards_failure(terminal):
    with open_port(terminal.port) as port, pytest.raises(BoardError, match="lost the connection"):
        terminal.unplug()
        Repl(port).enter()


def test_boards_lists_what_is_attached_and_then_what_needs_no_hardware(attached, capsys):
    attached += [BUILT_IN, PICO, PRINTER]
    assert main(["boards", "--json"]) == 0
    listed = {row["board"]: row for row in json.loads(capsys.readouterr().out)}
    assert list(listed) == [PICO[0], PRINTER[0], "virtual", "python", "pico-emu", "esp32-emu"]
    assert listed[PICO[0]]["profiles"] == ["pico", "pico2"]
    assert main(["boards"]) == 0
    table = capsys.readouterr().out
    assert "2e8a:0005" in table and "Raspberry Pi Pico" in table and "not a known board" in table
