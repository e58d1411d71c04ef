"""The `pico-emu` board's process: a Pico behind a port.

python -m steadyloop_host.emulator.server IMAGE [terminal|socket]
"""

import time
from collections.abc import Callable

from steadyloop_host.boards.child import run_as_child
from steadyloop_host.emulator.lines import USUAL_KIND, open_line
from steadyloop_host.emulator.pico import Pico

_NAP = 1.0  # the longest wait for the host, in seconds
_RETRY = 0.01  # seconds until a full line is tried again


def serve(
    pico: Pico, kind: str = USUAL_KIND, *, slack: float = 0.0, tick: Callable[[], object] = int
) -> None:
    """Print a port of this kind, and serve the chip on it until this process's parent goes.

    The chip runs flat out while it works. While it sleeps its clock follows the wall's, once it has made up
    as much as `slack` seconds that its work fell behind. `tick` is called at every turn.
    """
    line = open_line(kind)
    ahead = time.monotonic() - pico.seconds  # of the chip's clock, the wall's
    while True:
        tick()
        asleep = min(pico.asleep_for, _RETRY if line.unsent else _NAP)
        ahead = max(ahead, time.monotonic() - pico.seconds - slack)
        received = line.receive(max(pico.seconds + asleep + ahead - time.monotonic(), 0) if asleep else 0)
        if (passed := min(asleep, time.monotonic() - ahead - pico.seconds)) > 0:
            pico.advance(passed)
        pico.serial.write(received)
        if not pico.asleep_for:
            pico.advance()
        line.send(pico.serial.read(pico.serial.in_waiting))


def _main(image: str, kind: str = USUAL_KIND) -> None:
    pico = Pico(image)
    pico.repl.leave()
    pico.run(0.01)
    pico.serial.reset_input_buffer()
    serve(pico, kind)


if __name__ == "__main__":
    run_as_child(_main)
