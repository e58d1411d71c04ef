"""MicroPython's raw REPL, over an open serial port.

repl = Repl(port)
repl.enter()                 # stops whatever the board is running, and leaves its outputs safe
repl.exec("print(6 * 7)")    # "42\\n"
"""

import ast
import contextlib
import random
import time
from collections.abc import Iterator
from typing import Any, Protocol

from steadyloop_host.errors import BoardError

__all__ = ["BoardTraceback", "Port", "Repl"]

_RAW = b"\x01"
_FRIENDLY = b"\x02"
_INTERRUPT = b"\x03"
_END = b"\x04"  # ends a program and each part of its output; on an empty line, a soft reset
_ASK_PASTE = b"\x05A\x01"
_MORE = b"\x01"  # in raw-paste mode: there is room for another window
_BANNER = b"raw REPL; CTRL-B to exit\r\n>"
_POLL = 0.05  # seconds that one read may block
_PLAIN_CHUNK = 256  # fits the smallest stdin ring, the ESP32's 260 bytes

# Ctrl-C ends a program but not its timers, and a soft reset halts a PWM wherever it stands. This must suit
# every release of the firmware, so it relies only on `_started` and `stop`.
_STOP_LOOPS = """\
def _stop(loops):
    import sys, time
    failure = None
    for loop in loops[:]:
        try:
            loop.stop()
        except Exception as error:
            failure = error
            loops.remove(loop)
    if sys.platform == "rp2":  # Clear ENABLE in the watchdog's CTRL, or it would bite after a soft reset.
        ctrl = 0x400D8000 if "RP2350" in sys.implementation._machine else 0x40058000
        __import__("machine").mem32[ctrl + 0x3000] = 1 << 30
    elif sys.platform == "esp32" and any(getattr(loop, "_feed", None) for loop in loops):
        __import__("machine").WDT(timeout=0x3FFFFFFF)  # It has no off; this is twelve days.
    time.sleep(0.15)  # A new duty acts when the PWM's period ends, and the longest is 0.14 s.
    if failure:
        raise failure
try:
    _stop(getattr(__import__("sys").modules["steadyloop.loop"], "_started", []))
finally:
    del _stop
"""


class Port(Protocol):
    """The part of `serial.Serial` used here."""

    timeout: Any

    @property
    def in_waiting(self) -> int: ...
    def read(self, size: int = 1, /) -> bytes: ...
    def write(self, data: bytes, /) -> int | None: ...


class BoardTraceback(BoardError):
    """A program raised on the board. `output` is what it had printed."""

    def __init__(self, traceback: str, output: str = "") -> None:
        super().__init__(f"the board raised:\n{traceback.rstrip()}")
        self.traceback = traceback
        self.output = output


