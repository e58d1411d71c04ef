"""A loop on a rig, whose main.py calls `loop.serve()`. Attaching and leaving never interrupt it."""

import json
import secrets
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from steadyloop import to_counts
from steadyloop.link import frames as wire
from steadyloop.link import server as serving
from steadyloop.link.telemetry import LONGEST, RECORDS
from steadyloop_host.boards import KINDS
from steadyloop_host.boards.ports import WITHOUT_A_BOARD, open_port, usb_ports
from steadyloop_host.errors import BoardError
from steadyloop_host.link.channel import Channel
from steadyloop_host.link.frames import encode
from steadyloop_host.link.repl import Repl
from steadyloop_host.watch import samples
from steadyloop_host.watch.live import LiveLoop, Mode, State
from steadyloop_host.watch.reports import Reader, Report, Timeline, facts_of
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.plants.base import Floats

__all__ = ["ServedLoop", "attach"]

PATIENCE = 12.0  # seconds of silence after which the board counts as gone
_EMULATOR_PATIENCE = 90.0  # for what takes the emulator long: starting main.py, and building a law
_RETRY = 1.0  # seconds
_PAUSE = (0.04, 1.0)  # seconds between reports, least and most
_ASK = bytes([serving.ASK])
_WINDOW = 16  # frames on their way at once: they fit the smallest stdin ring, the ESP32's 260 bytes
_FULL = RECORDS - 10
_STAND_IN = (
    "For a stand-in rig, run `steadyloop serve --board pico-emu --plant SCENARIO` "
    "and give the port that it prints."
)
_REQUESTS = {
    "automatic": serving.AUTOMATIC,
    "manual": serving.HOLD,
    "stopped": serving.STOP,
    "testing": serving.TEST,
}


@contextmanager
def attach(board: str = "auto", *, patience: float | None = None) -> Iterator["ServedLoop"]:
    """Join the loop that is running on "auto", a port or a pyserial URL. It runs on after the block."""
    if board in KINDS:
        raise InputError(f"--board {board} starts a new board, which runs no loop. {_STAND_IN}")
    try:
        opened = open_port(board)
    except BoardError as error:
        cause, simulated, _ = str(error).partition(WITHOUT_A_BOARD)
        raise BoardError(cause + _STAND_IN * bool(simulated)) from None
    with opened as port:
        real = any(usb.port == port.name for usb in usb_ports())
        loop = ServedLoop(Channel(port), patience or (PATIENCE if real else _EMULATOR_PATIENCE))
        try:
            yield loop
        finally:
            with suppress(BoardError):
                loop.restore()


def restart(board: str) -> None:
    """Run main.py again on a board whose program has ended. One that is still running is left alone."""
    with open_port(board, timeout=3 * _RETRY) as port:
        port.write(b"\r")
        if not port.read_until(b">>> ").endswith(b">>> "):
            raise BoardError(f"the board on {port.name} is not at its prompt; reset it by hand")
        repl = Repl(port)
        repl.enter()  # A loop may have outlived the program, and a reset would freeze its pin.
        repl.leave()
        port.read_until(b">>> ")
        port.write(b"\x04")
        port.read_until(b"reboot")


