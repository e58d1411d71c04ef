"""The `python` board: the firmware under CPython, in its own process, on a loopback socket.

Run as a program, this module imitates as much of MicroPython's raw REPL as the host uses, so that the host
cannot tell it from any other board. It serves one connection at a time.
"""

import _thread
import io
import queue
import signal
import socket
import sys
import threading
import traceback
from contextlib import AbstractContextManager, suppress
from typing import Any

from steadyloop_host.boards.child import child_port, run_as_child

__all__ = ["start"]

_RAW, _FRIENDLY, _INTERRUPT, _END = 1, 2, 3, 4
_ASK_PASTE = b"\x05A"
_RAW_BANNER = b"raw REPL; CTRL-B to exit\r\n>"


def start() -> AbstractContextManager[str]:
    return child_port("steadyloop_host.boards.python")


class _Console(io.RawIOBase):
    """The board's serial port. A thread receives, so that Ctrl-C gets in whatever the program is doing."""

    def __init__(self, server: socket.socket) -> None:
        self.running = False  # a program, which Ctrl-C interrupts
        self._server = server
        self._host: socket.socket | None = None
        self._arrivals: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._unread = b""
        self._stopped = threading.Event()
        signal.signal(signal.SIGINT, self._interrupted)
        threading.Thread(target=self._receive, daemon=True).start()

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        """Block until `buffer` is full, as a board does."""
        size = len(buffer)
        while len(self._unread) < size:
            self._unread += self._arrivals.get()
        buffer[:], self._unread = self._unread[:size], self._unread[size:]
        return size

    def write(self, data: Any) -> int:
        if self._host:
            with suppress(OSError):  # Nobody is listening: a board would not notice either.
                self._host.sendall(data)
        return len(data)

    def _receive(self) -> None:
        while True:
            host, _ = self._server.accept()
            host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._host = host
            with host, suppress(OSError):
                while data := host.recv(4096):
                    if self.running and _INTERRUPT in data:
                        self._interrupt()
                        data = data[data.rindex(_INTERRUPT) + 1 :]
                    self._arrivals.put(data)

    def _interrupt(self) -> None:
        self._stopped.clear()
        if sys.platform == "win32":
            _thread.interrupt_main()
        else:  # A real signal also ends a sleep.
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        self._arrivals.put(b"")  # On Windows only this wakes a program that is reading.
        self._stopped.wait(1.0)  # What follows Ctrl-C is for the prompt, not for the program.

    def _interrupted(self, *_: object) -> None:
        self._stopped.set()
        if self.running:
            raise KeyboardInterrupt


def _execute(console: _Console, program: bytes, variables: dict[str, Any]) -> None:
    problem = ""
    try:
        console.running = True
        try:
            exec(compile(program, "<stdin>", "exec"), variables)
        finally:
            console.running = False
    except (Exception, KeyboardInterrupt) as error:
        frames = error.__traceback__.tb_next if error.__traceback__ else None
        problem = "".join(traceback.format_exception(type(error), error, frames))
    console.write(b"\x04" + problem.encode() + b"\x04>")


def _repl(console: _Console) -> None:
    variables: dict[str, Any] = {"__name__": "__main__"}
    raw = False
    line = bytearray()
    key = bytearray(1)
    while console.readinto(key):
        if key[0] == _RAW:
            console.write(b"R\x00" if raw and line == _ASK_PASTE else _RAW_BANNER)
            raw = True
        elif key[0] == _FRIENDLY:
            raw = False
        elif key[0] == _END and raw:
            console.write(b"OK")
            try:
                if not line:
                    raise SystemExit
                _execute(console, bytes(line), variables)
            except SystemExit:
                variables = {"__name__": "__main__"}
                console.write(b"\r\nMPY: soft reboot\r\n" + _RAW_BANNER)
        elif key[0] != _INTERRUPT and raw:
            line += key
            continue
        line.clear()


def _serve() -> None:
    server = socket.create_server(("127.0.0.1", 0))
    console = _Console(server)
    print(f"socket://127.0.0.1:{server.getsockname()[1]}", flush=True)
    sys.stdin = sys.stdout = io.TextIOWrapper(console, "utf-8", write_through=True)  # type: ignore[type-var]
    _repl(console)


if __name__ == "__main__":
    run_as_child(_serve)
