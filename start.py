"""Set Steadyloop up in .venv, where that is not yet done, and run it. Needs only Python 3.11+.

python3 start.py run cstr    any steadyloop command
python3 start.py test        the quick tests; further arguments go to pytest, and `-m slow` runs the rest
python3 start.py lint        ruff, import-linter, then mypy
python3 start.py docs        generate the reference, and build the manual as a site; --serve opens it
"""

from __future__ import annotations

import hashlib
import os
import platform
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
STUB_PORTS = ("rp2", "esp32")
STUB_VERSION = "1.26.*"


def call(*command: str | Path, failure: str = "") -> None:
    """Run one step of the set-up, keeping standard output free for --json."""
    status = subprocess.call(command, cwd=ROOT, stdout=sys.stderr)
    if status:
        sys.exit(failure or status)


def set_up(*, developer: bool) -> None:
    """Install into .venv, unless this pyproject.toml is already installed there."""
    recipe = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{STUB_VERSION}".encode())
    user_stamp, developer_stamp = (VENV / f"{kind}-{recipe.hexdigest()[:16]}" for kind in ("user", "dev"))
    if developer_stamp.exists() or (user_stamp.exists() and not developer):
        return
    print("Setting up in .venv; this takes a minute or two, once.", file=sys.stderr)
    call(
        *(sys.executable, "-m", "venv", VENV),
        failure="Could not make .venv. On Debian and Ubuntu, install the package python3-venv.",
    )
    pip = (PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    call(*pip, "--editable", ".[dev]" if developer else ".")
    if "-v8" in platform.release() and sys.maxsize > 2**32:  # A marker cannot tell that this Pi runs 64 bits.
        call(*pip, "numba")
    if developer:
        # Each port's stubs replace the standard library's, so each needs a folder of its own.
        for port in STUB_PORTS:
            stubs = f"micropython-{port}-stubs=={STUB_VERSION}"
            call(*pip, "--upgrade", "--target", VENV / "stubs" / port, stubs)
    (developer_stamp if developer else user_stamp).touch()


def lint() -> None:
    call(PYTHON, "-m", "ruff", "check", ".")
    call(PYTHON, "-m", "ruff", "format", "--check", ".")
    call(PYTHON.with_name("lint-imports"))
    call(PYTHON, "-m", "mypy")
    for port in STUB_PORTS:
        call(PYTHON, "tests/support/stubs.py", port)


def docs(arguments: list[str]) -> None:
    """A broken link fails the build. A browser runs the search only for a site that is served."""
    os.environ["PYTHONPATH"] = str(ROOT / "tools")
    call(PYTHON, "-m", "manual")
    call(PYTHON, "-m", "zensical", "build", "--clean", "--strict")
    if arguments == ["--serve"]:
        os.chdir(ROOT)
        hand_over("-m", "zensical", "serve", "--open")
    print(f"The site is in {ROOT / 'site'}. Add --serve to read and search it in your browser.")


def hand_over(*arguments: str) -> None:
    """Become the venv's Python, so that signals and the exit status are its own."""
    command = [str(PYTHON), *arguments]
    if os.name == "nt":  # Windows has no true exec.
        signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches the child too, which decides.
        sys.exit(subprocess.call(command))
    os.execv(PYTHON, command)


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script is the first thing an old Python meets
        sys.exit("Steadyloop needs Python 3.11 or later.")
    job = arguments[0] if arguments else "--help"
    set_up(developer=job in ("test", "lint", "docs"))
    if job == "lint":
        lint()
    elif job == "docs":
        docs(arguments[1:])
    elif job == "test":
        os.chdir(ROOT)
        workers = ("--numprocesses=auto", "--maxprocesses=8", "--dist=worksteal")
        hand_over("-m", "pytest", *workers, "-m", "not slow", *arguments[1:])
    else:
        hand_over("-m", "steadyloop_host", job, *arguments[1:])


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
