"""Install the firmware on a board, and prove each law there."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import steadyloop
from steadyloop.loops.fast import RELEASES
from steadyloop_host import boards
from steadyloop_host.boards.ports import find_port, open_port
from steadyloop_host.boards.profiles import profile_of
from steadyloop_host.compiler import trial
from steadyloop_host.compiler.forms import Form
from steadyloop_host.errors import BoardError
from steadyloop_host.flash import staging
from steadyloop_host.flash.check import WrongAnswer, check_laws
from steadyloop_host.flash.own import Module, read_modules
from steadyloop_host.flash.survey import PACKAGE, Identity, ask, identify
from steadyloop_host.link.repl import BoardTraceback, Repl
from steadyloop_sim.inputs.errors import InputError

__all__ = ["Flashed", "flash"]


@dataclass(frozen=True)
class Flashed:
    """What `flash` found and did."""

    kind: str  # "serial" for a port that was named or found
    port: str
    machine: str
    profile: str | None
    micropython: str
    arch: str | None
    mpy_version: str | None
    firmware: str
    form: str  # "mpy" or "source"
    folder: str
    copied: list[str]
    unchanged: list[str]
    removed: list[str]
    set_aside: dict[str, str]  # each file of the user's that was in the way, and its new path
    checked: list[str]  # the laws that gave the known answers
    warnings: list[str]
    kernels: str = "viper"  # or "machine code"
    reason: str = ""  # for that choice
    modules: list[str] = field(default_factory=list)  # the user's, as paths on the board


def flash(
    board: str = "auto",
    *,
    modules: Sequence[str | os.PathLike[str]] = (),
    source: bool = False,
    viper: bool = False,
    force: bool = False,
    image: str | os.PathLike[str] | None = None,
    progress: Callable[..., None] = lambda done, total=None, note=None: None,
) -> Flashed:
    """Install the firmware on a board, and check every law there. The board's program is stopped.

    The result's `checked` lists the laws that passed.

    Args:
        board (text): As for `open_board`. Default: "auto".
        modules (paths): Files of your own laws, to install in the same form. Default: none.
        source (flag): Install .py files, even where compiled ones would load. Default: False.
        viper (flag): Install the laws as viper, even where machine code would run. Default: False.
        force (flag): Rename whatever an import would find in place of these files. Default: False.
        image (path): As for `open_board`. Default: the usual one.
        progress (function): Called with the work done, its total and a note. Default: none.
    """
    if board == "python":
        raise InputError("the python board runs the firmware from this package: there is nothing to flash.")
    own = read_modules(modules)
    with boards.start(board, image) as (kind, name), open_port(name := find_port(name)) as port:
        progress(0, None, "asking the board")
        repl = Repl(port, timeout=120)
        repl.enter()
        try:
            return _Flasher(repl, own, progress).run(kind, name, source=source, viper=viper, force=force)
        finally:
            with suppress(BoardError):
                repl.leave()


class _Flasher:
    def __init__(self, repl: Repl, own: list[Module], progress: Callable[..., None]) -> None:
        self.repl = repl
        self.own = own
        self.progress = progress
        self.done = self.total = 0
        self.copied: list[str] = []
        self.removed: list[str] = []
        self.set_aside: dict[str, str] = {}

    def run(self, kind: str, port: str, *, source: bool, viper: bool, force: bool) -> Flashed:
        self.repl.soft_reset()  # It stops the timers that Ctrl-C leaves running, and forgets every module.
        board = identify(self.repl, [module.name for module in self.own])
        _refuse_rivals(board, force)
        form = board.best
        if source or (viper and form.arch):
            form = Form(None if source else form.arch, False, "as asked")
        failed = None
        if form.on_trial and (fault := self.try_machine_code(board)):
            failed = f"machine code failed its trial on MicroPython {board.version}: {fault}"
            form = form.as_viper(failed)
        try:
            wanted, checked = self.install(board, form)
        except WrongAnswer as error:
            if not form.machine_code:
                raise
            form = form.as_viper(f"as machine code, {error.law} failed its known-answer check")
            failed = f"{form.reason} ({error.fault})"
            wanted, checked = self.install(identify(self.repl), form)

        profile = profile_of(board.machine)
        return Flashed(
            kind=kind,
            port=port,
            machine=board.machine,
            profile=profile.name if profile else None,
            micropython=board.version,
            arch=board.format.arch,
            mpy_version=board.format.version,
            firmware=steadyloop.__version__,
            form="mpy" if form.arch else "source",
            folder=f"{board.lib}/{PACKAGE}",
            copied=[name for name in wanted if name in self.copied],
            unchanged=[name for name in wanted if name not in self.copied],
            removed=self.removed,
            set_aside=self.set_aside,
            checked=checked,
            warnings=list(_warnings(board, self.set_aside, failed, fell_back=not (form.arch or source))),
            kernels=form.kernels,
            reason=form.reason,
            modules=[f"{board.lib}/{module.file(form)[0]}" for module in self.own],
        )

    def try_machine_code(self, board: Identity) -> str | None:
        """What is wrong with machine code on this board, if anything. No file is changed."""
        self.progress(0, None, "trying machine code")
        try:
            answers = (ask(self.repl, program) for program in trial.programs(str(board.format.arch)))
            fault = next(filter(None, answers), None)
        except BoardTraceback as error:
            fault = error.traceback.splitlines()[-1]
        except BoardError as error:
            raise BoardError(
                f"{error}\nIt was trying machine code on MicroPython {board.version}, which is newer than "
                "this Steadyloop. No file was changed. Reset the board, and flash again with --viper."
            ) from None
        self.repl.soft_reset()
        return fault

    def install(self, board: Identity, form: Form) -> tuple[list[str], list[str]]:
        """Install the firmware in this form and check it. Returns its files, and the laws that passed."""
        wanted = form.files() | _note_for_fast_loop(board, form)
        own = dict(module.file(form) for module in self.own)
        plan, new = staging.prepare(self.repl, board.lib, wanted)
        new |= own
        self.total = self.done + len(new) + len(steadyloop.LAWS)
        staging.deliver(self.repl, board.lib, new, self.begin)
        self.set_aside |= staging.move_in(self.repl, board, plan, list(new))
        self.copied += plan.copy
        self.removed += plan.remove
        self.done = self.total - len(steadyloop.LAWS)
        self.repl.soft_reset()
        try:
            checked = check_laws(
                self.repl, native=bool(form.arch), on_law=lambda law: self.begin(f"checking {law}")
            )
        except WrongAnswer:
            self.repl.soft_reset()
            raise
        except BoardError as error:
            if form.machine_code:
                error.args = (f"{error}\nIt was running machine code. If that happens again, add --viper.",)
            raise
        self.repl.soft_reset()
        return list(wanted), checked

    def begin(self, note: str) -> None:
        self.progress(min(self.done, self.total), self.total, note)
        self.done += 1


def _note_for_fast_loop(board: Identity, form: Form) -> dict[str, bytes]:
    """The module from which a FastLoop's error takes the reason that there is no machine code."""
    if form.machine_code or not board.has_fast_loop:
        return {}
    why = f"`steadyloop flash` installed {'viper' if form.arch else 'source'} ({form.reason})"
    return {"why_viper.py": f"WHY = {why!r}\n".encode()}