class ServedLoop(LiveLoop):
    """Made by `attach`. Its time starts there."""

    def __init__(self, channel: Channel, patience: float = PATIENCE) -> None:
        self.state = State()
        self._channel, self._slowest = channel, max(patience, PATIENCE)
        self._reader = Reader()
        self._timeline = Timeline()
        self._rows: list[Floats] = []
        self._failure: BoardError | None = None
        self._number = 0
        self._tested = False
        self._revision: int | None = None
        self._heard = self._due = channel.now()
        self._stride = 1
        self._full_reports = 0  # in a row; below 0, that many that had room

        hello = encode(serving.HELLO, 0, secrets.randbits(18)) + encode(serving.DESCRIBE, 0)
        while not (self._exchange(hello) and self._reader.description):
            silence = channel.now() - self._heard
            if 2 * _RETRY < silence < 4 * _RETRY:
                channel.write(b"\r")  # A prompt answers this, and `serve` ignores it.
            if silence > patience or self._reader.parser.text.endswith(b">>> "):
                raise BoardError(
                    f"no loop answers on {channel.name}. Its main.py must be running, and in loop.serve(), "
                    "as an exported file is. If the program has ended, reset the board."
                )
        self._reader.stranger, self._reader.parser.text = None, b""
        self._take_description()
        self.facts = self.facts.limited(*self._latest.limits)
        self._least_pause = max(self.facts.dt / 4, _PAUSE[0])

    def poll(self) -> Floats:
        wait = self._due - self._channel.now()
        if not self._rows:
            self._channel.sleep(min(max(wait, 0), _PAUSE[0]))
        if not self._rows and wait <= _PAUSE[0]:
            try:
                self._ask()
                self._keep_up()
            except BoardError:
                if not self._rows:  # Else they go first, and the next call raises.
                    raise
        rows, self._rows = np.concatenate([samples.empty(), *self._rows]), []
        return rows

    def restore(self) -> None:
        if self._tested:
            self._request(serving.RESTORE)
            self._tested = False

    def _aim(self, setpoint: float) -> None:
        self._request(serving.AIM, to_counts(setpoint, self.facts.y_range))

    def _set_mode(self, mode: Mode, u: float) -> None:
        self._tested |= mode == "testing"  # Another mode ends a test only if the board takes it.
        self._request(_REQUESTS[mode], to_counts(u, self.facts.u_range))

    def _change(self, table: dict[str, Any], keywords: dict[str, Any]) -> None:
        gains = {key: value for key, value in keywords.items() if key not in ("dt", "y_range", "u_range")}
        text = json.dumps([table["law"], gains], separators=(",", ":")).encode()
        if len(text) > serving.TEXT_MAX:
            raise InputError(f"these gains take {len(text):,} bytes, and a board takes {serving.TEXT_MAX:,}")
        words = struct.iter_unpack("<HH", text + b" " * (-len(text) % 4))
        frames = [encode(serving.TEXT, place, *word) for place, word in enumerate(words)]
        for start in range(0, len(frames), _WINDOW):
            while not self._ask(b"".join(frames[start : start + _WINDOW])):
                pass
        self._request(serving.CHANGE, len(text), self._slowest)

    def _request(self, op: int, a: int = 0, patience: float = PATIENCE) -> None:
        """Repeat it until a report shows that the board has acted, which it does once."""
        self._number = (self._number + 1) & wire.NUMBER_MASK
        frame = encode(op, self._number, a)
        while not ((report := self._ask(frame, patience)) and report.acknowledged == self._number):
            pass
        while self._revision != report.revision:
            report = self._ask(encode(serving.DESCRIBE, 0)) or report
        if report.flags & serving.REFUSED:
            cause = op == serving.CHANGE and (self._reader.description or {}).get("refusal")
            raise InputError(f"the board refused: {cause or 'the value is outside its limits'}")

    def _keep_up(self) -> None:
        """Follow gains that the program has changed, and thin the samples as much as the link needs."""
        if self._latest.revision != self._revision:
            self._ask(encode(serving.DESCRIBE, 0))
        if self._full_reports >= 3:
            self._thin(self._stride * 4)
        elif self._full_reports <= -200:
            self._thin(self._stride // 4)

    def _thin(self, stride: int) -> None:
        stride, self._full_reports = min(max(stride, 1), LONGEST), 0
        if stride != self._stride:
            self._stride = stride
            self._request(serving.THIN, stride)

    def _ask(self, frames: bytes | bytearray = b"", patience: float = PATIENCE) -> Report | None:
        """Send frames, and take in the report that follows them. None if it is slow to come."""
        if self._failure:
            raise self._failure
        try:
            began = self._channel.now()
            reports = self._exchange(frames)
            self._take_description()
            for report in reports:
                self._take(report)
            self._check(reports, patience)
        except BoardError as error:
            self._failure = error
            raise
        # A board that is slow to answer is asked less often, unless it has much to say.
        now = self._channel.now()
        self._due = now + min(max(3 * (now - began), self._least_pause), _PAUSE[1])
        if reports and len(reports[-1].records) > RECORDS // 2:
            self._due = now
        return reports[-1] if reports else None

    def _exchange(self, frames: bytes | bytearray) -> list[Report]:
        channel = self._channel
        channel.write(frames + _ASK)
        deadline = channel.now() + _RETRY
        while (left := deadline - channel.now()) > 0:
            if reports := self._reader.feed(channel.read(left)):
                self._heard, self._latest = channel.now(), reports[-1]
                return reports
        return []

    def _take_description(self) -> None:
        description = self._reader.description
        if description and description.get("revision", -1) != self._revision:
            self.facts = facts_of(description, self._channel.name)
            self._revision = description["revision"]

    def _take(self, report: Report) -> None:
        state, flags = self.state, report.flags
        if len(rows := self._timeline.rows(report, self.facts)):
            self._rows.append(rows)
            state.follow(rows)
        state.mode = (
            "testing" if flags & serving.TESTING
            else "stopped" if flags & (serving.STOPPED | serving.ENDED)
            else "manual" if flags & serving.MANUAL
            else "automatic"
        )  # fmt: skip
        self.facts = self.facts.limited(*report.limits)
        state.step_us, state.overruns = report.step_us, report.overruns
        state.lost, state.thinning = self._timeline.lost, self._timeline.thinning
        full = len(report.records) >= _FULL
        self._full_reports = max(self._full_reports, 0) + 1 if full else min(self._full_reports, 0) - 1

    def _check(self, reports: list[Report], patience: float) -> None:
        where, reader = f"the board on {self._channel.name}", self._reader
        if reports and reports[-1].flags & serving.ENDED:
            self.state.u, self.state.ended = self.facts.safe, True
            kind, _, cause = str((reader.description or {}).get("ended", "")).partition(": ")
            if kind == "Tripped":
                self.state.tripped = cause
                raise BoardError(f"the guard tripped: {cause}. It set the safe output.")
            raise BoardError(f"the loop stopped{kind and f' on {kind}: {cause}'}. It set the safe output.")
        if reports:
            reader.parser.text = b""
        elif reader.stranger:
            raise BoardError(f"{where} did not hear this computer for {serving.LEASE} s, and ended any test.")
        elif reader.stranger is not None:
            raise BoardError(f"{where} has been reset.")
        elif b">>> " in reader.parser.text:
            said = reader.parser.text.decode().rpartition("MicroPython v")[0].strip().splitlines()
            raise BoardError(f"the program of {where} has ended" + (f": {said[-1][-200:]}" if said else "."))
        elif self._channel.now() - self._heard > patience:
            raise BoardError(f"{where} has not answered for {patience:g} s. Check its cable and its power.")
