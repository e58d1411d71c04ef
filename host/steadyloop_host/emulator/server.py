"""The `pico-emu` board's process: a Pico behind a pseudo-terminal, or on Windows a loopback socket.

python -m steadyloop_host.emulator.server IMAGE [terminal|socket]
"""

import contextlib
import os
import select
import socket
import time
from collections.abc import Callable

from steadyloop_host.boards.child import run_as_child
from steadyloop_host.emulator.pico import Pico

_USUAL_KIND = "terminal" if os.name == "posix" else "socket"
_CHUNK = 4096
_BACKLOG = 65_536  # output kept for a host that is not reading; beyond it, as on a Pico, output is lost
_NAP = 1.0  # the longest wait for the host, in seconds
_RETRY = 0.01  # seconds until a full line is tried again


class _Terminal:
    def __init__(self) -> None:
        import tty

        # The far end stays open here too, so that hosts may come and go.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.port = os.ttyname(self._far)

    def receive(self, wait: float) -> bytes:
        with contextlib.suppress(BlockingIOError):
            if select.select([self._near], [], [], wait)[0]:
                return os.read(self._near, _CHUNK)
        return b""

    def send(self, data: bytes) -> int:
        try:
            return os.write(self._near, data)
        except BlockingIOError:
            return 0


class _Socket:
    """Serves one host at a time."""

    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._host: socket.socket | None = None
        self.port = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def receive(self, wait: float) -> bytes:
        if not select.select([self._host or self._listener], [], [], wait)[0]:
            return b""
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

    def send(self, data: bytes) -> int:
        try:
            return self._host.send(data) if self._host else len(data)
        except BlockingIOError:
            return 0
        except ConnectionError:
            return len(data)


def serve(
    pico: Pico, kind: str = _USUAL_KIND, *, slack: float = 0.0, tick: Callable[[], object] = int
) -> None:
    """Print a port of this kind, and serve the chip on it until this process's parent goes.

    The chip runs flat out while it works. While it sleeps its clock follows the wall's, once it has made up
    as much as `slack` seconds that its work fell behind. `tick` is called at every turn.
    """
    line = _Terminal() if kind == "terminal" else _Socket()
    print(line.port, flush=True)
    unsent = b""
    ahead = time.monotonic() - pico.seconds  # of the chip's clock, the wall's
    while True:
        tick()
        asleep = min(pico.asleep_for, _RETRY if unsent else _NAP)
        ahead = max(ahead, time.monotonic() - pico.seconds - slack)
        received = line.receive(max(pico.seconds + asleep + ahead - time.monotonic(), 0) if asleep else 0)
        if (passed := min(asleep, time.monotonic() - ahead - pico.seconds)) > 0:
            pico.advance(passed)
        pico.serial.write(received)
        if not pico.asleep_for:
            pico.advance()
        unsent = (unsent + pico.serial.read(pico.serial.in_waiting))[-_BACKLOG:]
        if unsent:
            unsent = unsent[line.send(unsent) :]


def _main(image: str, kind: str = _USUAL_KIND) -> None:
    pico = Pico(image)
    pico.repl.leave()
    pico.run(0.01)
    pico.serial.reset_input_buffer()
    serve(pico, kind)


if __name__ == "__main__":
    run_as_child(_main)
