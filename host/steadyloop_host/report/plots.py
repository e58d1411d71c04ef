"""Figures in one style. Without pyplot: no window opens, and a script's own plots are left alone.

Matplotlib is slow to import, so that waits until a figure is drawn. Any report may import this module.
"""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from steadyloop_host.report.table import number, printable
from steadyloop_sim.inputs.files import write_bytes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

__all__ = [
    "BAD",
    "COLORS",
    "GREY",
    "SETPOINT",
    "band",
    "legend",
    "line",
    "mark_times",
    "save",
    "subplots",
    "svg",
    "thin",
    "trace",
]

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#999933")
GREY = "#57606a"
BAD = "#cf222e"
SETPOINT: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1.0}

_WIDTH = 9.6  # inches
_COLUMNS = 1200  # A line is thinned to this many slices of time: more than the axes have pixels.
_MEANS = 150  # A noisy trace is averaged over this share of its length.
_NOISY = 0.03  # of its span: a trace is noisy if a tenth of its second differences are larger
_LABEL_ROWS = 3
_LETTER = 0.0078  # the width of a label's letter, as a share of the axes
_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#8c959f",
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 11,
    "axes.xmargin": 0.01,
    "grid.color": "#e7eaee",
    "svg.fonttype": "none",  # Text stays text: smaller, searchable, and in any script the browser knows.
    "svg.hashsalt": "steadyloop",  # The same figure gives the same bytes.
    "text.parse_math": False,
    "xtick.color": GREY,
    "xtick.labelsize": 9,
    "ytick.color": GREY,
    "ytick.labelsize": 9,
}


