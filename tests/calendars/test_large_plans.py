"""The solvers of large plans, against the textbook solve and against those of small ones."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import foreco_tidy as ft
from foreco_tidy.kernels.limits import held_plan, pivoting, quadratic, sweeps, swept_search
from foreco_tidy.kernels.solvers import plan_factor
from tests.benchmarks.sides import plans
from tests.calendars.world import KEYS, World, mid_month, random_world, values

pytestmark = pytest.mark.filterwarnings("ignore:No forecast is for the")


@pytest.mark.usefixtures("as_large")
@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_solvers_of_large_plans(seed, nonnegative):
    world, name = random_world(seed), ["wlsv", "bdshr", "str"][seed % 3]
    method = ft.LeastSquares(name, nonnegative=nonnegative)
    result, expected = world.reconcile(method), world.solve(name, nonnegative=nonnegative)[0]
    assert "by period" in result.summary()["solver"]
    tolerance = 1e-7 if nonnegative else 1e-8
    assert_allclose(values(result), expected, rtol=tolerance, atol=tolerance)
    given = np.arange(world.base.height) % 7 > 0
    for missing in ("unknown", "zero"):
        result = world.reconcile(method, world.base.filter(given), missing=missing)
        expected = world.solve(name, given, missing == "zero", nonnegative)[0][given]
        assert_allclose(values(result), expected, rtol=1e-7, atol=1e-7)


@pytest.mark.usefixtures("as_large")
@pytest.mark.parametrize("name", ["wlsv", "bdshr"])
def test_sweeps_alone_reach_the_optimum(name, monkeypatch):
    monkeypatch.delattr(pivoting.Pivoting, "_search")
    world = mid_month(seed=3)
    result = world.reconcile(ft.LeastSquares(name, nonnegative=True))
    assert_allclose(values(result), world.solve(name, nonnegative=True)[0], rtol=1e-8, atol=1e-8)


@pytest.mark.usefixtures("as_large")
@pytest.mark.parametrize("limit", [(swept_search, "MOST_SWEEPS", 1), (sweeps, "LARGEST_DETOUR", 0)])
def test_pivoting_takes_over_where_sweeps_give_up(limit, monkeypatch):
    monkeypatch.setattr(*limit)
    world = mid_month(seed=3)
    result = world.reconcile(ft.LeastSquares("wlsv", nonnegative=True))
    assert_allclose(values(result), world.solve(nonnegative=True)[0], rtol=1e-8, atol=1e-8)


def draws_and_bounds(world, seed):
    random, base = np.random.default_rng(seed), world.base
    draws = pl.concat(
        base.with_columns(pl.col("forecast") + random.normal(0, 9 * draw, base.height), sample=draw)
        for draw in range(3)
    )
    later = base.filter(pl.col("time") > pl.col("time").min().over("agg_order"))
    bounded = later.sample(fraction=0.3, seed=seed)
    return draws, bounded.select(*KEYS, upper=pl.col("forecast").abs())


@pytest.mark.parametrize("seed", range(6))
def test_draws_with_bounds_on_any_series(seed, request):
    """Each draw holds other cells. The first plan has no period that is a sum of others."""
    world = random_world(seed) if seed else World(date(2024, 2, 17), {"1d": 2, "1w": 1})
    draws, bounds = draws_and_bounds(world, seed)
    method = ft.LeastSquares(["wlsv", "bdshr"][seed % 2], nonnegative=seed > 2, bounds=bounds)
    expected = values(world.reconcile(method, draws))
    request.getfixturevalue("as_large")
    assert_allclose(values(world.reconcile(method, draws)), expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_held_cells_that_contradict_each_other_on_the_way(seed, request):
    """Where the iteration then runs off depends on the last digits."""
    world = random_world(3)
    draws, bounds = draws_and_bounds(world, 3)
    digits = np.random.default_rng(seed).normal(1, 1e-15, draws.height)
    draws = draws.with_columns(pl.col("forecast") * digits)
    method = ft.LeastSquares("bdshr", nonnegative=True, bounds=bounds, settings={"itmax": 60})
    expected = values(world.reconcile(method, draws))
    request.getfixturevalue("as_large")
    assert_allclose(values(world.reconcile(method, draws)), expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("missing", [None, "zero"])
@pytest.mark.parametrize("options", [{"nonnegative": "osqp"}, {"approach": "strc_osqp"}])
def test_pivoting_stands_in_where_osqps_factor_would_fill_in(options, missing, monkeypatch):
    world, method = mid_month(seed=3), ft.LeastSquares("wlsv", **options)
    base = world.base.filter(np.arange(world.base.height) % 7 > 0) if missing else world.base
    gaps = {"missing": missing} if missing else {}
    by_osqp = world.reconcile(method, base, **gaps)
    monkeypatch.setattr(quadratic, "MANY_CROSSED_ROWS", 0)
    result = world.reconcile(method, base, **gaps)
    assert "osqp" in by_osqp.summary()["solver"]
    assert "osqp" not in result.summary()["solver"]
    assert_allclose(values(result), values(by_osqp), rtol=1e-8, atol=1e-8)


def counted_products(system, monkeypatch):
    steps, product = [], system._product
    monkeypatch.setattr(system, "_product", lambda *own: steps.append(1) or product(*own))
    return steps


@pytest.mark.usefixtures("as_large")
def test_totals_as_certain_as_their_parts_need_few_iterations(monkeypatch):
    hierarchy, base, history = plans.tables(30)
    steps = counted_products(held_plan.HeldSystem, monkeypatch)
    result = ft.reconcile(
        base, hierarchy, ft.LeastSquares("ols", nonnegative=True), history=history
    )
    assert result["forecast_reconciled"].min() == 0
    assert 0 < len(steps) < 300


def test_scattered_gaps_need_few_iterations(monkeypatch):
    """Their totals say much about the missing days, and the preconditioner must know that."""
    hierarchy, base, history = plans.tables(12)
    is_upper = pl.col("series_id").is_in(hierarchy.series["series_id"][:-120].implode())
    is_given = np.random.default_rng(0).random(base.height) > 0.1
    base = base.filter(is_upper | (pl.col("agg_order") != "1d") | pl.Series(is_given))
    steps = counted_products(plan_factor.PlanFactor, monkeypatch)
    ft.reconcile(base, hierarchy, ft.LeastSquares("wlsv"), history=history, missing="unknown")
    assert 0 < len(steps) < 600
