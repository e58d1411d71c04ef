"""Stand-ins for a terminal and a browser, to read what a user would see."""

import io
import re
import sys
from html.parser import HTMLParser


class Terminal(io.TextIOWrapper):
    def __init__(self, encoding="utf-8"):
        super().__init__(io.BytesIO(), encoding=encoding, newline="")

    def isatty(self):
        return True

    @property
    def written(self):
        self.flush()
        return self.buffer.getvalue().decode(self.encoding)

    @property
    def text(self):
        return without_escapes(self.written)


def attach(monkeypatch, terminal=None, columns=80, lines=24):
    """Put stdout and stderr on one terminal of this size."""
    terminal = terminal or Terminal()
    for name, value in {"TERM": "xterm", "COLUMNS": str(columns), "LINES": str(lines)}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setattr("rich.console.detect_legacy_windows", lambda: False)  # It asks the real console.
    monkeypatch.setattr(sys, "stdout", terminal)
    monkeypatch.setattr(sys, "stderr", terminal)
    return terminal


def without_escapes(text):
    return re.sub(r"\x1b\[[0-9;?]*[A-Za-z]|\r", "", text)


class Document(HTMLParser):
    """An HTML page's tags, the addresses it points to, and its text outside and inside the plots."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.texts, self.plot_texts = [], [], [], []
        self._in_plot = False
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name.endswith(("href", "src"))]
        self._in_plot |= tag == "svg"

    def handle_endtag(self, tag):
        self._in_plot &= tag != "svg"

    def handle_data(self, data):
        if data.strip():
            (self.plot_texts if self._in_plot else self.texts).append(data)

    @property
    def text(self):
        return "\n".join(self.texts)
