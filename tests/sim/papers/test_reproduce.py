"""The firmware's laws, our plants and our rules give the papers' tables."""

import json
import math

import numpy as np
import pytest

from steadyloop_host.cli import main
from steadyloop_sim import Scenario
from steadyloop_sim.papers import PAPERS, load_paper, reproduce
from steadyloop_sim.papers.cells import Cell, Tally
from steadyloop_sim.papers.quirks import Reading

# Values in all, those neither fragile nor unspecified, and those of them that double precision reproduces.
COUNTS = {
    "jin2019": (147, 146, 146),
    "bagyaveereswaran2019": (128, 122, 83),
    "gireesh2014": (348, 343, 309),
    "so2021": (292, 288, 270),
    "lee2015": (138, 138, 116),
}


def cells_json(capsys, *options):
    assert main(["reproduce", *options, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_counts_cover_every_paper():
    assert tuple(COUNTS) == PAPERS
    assert np.sum(list(COUNTS.values()), axis=0).tolist() == [1053, 1037, 924]


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_paper_reproduces(paper):
    result = reproduce(paper, workers=2)
    tally, firm = result.tally, [cell for cell in result.cells if cell.firm]
    assert (tally.values, tally.firm, tally.reproducible) == COUNTS[paper]
    assert [cell for cell in firm if not cell.matches_reference] == []
    assert [cell for cell in firm if cell.reproducible and not cell.matches_print] == []
    assert [cell for cell in firm if not cell.matches_print and not cell.note] == []

    # The ranges that we add to the papers' loops must never act as limits.
    for row, response in ((each.row, each.response) for each in result.rows if each.response):
        controller = row.scenario()["controller"]
        spans = {"y_range": response.y_extremes, "u_range": response.u_extremes}
        for name in ["y_range"] if "limits" in row.setup else spans:
            (low, high), (least, most) = controller[name], spans[name]
            assert low < least <= most < high, (row.table, row.case, row.controller, name)


@pytest.mark.parametrize(
    ("measured", "published", "reference", "fragile", "verdict"),
    [
        (10.5, 10, 10, False, "reproduced"),
        (11.5, 10, 10.9, False, "borderline"),
        (20.5, 10, 20, False, "differs"),
        (15, 10, 20, False, "miss"),
        (15, 10, 10, True, "fragile"),
        (math.inf, math.inf, math.inf, False, "reproduced"),
        (99, math.inf, math.inf, False, "miss"),
        (math.nan, 10, 10, False, "miss"),
        (math.nan, 10, math.nan, False, "unspecified"),
    ],
)
def test_verdicts(measured, published, reference, fragile, verdict):
    cell = Cell("paper", "1", "case", "PID", "IAE", measured, published, reference, 1.0, fragile, "")
    assert cell.verdict == verdict
    assert Tally.of([cell]).match_reference == (verdict in ("reproduced", "borderline", "differs"))


def test_a_wrong_gain_is_a_miss_and_fails_the_command(capsys, monkeypatch):
    monkeypatch.setitem(load_paper("jin2019").row("7", "NPID-IAE").law, "kp", 1.2)
    assert main(["reproduce", "--paper", "jin2019", "--table", "7"]) == 1
    missed = [line for line in capsys.readouterr().out.splitlines() if line.split()[-1:] == ["miss"]]
    assert missed
    assert all(line.startswith("NPID-IAE") for line in missed)


def test_logging_quirks_move_the_step_figures_but_not_the_integrals():
    t = np.linspace(0, 20, 2001)
    r, y = np.ones_like(t), 1 - np.exp(-t / 2) * np.cos(t)
    plain = Reading().figures(t, r, y)
    logged = Reading(log=(1, 1), time_shift=2, itae_shift=1).figures(t, r, y)
    assert (plain["t_peak"], logged["t_peak"]) == pytest.approx((math.pi - math.atan(0.5), 5), abs=0.01)
    assert logged["overshoot"] < plain["overshoot"] - 1
    assert (logged["IAE"], logged["ITAE"]) == pytest.approx((plain["IAE"], plain["ITAE"] + plain["IAE"]))


def test_progress_counts_every_step_and_a_shared_loop_once():
    heard = []
    reproduce("lee2015", "5.2", progress=lambda *counts: heard.append(counts))
    assert (heard[0], heard[-1]) == ((0, 3 * 2001), (3 * 2001, 3 * 2001))


def test_a_row_is_a_scenario_of_its_own():
    row = load_paper("so2021").row("2", "Proposed")
    row.scenario()["plant"]["taus"].append(99)
    assert Scenario.from_dict(row.scenario()).plant.taus == (1, 10)


def test_json_lists_cells_and_the_report_plots_the_responses(capsys, tmp_path):
    cells = cells_json(capsys, "--paper", "jin2019", "--table", "9", "--out", str(tmp_path))
    assert len(cells) == 28
    keys = ("paper", "table", "case", "controller", "metric", "published", "measured", "verdict")
    never = ["jin2019", "9", "process 3", "LPID-ZN", "t_rise", None, None, "reproduced"]
    assert [cells[0][key] for key in keys] == never
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<svg") == 1
    assert "28 of 28 values match the reference" in page


def test_a_table_is_printed_with_its_conventions_and_errata(capsys):
    assert main(["reproduce", "--paper", "so2021", "--table", "3"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert any(
        line.startswith("JIN-NPID t_rise 2.8584 2.75") and line.endswith("differs [1]") for line in lines
    )
    assert "[1] Likely a misprint in one digit: the print is 0.1 too high." in lines
    assert "The controller's model is changed along with the plant." in lines


def test_an_earlier_report_is_kept_unless_forced(capsys, tmp_path):
    report = tmp_path / "mine.html"
    report.write_text("mine")
    command = ["reproduce", "--paper", "jin2019", "--table", "4", "--out", str(report)]
    assert main(command) == 2
    assert "--force" in capsys.readouterr().err
    assert report.read_text() == "mine"
    assert main([*command, "--force"]) == 0
    assert "NPID-ITAE" in report.read_text(encoding="utf-8")


def test_over_the_serial_link_every_figure_is_the_same(capsys):
    table = ("--paper", "bagyaveereswaran2019", "--table", "7")
    assert cells_json(capsys, *table, "--board", "virtual") == cells_json(capsys, *table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--paper", "lee"], "did you mean 'lee2015'"),
        (["--table", "5"], "paper is missing"),
        (["--paper", "jin2019", "--table", "12"], "use one of: 4, 5"),
    ],
)
def test_an_unknown_paper_or_table_names_the_known_ones(capsys, options, message):
    assert main(["reproduce", *options]) == 2
    assert message in capsys.readouterr().err
