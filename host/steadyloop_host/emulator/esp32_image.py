"""The emulated ESP32's flash memory: the user's MicroPython image, and a file system with the firmware."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from steadyloop_host.emulator.image import Missing
from steadyloop_host.errors import BoardError
from steadyloop_sim.inputs.errors import InputError

VARIABLE = "STEADYLOOP_ESP32_IMAGE"
# After the partition table, in bytes that no board uses. It tells the emulator from a chip, behind any port.
MARK_AT, MARK = 0x8FF0, b"steadyloop QEMU\n"

_FLASH_SIZE = 4 << 20
_BLOCK = 4096
_CHIPS = {0: ("esp32", 0x1000), 5: ("esp32c3", 0)}  # by a header's chip id: QEMU's name, and where it goes
_HEADER, _CHIP_ID = b"\xe9", slice(12, 14)
_TABLE_AT, _TABLE = 0x8000, b"\xaa\x50"
_APPLICATION_AT = 0x10000
_REMEDY = (
    "Get the .bin file from https://micropython.org/download/ESP32_GENERIC/ "
    f"(or ESP32_GENERIC_C3), and name it with --image or {VARIABLE}."
)

BOOT = """\
# QEMU takes long over each read of the flash, however short. So read it in whole blocks.
def _remount():
    import os, flashbdev
    files = os.VfsLfs2(flashbdev.bdev, readsize=1024)
    os.umount("/")
    os.mount(files, "/")
_remount()
del _remount
"""


class Image(NamedTuple):
    path: Path
    chip: str  # as QEMU names it
    flash: bytes  # with no file system yet


def find_image(image: str | os.PathLike[str] | None = None) -> Image:
    """`image`, else what $STEADYLOOP_ESP32_IMAGE names. Nothing is downloaded."""
    for source, named in (("--image", image), (VARIABLE, os.environ.get(VARIABLE))):
        if named:
            try:
                return _read(Path(named).expanduser())
            except InputError as error:
                raise InputError(f"{source}: {error}.\n{_REMEDY}") from None
    raise Missing(f"the emulated ESP32 needs a MicroPython image.\n{_REMEDY}")


def _read(path: Path) -> Image:
    try:
        with path.open("rb") as file:
            data = file.read(_FLASH_SIZE)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not data.startswith(_HEADER):
        raise InputError(f"{path} is not an image for an ESP32")
    chip, at = _CHIPS.get(int.from_bytes(data[_CHIP_ID], "little"), (None, 0))
    if chip is None:
        raise InputError(f"{path} is for another chip than the ESP32 and the ESP32-C3, which are emulated")
    flash = bytearray((b"\xff" * at + data).ljust(_FLASH_SIZE, b"\xff")[:_FLASH_SIZE])
    if not (flash.startswith(_TABLE, _TABLE_AT) and flash.startswith(_HEADER, _APPLICATION_AT)):
        raise InputError(f"{path} is not a whole image, with a boot loader, a partition table and a program")
    flash[MARK_AT : MARK_AT + len(MARK)] = MARK
    return Image(path, chip, bytes(flash))


def with_files(flash: bytes, start: int, size: int, files: Mapping[str, bytes]) -> bytes:
    """`flash` with a new file system in these bytes. Through the port, the files would take minutes."""
    try:
        import littlefs
    except ImportError:
        raise BoardError("the emulated ESP32 needs `pip install littlefs-python`.") from None

    memory = littlefs.UserContext(size)
    system = littlefs.LittleFS(
        memory,
        block_size=_BLOCK,
        block_count=size // _BLOCK,
        read_size=32,
        prog_size=32,
        name_max=255,  # MicroPython's own limit
        disk_version=0x00020000,  # the oldest format, which every release reads
    )
    for path, data in files.items():
        system.makedirs(path.rpartition("/")[0], exist_ok=True)
        with system.open(path, "wb") as file:
            file.write(data)
    return flash[:start] + memory.buffer + flash[start + size :]
