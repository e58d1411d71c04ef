"""Find and open a board's serial port, and say what to do when that fails."""

import difflib
import errno
import os
import sys
from contextlib import suppress
from dataclasses import dataclass

import serial
import serial.tools.list_ports

from steadyloop_host.boards import KINDS
from steadyloop_host.boards.profiles import profiles
from steadyloop_host.errors import BoardError
from steadyloop_sim.inputs.errors import InputError

__all__ = ["UsbPort", "find_port", "open_port", "usb_ports"]

WITHOUT_A_BOARD = "Without a board,"  # begins the advice that ends a message
_BAUD = 115_200  # MicroPython's on a UART; over USB it means nothing
_STUCK = 5.0  # seconds that one write may take. On Windows not even Ctrl-C ends a write that has no limit.
_ESPRESSIF = "303a:"  # the chip's own USB, where no bridge drives the reset circuit


@dataclass(frozen=True)
class UsbPort:
    port: str
    usb_id: str
    description: str
    profiles: tuple[str, ...]  # those with this USB id; several boards share each bridge chip
    serial_number: str | None = None

    def __str__(self) -> str:
        return f"{self.port} ({self.description}, {self.usb_id})"


def usb_ports() -> list[UsbPort]:
    """The USB serial ports. None is opened."""
    found = []
    for info in sorted(serial.tools.list_ports.comports()):
        if info.vid is not None and info.pid is not None:
            usb_id = f"{info.vid:04x}:{info.pid:04x}"
            names = tuple(name for name, profile in profiles().items() if usb_id in profile.usb_ids)
            found.append(UsbPort(info.device, usb_id, info.description, names, info.serial_number))
    return found


def find_port(name: str = "auto") -> str:
    """`name` itself, or for "auto" the port of the one attached board."""
    if name != "auto":
        return name
    ports = usb_ports()
    boards = [port for port in ports if port.profiles]
    if len(boards) == 1:
        return boards[0].port
    if boards:
        raise BoardError(
            f"{len(boards)} boards are attached:{_listed(boards)}\nChoose one, as in --board {boards[0].port}"
        )
    if ports:
        # It may be a printer or a modem, so it is not for us to send it Ctrl-C on a guess.
        raise BoardError(
            f"no known board is attached. The USB serial ports are:{_listed(ports)}\n"
            f"If one of them runs MicroPython, name it, as in --board {ports[0].port}"
        )
    raise BoardError(
        "no board is attached. Plug one in with a cable that carries data, not only power. A Pico that shows "
        "up as a drive needs MicroPython first (https://micropython.org/download). "
        f"{WITHOUT_A_BOARD} try --board virtual or --board pico-emu."
    )


def open_port(name: str, *, timeout: float | None = 1.0) -> serial.Serial:
    """Open a port, a pyserial URL or "auto", for this process alone. Nothing is sent.

    An ESP32 is held in reset while RTS is up and DTR is down. So DTR rises first, and when the port closes
    RTS falls first. In between both are up, as a Pico needs DTR before it will talk.
    """
    name = find_port(name)
    try:
        port = serial.serial_for_url(name, _BAUD, timeout=timeout, exclusive=True, do_not_open=True)
        if not name.startswith("rfc2217:"):  # which has a limit of its own, and refuses any other
            port.write_timeout = _STUCK
        if _raises_lines_in_any_order(name):
            port.dtr = port.rts = False
        port.open()
        _lower_rts_before_closing(port)
        if not port.dtr:
            port.dtr = True
            port.rts = True
    except ValueError as error:
        raise InputError(f"{name!r} is not a port: {error}. A URL looks like socket://HOST:PORT.") from None
    except OSError as error:
        raise BoardError(_why_not(name, error)) from None
    return port


def _raises_lines_in_any_order(name: str) -> bool:
    """Windows leaves the order to a bridge's driver.

    POSIX raises both lines at once on opening, whatever we ask, and pyserial would then lower DTR first.
    """
    return sys.platform == "win32" and any(
        port.port.upper() == name.upper() and not port.usb_id.startswith(_ESPRESSIF) for port in usb_ports()
    )


def _lower_rts_before_closing(port: serial.Serial) -> None:
    """Left to itself, Windows lowers DTR first."""
    close = port.close

    def close_without_reset() -> None:
        with suppress(OSError):  # It is unplugged, or a pseudo-terminal, which has no such lines.
            port.rts = False
            port.dtr = False
        close()

    port.close = close_without_reset  # type: ignore[method-assign]


def _why_not(name: str, error: OSError) -> str:
    if "://" in name:
        return (
            f"cannot reach {name} ({error.__context__ or error}). Check the address, and that it is served."
        )
    # On Windows pyserial gives the cause only as text, and "access denied" there means busy.
    if error.errno in (errno.EBUSY, errno.EAGAIN) or "PermissionError(" in str(error):
        return (
            f"{name} is busy. Close the program that has it open (Thonny, mpremote, a serial monitor, "
            "another steadyloop) and try again."
        )
    if error.errno in (errno.EACCES, errno.EPERM):
        return f"no permission to open {name}. {_how_to_be_allowed(name)}"
    if error.errno == errno.ENOENT or "FileNotFoundError(" in str(error):
        return f"there is no port {name!r}. {_alternatives(name)}"
    return f"{name} does not work as a serial port ({error}). {_alternatives(name)}"


def _how_to_be_allowed(name: str) -> str:
    group = "dialout"
    if sys.platform != "win32":
        import grp

        try:
            if owner := os.stat(name).st_gid:  # nobody should be told to join root
                group = grp.getgrgid(owner).gr_name
        except (OSError, KeyError):
            pass
    return f"Join the group that owns it with `sudo usermod -aG {group} $USER`, then log out and in again."


def _alternatives(name: str) -> str:
    if name.lower() in profiles():
        return "That names a kind of board: give the board's port, or --board auto to look for it."
    if close := difflib.get_close_matches(name.lower(), [*KINDS, "auto"], n=1):
        return f"Did you mean --board {close[0]}?"
    if ports := usb_ports():
        return f"The USB serial ports are:{_listed(ports)}"
    return (
        f"No USB serial port is attached: check the cable. {WITHOUT_A_BOARD} choose from {', '.join(KINDS)}."
    )


def _listed(ports: list[UsbPort]) -> str:
    return "".join(f"\n  {port}" for port in ports)