def subplots(
    rows: int = 1, columns: int = 1, *, height: float | None = None, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A page-wide figure and its axes as a flat list. `options` go to `Figure.subplots`."""
    from matplotlib.figure import Figure

    with _styled():
        figure = Figure(figsize=(_WIDTH, height or 1.4 + 2.0 * rows), layout="constrained")
        return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def line(axes: Axes, t: ArrayLike, values: ArrayLike, **style: Any) -> Line2D:
    """Draw a trace of any length, keeping its spikes. `t` must not decrease."""
    t, values = np.asarray(t, dtype=float), np.asarray(values, dtype=float)
    keep = thin(values)
    return axes.plot(t[keep], values[keep], **{"linewidth": 1.4, **style})[0]


def trace(axes: Axes, t: ArrayLike, values: ArrayLike, **style: Any) -> Line2D:
    """A `line` that hides no other: if it is noisy, it is faint and at the back, under its running mean."""
    values = np.asarray(values, dtype=float)
    with np.errstate(all="ignore"):
        noisy = len(values) > _MEANS and np.quantile(abs(np.diff(values, 2)), 0.9) > _NOISY * np.ptp(values)
    if not noisy:
        return line(axes, t, values, **style)
    from scipy.ndimage import uniform_filter1d

    mean = line(axes, t, uniform_filter1d(values, max(5, len(values) // _MEANS) | 1), **style)
    line(axes, t, values, color=mean.get_color(), alpha=0.22, linewidth=0.6, zorder=1.5)
    return mean


def mark_times(panels: Sequence[Axes], marks: Sequence[tuple[float, str, str]]) -> None:
    """Rule each (time, label, colour) through the panels, and label it above the first.

    Labels that would touch take another row. Where no row has room, the earlier in `marks` keep theirs.
    """
    low, high = panels[0].get_xlim()
    taken: list[list[tuple[float, float]]] = [[] for _ in range(_LABEL_ROWS)]
    for t, label, color in marks:
        for axes in panels:
            axes.axvline(t, color=color, alpha=0.4, linewidth=0.9, zorder=1)
        text = textwrap.shorten(label, 48, placeholder=" …")
        place, width = (t - low) / (high - low), (len(text) + 2) * _LETTER
        flipped = place + width > 1
        start, end = (place - width, place) if flipped else (place, place + width)
        for row, spans in enumerate(taken):
            if all(end <= left or start >= right for left, right in spans):
                spans.append((start, end))
                panels[0].annotate(
                    text,
                    (t, 1),
                    (0, 2 + 11 * row),
                    xycoords=panels[0].get_xaxis_transform(),
                    textcoords="offset points",
                    ha="right" if flipped else "left",
                    va="bottom",
                    color=color,
                    fontsize=8.5,
                )
                break


def band(axes: Axes, t: ArrayLike, low: ArrayLike, high: ArrayLike, **style: Any) -> None:
    """Shade between two traces of any length."""
    t, low, high = (np.asarray(values, dtype=float) for values in (t, low, high))
    keep = np.union1d(thin(low), thin(high))
    style = {"color": COLORS[0], "alpha": 0.2, "linewidth": 0, **style}
    axes.fill_between(t[keep], low[keep], high[keep], **style)


def legend(axes: Axes, columns: int = 4) -> None:
    """Put the legend above the axes and any labels of `mark_times`, where it hides no data."""
    from matplotlib.text import Annotation
    from matplotlib.transforms import ScaledTranslation

    # Unlabelled artists are named _child0, _child1, ...; a user's name may start with an underscore too.
    labels = {artist: str(artist.get_label()) for artist in (*axes.lines, *axes.collections, *axes.patches)}
    labels.update(zip(*axes.get_legend_handles_labels(), strict=True))
    named = {artist: text for artist, text in labels.items() if not text.startswith(("_child", "_nolegend"))}
    named = {artist: text for artist, text in named.items() if text}
    if not named:
        return
    fit = max(1, 110 // (max(map(len, named.values())) + 7))
    rise = max(
        (text.get_position()[1] + 11 for text in axes.texts if isinstance(text, Annotation)), default=0
    )
    with _styled():
        box = axes.legend(
            list(named),
            ["."] * len(named),
            loc="lower right",
            bbox_to_anchor=(1, 1),
            bbox_transform=axes.transAxes + ScaledTranslation(0, rise / 72, axes.figure.dpi_scale_trans),
            ncols=min(columns, fit),
            frameon=False,
            fontsize=9,
            borderaxespad=0.1,
        )
    for entry, text in zip(box.get_texts(), named.values(), strict=True):
        entry.set_text(text)


def thin(values: NDArray[np.float64], slices: int = _COLUMNS) -> NDArray[np.intp]:
    """Indices that draw like the whole trace: its ends, and each slice's lowest, highest and first gap."""
    count = len(values)
    if count <= 2 * slices:
        return np.arange(count)
    size = -(-count // slices)
    blocks = np.pad(values, (0, -count % size), mode="edge").reshape(-1, size)
    finite = np.isfinite(blocks)
    lowest = np.where(finite, blocks, np.inf).argmin(axis=1)
    highest = np.where(finite, blocks, -np.inf).argmax(axis=1)
    gap = np.where(finite.all(axis=1), lowest, finite.argmin(axis=1))
    picks = np.stack([lowest, highest, gap]) + size * np.arange(len(blocks))
    return np.union1d(np.minimum(picks, count - 1), [0, count - 1])


def svg(figure: Figure) -> str:
    """The figure as an `<svg>` element."""
    buffer = io.StringIO()
    _render(figure, buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    document = buffer.getvalue()
    return document[document.index("<svg") :]


def save(figure: Figure, path: str | PathLike[str]) -> None:
    """Write the figure in the format that the path's suffix names, making its folder."""
    picture = io.BytesIO()
    _render(figure, picture, format=Path(path).suffix[1:].lower() or "png", dpi=130)
    write_bytes(path, picture.getvalue(), force=True)


def _render(figure: Figure, target: Any, **options: Any) -> None:
    with _styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        _make_literal(figure)
        figure.savefig(target, **options)


def _make_literal(figure: Figure) -> None:
    """Turn mathtext off, so that a name with dollar signs neither changes nor fails to draw."""
    from matplotlib.text import Text
    from matplotlib.ticker import FuncFormatter, LogFormatter, NullFormatter

    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatter):  # It writes its labels in mathtext.
            axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
            low, high = sorted(axis.get_view_interval())
            axis.set_minor_formatter(axis.get_major_formatter() if high < 10 * low else NullFormatter())
        elif isinstance(axis.get_minor_formatter(), LogFormatter):
            axis.set_minor_formatter(NullFormatter())
    for text in figure.findobj(Text):
        text.set(parse_math=False, usetex=False, text=printable(text.get_text()))


@contextmanager
def _styled() -> Iterator[None]:
    from matplotlib import rcsetup, style

    cycle = rcsetup.cycler(linestyle=["-", "-.", ":"]) * rcsetup.cycler(color=COLORS)
    with style.context(["default", _STYLE, {"axes.prop_cycle": cycle}]):
        yield
