import subprocess
import sys

import matplotlib
import numpy as np
import pytest

from steadyloop_host.report import plots
from steadyloop_host.report.html import Page
from steadyloop_host.report.table import Table
from steadyloop_sim.inputs.errors import InputError
from support.screen import Document

AWKWARD = r'_<b>"A" & $\frac{$ 温度</b>'


def test_text_stays_text_in_every_part_of_a_page():
    figure, (axes,) = plots.subplots()
    plots.line(axes, [0, 1], [0, 1], label=AWKWARD)
    axes.set(title=AWKWARD, xlabel=AWKWARD)
    axes.set_yticks([0.5], [AWKWARD])
    plots.legend(axes)
    page = Page(AWKWARD, AWKWARD)
    page.heading(AWKWARD)
    page.callout(AWKWARD)
    page.facts({AWKWARD: AWKWARD})
    page.table(Table([AWKWARD], [[AWKWARD]], title=AWKWARD, note=AWKWARD))
    page.figure(figure, AWKWARD)
    page.code(AWKWARD, AWKWARD)

    document = Document(page.render())
    assert "b" not in document.tags
    assert document.texts.count(AWKWARD) == 14
    assert document.plot_texts.count(AWKWARD) == 4


def test_an_undecodable_file_name_can_be_a_title(tmp_path):
    path = Page("caf\udce9").write(tmp_path / "new" / "page.html")
    assert r"caf\udce9" in Document(path.read_text("utf-8")).texts


def test_a_page_that_cannot_be_written_names_the_path(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"page\.html: .*choose another place"):
        Page("title").write(tmp_path / "file" / "page.html")


@pytest.mark.parametrize("count", [2401, 3600, 1_000_003])
def test_thinning_keeps_single_sample_spikes_gaps_and_both_ends(count):
    values = np.random.default_rng(1).normal(size=count)
    up, down, gap = count // 3, count // 3 + 1, count // 2
    values[[up, down, gap]] = 50, -50, np.nan
    keep = plots.thin(values)
    assert {0, up, down, gap, count - 1} <= set(keep)
    assert len(keep) < 2500
    assert (np.diff(keep) > 0).all()


def test_a_logarithmic_axis_has_plain_labels():
    figure, (axes,) = plots.subplots()
    axes.set(yscale="log", ylim=(1, 1000))
    labels = Document(plots.svg(figure)).plot_texts
    assert {"1", "10", "100", "1000"} <= set(labels)
    assert not any("$" in label for label in labels)


def test_a_users_matplotlib_settings_neither_reach_our_plots_nor_change():
    def drawn():
        figure, (axes,) = plots.subplots()
        plots.line(axes, [0, 1], [0, 1], label="y")
        axes.set_xlabel("time")
        plots.legend(axes)
        return plots.svg(figure)

    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        theirs = drawn()
        assert matplotlib.rcParams["text.usetex"]
    assert theirs == drawn()


def test_tables_and_pages_do_not_import_matplotlib_and_plots_do_not_import_pyplot():
    script = (
        "import sys\n"
        "from steadyloop_host.report import comparison, html, plots, run, terminal, traces\n"
        "assert 'matplotlib' not in sys.modules\n"
        "plots.svg(plots.subplots()[0])\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
