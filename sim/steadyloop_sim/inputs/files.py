"""Users' files: read them however an editor saved them, and never overwrite one unasked."""

import codecs
import math
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from steadyloop_sim.inputs.errors import InputError

__all__ = ["check_output", "detect_encoding", "read_text", "write_text", "writing"]

StrPath = str | os.PathLike[str]

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(data: bytes) -> str:
    """Name the codec of a whole file: by its mark, else UTF-16 or UTF-8 if it fits, else Windows-1252."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text is zero.
    head = data[:4096]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_text(path: StrPath, *, max_bytes: int | None = None) -> str:
    """Return a file's text, without a byte-order mark and with every line ending in a plain newline."""
    try:
        with open(path, "rb") as file:
            data = file.read(-1 if max_bytes is None else max_bytes + 1)
    except (FileNotFoundError, ValueError):  # ValueError: no file can have that name
        raise InputError(f"{path}: no such file; check the path") from None
    except OSError as error:
        cause = "it is a folder" if os.path.isdir(path) else error.strerror
        raise InputError(f"{path}: cannot be read ({cause}); name a readable file") from None
    if max_bytes is not None and len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB; check the path")
    # A stray byte, most often in a comment or a unit, is no reason to refuse the file.
    text = data.decode(detect_encoding(data), errors="replace")
    if "\0" in text[:4096]:
        raise InputError(f"{path}: not a text file; save it as UTF-8 text")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def check_output(*paths: StrPath, force: bool = False) -> None:
    """Refuse files that exist, unless `force`, or that cannot be written. Call it before the long work."""
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise InputError("one file is named twice; give each output a name of its own")
    for path in map(Path, paths):
        if os.path.isdir(path):
            raise InputError(f"{path}: is a folder; name a file")
        if os.path.lexists(path) and not force:
            raise InputError(
                f"{path}: already exists; choose another name, or overwrite it with --force (force=True)"
            )
        folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
        if not folder.is_dir():
            raise InputError(f"{path}: {folder} is a file, not a folder; choose another place")
        if not os.access(path if os.path.exists(path) else folder, os.W_OK):
            raise InputError(f"{path}: no permission to write there; choose another place")


def write_text(path: StrPath, text: str, *, force: bool = False) -> Path:
    """Write UTF-8 text, making its folders. The file appears whole or not at all."""
    with writing(path, force=force) as file:
        file.write(text)
    return Path(path)


def write_bytes(path: StrPath, data: bytes, *, force: bool = False) -> Path:
    with writing(path, force=force) as file:
        file.buffer.write(data)
    return Path(path)


@contextmanager
def writing(path: StrPath, *, force: bool = False) -> Iterator[TextIO]:
    """Every file is written here: as a draft, which takes the file's place once it is whole on the disk."""
    check_output(path, force=force)
    in_place = is_device(path)
    target = Path(path if in_place else os.path.realpath(path))
    draft = target if in_place else draft_in(target.parent)
    try:
        with as_write_error(path):
            target.parent.mkdir(parents=True, exist_ok=True)
            with open(draft, "w", encoding="utf-8", errors="replace", newline="\n") as file:
                yield file
                if in_place:
                    return
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):  # There may be no earlier file, or no permissions on this disk.
                shutil.copymode(target, draft)
            os.replace(draft, target)
    finally:
        if not in_place:
            with suppress(OSError):
                draft.unlink()


def append_text(path: StrPath, text: str) -> None:
    """Add to a file that `writing` has made. If the disk fills, none of `text` stays."""
    with as_write_error(path), open(path, "r+b", buffering=0) as file:
        end, data = file.seek(0, os.SEEK_END), text.encode()
        try:
            while data:
                data = data[file.write(data) :]
        finally:
            if data:
                file.truncate(end)


def is_device(path: StrPath) -> bool:
    """One such as /dev/stdout must be written to, not replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def draft_in(folder: Path) -> Path:
    return folder / f".steadyloop-{os.getpid()}-{secrets.token_hex(4)}.part"


@contextmanager
def as_write_error(path: StrPath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another place") from error


def strict_json(value: Any) -> Any:
    """A copy fit for strict JSON: NumPy types become plain ones, NaN and infinity become None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
