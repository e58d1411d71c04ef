"""Text, tables and progress bars in the terminal. Results go to stdout; warnings and progress to stderr."""

import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import rich.table
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from steadyloop_host.report.table import Cell, Table, Tone, printable

__all__ = [
    "console",
    "print_facts",
    "print_report",
    "print_table",
    "progress",
    "quoted",
    "say",
    "warn",
    "warn_each",
]

_STYLES = {"plain": "", "good": "green", "bad": "bold red", "warn": "yellow", "dim": "dim", "strong": "bold"}
_GAP = 2
_WRAPPED_WIDTH = 24  # Text is wrapped down to this before a table is split. No number is as long.
_PIPE_WIDTH = 10_000  # A pipe has no edge: each row stays on one line, for grep.


def console(*, stderr: bool = False) -> Console:
    """A console that reads no markup, on whatever stdout or stderr is now."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _PIPE_WIDTH
    return _Console(file=stream, width=width, markup=False, emoji=False, highlight=False)


def say(text: str = "", tone: Tone = "plain") -> None:
    out = console()
    out.print(_text(out, text, tone))


def quoted(path: object) -> str:
    """A path, for a command that the user may copy. Windows' command prompt knows only double quotes."""
    return subprocess.list2cmdline([str(path)]) if os.name == "nt" else shlex.quote(str(path))


def warn(text: str) -> None:
    out = console(stderr=True)
    out.print(_text(out, "warning: ", "warn") + _text(out, text))


def warn_each(texts: Iterable[str]) -> None:
    for text in texts:
        warn(text)


def print_report(facts: Mapping[str, object], tables: Iterable[Table], ending: Sequence[Cell] = ()) -> None:
    """Print the facts, each table that has rows, and the closing lines, such as a verdict."""
    print_facts(facts)
    for table in tables:
        if table.rows:
            print_table(table)
    if ending:
        say()
    for line in ending:
        say(line.text, line.tone)


def print_facts(facts: Mapping[str, object]) -> None:
    """Print names and values in two columns."""
    out = console()
    grid = rich.table.Table.grid(padding=(0, _GAP))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for name, value in facts.items():
        cell = Cell.of(value)
        grid.add_row(_text(out, name, "dim"), _text(out, cell.text, cell.tone))
    _print_grid(out, grid)


def print_table(table: Table) -> None:
    """Print a blank line and the table. Where it is too wide it is split: no figure is ever cut short."""
    out = console()
    cells, numeric = table.cells(), table.numeric_columns()
    widths = [
        _least_width(name, [row[i].text for row in cells], key=i < table.keys)
        for i, name in enumerate(table.columns)
    ]
    for index, part in enumerate(_split(widths, table.keys, out.width)):
        out.print()
        if table.title and index == 0:
            out.print(_text(out, table.title, "strong"))
        grid = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for i, width in zip(part, _share(table, cells, widths, part, out.width), strict=True):
            header = _text(out, table.columns[i])
            grid.add_column(header, justify="right" if numeric[i] else "left", overflow="fold", width=width)
        for row in cells:
            grid.add_row(*(_text(out, row[i].text, row[i].tone) for i in part))
        _print_grid(out, grid)
    if table.note:
        out.print(_text(out, table.note, "dim"))


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Show a bar on stderr while the block runs, unless stderr is piped.

    Yields `update(done, total=None, note=None)`, where `done` counts from the start.
    """
    if not sys.stderr.isatty():
        yield lambda done, total=None, note=None: None
        return

    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=24),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.fields[note]}", markup=False),
        console=console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        refresh_per_second=5,
    )
    task = bar.add_task(printable(description), total=total, note="")

    def update(done: float, total: float | None = None, note: str | None = None) -> None:
        bar.update(task, completed=done, total=total)
        if note is not None:
            bar.update(task, note=printable(note))

    with bar:
        yield update


class _Console(Console):
    def on_broken_pipe(self) -> None:
        # Left to itself rich exits with 1, which here means that an expectation failed.
        raise BrokenPipeError


def _print_grid(out: Console, grid: rich.table.Table) -> None:
    """Print without the padding at the end of each line."""
    for segments in out.render_lines(grid, pad=False):
        line = Text.assemble(*((segment.text, segment.style or "") for segment in segments))
        line.rstrip()
        out.print(line, soft_wrap=True)


def _text(out: Console, text: str, tone: Tone = "plain") -> Text:
    encodable = printable(text).encode(out.encoding, "replace").decode(out.encoding)
    return Text.assemble((encodable, _STYLES[tone]))


def _longest(parts: Sequence[str]) -> int:
    return max((cell_len(part) for part in parts), default=1) or 1


def _least_width(header: str, texts: list[str], *, key: bool) -> int:
    words = _longest([word for text in (header, *texts) for word in text.split()])
    # A key column is repeated in every part, so it is the first to give way.
    wrapped = min(_longest(texts), _WRAPPED_WIDTH // 2 if key else _WRAPPED_WIDTH)
    return min(max(words, wrapped), _WRAPPED_WIDTH)


def _split(widths: list[int], keys: int, room: int) -> list[list[int]]:
    """Group column numbers into parts that fit `room`, each led by the key columns."""
    lead = list(range(min(keys, len(widths))))
    parts = [lead.copy()]
    for column in range(len(lead), len(widths)):
        needed = sum(widths[i] + _GAP for i in parts[-1]) + widths[column]
        if needed > room and parts[-1] != lead:
            parts.append(lead.copy())
        parts[-1].append(column)
    return parts


def _share(table: Table, cells: list[list[Cell]], least: list[int], part: list[int], room: int) -> list[int]:
    """Give the spare room to the columns that would wrap: to their cells first, then to their headers."""
    widths = [least[i] for i in part]
    spare = room - sum(widths) - _GAP * (len(part) - 1)
    bodies = [_longest([row[i].text for row in cells]) for i in part]
    headers = [_longest(table.columns[i].splitlines()) for i in part]
    for wanted in (bodies, headers):
        for j in sorted(range(len(part)), key=lambda j: wanted[j] - widths[j]):
            extra = max(0, min(spare, wanted[j] - widths[j]))
            widths[j] += extra
            spare -= extra
    return widths
