"""A self-contained HTML page: one file, no script, nothing fetched."""

import html
from collections.abc import Iterable, Mapping
from pathlib import Path

from steadyloop import __version__
from steadyloop_host.report import plots
from steadyloop_host.report.table import Cell, Table, Tone, printable
from steadyloop_sim.inputs.files import StrPath, write_text

__all__ = ["Page"]

_CSS = """
body { margin: 0; color: #1f2328; background: #fff; font: 15px/1.5 system-ui, sans-serif; }
main { max-width: 60rem; margin: 0 auto; padding: 2rem 1.25rem; overflow-wrap: break-word; }
h1 { margin: 0; font-size: 1.7rem; line-height: 1.25; }
h2 { margin: 2.2rem 0 .8rem; padding-bottom: .25rem; border-bottom: 1px solid #d8dee4; font-size: 1.2rem; }
h3 { margin: 1.5rem 0 .4rem; font-size: 1rem; }
h1 + p { margin-top: .25rem; }
dl { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: .15rem 1.5rem; }
dt, footer, figcaption, .dim, .note { color: #57606a; }
dd { margin: 0; }
.scroll { overflow-x: auto; margin: .6rem 0; }
table { border-collapse: collapse; font-size: .92rem; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .55rem; border-bottom: 1px solid #e7eaee; text-align: left; }
th { border-bottom-color: #8c959f; font-weight: 600; vertical-align: bottom; }
tbody tr:hover { background: #f6f8fa; }
.number { text-align: right; }
td, .callout { white-space: pre-wrap; }
td.number { white-space: nowrap; } td:not(.number) { min-width: 6rem; }
.good { color: #116329; } .bad { color: #cf222e; } .warn { color: #7d4e00; }
.bad, .strong { font-weight: 600; }
.callout { margin: .8rem 0; padding: .55rem .9rem; border-left: 4px solid; background: #f6f8fa; }
.callout.good { background: #e9f9ee; } .callout.bad { background: #ffebe9; }
.callout.warn { background: #fff8c5; }
figure { margin: 1.2rem 0; break-inside: avoid; }
figure svg { width: 100%; height: auto; }
footer, figcaption, .note { font-size: .87rem; }
summary { cursor: pointer; }
pre { overflow-x: auto; padding: .8rem 1rem; background: #f6f8fa; font-size: .87rem; }
footer { margin-top: 3rem; }
"""


class Page:
    """A report, built from top to bottom. Every string is escaped."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._parts = [_element("h1", title)]
        if subtitle:
            self.text(subtitle, "dim")

    def heading(self, text: str) -> None:
        self._parts.append(_element("h2", text))

    def text(self, text: str, tone: Tone = "plain") -> None:
        self._parts.append(_element("p", text, tone))

    def callout(self, text: str, tone: Tone = "warn") -> None:
        """A warning or a verdict, set off from the text."""
        self._parts.append(_element("p", text, "callout", tone))

    def callouts(self, verdicts: Iterable[Cell] = (), warnings: Iterable[str] = ()) -> None:
        for line in verdicts:
            self.callout(line.text, line.tone)
        for warning in warnings:
            self.callout(warning)

    def facts(self, facts: Mapping[str, object]) -> None:
        cells = {name: Cell.of(value) for name, value in facts.items()}
        items = (_element("dt", name) + _element("dd", cell.text, cell.tone) for name, cell in cells.items())
        self._parts.append(f"<dl>{''.join(items)}</dl>")

    def table(self, table: Table) -> None:
        aligns = ["number" if numeric else "" for numeric in table.numeric_columns()]
        head = "".join(_element("th", name, align) for name, align in zip(table.columns, aligns, strict=True))
        rows = (
            "".join(
                _element("td", cell.text, align, cell.tone) for cell, align in zip(row, aligns, strict=True)
            )
            for row in table.cells()
        )
        body = "\n".join(f"<tr>{row}</tr>" for row in rows)
        if table.title:
            self._parts.append(_element("h3", table.title))
        self._parts.append(
            f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
        )
        if table.note:
            self._parts.append(_element("p", table.note, "note"))

    def tables(self, tables: Iterable[Table]) -> None:
        """Each table that has rows."""
        for table in tables:
            if table.rows:
                self.table(table)

    def figure(self, figure: "plots.Figure", caption: str = "") -> None:
        below = caption and _element("figcaption", caption)
        self._parts.append(f"<figure>{plots.svg(figure)}{below}</figure>")

    def code(self, text: str, folded_under: str = "") -> None:
        """Preformatted text. With `folded_under`, it is hidden until that line is clicked."""
        block = _element("pre", text)
        self._parts.append(
            f"<details>{_element('summary', folded_under)}{block}</details>" if folded_under else block
        )

    def render(self) -> str:
        lines = (
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            _element("title", self._title),
            f"<style>{_CSS}</style>\n</head>\n<body>\n<main>",
            *self._parts,
            _element("footer", f"Steadyloop {__version__}"),
            "</main>\n</body>\n</html>\n",
        )
        return "\n".join(lines)

    def write(self, path: StrPath, *, force: bool = True) -> Path:
        """Write the page, making its folder. Commands call `check_output` before their long work."""
        return write_text(path, self.render(), force=force)


def _element(tag: str, text: str, *classes: str) -> str:
    names = " ".join(name for name in classes if name not in ("", "plain"))
    attribute = f' class="{names}"' if names else ""
    return f"<{tag}{attribute}>{html.escape(printable(text))}</{tag}>"
