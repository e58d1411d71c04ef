"""The reference page of the commands, from their parsers."""

import argparse
from collections.abc import Iterator

from manual import markdown
from steadyloop_host.cli import command_parser
from steadyloop_host.commands import COMMANDS


def parser_of(name: str) -> argparse.ArgumentParser:
    return next(action.choices for action in command_parser([name])._actions if action.choices)[name]  # type: ignore[index]


def _usage(action: argparse.Action) -> str:
    value = action.metavar or ("/".join(map(str, action.choices or ())) or action.dest.upper())
    value = value if isinstance(value, str) else " ".join(value)
    value = {"*": f"[{value} ...]", "+": f"{value} ...", "?": f"[{value}]", 0: ""}.get(action.nargs, value)  # type: ignore[arg-type]
    return " ".join(filter(None, [", ".join(action.option_strings), value]))


def _section(name: str) -> Iterator[str]:
    parser = parser_of(name)
    given = "".join(
        f" {_usage(each)}" for each in parser._actions if each.required or not each.option_strings
    )
    yield f"## `{name}`"
    yield f"```text\nsteadyloop {name}{given} [options]\n```"
    yield markdown.prose(f"{parser.description} {parser.epilog or ''}".strip())
    positional, optional, *others = parser._action_groups
    for group in (None, *others):
        actions = group._group_actions if group else positional._group_actions + optional._group_actions
        if group and group.title:
            yield f"**{group.title[0].upper()}{group.title[1:]}.** {group.description or ''}".strip()
        rows = [
            (f"`{_usage(each)}`", markdown.prose(str(each.help) % vars(each)))
            for each in actions
            if each.dest != "help"
        ]
        yield markdown.table(("Argument", "Meaning"), rows)


def pages() -> Iterator[tuple[str, str]]:
    overview = markdown.table(
        ("Command", "Use it to"), ((f"[`{name}`](#{name})", job) for name, job in COMMANDS.items())
    )
    sections = (block for name in COMMANDS for block in _section(name))
    yield "commands.md", markdown.page("Commands", overview, str(command_parser([]).epilog), *sections)
