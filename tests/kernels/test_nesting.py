"""Nested constraints allow the same values as flat ones, and give the same answers."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import foreco_tidy as ft
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.solvers.projector import Projector
from foreco_tidy.kernels.structure import CrossSection, Structure, Temporal, nesting, product
from tests.benchmarks import panels


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(nesting, "LARGEST_SHARE", 1)
    monkeypatch.setattr(product, "LARGEST_FLAT", 0)


def ragged(seed):
    """Retail keys with holes, some totals left out or repeated, and rows or columns shuffled."""
    random = np.random.default_rng(seed)
    keys = panels.retail_keys(14).sample(fraction=0.7, seed=seed)
    matrix = ft.Hierarchy.from_keys(keys, panels.RETAIL_SPEC).agg_mat.toarray()
    matrix = matrix.repeat(random.choice([0, 1, 2], len(matrix), p=[0.1, 0.87, 0.03]), axis=0)
    matrix = matrix[:, random.permutation(matrix.shape[1])]
    return [matrix, matrix[::-1], random.permutation(matrix[:60])][seed % 3]


@pytest.mark.parametrize("seed", range(12))
def test_the_rules_and_sums_are_those_of_the_flat_matrix(always, seed):
    upper = ragged(seed)
    found, summing = (
        CrossSection.from_agg_mat(upper).nesting,
        np.vstack([upper, np.eye(upper.shape[1])]),
    )
    rules = found.rules.toarray()
    assert not (rules @ summing).any()
    assert np.linalg.matrix_rank(rules) == len(upper)
    values = np.random.default_rng(seed).integers(-9, 9, (len(summing), 3)).astype(float)
    assert (found.sums(values) == upper @ values[len(upper) :]).all()


def test_a_crossed_hierarchy_keeps_two_entries_for_each_bottom_series():
    series = CrossSection.from_agg_mat(panels.retail(70, periods=2).agg_mat)
    assert set(np.diff(series.nesting.rules[:, series.upper_count :].tocsc().indptr)) == {2}


@pytest.mark.parametrize(
    "upper",
    [2 * ragged(0), np.tril(np.ones((70, 70))), np.kron(np.eye(3), np.ones(4))],
    ids=["weights", "too many levels", "one level"],
)
def test_other_matrices_stay_flat(upper):
    assert CrossSection.from_agg_mat(upper).nesting is None


def refined_fit(summing, variances, base):
    """Weighted least squares. A plain solve is off by 1e-6 where the weights span ten digits."""
    weighed, fit = summing.T / variances.astype(np.longdouble), np.zeros(base.shape, np.longdouble)
    normal = weighed.astype(float) @ summing
    for _ in range(5):
        fit += summing @ np.linalg.solve(normal, (weighed @ (base - fit)).astype(float)).astype(
            fit.dtype
        )
    return fit.astype(float)


@pytest.mark.parametrize("orders", [(1,), (2, 1)])
@pytest.mark.parametrize("factor", [1e-9, 1, 1e4, 1e8, 1e18])
def test_totals_of_any_certainty(always, orders, factor):
    """A huge variance would cancel between nested constraints, so those must then be avoided."""
    upper, random = ragged(0), np.random.default_rng(0)
    structure = Structure(CrossSection.from_agg_mat(upper), Temporal(orders))
    variances = random.uniform(0.5, 2, (structure.series.size, structure.temporal.size))
    variances[1 : len(upper) : 3] *= factor
    base, summing = random.normal(9, 3, (structure.size, 2)), structure.summing.toarray()
    projector = Projector(structure.constraints, Covariance(variances.ravel()), structure=structure)
    expected = refined_fit(summing, projector.covariance.ridge, base)  # With the variances' floor.
    assert (projector.matrix.nnz < structure.constraints.matrix.nnz) == (factor <= 1e4)
    assert_allclose(projector.project(base), expected, atol=1e-8)


def test_pins_that_do_not_add_up_are_named(always):
    panel = panels.retail(14, periods=20, horizons=2)
    series = panel.hierarchy.series
    pins = series.filter(pl.col("level").is_in(["state", "store"]))["series_id"].to_list()
    with pytest.raises(ft.SolverError, match=r"immutable forecasts of sta0, .* do not add up"):
        ft.reconcile(panel.base(), panel.hierarchy, ft.LeastSquares("ols", immutable=pins))


def test_a_hierarchy_of_real_size_agrees_with_a_dense_solve():
    panel, method = panels.retail(450, periods=30, horizons=2), ft.LeastSquares("wls")
    result = ft.reconcile(panel.base(), panel.hierarchy, method, history=panel.residual_history())
    rules, variances = panel.hierarchy.cons_mat, (panel.residuals() ** 2).mean(axis=1)
    moves = sparse.diags_array(variances) @ rules.T
    base = panel.forecasts()
    expected = base - moves @ np.linalg.solve((rules @ moves).toarray(), rules @ base)
    assert_allclose(result["forecast_reconciled"], expected.ravel(), atol=1e-9)
