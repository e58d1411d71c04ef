"""Change the board's files so that a flash can be cut off at any point.

New files go to a folder beside the firmware's and are moved in only once all have arrived intact. So a flash
that is cut off leaves the old firmware working, and the next carries on from what had arrived.
"""

from collections.abc import Callable, Iterable, Mapping

from steadyloop_host.errors import BoardError
from steadyloop_host.flash.copy import copy_files
from steadyloop_host.flash.plan import MANIFEST, Plan, make_plan, manifest_of, spare_name
from steadyloop_host.flash.survey import PACKAGE, Fingerprint, Identity, ask, list_folder
from steadyloop_host.link.repl import BoardTraceback, Repl

FOLDER = f"{PACKAGE}.part"
_TRIES = 3  # for each file

_MAKE_FOLDERS = """
import os
for folder in {folders!r}:
    try:
        os.stat(folder)
    except OSError:
        os.mkdir(folder)
"""

# One program, which the board finishes even if the host goes away. It renames by relative paths: given two
# absolute ones, the Unix port's mounted file system takes the second for both. The dots keep the
# host waiting for a slow file system.
_MOVE_IN = """
import os
home = os.getcwd()
for folder, old, spare in {aside!r}:
    os.chdir(folder or home)
    os.rename(old, spare)
    os.chdir(home)
os.chdir({lib!r})
{make_folders}
for name in {remove!r}:
    os.remove("{package}/" + name)
    print(end=".")
for name, path in {new!r}:
    os.rename("{staging}/" + name, path)
    print(end=".")
for name in os.listdir("{staging}"):
    os.remove("{staging}/" + name)
os.rmdir("{staging}")
os.chdir(home)
"""


def prepare(repl: Repl, lib: str, wanted: Mapping[str, bytes]) -> tuple[Plan, dict[str, bytes]]:
    """Make the staging folder. Returns the plan, and the files to `deliver`, by their paths from `lib`."""
    present = list_folder(repl, f"{lib}/{PACKAGE}", _subfolders(wanted))
    manifest = ""
    if MANIFEST in present:
        manifest = ask(repl, f"answer = open('{lib}/{PACKAGE}/{MANIFEST}', 'rb').read()").decode("latin-1")
    plan = make_plan(wanted, present, manifest)
    new = {name: wanted[name] for name in plan.copy}
    if manifest != manifest_of(wanted):
        new[MANIFEST] = manifest_of(wanted).encode()
    _change(repl, _MAKE_FOLDERS.format(folders=[lib, f"{lib}/{FOLDER}"]), f"make {lib}/{FOLDER}")
    return plan, {f"{PACKAGE}/{name}": data for name, data in new.items()}


def deliver(repl: Repl, lib: str, files: Mapping[str, bytes], on_file: Callable[[str], None]) -> None:
    """Get `files` into the staging folder, whole, calling `on_file` as each copy begins."""
    paths = {_staged(path): path.removeprefix(f"{PACKAGE}/") for path in files}
    missing = {_staged(path): data for path, data in files.items()}
    for tries_left in reversed(range(_TRIES + 1)):
        there = list_folder(repl, f"{lib}/{FOLDER}") if missing else {}
        missing = {name: data for name, data in missing.items() if there.get(name) != Fingerprint.of(data)}
        if tries_left:
            copy_files(repl, missing, f"{lib}/{FOLDER}", on_file=lambda name: on_file(paths[name]))
    if missing:
        raise BoardError(
            f"{', '.join(paths[name] for name in missing)} arrived damaged {_TRIES} times. The firmware "
            "on the board is as it was. Try another cable or USB socket, and flash again."
        )


def move_in(repl: Repl, board: Identity, plan: Plan, new: list[str]) -> dict[str, str]:
    """Carry out the plan. Returns the old and new path of each file that was set aside."""
    aside = [(f"{board.lib}/{PACKAGE}/", old, spare) for old, spare in plan.set_aside.items()]
    for rival in board.rivals:
        folder, slash, name = rival.rpartition("/")
        taken = ask(repl, f"import os\nanswer = os.listdir({folder + slash!r} or os.getcwd())")
        aside.append((folder + slash, name, spare_name(name, taken)))
    program = _MOVE_IN.format(
        aside=aside,
        lib=board.lib,
        package=PACKAGE,
        staging=FOLDER,
        make_folders=_MAKE_FOLDERS.format(folders=sorted({PACKAGE, *_subfolders(new)})),
        remove=plan.remove,
        new=[(_staged(path), path) for path in new],
    )
    _change(repl, program, f"move the new files into {board.lib}/{PACKAGE}")
    return {folder + old: folder + spare for folder, old, spare in aside}


def _staged(path: str) -> str:
    """The staging folder is flat. A module of the user's may have the name of one of ours."""
    return path.removeprefix(f"{PACKAGE}/").replace("/", "-") if "/" in path else f"-{path}"


def _subfolders(paths: Iterable[str]) -> list[str]:
    return sorted({path.rpartition("/")[0] for path in paths} - {""})


def _change(repl: Repl, program: str, job: str) -> None:
    try:
        repl.exec(program)
    except BoardTraceback as error:
        raise BoardError(
            f"cannot {job} on the board ({error.traceback.splitlines()[-1]}). Its file system may be full or "
            "read-only, or have a file where a folder belongs. Correct that, and flash again."
        ) from None
