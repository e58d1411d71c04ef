"""Bytes to and from a pyserial port, with a time-out that may change at every read."""

import os
import select
import socket
import time
from typing import Any

import serial
from serial.urlhandler import protocol_socket

from steadyloop.link.protocol import SIZE
from steadyloop_host.errors import BoardError

__all__ = ["Channel"]

_POLL, _WRITE = 0.001, 0.05  # seconds


class Channel:
    """Also the link's clock, so that a test can put a channel with a time of its own in its place."""

    now = staticmethod(time.perf_counter)

    def __init__(self, port: Any) -> None:
        self.name: str = port.name
        self._port = port
        is_socket = type(port) is protocol_socket.Serial
        if is_socket:
            # Else a frame that follows an unanswered one waits up to 40 ms for TCP's acknowledgement.
            connection = socket.socket(fileno=port.fileno())
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.detach()
        # Setting pyserial's time-out configures the port anew, which takes longer than a step. So wait on
        # the descriptor where there is one, and elsewhere poll with a time-out that stays put.
        direct = os.name == "posix" and (is_socket or type(port) is serial.Serial)
        self._descriptors = [port.fileno()] if direct else []
        if not direct:
            port.timeout = _POLL
            if getattr(port, "write_timeout", None):  # A write that times out is only a lost frame.
                port.write_timeout = _WRITE

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def read(self, timeout: float) -> bytes:
        """What has arrived, or arrives within about `timeout` seconds. It may return nothing sooner."""
        try:
            if not self._descriptors:
                waiting = self._port.in_waiting
                return self._port.read(max(waiting, SIZE)) if waiting or timeout > 0 else b""
            if not select.select(self._descriptors, (), (), timeout)[0]:
                return b""
            data = os.read(self._descriptors[0], 4096)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise self._lost(error.strerror or str(error)) from error
        if not data:
            raise self._lost("the port closed")
        return data

    def write(self, data: bytes | bytearray) -> None:
        """Send what there is room for. A board that has stopped reading must not block the host."""
        try:
            if self._descriptors:
                os.write(self._descriptors[0], data)
            else:
                self._port.write(data)
        except (BlockingIOError, serial.SerialTimeoutException):
            pass  # The same as a frame lost on the way.
        except OSError as error:
            raise self._lost(error.strerror or str(error)) from error

    def _lost(self, cause: str) -> BoardError:
        return BoardError(
            f"lost the connection to the board on {self.name} ({cause}): it was unplugged, or it reset. "
            "Check its cable and its power."
        )
