"""A controller that runs on the board, and looks on the host like any other."""

import ast
import struct
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import steadyloop
from steadyloop import Guard
from steadyloop.link import protocol as wire
from steadyloop_host.compiler.embed import with_machine_code
from steadyloop_host.link import shipping
from steadyloop_host.link.neighbours import INSTALL, imports_at_top, neighbours
from steadyloop_host.link.requests import Link, Request
from steadyloop_sim.inliner import board_source
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.scenario import Scenario
from steadyloop_sim.scenario.controllers import require

__all__ = ["RemoteController", "evaluate"]


class RemoteController:
    """Made by `Board.controller`. A board runs one controller at a time, so loading another ends this one.

    Attributes:
        step_us (µs): The board's time for the last step.
    """

    def __init__(self, link: Link, controller: Any, scenario: Scenario | None = None) -> None:
        """Load a copy of `controller`; or, if it is from `scenario`'s Python file, build it there."""
        if not callable(getattr(controller, "step", None)) or isinstance(controller, type | RemoteController):
            raise InputError(
                f"{controller!r} cannot run on a board; give a law, or an object with step(r, y)"
            )
        self.step_us = 0
        self.dt, self.y_range, self.u_range = (
            getattr(controller, name, None) for name in ("dt", "y_range", "u_range")
        )
        self.resumes = hasattr(controller, "resume")
        self._link = link
        self._require = partial(require, controller)
        self._defined: set[type] = set()  # on the board
        self.is_law = shipping.is_law(controller)
        link.owner = self
        if self.is_law:
            self._post_words(wire.LOAD, steadyloop.dump(controller))
        elif scenario and scenario.instance is None:
            self._post_from_file(scenario)
            self._defined.add(type(controller))
        else:
            self._post_with_copy("_agent.run({})", controller)
        link.settle()

    def step(self, r: int, y: int) -> int:
        """One sample on the board. The parameters are as in `steadyloop.IntegerLaw.step`."""
        u, self.step_us = self.link.call(wire.STEP, _counts(r), _counts(y))
        return u

    def resume(self, u: int) -> None:
        """Continue from an output at the next step, with bumpless transfer.

        Args:
            u (counts): The output.
        """
        self.link.post(wire.RESUME, _counts(u))

    def adopt(self, other: Any) -> None:
        """Take new gains at the next step. The parameters are as in `steadyloop.IntegerLaw.adopt`."""
        if self.is_law:
            self._post_words(wire.ADOPT, steadyloop.dump(other))
        else:
            self._post_with_copy("_agent.law.adopt({})", other)

    def limit_counts(self, low: int, high: int) -> None:
        """Keep the output from `low` to `high`, from the next step on."""
        self._require("limits", "limit_counts")
        self.link.post(wire.LIMIT, _counts(low), _counts(high))

    def feed_counts(self, change: int) -> None:
        """Add `change`, of either sign, to the output, from the next step on."""
        self._require("feedforward", "feed_counts")
        self.link.post(wire.FEED, _counts(change), _counts(-change))

    def set_guard(self, guard: Guard | None) -> None:
        """Have the board check each step with a copy of an armed guard, or with none."""
        if guard:
            self._post_words(wire.GUARD, guard.w)
        else:
            self.link.post(wire.GUARD)

    def evaluate(self, expression: str) -> Any:
        """The value on the board of an expression, in which the controller is `law`. It must be a literal."""
        return evaluate(self.link, expression)

    def execute(self, statements: str) -> None:
        """Run these on the board before the next step. There the controller is `_agent.law`."""
        _post_source(self.link, "<host>", statements)

    @property
    def link(self) -> Link:
        if self._link.owner is not self:
            raise InputError("the board has been closed, or has another controller now; load this one again")
        return self._link

    def _post_words(self, op: int, words: Sequence[int]) -> None:
        self.link.upload(struct.pack(f"<{len(words)}i", *words))
        self.link.post(op, len(words))

    def _post_from_file(self, scenario: Scenario) -> None:
        file, name = scenario.controller["file"], scenario.controller["class"]
        keywords = shipping.expression(scenario.controller_keywords(), set(), "controller")
        self._post_module(file, with_machine_code(board_source(file)))
        self.execute(f"_agent.run({name}(**{keywords}))")

    def _post_module(self, file: str, source: str) -> None:
        """A user's source, after the modules of theirs that it imports."""
        lines = [f"_files[{path!r}] = {text.encode()!r}" for path, text in neighbours(source, file).items()]
        # One that is too large for the link must be on the board already.
        if lines := [line for line in lines if len(line) < wire.BUFFER_MAX - 100]:
            for line in (INSTALL + "_files = {}", *lines):
                self.execute(line)
            self.execute(f"_install(_files, {imports_at_top(source)})\ndel _install, _files")
        _post_source(self.link, Path(file).name, source)

    def _post_with_copy(self, statement: str, controller: Any) -> None:
        classes: set[type] = set()
        copy = shipping.expression(controller, classes, type(controller).__name__)
        for kind in sorted(classes - self._defined, key=lambda kind: kind.__name__):
            self._post_module(*shipping.definition(kind))
        self._defined |= classes
        self.execute(shipping.COPIER + statement.replace("{}", copy))


def evaluate(link: Link, expression: str) -> Any:
    request = _post_source(link, "<host>", f"_agent.say(repr((lambda law: {expression})(_agent.law)))")
    text = link.download(link.reply_to(request)[0])
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        raise InputError(f"{expression} is {text}; ask for numbers, strings or lists of them") from None


def _post_source(link: Link, name: str, source: str) -> Request:
    program = f"{name}\n{source}\n".encode()
    if len(program) > wire.BUFFER_MAX:
        raise InputError(
            f"{name}: {len(program):,} bytes are more than the link takes at once ({wire.BUFFER_MAX:,}); "
            "copy the bulk of it to the board as a module, and import that"
        )
    link.upload(program)
    return link.post(wire.EXEC)


def _counts(value: int) -> int:
    return min(max(int(value), 0), 0xFFFF)
