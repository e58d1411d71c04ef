"""The port behind which an emulator serves its chip: a pseudo-terminal, or on Windows a loopback socket."""

import contextlib
import os
import select
import socket
from typing import Any

USUAL_KIND = "terminal" if os.name == "posix" else "socket"
_CHUNK = 4096
_BACKLOG = 65_536  # output kept for a host that is not reading; beyond it, as on a board, output is lost


class Line:
    port: str
    unsent = b""

    def receive(self, wait: float, *others: Any) -> bytes:
        """What the host sends within `wait` seconds. Input on one of `others` ends the wait too."""
        source = self._source()
        return self._read() if source in select.select([source, *others], [], [], wait)[0] else b""

    def send(self, data: bytes) -> None:
        """Never waits. What there is no room for stays in `unsent`, for the next call."""
        self.unsent = (self.unsent + data)[-_BACKLOG:]
        if self.unsent:
            with contextlib.suppress(BlockingIOError):
                self.unsent = self.unsent[self._write(self.unsent) :]

    def _source(self) -> Any:
        raise NotImplementedError

    def _read(self) -> bytes:
        raise NotImplementedError

    def _write(self, data: bytes) -> int:
        raise NotImplementedError


def open_line(kind: str) -> Line:
    """Make a "terminal" or a "socket", and print its port."""
    line = _Terminal() if kind == "terminal" else _Socket()
    print(line.port, flush=True)
    return line


class _Terminal(Line):
    def __init__(self) -> None:
        import tty

        # The far end stays open here too, so that hosts may come and go.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.port = os.ttyname(self._far)

    def _source(self) -> int:
        return self._near

    def _read(self) -> bytes:
        with contextlib.suppress(BlockingIOError):
            return os.read(self._near, _CHUNK)
        return b""

    def _write(self, data: bytes) -> int:
        return os.write(self._near, data)


class _Socket(Line):
    """Serves one host at a time."""

    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._host: socket.socket | None = None
        self.port = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def _source(self) -> socket.socket:
        return self._host or self._listener

    def _read(self) -> bytes:
        if self._host is None:
            self._host = self._listener.accept()[0]
            self._host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._host.setblocking(False)
            return b""
        with contextlib.suppress(ConnectionError):
            if data := self._host.recv(_CHUNK):
                return data
        self._host.close()
        self._host = None
        return b""

    def _write(self, data: bytes) -> int:
        with contextlib.suppress(ConnectionError):
            if self._host:
                return self._host.send(data)
        return len(data)
