"""The boards within reach: those on USB, then those that need no hardware."""

from dataclasses import dataclass

from steadyloop_host.boards import EMULATED, ESP32, SERIAL
from steadyloop_host.boards.ports import UsbPort, usb_ports
from steadyloop_host.boards.profiles import profiles
from steadyloop_host.boards.virtual import interpreter
from steadyloop_host.emulator import esp32_image, qemu
from steadyloop_host.emulator.image import ImageMissing, find_image
from steadyloop_host.errors import BoardError
from steadyloop_sim.inputs.errors import InputError

__all__ = ["Listing", "list_boards"]


@dataclass(frozen=True)
class Listing:
    board: str  # what to give `--board` or `open_board`
    kind: str
    description: str
    usb_id: str | None = None
    profiles: tuple[str, ...] = ()  # those that the USB id allows


def list_boards() -> list[Listing]:
    """Every board that can be named here. Opens no port and downloads nothing."""
    unix = "MicroPython's Unix port" if interpreter() else "replaced by `python`: there is no Unix port here"
    return [
        *(Listing(port.port, SERIAL, _describe(port), port.usb_id, port.profiles) for port in usb_ports()),
        Listing("virtual", "virtual", unix),
        Listing("python", "python", "the firmware under CPython"),
        Listing(EMULATED, EMULATED, f"an emulated RP2040; {_image()}", profiles=("pico",)),
        Listing(ESP32, ESP32, f"an emulated ESP32 or ESP32-C3; {_qemu()}", profiles=("esp32", "esp32-c3")),
    ]


def _describe(port: UsbPort) -> str:
    titles = " or ".join(profiles()[name].title for name in port.profiles)
    return f"{port.description}: {f'may be {titles}' if titles else 'not a known board'}"


def _image() -> str:
    try:
        return f"image {find_image(download=False)}"
    except ImageMissing:
        return "its image will be downloaded on first use"
    except InputError as error:
        return str(error)


def _qemu() -> str:
    try:
        image = esp32_image.find_image()
        return f"image {image.path} on {qemu.find_qemu(image.chip)}"
    except (BoardError, InputError):
        return "it needs Espressif's QEMU and a MicroPython image: run it once to see how to get them"
