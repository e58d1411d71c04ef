"""A stand-in for a rig: the emulated Pico behind a port, running a main.py with a plant on its pins.

python -m steadyloop_host.watch.stand_in IMAGE SCENARIO [PROGRAM [DEVICES [SCENARIO ...]]]
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from steadyloop_host.boards import EMULATED
from steadyloop_host.boards.child import child_port, run_as_child
from steadyloop_host.emulator import find_image, server
from steadyloop_host.errors import BoardError
from steadyloop_host.pins.emulated import WiredPlant, boot, check_wiring, neighbours_of
from steadyloop_host.pins.export import export
from steadyloop_host.pins.project import read_devices, read_program
from steadyloop_host.pins.rig import check_devices
from steadyloop_host.pins.wiring import Wiring, on_board
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.scenario.file import load_scenario

_SLACK = 0.5  # seconds
_STARTUP = 10.0  # emulated seconds that a program may take to reach its first sample


@contextmanager
def start(
    scenario: StrPath,
    program: StrPath | None = None,
    image: StrPath | None = None,
    devices: StrPath | None = None,
    beside: Sequence[StrPath] = (),
) -> Iterator[tuple[str, str]]:
    """Yield the kind and the port of the rig, whose clock follows the wall's if the emulator can keep up."""
    loaded = on_board(load_scenario(scenario), "pico")  # Bad input is refused here, and not in the child.
    read_program(program) if program else export(loaded, guard=False)
    check_wiring(Wiring.of(loaded))
    check_devices(Wiring.of(loaded), read_devices(devices))
    neighbours_of(loaded, beside, bool(program))
    files = [str(name or "") for name in (find_image(image), scenario, program, devices, *beside)]
    with child_port(__name__, *files) as port:
        yield EMULATED, port


def _main(image: str, scenario: str, program: str = "", devices: str = "", *beside: str) -> None:
    main, models = Path(program) if program else None, read_devices(devices or None)
    plant = boot(load_scenario(scenario), main, Wiring(), image, endless=True, devices=models, beside=beside)
    _await_first_sample(plant)
    server.serve(plant.pico, slack=_SLACK, tick=plant.catch_up)


def _await_first_sample(plant: WiredPlant) -> None:
    pico, said = plant.pico, b""
    while not plant.k:
        pico.advance(plant.scenario.dt)
        plant.catch_up()
        said += pico.serial.read(pico.serial.in_waiting)
        if said.endswith(b">>> ") or pico.seconds > _STARTUP + 2 * plant.scenario.dt:
            words = said.decode(errors="replace").rpartition("MicroPython v")[0].strip()[-2000:]
            raise BoardError(
                "main.py ended or hung before its first sample" + (f":\n{words}" if words else ".")
            )


if __name__ == "__main__":
    run_as_child(_main)
