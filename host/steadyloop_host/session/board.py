"""A board, open and ready to run controllers.

with open_board("virtual") as board:
    run = board.run("cstr", lockstep=True)
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from steadyloop_host import boards
from steadyloop_host.boards.ports import open_port, usb_ports
from steadyloop_host.link.connect import connect, disconnect
from steadyloop_host.link.remote import RemoteController, evaluate
from steadyloop_host.link.requests import PATIENCE, Link
from steadyloop_host.session.loop import OnStep, Session
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.runs.result import Run
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.file import load_scenario

__all__ = ["Board", "open_board"]

_EMULATOR_PATIENCE = 3 * PATIENCE


@contextmanager
def open_board(name: str = "virtual", *, image: StrPath | None = None) -> Iterator["Board"]:
    """Open a board for a `with` block. Whatever it was running is stopped.

    Args:
        name (text): "virtual", "python", "pico-emu", "esp32-emu", "auto", a port or a pyserial URL. Default:
            "virtual".
        image (path): The MicroPython image for an emulator. Default: from the environment, or the cache.
    """
    with boards.start(str(name), image) as (kind, address), open_port(address) as port:
        board = Board(kind, port)
        try:
            yield board
        finally:
            board._close()


def is_emulated(kind: str, port: str | None, link: Link, runtime: str) -> bool:
    """Behind `steadyloop serve`, the flash memory tells: a Pico's has no serial number, and QEMU's a mark."""
    if kind in boards.EMULATORS:
        return True
    if any(usb.port == port for usb in usb_ports()):
        return False
    if "ESP32" in runtime:
        from steadyloop_host.emulator.esp32_image import MARK, MARK_AT  # It loads both emulators.

        read = f"__import__('esp').flash_read({MARK_AT}, mark)"
        return evaluate(link, f"(lambda mark: {read} or bytes(mark))(bytearray({len(MARK)}))") == MARK
    return "RP2040" in runtime and evaluate(link, "set(__import__('machine').unique_id())") == {0xFF}


class Board:
    """Made by `open_board`. An emulated Pico's deadlines are judged by its own clock.

    Attributes:
        kind (text): The name that opened it, or "serial".
        runtime (text): What it runs.
    """

    def __init__(self, kind: str, port: Any) -> None:
        self.kind = kind
        self.port: str = port.name
        self._port = port
        self._link, self.runtime = connect(
            port, patience=_EMULATOR_PATIENCE if kind in boards.EMULATORS else PATIENCE
        )
        self.emulated = is_emulated(kind, self.port, self._link, self.runtime)
        if self.emulated:
            self._link.patience = _EMULATOR_PATIENCE
            self.runtime += " (emulated)"

    def __repr__(self) -> str:
        return f"<Board {self.kind} on {self.port}: {self.runtime}>"

    def run(
        self,
        scenario: Scenario | StrPath,
        controller: Any = None,
        *,
        lockstep: bool = False,
        speed: float | None = None,
        on_step: OnStep | None = None,
    ) -> Run:
        """Run a scenario to its end, with the controller on the board, and return the `Run`.

        If the board fails, the `BoardError` has the trace so far as its `run`.

        Args:
            scenario (scenario): A `Scenario`, a file, or a built-in name.
            controller (law): An object with `step(r, y)`. The board gets a copy. Default: the scenario's.
            lockstep (flag): The plant waits for each reply, and there are no deadlines. An emulated ESP32
                always runs in lockstep. Default: False.
            speed (ratio): How much faster than real time to run. Default: the scenario's.
            on_step (function): Called after each sample. Default: none.
        """
        session = self.session(scenario, controller, lockstep=lockstep, speed=speed)
        session.step(session.scenario.steps, on_step=on_step)
        return session.result()

    def session(
        self,
        scenario: Scenario | StrPath,
        controller: Any = None,
        *,
        lockstep: bool | None = None,
        speed: float | None = None,
    ) -> Session:
        """Load a scenario, and return a `Session` to step. The other parameters are as in `run`.

        Args:
            lockstep (flag): The plant waits for each reply. Default: true, unless `speed` is given.
        """
        board = {"kind": self.kind, "runtime": self.runtime}
        if self.kind == boards.SERIAL:
            board["port"] = self.port
        lockstep = speed is None if lockstep is None else lockstep
        return Session(
            self._working_link(),
            board,
            load_scenario(scenario),
            controller,
            lockstep=lockstep,
            speed=speed,
            emulated=self.emulated,
        )

    def controller(self, law: Any) -> RemoteController:
        """Put a controller on the board, and return a `RemoteController` for a loop of your own.

        Args:
            law (law): A law, or any object with `step(r, y)`. The board gets a copy.
        """
        return RemoteController(self._working_link(), law)

    def _working_link(self) -> Link:
        if not self._port.is_open:
            raise InputError("the board has been closed; use it inside its `with` block")
        if self._link.failure:  # One failed run does not spoil the next.
            self._link.owner = None
            self._link, _ = connect(self._port, patience=self._link.patience)
        return self._link

    def _close(self) -> None:
        self._link.owner = None
        disconnect(self._link)
