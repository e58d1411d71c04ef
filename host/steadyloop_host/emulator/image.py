"""Find the MicroPython image for the emulated Pico, or download it once."""

import contextlib
import hashlib
import http.client
import os
import struct
import sys
import urllib.request
from pathlib import Path

from steadyloop_host.errors import BoardError
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import write_bytes

NAME = "RPI_PICO-20250415-v1.25.0.uf2"
URL = f"https://micropython.org/resources/firmware/{NAME}"
SHA256 = "e0c40eacf1afc550a6add74888c48bb981b28788a6d75a62a0e2444e997b9864"
VARIABLE = "STEADYLOOP_PICO_IMAGE"
FLASH_SIZE = 2 << 20

_FLASH_START = 0x10000000
_MOST_BYTES = 2 * FLASH_SIZE  # a UF2 block of 512 bytes carries 256
_UF2_BLOCK = struct.Struct("<8s6I476s4s")
_UF2_START, _UF2_END = b"UF2\nWQ]\x9e", b"0o\xb1\n"
_RP2040_FAMILY = 0xE48BFF56
_CHUNK = 16384
_SILENCE = 20.0  # seconds that the server may keep us waiting


class Missing(BoardError):
    """An emulator needs a file that is not on this machine."""


class ImageMissing(Missing):
    """There is no image on this machine, and none could be, or was to be, downloaded."""


def find_image(image: str | os.PathLike[str] | None = None, *, download: bool = True) -> Path:
    """The image's path: `image`, else $STEADYLOOP_PICO_IMAGE, else the cache, else a download into it.

    An image that the user names may be any build for the RP2040. The cached one must match its hash.
    """
    for source, named in (("--image", image), (VARIABLE, os.environ.get(VARIABLE))):
        if named:
            path = Path(named).expanduser()
            try:
                read_image(path)
            except InputError as error:
                raise InputError(f"{source}: {error}") from None
            return path
    path = cache_folder() / NAME
    with contextlib.suppress(OSError):
        if hashlib.sha256(path.read_bytes()).hexdigest() == SHA256:
            return path
    state = "in the cache is damaged" if os.path.exists(path) else "is not on this machine"
    if not download:
        raise _missing(state, path)
    try:
        write_bytes(path, _download(), force=True)
    except (OSError, InputError, http.client.HTTPException) as error:
        raise _missing(
            f"{state}, and the download failed ({getattr(error, 'reason', error)})", path
        ) from None
    return path


def read_image(path: Path) -> bytearray:
    """The Pico's flash memory as a UF2 file leaves it."""
    remedy = f"Name a MicroPython image for the Pico, such as {URL}"
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. {remedy}") from None
    if not data.startswith(_UF2_START):
        raise InputError(f"{path} is not a UF2 file. {remedy}")
    flash = bytearray(b"\xff") * FLASH_SIZE
    whole = len(data) - len(data) % _UF2_BLOCK.size
    complete = False
    for start, _, address, size, number, blocks, family, payload, end in _UF2_BLOCK.iter_unpack(data[:whole]):
        if (start, end) != (_UF2_START, _UF2_END):
            complete = False
            break
        at = address - _FLASH_START
        if family != _RP2040_FAMILY or size > len(payload) or not 0 <= at <= FLASH_SIZE - size:
            raise InputError(f"{path} is for another board than the Pico with its RP2040. {remedy}")
        flash[at : at + size] = payload[:size]
        complete = number + 1 == blocks
    if not complete:
        raise InputError(f"{path} is damaged or cut short. Download it again.")
    return flash


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "steadyloop"


def _download() -> bytes:
    from rich.console import Console
    from rich.progress import track

    print(f"Downloading {URL}, once.", file=sys.stderr)
    data = bytearray()
    with urllib.request.urlopen(URL, timeout=_SILENCE) as response:
        chunks = iter(lambda: response.read(_CHUNK), b"")
        total, console = response.length and response.length / _CHUNK, Console(stderr=True)
        for chunk in track(chunks, "MicroPython for the Pico", total, console=console, transient=True):
            data += chunk
            if len(data) > _MOST_BYTES:
                break
    if hashlib.sha256(data).hexdigest() != SHA256:
        raise OSError(f"the {len(data):,} bytes that came do not have the image's SHA-256")
    return bytes(data)


def _missing(state: str, path: Path) -> ImageMissing:
    return ImageMissing(
        f"the emulated Pico's MicroPython image {state}.\n"
        f"Get {URL}\nand save it as {path}\nor name your copy with --image or {VARIABLE}."
    )
