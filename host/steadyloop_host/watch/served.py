"""A loop on a rig, whose main.py calls `loop.serve()`. Attaching and leaving never interrupt it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from steadyloop.link import protocol as wire
from steadyloop_host.boards import KINDS
from steadyloop_host.boards.ports import WITHOUT_A_BOARD, UsbPort, open_port, usb_ports
from steadyloop_host.errors import BoardError, NoPort
from steadyloop_host.link.channel import Channel
from steadyloop_host.link.repl import Repl
from steadyloop_host.link.rig import RigLink
from steadyloop_host.watch.live import LiveLoop
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError

__all__ = ["ServedLoop", "attach"]

PATIENCE = 12.0  # seconds of silence after which the board counts as gone
_EMULATOR_PATIENCE = 90.0  # Starting main.py takes it long.
_PATIENCE_AGAIN = 3.0  # seconds for each later try at a rig, between which the operator may restart it
_PROMPT = 3.0  # seconds in which a prompt answers
_PAUSE = (0.04, 1.0)  # seconds between reports, least and most
_MANY = 60  # frames: half of the longest report
_STAND_IN = (
    "For a simulated rig, run `steadyloop serve --board pico-emu --plant SCENARIO` "
    "and give the port that it prints."
)


@contextmanager
def attach(
    board: str = "auto", *, patience: float | None = None, loop: str | None = None
) -> Iterator["ServedLoop"]:
    """Connect to the loop that a board is running, for a `with` block. Gives a `LiveLoop`.

    The loop continues after the block.

    Args:
        board (text): "auto", a port or a pyserial URL. Default: "auto".
        patience (s): The timeout for the board's reply. Default: 12, or 90 for an emulator.
        loop (text): The name of one of several loops. Default: the first that was served.
    """
    if board in KINDS:
        raise InputError(f"--board {board} starts a new board, which runs no loop. {_STAND_IN}")
    try:
        opened = open_port(board)
    except BoardError as error:
        cause, simulated, _ = str(error).partition(WITHOUT_A_BOARD)
        raise NoPort(cause + _STAND_IN * bool(simulated)) from None
    with opened as port:
        real = any(usb.port == port.name for usb in usb_ports())
        first = ServedLoop(Channel(port), patience or (PATIENCE if real else _EMULATOR_PATIENCE))
        try:
            yield first if loop is None else first.named(loop)
        finally:
            with suppress(BoardError):
                for each in list(first._all.values()):
                    each.restore()


class FollowedRig:
    """The board that was joined first, wherever it comes back. A reset may give it another port."""

    def __init__(self, board: str) -> None:
        self._board = board
        self._usb: UsbPort | None = None

    @contextmanager
    def open(self, again: bool) -> Iterator["ServedLoop"]:
        with attach(self._port(), patience=_PATIENCE_AGAIN if again else None) as loop:
            name = loop._link.channel.name
            self._usb = next((usb for usb in usb_ports() if usb.port == name and usb.serial_number), None)
            yield loop

    def restart(self) -> None:
        restart(self._port())

    def _port(self) -> str:
        """Another board may have taken the old port, and must not get this one's commands."""
        if not (known := self._usb):
            return self._board
        same = [
            usb.port
            for usb in usb_ports()
            if (usb.usb_id, usb.serial_number) == (known.usb_id, known.serial_number)
        ]
        if known.port in same:
            return known.port
        if len(same) == 1:  # Some bridge chips all have one number.
            return same[0]
        raise NoPort(f"the board that was on {known.port} is not attached")


def restart(board: str) -> None:
    """Run main.py again on a board whose program has ended. One that is still running is left alone."""
    with open_port(board, timeout=_PROMPT) as port:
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
    """Made by `attach`."""

    def __init__(
        self,
        channel: Channel,
        patience: float = PATIENCE,
        number: int = 0,
        *,
        beside: "ServedLoop | None" = None,
    ) -> None:
        if beside:
            link, board = beside._link, beside._board
        else:
            link = greeted = RigLink(channel, patience=patience)
            board = f"{greeted.greet()[1]} on {channel.name}"
            link.patience = PATIENCE
        super().__init__(link, board, number, beside=beside)
        self._due = channel.now()
        self._stride = 1
        self._full_reports = 0  # in a row; below 0, that many that had room

    def loops(self) -> list[LiveLoop]:
        for number in range(self._latest.loops):
            if number not in self._all:
                ServedLoop(self._link.channel, number=number, beside=self)
        return [self._all[number] for number in sorted(self._all)]

    def named(self, name: str) -> "ServedLoop":
        """The board's loop with that name."""
        names = {loop.facts.name: loop._number for loop in self.loops()}
        return self._all[names[checks.choice("loop", name, names)]]

    def _is_due(self) -> bool:
        return self._link.channel.now() >= self._due

    def _advance(self) -> None:
        channel = self._link.channel
        wait = self._due - channel.now()
        channel.sleep(min(max(wait, 0), _PAUSE[0]))
        if wait > _PAUSE[0]:
            return
        began, was_full = channel.now(), self._full_reports > 0
        self._command(wire.REPORT)
        # A board that is slow to answer is asked less often, unless it has much to say.
        now, full = channel.now(), self._latest.flags & wire.FULL
        pause = min(max(3 * (now - began), self.facts.dt / 4, _PAUSE[0]), _PAUSE[1])
        self._due = now + pause * (not full and len(self._latest.records) <= _MANY)
        # Thin the samples as much as the link needs.
        self._full_reports = max(self._full_reports, 0) + 1 if full else min(self._full_reports, 0) - 1
        if self._full_reports >= 3 or (was_full and self._latest.has_gap):
            self._thin(self._stride * 4)
        elif self._full_reports <= -200:
            self._thin(self._stride // 4)

    def _thin(self, stride: int) -> None:
        stride, self._full_reports = min(max(stride, 1), wire.LONGEST), 0
        if stride != self._stride:
            self._stride = stride
            self._command(wire.THIN, stride)
