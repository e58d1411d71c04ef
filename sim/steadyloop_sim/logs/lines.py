"""Load a text file or a workbook as lines, and find how its lines divide into cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import read_text
from steadyloop_sim.logs.cells import DATE, is_value
from steadyloop_sim.logs.formats import Signals, matlab_signals, signals_of
from steadyloop_sim.logs.workbook import workbook_lines

MAX_ROWS = 2_000_000
MAX_BYTES = 200_000_000
_MAX_LINE = 10_000
_SAMPLE = 200

Split = Callable[[str], list[str]]

# A serial monitor's stamp: "12:00:01.250 -> ", "12:00:01.250 > " or "[2024-05-01 12:00:01.250] ".
_MONITOR_STAMP = re.compile(rf"\s*\[?((?:(?:{DATE})[ T])?\d\d?:\d\d:\d\d(?:[.,]\d+)?)(?: -?>|\]) ?")
_SPACED_CELL = re.compile(
    rf"(?:(?:{DATE}) +)?\d+:\d\d\S*(?: [AP]M\b)?"  # a date and its time
    r'|"[^"]*"'
    r"|\S+(?: *[(\[][^)\]]*[)\]])?"  # a name and its unit
)
_LABELLED = re.compile(
    r"(?<![\w-])([^\W\d][\w.]*(?: ?[(\[][^)\]]*[)\]])?)[\"']? *[:=]\s*"  # label
    r"([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?"  # number
    r"(?: ?(?:[^\W\d]|[%°/])+(?=[\s,;|]|$)(?! *[:=(\[]))?)"  # unit, unless it is the next label
)
_SECTION = re.compile(r"([^\W\d]\w*)[\"']?:\s[\s{\"']*$")  # "extruder: ", just before a label
_LEADING = re.compile(r"(?<![\w.])\d(?:[\d:./ T-]*\d)?")  # "Stats 5200.4: ", before the first label
STAMP = "stamp"  # the name of its column


def load(path: Path, sheet: str | None) -> tuple[list[str] | Signals, list[str]]:
    """The lines of a log, or the signals of another tool's; and notes on how they were read.

    A sheet's cells come joined by tabs.
    """
    try:
        if path.stat().st_size > MAX_BYTES:
            raise _too_large(path)
        with path.open("rb") as file:
            signature = file.read(8) if path.is_file() else b""
    except OSError:
        signature = b""  # read_text has the words for it.
    if signature.startswith(b"PK\x03\x04"):
        return workbook_lines(path, sheet)
    if signature.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or encrypted Excel file; save it as plain .xlsx or CSV")
    if signature.startswith(b"WPILOG"):
        raise InputError(
            f"{path}: this is WPILib's binary log; export it as a CSV table with its DataLogTool"
        )
    notes: list[str] = []
    signals: Signals | None
    if re.match(rb"MATLAB \d", signature) or (signature and path.suffix.lower() == ".mat"):
        signals, lines = matlab_signals(path), []
    else:
        text = read_text(path, max_bytes=MAX_BYTES)
        if text.count("\n") > MAX_ROWS + _SAMPLE:  # A title and a header do not count.
            raise _too_large(path)
        lines = text.split("\n")
        signals = signals_of(path, lines, sheet, notes)
    if sheet is not None and not any("SysId" in note for note in notes):
        raise InputError(f"{path}: --sheet is for .xlsx workbooks, and this is not one; leave it out")
    return [line[:_MAX_LINE] for line in lines] if signals is None else signals, notes


def sample_of(lines: list[str]) -> list[str]:
    """Lines from all through the file, so that neither a long preamble nor a flat start decides."""
    filled = [line for line in lines if line.strip(' \t,;"') and not is_comment(line)]
    if len(filled) <= _SAMPLE:
        return filled
    # Steps of the golden ratio fall in with no period of the file, such as a status line every tenth row.
    return [filled[i] for i in sorted({int(k * 0.6180339887 % 1 * len(filled)) for k in range(_SAMPLE)})]


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "//", "%", "```"))


def splitters(sample: list[str]) -> list[Split]:
    """Every way to divide this file's lines, the one that yields the most values first."""
    stamped = 2 * sum(bool(_MONITOR_STAMP.match(line)) for line in sample) > len(sample)
    ways = [*map(_delimited, "\t;,|"), _spaced, _widely_spaced]
    if (labels := Labels(sample)).names:
        ways.append(labels.split)
    ways = [_after_stamp(way) if stamped else way for way in ways]
    return sorted(ways, key=lambda way: -_merit([way(line) for line in sample]))


class Labels:
    """The columns of a log whose lines run like "u:50, y:22.4". Any other log has no `names`.

    A label that a line repeats is told apart by its section, as "extruder.temp", or else by a number.
    """

    def __init__(self, sample: list[str]) -> None:
        lines = [line[stamp.end() :] if (stamp := _MONITOR_STAMP.match(line)) else line for line in sample]
        tallies = (Counter(label for label, _ in _LABELLED.findall(line)) for line in lines)
        self._repeated = {label for tally in tallies for label, count in tally.items() if count > 1}
        rows = [self._cells(line) for line in lines]
        counts = Counter(name for row in rows for name in row)
        if 4 * len({row.get(STAMP) for row in rows}) <= len(sample):  # such as a device's number
            del counts[STAMP]
        names = [name for name, count in counts.items() if 4 * count > len(sample)]
        self.names = names if len(set(names) - {STAMP}) > 1 else []

    def split(self, line: str) -> list[str]:
        found = self._cells(line)
        return [found.get(name, "") for name in self.names] if found else [line]

    def _cells(self, line: str) -> dict[str, str]:
        found: dict[str, str] = {}
        section, end, leading = "", 0, None
        for match in _LABELLED.finditer(line):
            leading = leading if end else _LEADING.search(line, 0, match.start())
            if self._repeated and (heading := _SECTION.search(line, end, match.start())):
                section = f"{heading[1]}."
            name = stem = section * (match[1] in self._repeated) + match[1]
            copies = 1
            while name in found:
                copies += 1
                name = f"{stem} {copies}"
            found[name], end = match[2], match.end()
        if leading:
            found.setdefault(STAMP, leading[0])
        return found


def _merit(rows: list[list[str]]) -> float:
    """The share of cells that are values, over rows with two or more. A wrong separator leaves scraps."""
    merit = 0.0
    for row in rows:
        filled = [cell for cell in row if cell.strip()]
        values = sum(is_value(cell) and not cell.rstrip().endswith(",") for cell in filled)
        merit += values / len(filled) if values > 1 else 0
    return merit


def _delimited(mark: str) -> Split:
    def split(line: str) -> list[str]:
        if line.startswith(("(", "[")) and line.rstrip().endswith((")", "]")) and line[1:2] in "-0123456789":
            line = line.rstrip()[1:-1]  # a printed tuple or list
        if '"' in line:
            return next(csv.reader([line], delimiter=mark, skipinitialspace=True))
        return line.split(mark)

    return split


def _spaced(line: str) -> list[str]:
    return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]


def _widely_spaced(line: str) -> list[str]:
    return re.split(r"\s{2,}|\t", line.strip())


def _after_stamp(split_rest: Split) -> Split:
    def split(line: str) -> list[str]:
        stamp = _MONITOR_STAMP.match(line)
        return [stamp[1], *split_rest(line[stamp.end() :])] if stamp else ["", *split_rest(line)]

    return split


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: a log may have up to {MAX_ROWS:,} rows and {MAX_BYTES // 10**6} MB;"
        " keep the part around the test, or every tenth row"
    )
