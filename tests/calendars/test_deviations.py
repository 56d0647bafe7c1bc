"""The ways to a large plan's standard deviations, against dense matrices."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import foreco_tidy as ft
from foreco_tidy.kernels import plan_variances, variances
from foreco_tidy.kernels.block_variances import Split
from tests.benchmarks import panels
from tests.calendars.world import HIERARCHY, mid_month, random_world, values

SD = "forecast_reconciled_sd"


def as_if_large(monkeypatch, general=False):
    monkeypatch.setattr(variances, "LARGEST_JOINT", 2)
    if not general:
        monkeypatch.setattr(plan_variances, "SLOW_PLAN", 0)
        monkeypatch.setattr(plan_variances, "LARGEST_PLAN", 0)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("name", "base"), [("wlsv", "wlsv"), ("bdshr", "bdshr"), ("ols", "wlsv"), ("str", "bdshr")]
)
def test_random_calendars_need_no_general_factor(monkeypatch, seed, name, base):
    as_if_large(monkeypatch)
    world = random_world(seed)
    design, precision = world.design()[0], np.linalg.inv(world.covariance(name))
    projection = design @ np.linalg.solve(design.T @ precision @ design, design.T @ precision)
    expected = np.diag(projection @ world.covariance(base) @ projection.T)
    result = world.reconcile(ft.Gaussian(name, base_covariance=base))
    assert_allclose(values(result, SD) ** 2, expected, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:The residuals of")
@pytest.mark.parametrize("certain", [["b"], ["a1", "a2", "A"], ["T"]], ids=str)
def test_series_without_errors(monkeypatch, certain):
    world = mid_month()
    exact = pl.when(pl.col("series_id").is_in(certain)).then("actual").otherwise("forecast")
    world.history = world.history.with_columns(forecast=exact)
    expected = values(world.reconcile(ft.Gaussian("wlsv")), SD)
    as_if_large(monkeypatch, general=True)
    assert_allclose(values(world.reconcile(ft.Gaussian("wlsv")), SD), expected, 1e-5, 1e-3)


def crossed(_):
    return sparse.csr_array(panels.retail(14, periods=2).agg_mat).toarray()


def ragged(random):
    families = random.integers(0, 8, 30)
    rows = np.vstack([np.ones(30), families < 3, families == np.arange(7)[:, None]])
    return rows * random.uniform(-1, 2, rows.shape)


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("most", [1, 4, 10, 1000, None])
@pytest.mark.parametrize("upper", [crossed, ragged])
def test_every_split_gives_the_blocks_of_the_inverse(upper, most, size):
    random = np.random.default_rng(0)
    upper = upper(random)
    dense = np.vstack([upper, np.eye(upper.shape[1])])
    roots = random.standard_normal((len(dense), size, 2 * size))
    precisions, summing = roots @ roots.swapaxes(1, 2), sparse.csr_array(dense)
    design = np.kron(dense, np.eye(size))
    normal = design.T @ sparse.block_diag(list(precisions)) @ design
    whole = (design @ np.linalg.solve(normal, design.T)).reshape(len(dense), size, -1, size)
    split = Split.at(summing, most) if most else Split.cheapest(summing)
    inverse, right = split.inverse(precisions), random.standard_normal((dense.shape[1], size, 2))
    assert_allclose(split.blocks(inverse), np.einsum("iaib->iab", whole), atol=1e-10)
    others = precisions[::-1]
    half = design @ np.linalg.solve(normal, design.T)
    around = (half @ sparse.block_diag(list(others)) @ half).reshape(whole.shape)
    assert_allclose(split.blocks_around(inverse, others), np.einsum("iaib->iab", around), atol=1e-9)
    solved = np.linalg.solve(normal, right.reshape(-1, 2))
    assert_allclose(split.solve(inverse, right).reshape(-1, 2), solved, atol=1e-10)


def test_a_general_factor_that_is_too_large_names_remedies_that_work(monkeypatch):
    as_if_large(monkeypatch)
    world = mid_month()
    base = world.base.filter((pl.col("series_id") != "T") | (pl.col("agg_order") != "1d"))
    with pytest.raises(ft.InputError, match=r"would take too long.*Calibrated.*bootstrap"):
        world.reconcile(ft.Gaussian("wlsv"), base, missing="unknown")
    method = ft.LeastSquares("wlsv")
    assert (values(world.reconcile(ft.Calibrated(method), base, missing="unknown"), SD) > 0).all()
    draws = ft.bootstrap(base, world.history, draws=20, hierarchy=HIERARCHY)
    table = ft.quantiles(world.reconcile(method, draws, missing="unknown").frame)
    assert (values(table, SD) > 0).all()


def test_a_slow_general_factor_gets_a_warning(monkeypatch):
    as_if_large(monkeypatch, general=True)
    monkeypatch.setattr(plan_variances, "SLOW_PLAN", 0)
    world = mid_month()
    given = np.arange(world.base.height) != 3
    with pytest.warns(ft.ReconciliationWarning, match="can take minutes"):
        result = world.reconcile(ft.Gaussian("wlsv"), world.base.filter(given), missing="unknown")
    assert_allclose(values(result, SD) ** 2, np.diag(world.solve(given=given)[1])[given], 1e-6)


@pytest.mark.parametrize("name", ["ols", "str", "wlsv", "bdshr"])
def test_months_for_totals_and_finer_orders_for_items(monkeypatch, name):
    world = mid_month()
    base = world.base.filter(
        pl.col("series_id").is_in(["T", "A"]) == (pl.col("agg_order") == "1mo")
    )
    expected = values(world.reconcile(ft.Gaussian(name), base, missing="unknown"), SD)
    as_if_large(monkeypatch, general=True)
    result = world.reconcile(ft.Gaussian(name), base, missing="unknown")
    assert_allclose(values(result, SD), expected, rtol=1e-5)