def _refuse_rivals(board: Identity, force: bool) -> None:
    if board.rivals and not force:
        raise InputError(
            f"the board has its own {' and '.join(board.rivals)}, which clashes with a name to be installed. "
            "Nothing was changed. Rename it, or add --force to have .bak added to its name."
        )


def _warnings(
    board: Identity, set_aside: dict[str, str], failed: str | None, *, fell_back: bool
) -> Iterator[str]:
    if failed:
        yield f"{failed}, so the laws were installed as viper, which passed. Please report this."
    if board.has_fast_loop and board.best.on_trial:
        yield (
            f"FastLoop will not run on MicroPython {board.version}: it is known to stop safely only up to "
            f"{'.'.join(map(str, RELEASES[1]))}. PinLoop is not affected."
        )
    if board.starts_pwm_high:
        yield (
            f"on an ESP32, MicroPython {board.version} starts each new PWM at 50 % or more, for about one of "
            "its periods, whatever duty is given. If that pulse could do harm, install v1.26 or later."
        )
    if fell_back:
        yield (
            f"{board.best.reason}, so the firmware was installed as source. "
            "It steps as fast as viper in a .mpy file, but takes more time and memory to import."
        )
    if set_aside:
        moves = "".join(f"\n  {old} -> {spare}" for old, spare in set_aside.items())
        yield f"files in the way that were edited, or not installed by `flash`, were renamed:{moves}"
    if board.has_main:
        yield "main.py is untouched, but no longer running. Reset the board to start it."
