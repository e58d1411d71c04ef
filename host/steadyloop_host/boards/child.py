"""Boards that are child processes.

The child prints its port as its first line and exits when its standard input closes. The system closes that
pipe however the host ends, even by SIGKILL, so no child outlives it.
"""

import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from steadyloop_host.errors import BoardError
from steadyloop_sim.inputs.errors import InputError

__all__ = ["child_port", "run_as_child"]

_GRACE = 5.0  # seconds a child gets to tidy up


@contextmanager
def child_port(module: str, *arguments: str) -> Iterator[str]:
    """Run `python -m module arguments...` for the length of the block, and yield its port."""
    with tempfile.TemporaryFile() as errors:
        # -P: a user's own `serial.py` or `select.py` in the working directory must not be imported.
        # A session or group of its own: Ctrl-C is for the host, which then stops the board in good order.
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            start_new_session=os.name == "posix",
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert child.stdin and child.stdout
        try:
            port = child.stdout.readline().decode().strip()
            if not port:
                child.wait()
                errors.seek(0)
                raise BoardError(
                    f"the board did not start:\n{errors.read().decode(errors='replace').strip()}"
                )
            yield port
        finally:
            child.stdin.close()
            child.stdout.close()
            try:
                child.wait(_GRACE)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()


def run_as_child(main: Callable[..., object], leave: Callable[[], object] = lambda: os._exit(0)) -> None:
    """The child's side: call `main` with the arguments of `child_port`, and `leave` when the host lets go."""
    # On Windows, a read that waits on standard input holds up whatever else asks about it: a new process,
    # or a library as it loads. So move the pipe away from there.
    host = os.dup(0)
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)

    def exit_with_host() -> None:
        while os.read(host, 4096):
            pass
        leave()

    threading.Thread(target=exit_with_host, daemon=True).start()
    try:
        main(*sys.argv[1:])
    except (BoardError, InputError) as error:
        sys.exit(str(error))
