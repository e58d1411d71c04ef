"""`steadyloop serve`, with stock mpremote as the tool."""

import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import steadyloop
from steadyloop_host.boards.child import child_port
from steadyloop_host.errors import BoardError
from support.micropython import pico_image, unix_command

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses pseudo-terminals and signals")


@pytest.fixture(params=["virtual", "pico-emu"])
def server(request):
    pico_image() if request.param == "pico-emu" else unix_command()
    command = [sys.executable, "-m", "steadyloop_host", "serve", "--board", request.param]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.port = process.stdout.readline().strip()
            process.node = os.open(process.port, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
            yield process
            os.close(process.node)
        finally:
            process.kill()


def hung_up(server):
    """Whether the board's process lets go of the port. Its name is no guide: another test may get it next."""
    deadline = time.monotonic() + 120
    while os.isatty(server.node) and time.monotonic() < deadline:
        time.sleep(0.05)
    return not os.isatty(server.node)


@pytest.mark.slow
def test_mpremote_runs_code_copies_files_and_soft_resets(server, served, tmp_path):
    board = served(server.port)
    assert steadyloop.__version__ in board.mpremote(
        "exec", "import steadyloop; print(steadyloop.__version__)"
    )

    data = bytes(range(256)) + random.Random(0).randbytes(100)
    (tmp_path / "sent").write_bytes(data)
    board.mpremote("fs", "cp", tmp_path / "sent", ":data.bin")

    board.mpremote("exec", "mark = 1")
    ask = ("exec", "print('mark' in globals())")
    assert board.mpremote("resume", *ask, "soft-reset", *ask).split() == ["True", "False"]

    board.mpremote("fs", "cp", ":data.bin", tmp_path / "back")
    assert (tmp_path / "back").read_bytes() == data

    server.send_signal(signal.SIGTERM)
    assert server.wait(120) == 0
    assert server.stdout.read() == ""
    assert hung_up(server)


@pytest.mark.slow
def test_the_board_does_not_outlive_a_killed_server(server):
    assert os.isatty(server.node)
    server.kill()
    assert hung_up(server)


@pytest.mark.slow
@pytest.mark.parametrize("server", ["pico-emu"], indirect=True)
def test_a_crashed_chip_ends_the_server_with_status_3(server, served):
    with pytest.raises(BoardError, match="lost the connection"):
        served(server.port).exec("@micropython.asm_thumb\ndef stop():\n data(2, 0xBE00)\nstop()")
    assert server.wait(120) == 3


@pytest.mark.slow
def test_the_emulator_also_serves_a_socket_as_on_windows(served):
    with child_port("steadyloop_host.emulator.server", str(pico_image()), "socket") as port:
        assert port.startswith("socket://127.0.0.1:")
        board = served(port)
        board.exec("kept = 42")
        assert board.mpremote("resume", "exec", "print(kept)").strip() == "42"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_an_idle_emulator_sleeps_while_its_clock_goes_on(served):
    command = [sys.executable, "-m", "steadyloop_host.emulator.server", str(pico_image()), "terminal"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def cpu_seconds():
            fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
            return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

        with served(process.stdout.readline().strip()).repl() as repl:
            repl.exec("import time; start = time.ticks_ms()")
            before = cpu_seconds()
            time.sleep(2)
            assert cpu_seconds() - before < 0.2
            assert repl.eval("time.ticks_diff(time.ticks_ms(), start)") > 100  # its work alone is under 10
