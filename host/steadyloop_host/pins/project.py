"""A user's program, as the files that go on a board; and the user's models of its parts."""

import os
from pathlib import Path
from typing import Any

from steadyloop_host.link.neighbours import module_source, neighbours
from steadyloop_sim.inputs import user_code
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import StrPath, read_text

__all__ = ["Files", "read_devices", "read_program"]

Files = dict[str, str | bytes]

_LARGEST_MAIN = 200_000  # bytes
_ROOM = 900_000  # of the Pico's 1.4 MB, beside the firmware
_BLOCK = 4096  # Each file takes whole blocks.
_MARKS = ("pyvenv.cfg", "trace.csv")  # of a virtual environment and of a saved run


def read_program(path: StrPath) -> Files:
    """A file becomes main.py, and brings the modules that it imports from beside it.

    A folder comes whole, but for what is only the desktop's: hidden files, tests, caches and saved runs.
    """
    path = Path(path)
    if not path.is_dir():
        main = read_text(path, max_bytes=_LARGEST_MAIN)
        return {**neighbours(main, str(path)), "main.py": main}
    if not (path / "main.py").is_file():
        raise InputError(f"{path}: holds no main.py; name the folder that has it, or one file")
    try:
        sizes = {file: file.stat().st_size for file in _files_in(path)}
        if sum(size // _BLOCK + 1 for size in sizes.values()) * _BLOCK > _ROOM:
            raise InputError(
                f"{path}: its {len(sizes):,} files take more than a Pico's free {_ROOM // 1000} kB; "
                f"the largest is {max(sizes, key=sizes.__getitem__).relative_to(path)}"
            )
        return {file.relative_to(path).as_posix(): _content(file) for file in sizes}
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None


def read_devices(file: StrPath | None) -> Any:
    """The list called `devices` in a Python file, which this runs."""
    return (
        () if file is None else user_code.load_object(os.path.abspath(file), "the list of models", "devices")
    )


def _files_in(folder: Path) -> list[Path]:
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if _for_a_board(Path(parent, name)))
        found += [path for name in sorted(names) if _for_a_board(path := Path(parent, name))]
    return found


def _for_a_board(path: Path) -> bool:
    if path.name.startswith(".") or path.name in ("__pycache__", "conftest.py") or path.match("test_*.py"):
        return False
    return path.is_file() or (path.is_dir() and not any((path / name).exists() for name in _MARKS))


def _content(file: Path) -> str | bytes:
    if file.suffix != ".py":
        return file.read_bytes()
    return read_text(file) if file.name == "main.py" else module_source(file)
