"""Espressif's QEMU: finding it, and running a flash image on it with the chip's first UART as a port."""

import os
import select
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from subprocess import DEVNULL, Popen

from steadyloop_host.emulator.image import Missing
from steadyloop_host.errors import BoardError
from steadyloop_sim.inputs.errors import InputError

VARIABLE = "STEADYLOOP_ESP32_QEMU"
PROGRAMS = {"esp32": "qemu-system-xtensa", "esp32c3": "qemu-system-riscv32"}  # by QEMU's name for the chip

_REMEDY = (
    "Get it from https://github.com/espressif/qemu/releases, or with ESP-IDF's "
    "`idf_tools.py install qemu-xtensa qemu-riscv32`.\n"
    f"Then add its bin folder to PATH, or name the program with {VARIABLE}."
)
# The clock moves 8 ns for each instruction, and with the wall's while the chip sleeps. On the wall's clock
# alone, a busy computer would make the chip miss samples, and set off its watchdogs.
_OPTIONS = ("-nodefaults", "-display", "none", "-nic", "none", "-icount", "3")
_POLL = 0.1  # seconds


def find_qemu(chip: str) -> Path:
    """The program for this chip: by $STEADYLOOP_ESP32_QEMU, else the first on PATH that is Espressif's."""
    name = PROGRAMS[chip]
    if named := os.environ.get(VARIABLE):
        path = Path(named).expanduser()
        # The variable may name the folder, or the program for another chip.
        places = [path / name, path / "bin" / name] if path.is_dir() else [path, path.with_name(name)]
    else:
        places = [Path(folder, name) for folder in os.get_exec_path()]
    programs = [Path(found) for place in places if (found := shutil.which(place.absolute()))]
    for program in programs:
        if _emulates(program, chip):
            return program
    fault = f"{programs[0]} has no {chip} machine" if programs else f"there is no {name}"
    if named:
        raise InputError(f"{VARIABLE} is {named}, and {fault}{'' if programs else ' there'}. {_REMEDY}")
    raise Missing(f"the emulated ESP32 needs Espressif's build of QEMU, and on PATH {fault}.\n{_REMEDY}")


def _emulates(program: Path, chip: str) -> bool:
    try:
        done = subprocess.run([program, "-machine", "help"], stdin=DEVNULL, capture_output=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return False
    if done.returncode and done.stderr:  # such as a library that is not installed
        raise BoardError(f"{program} does not start:\n{done.stderr.decode(errors='replace').strip()}")
    return chip.encode() in done.stdout.split()


class Uart:
    """The chip's serial port, with pyserial's `read`, `write`, `in_waiting` and `timeout`."""

    name = "the emulated ESP32"

    def __init__(self, connection: socket.socket) -> None:
        self.timeout: float | None = None
        self._connection = connection
        self._unread = bytearray()

    def fileno(self) -> int:
        return self._connection.fileno()

    @property
    def in_waiting(self) -> int:
        self._receive(0)
        return len(self._unread)

    def read(self, size: int = 1) -> bytes:
        start = time.monotonic()
        while len(self._unread) < size and (self.timeout is None or time.monotonic() - start < self.timeout):
            self._receive(min(self.timeout or _POLL, _POLL))
        data = bytes(self._unread[:size])
        del self._unread[:size]
        return data

    def write(self, data: bytes) -> int:
        self._connection.sendall(data)
        return len(data)

    def _receive(self, wait: float) -> None:
        if select.select([self._connection], [], [], wait)[0]:
            data = self._connection.recv(65_536)
            if not data:
                raise ConnectionError("QEMU has ended")
            self._unread += data


@contextmanager
def run_qemu(chip: str, flash: bytes) -> Iterator[Uart]:
    """Power the chip for the length of the block, with a copy of `flash` and no network."""
    program = find_qemu(chip)
    with (
        tempfile.TemporaryDirectory(prefix="steadyloop-board-") as folder,
        tempfile.TemporaryFile() as said,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        Path(folder, "flash.bin").write_bytes(flash)
        # A socket, since on Windows QEMU drops each carriage return from its standard input.
        uart = f"socket,id=uart,host=127.0.0.1,port={listener.getsockname()[1]},nodelay=on"
        command = [str(program), "-machine", chip, *_OPTIONS, "-chardev", uart, "-serial", "chardev:uart"]
        command += ["-drive", "file=flash.bin,if=mtd,format=raw"]
        with Popen(command, cwd=folder, stdin=DEVNULL, stdout=said, stderr=said) as qemu:
            try:
                while not select.select([listener], [], [], _POLL)[0]:
                    if qemu.poll() is not None:
                        said.seek(0)
                        raise BoardError(f"{program} ended:\n{said.read().decode(errors='replace').strip()}")
                with listener.accept()[0] as connection:
                    listener.close()
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    yield Uart(connection)
            finally:
                qemu.kill()
