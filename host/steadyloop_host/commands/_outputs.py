"""How a command hands over its result: no file that fails to be written costs the work."""

import argparse
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from steadyloop_host.commands import BAD_INPUT, fail, print_json
from steadyloop_sim.inputs.errors import InputError


class Outputs:
    """Call `write` for each file, then print the result unless --json is given, then return `finish`."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._written: list[Path] = []
        self.failures: list[str] = []
        self._args = args

    def write(self, path: Path | None, write: Callable[[Path], object]) -> Path | None:
        """Returns where the file is: at `path`, or else in a spare folder. None if it is nowhere."""
        if path is None:
            return None
        try:
            write(path)
        except InputError as error:
            spare = _in_spare_folder(path.absolute().name, write)
            cause = str(error).rpartition("; ")[0] or str(error)  # without its remedy
            self.failures.append(f"{cause}. It was saved as {spare}" if spare else str(error))
            return spare
        self._written.append(path)
        return path

    def finish(self, result: Callable[[], Any], status: int = 0, *, then: str = "", hint: str = "") -> int:
        """Print the JSON `result`, or the files' names and `then`; `hint` if no file was asked for."""
        from steadyloop_host.report.terminal import say

        if not self._args.json:
            if self._written or hint:
                say()
            for path in self._written:
                say(f"Wrote {path}")
            if not self.failures and (last := then if self._written else hint):
                say(last, "dim")
        return self.conclude(result, status)

    def conclude(self, result: Callable[[], Any], status: int) -> int:
        """`finish` for a command that has printed its own text: only the JSON, and any failure."""
        if self.failures:
            return fail(self._args, "\n".join(self.failures), BAD_INPUT, result=result())
        if self._args.json:
            print_json(result())
        return status


def _in_spare_folder(name: str, write: Callable[[Path], object]) -> Path | None:
    """The temporary folder and the home folder may each be on another disk."""
    for place in (tempfile.gettempdir, Path.home):
        with suppress(OSError, RuntimeError):  # RuntimeError: there is no home folder
            folder = Path(tempfile.mkdtemp(prefix="steadyloop-", dir=str(place())))
            try:
                write(folder / name)
            except InputError:
                shutil.rmtree(folder)
            else:
                return folder / name
    return None