class Repl:
    """Runs programs on a board. `timeout` is how many seconds the board may stay silent.

    With a `seed`, it sends the same bytes on every run. Give one only if no other host uses the port.
    """

    def __init__(self, port: Port, *, timeout: float = 30.0, seed: int | None = None) -> None:
        self.port = port
        self.timeout = timeout
        self._tokens = random.Random(seed)
        self._name = getattr(port, "name", None) or "the port"
        self._can_paste = True
        self._pause = 0.0  # between the chunks of a program that is not pasted

    def enter(self, *, patience: float = 10.0) -> None:
        """Interrupt the running program, stop every loop with its safe output, and wait at the raw prompt.

        Opening its port may reset an ESP32, which then hears nothing for a while, so ask again and again
        for `patience` seconds. The board's variables survive; see `soft_reset`.
        """
        deadline = time.monotonic() + patience
        heard = bytearray()
        wait = 0.25
        with self._polling():
            while True:
                self.port.write(b"\r" + _INTERRUPT + b"\r" + _RAW)
                if self._listen(heard, _BANNER, wait) and self._catch_up(heard, max(wait, patience / 3)):
                    break
                if time.monotonic() > deadline:
                    raise BoardError(self._no_prompt(heard, patience))
                wait = min(2 * wait, 1.0)
        self._stop_loops(heard)

    def exec(self, source: str, *, timeout: float | None = None) -> str:
        """Run `source` and return what it printed, with plain line ends. Raises `BoardTraceback`."""
        self.start(source)
        return self.finish(timeout=timeout)

    def eval(self, expression: str) -> Any:
        """The value of an expression whose `repr` is a literal."""
        return ast.literal_eval(self.exec(f"print(repr({expression}))"))

    def start(self, source: str) -> None:
        """Start `source` and return at once. The next byte on the port is the program's first."""
        program = source.encode() or b"\n"  # an empty one would ask for a soft reset
        with self._polling():
            if self._can_paste:
                self.port.write(_ASK_PASTE)
                answer = self._take(2)
                if answer == b"R\x01":
                    self._paste(program)
                    return
                self._can_paste = False
                # Only the virtual board declines, and it loses nothing. An old board takes the request's last
                # byte for Ctrl-A, and having no flow control, needs time to empty its ring.
                if answer != b"R\x00":
                    self._pause = 0.01
                    self._expect(_BANNER[2:])
            for at in range(0, len(program), _PLAIN_CHUNK):
                time.sleep(self._pause if at else 0)
                self.port.write(program[at : at + _PLAIN_CHUNK])
            self.port.write(_END)
            self._expect(b"OK")

    def finish(self, *, timeout: float | None = None) -> str:
        """Wait for the started program to end, and return the output that nobody has read."""
        heard = bytearray()
        with self._polling():
            while not (heard.endswith(_END + b">") and heard.count(_END) >= 2):
                heard += self._take(max(1, self.port.in_waiting), timeout)
        output, _, traceback = _text(heard[:-2]).rpartition(_END.decode())
        if traceback:
            raise BoardTraceback(traceback, output)
        return output

    def soft_reset(self) -> None:
        """Start the interpreter afresh. At the raw prompt this runs boot.py, but not main.py."""
        with self._polling():
            self.port.write(_END)
            self._expect(b"soft reboot\r\n")
            heard = bytearray()
            at_prompt = self._listen(heard, _BANNER, min(self.timeout, 5.0)) and self._catch_up(
                heard, self.timeout
            )
        if at_prompt:
            self._stop_loops(heard)  # which boot.py may have started
        else:
            self.enter(patience=self.timeout)  # It is still running.

    def leave(self) -> None:
        """Go back to the prompt that people type at."""
        with self._polling():
            self.port.write(b"\r" + _FRIENDLY)

    def _catch_up(self, heard: bytearray, wait: float) -> bool:
        """Read past the banners that earlier requests are still owed, up to the echo of a fresh token.

        After it the board says whether it may have loops.
        """
        token = self._tokens.randrange(100_000, 1_000_000)
        self.port.write(b"print(%d,'steadyloop.loop'in __import__('sys').modules)%b" % (token, _END))
        return self._listen(heard, b"%d" % token, wait) and self._listen(heard, _END + _END + b">", wait)

    def _stop_loops(self, heard: bytearray) -> None:
        """If `_catch_up` has heard that there may be some."""
        if b"True" not in heard[-12:]:
            return
        try:
            self.exec(_STOP_LOOPS)
        except BoardTraceback as error:
            raise BoardError(
                f"a loop has stopped, but its safe output could not be written:\n{error.traceback}"
                "Check the plant, then try again."
            ) from None

    def _paste(self, program: bytes) -> None:
        """Send a program in raw-paste mode, where the board says when it has room."""
        room = window = int.from_bytes(self._take(2), "little")
        while program:
            if room == 0:
                if self._take(1) != _MORE:  # a syntax error: the board has stopped reading
                    self.port.write(_END)
                    return
                room = window
            part, program = program[:room], program[room:]
            self.port.write(part)
            room -= len(part)
        self.port.write(_END)
        self._expect(_END)

    def _listen(self, heard: bytearray, ending: bytes, wait: float) -> bool:
        """Add to `heard` until it ends with `ending`, or `wait` seconds have passed."""
        deadline = time.monotonic() + wait
        while time.monotonic() < deadline:
            byte = self.port.read(1)
            heard += byte
            if byte and heard.endswith(ending):
                return True
        return False

    def _expect(self, ending: bytes) -> None:
        if not self._listen(bytearray(), ending, self.timeout):
            raise self._silent(self.timeout)

    def _take(self, count: int, timeout: float | None = None) -> bytes:
        timeout = self.timeout if timeout is None else timeout
        deadline = time.monotonic() + timeout
        data = self.port.read(count)
        while len(data) < count:
            if time.monotonic() > deadline:
                raise self._silent(timeout)
            data += self.port.read(count - len(data))
        return data

    @contextlib.contextmanager
    def _polling(self) -> Iterator[None]:
        """Borrow the port with a short time-out, and report its loss as the board's."""
        before = self.port.timeout
        try:
            self.port.timeout = _POLL
            yield
        except OSError as error:
            raise BoardError(
                f"lost the connection to the board on {self._name} ({error}). Check its cable."
            ) from error
        finally:
            with contextlib.suppress(OSError):
                self.port.timeout = before

    def _silent(self, seconds: float) -> BoardError:
        return BoardError(
            f"the board on {self._name} did not answer for {seconds:g} s. Reset it and try again."
        )

    def _no_prompt(self, heard: bytearray, seconds: float) -> str:
        problem = f"no MicroPython prompt on {self._name} within {seconds:g} s"
        if not heard:
            return (
                f"{problem}: it sent nothing. Check that this is the board's port and that MicroPython is "
                "installed on it (https://micropython.org/download), then reset it and try again."
            )
        return (
            f"{problem}; the last it sent was {bytes(heard[-60:])!r}. Either it is not running MicroPython, "
            "or its program ignores Ctrl-C: reset it and try again at once."
        )


def _text(data: bytearray) -> str:
    return data.decode(errors="replace").replace("\r\n", "\n")
