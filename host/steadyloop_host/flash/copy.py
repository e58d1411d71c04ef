"""Copy files to a board at its raw prompt.

This keeps to the port that is already open. A second program would have to close and open it, and on Windows
mpremote's close resets an ESP32, which then starts its main.py in the middle of the flash.
"""

from base64 import b64encode
from collections.abc import Callable, Mapping

from steadyloop_host.errors import BoardError
from steadyloop_host.link.repl import BoardTraceback, Repl

_CHUNK = 1536  # bytes to a program: few enough for a small heap in pieces


def copy_files(
    repl: Repl, files: Mapping[str, bytes], folder: str, *, on_file: Callable[[str], None]
) -> None:
    """Copy `files` into a folder that exists, calling `on_file` as each begins. Check them afterwards."""
    for name, data in files.items():
        on_file(name)
        try:
            repl.exec(f"from binascii import a2b_base64\nfile = open({f'{folder}/{name}'!r}, 'wb')")
            for at in range(0, len(data), _CHUNK):
                repl.exec(f"file.write(a2b_base64({b64encode(data[at : at + _CHUNK])!r}))")
            repl.exec("file.close()")
        except BoardTraceback as error:
            cause = error.traceback.splitlines()[-1]
            if cause.startswith(("OSError", "MemoryError")):
                raise _failed(name, cause) from None
            # Otherwise a program lost bytes on its way. The file is then short, which the check finds.
            repl.exec("if 'file' in globals(): file.close()")


def _failed(name: str, cause: str) -> BoardError:
    full = "ENOSPC" in cause or cause.endswith(" 28")
    remedy = "Delete some files from the board" if full else "Check the board and its cable"
    return BoardError(
        f"the copy of {name} failed ({'no space left' if full else cause}). The firmware on the board is "
        f"as it was. {remedy}, and flash again: the copy continues where it stopped."
    )
