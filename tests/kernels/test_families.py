"""Standard deviations family by family, against dense matrices."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import foreco_tidy as ft
from foreco_tidy.kernels import family_variances, general_variances, plan_variances, variances
from foreco_tidy.kernels.family_variances import Families
from foreco_tidy.kernels.structure import CrossSection, Structure, Temporal
from tests.benchmarks import panels
from tests.kernels import dense


@pytest.mark.parametrize("fewest", [1, 96])
@pytest.mark.parametrize("most_hubs", [0, 60, 4000])
@pytest.mark.parametrize("repeats", [False, True])
def test_any_choice_of_hubs(monkeypatch, fewest, most_hubs, repeats):
    monkeypatch.setattr(family_variances, "FEWEST_CELLS", fewest)
    monkeypatch.setattr(family_variances, "MOST_HUBS", most_hubs)
    series, random = panels.tourism(12).agg_mat, np.random.default_rng(0)
    rules = Structure(CrossSection.from_agg_mat(series), Temporal((2, 1))).constraints.matrix
    roots = [
        sparse.block_diag(random.normal(size=(rules.shape[1] // 3, 3, 6)), "csr") for _ in "ab"
    ]
    local, other = (sparse.csr_array(root @ root.T) for root in roots)
    m = dense.projection(rules.toarray(), local.toarray())
    if repeats:
        rules = sparse.vstack([rules, rules[::7], rules[:9] + rules[-9:]], "csr")
    families = Families.of(rules, sparse.csr_array(roots[0].T), 1e-13)
    assert_allclose(families.of_own_covariance(local), np.diag(m @ local), 1e-9)
    assert_allclose(families.of_other_covariance(local, other), np.diag(m @ other @ m.T), 1e-9)


@pytest.mark.parametrize("missing", ["unknown", "zero"])
@pytest.mark.parametrize("covariance", ["wlsv", "shr", "acov", "hshr"])
def test_missing_rows_need_no_general_factor(monkeypatch, covariance, missing):
    """Neighbours lack the same rows, so the totals cannot determine all of those."""
    panel = panels.tourism(11, periods=60, horizons=2, orders=(2, 1))
    late = panel.ids[-6:].implode()
    base = panel.base().filter(~(pl.col("series_id").is_in(late) & (pl.col("agg_order") == 1)))

    def deviations():
        method, history = ft.Gaussian(covariance), panel.history()
        result = ft.reconcile(base, panel.hierarchy, method, history=history, missing=missing)
        return result["forecast_reconciled_sd"]

    expected = deviations()
    monkeypatch.setattr(variances, "LARGEST_JOINT", 0)
    monkeypatch.setattr(general_variances, "MANY_CROSSED_ROWS", 0)
    monkeypatch.setattr(plan_variances, "SLOW_PLAN", 0)
    monkeypatch.setattr(family_variances, "FEWEST_CELLS", 1)
    assert_allclose(deviations(), expected, 1e-6, 1e-6)
