"""Work that would take long is announced or refused before it starts."""

import re

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import foreco_tidy as ft
from foreco_tidy.errors import InputError, ReconciliationWarning
from foreco_tidy.kernels.conditioning import cost
from tests.benchmarks import panels

pytestmark = pytest.mark.filterwarnings("error")
KEYS = pl.DataFrame({"region": list("aabb"), "item": list("xyxy")})


def counts_on(spec):
    hierarchy = ft.Hierarchy.from_keys(KEYS, spec)
    means = [*hierarchy.agg_mat.sum(axis=1) * 1.1, 1.0, 1.0, 1.0, 1.0]
    cells = hierarchy.series.select("series_id", forecast=pl.Series(means))
    return cells.join(pl.DataFrame({"horizon": [1, 2]}), how="cross"), hierarchy


def test_a_large_sample_gets_a_warning_and_the_same_result(monkeypatch):
    given = *counts_on("region * item"), ft.Conditioning()
    expected = ft.reconcile(*given)
    monkeypatch.setattr(cost, "SLOW_SAMPLE", 90_000)
    with pytest.warns(ReconciliationWarning, match="10,000 draws of 18 cells can take minutes"):
        assert_frame_equal(ft.reconcile(*given), expected)


def test_both_remedies_of_a_refused_sample_work(monkeypatch):
    monkeypatch.setattr(cost, "SLOW_SAMPLE", 90_000)
    monkeypatch.setattr(cost, "LARGEST_SAMPLE", 100_000)
    with pytest.raises(InputError, match="would take too long") as refusal:
        ft.reconcile(*counts_on("region * item"), ft.Conditioning())
    draws = int(re.search(r"to ([\d,]+),", str(refusal.value))[1].replace(",", ""))
    assert ft.reconcile(*counts_on("region * item"), ft.Conditioning(draws=draws)).height == 18
    assert ft.reconcile(*counts_on("region/item"), ft.Conditioning()).height == 14


@pytest.mark.parametrize("uppers", ["correlated", "top_down"])
@pytest.mark.parametrize("covariance", ["wls", "shr"])
def test_the_joint_forms_refuse_many_upper_cells(uppers, covariance):
    panel = panels.retail(1300, periods=8, horizons=1)
    history = panel.history() if covariance == "shr" else None
    method = ft.Conditioning(uppers=uppers, covariance=covariance)
    with pytest.raises(InputError, match="5,354 upper cells would take too long"):
        ft.reconcile(panel.base(), panel.hierarchy, method, history=history)
