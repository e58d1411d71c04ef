"""Deriving a rule gives Jin and Son's again, and with a limit on Ms one that keeps it."""

import json

import pytest
from pytest import approx

from steadyloop_host.cli import main
from steadyloop_sim import InputError, rules, simulate
from steadyloop_sim.papers.derivation import NAMES, derive_rule, step_test
from steadyloop_sim.rules.formulas import JIN, equation_13


@pytest.mark.slow
def test_the_command_finds_jins_table_3_and_draws_it(capsys, tmp_path, monkeypatch):
    monkeypatch.setitem(derive_rule.__kwdefaults__, "grids", [(1, 2, 3)])
    assert main(["rules", "--derive", "--json", "--out", str(tmp_path / "rule.html")]) == 0
    (found,) = json.loads(capsys.readouterr().out)["ranges"]
    coefficients = [found["coefficients"][name] for name in NAMES]
    assert coefficients == approx(JIN["IAE"][1], rel=0.08)
    assert 0 < found["worst_loss"] < 1
    for x in (1.0, 1.5, 2.5):
        ours, his = (
            simulate(step_test("npid-jin", x, gains, filtered=False)).iae
            for gains in (equation_13(1, 1, x, [coefficients]), rules.jin(1, 1, x))
        )
        assert ours < 1.02 * his
    page = (tmp_path / "rule.html").read_text("utf-8")
    assert all(words in page for words in ("<svg", "Table 3", f"{coefficients[0]:.4f}"))


@pytest.mark.slow
def test_a_rule_derived_under_a_limit_keeps_it_and_uses_it():
    derivation = derive_rule("pid", max_ms=1.4, grids=[(0.3, 0.5, 0.8)])
    for x in (0.3, 0.4, 0.8):
        assert 1.37 < rules.max_sensitivity(derivation.gains(-2, 10, 10 * x), -2, 10, 10 * x) < 1.405
    assert derivation.pieces[0].worst_loss < 2


@pytest.mark.parametrize(
    "options", [{"law": "rtda"}, {"objective": "best"}, {"grids": [(1, 2)]}, {"max_ms": 1}]
)
def test_bad_input_is_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        derive_rule(**options)
