"""Plans against their known answers, and against the textbook solve."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import foreco_tidy as ft
from tests.calendars.world import HIERARCHY, KEYS, World, mid_month, random_world, values

pytestmark = pytest.mark.filterwarnings(
    "error::foreco_tidy.ReconciliationWarning",
    "ignore:No forecast is for the",
    "ignore:.*is not defined where",
)
CASES = sorted((Path(__file__).parent / "cases").glob("*.json"))


def table(columns):
    return pl.DataFrame(columns, strict=False).with_columns(pl.col("time").str.to_date())


def hierarchy_of(case):
    if case["agg_mat"] is None:
        return None
    uppers, ids = len(case["agg_mat"]), case["series"]
    return ft.Hierarchy.from_matrix(np.array(case["agg_mat"]), ids[:uppers], ids[uppers:])


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_case(path):
    case = json.loads(path.read_text())
    base = table(case["base"]).with_columns(expected=pl.Series(case["expected"]))
    base, history = (
        t.sample(fraction=1, shuffle=True, seed=1) for t in (base, table(case["history"]))
    )
    result = ft.reconcile(
        base,
        hierarchy_of(case),
        ft.LeastSquares(case["covariance"], nonnegative=case["nonnegative"]),
        history=history
        if case["covariance"] in ("wlsv", "bdshr") or base["agg_order"].n_unique() > 1
        else None,
        calendar=case["calendar"] and table(case["calendar"]),
        missing=case["missing"],
    )
    assert result.drop("forecast_reconciled").equals(base)
    largest = np.abs(case["expected"]).max()
    assert_allclose(values(result), base["expected"], rtol=0, atol=case["tolerance"] * largest)


@pytest.mark.parametrize("seed", range(20))
def test_random_calendars(seed):
    world, name = (
        random_world(seed),
        ["ols", "str", "wlsv", "bdshr", "bdsam", "wlsv", "str"][seed % 7],
    )
    expected, joint = world.solve(name)
    assert_allclose(values(world.reconcile(ft.LeastSquares(name))), expected, rtol=1e-8, atol=1e-8)
    limited = world.reconcile(ft.LeastSquares(name, nonnegative=True))
    assert_allclose(values(limited), world.solve(name, nonnegative=True)[0], rtol=1e-7, atol=1e-7)
    if name not in ("ols", "str"):
        result = world.reconcile(ft.Gaussian(name))
        assert_allclose(values(result, "forecast_reconciled_sd") ** 2, np.diag(joint), rtol=1e-7)


@pytest.mark.parametrize("missing", ["unknown", "zero"])
@pytest.mark.parametrize("seed", range(12))
def test_random_gaps(seed, missing):
    world, name = random_world(seed), ["str", "wlsv", "bdshr"][seed % 3]
    given = (np.random.default_rng(seed).random((5, len(world.slots))) > 0.35) | np.eye(5)[
        :, [seed % 2]
    ].astype(bool)
    given, zero = given.ravel(), missing == "zero"
    base = world.base.filter(given)
    for nonnegative in (False, True):
        result = world.reconcile(
            ft.LeastSquares(name, nonnegative=nonnegative), base, missing=missing
        )
        expected = world.solve(name, given, zero, nonnegative)[0][given]
        assert result.frame[KEYS].equals(base[KEYS])
        assert_allclose(values(result), expected, rtol=1e-7, atol=1e-7)
    if name != "str":
        result = world.reconcile(ft.Gaussian(name), base, missing=missing)
        variances = np.diag(world.solve(name, given, zero)[1])[given]
        assert_allclose(
            values(result, "forecast_reconciled_sd") ** 2, variances, rtol=1e-5, atol=1e-6
        )


@pytest.mark.parametrize("aggregation", ["avg", "first", "last"])
@pytest.mark.parametrize("seed", [0, 8, 9, 12])
def test_other_aggregations(seed, aggregation):
    world = random_world(seed, aggregation=aggregation)
    for name in ("str", "wlsv"):
        result = world.reconcile(ft.LeastSquares(name))
        assert_allclose(values(result), world.solve(name)[0], rtol=1e-8, atol=1e-8)


METHODS = [
    ft.LeastSquares("shr"),
    ft.LeastSquares("acov", nonnegative=True),
    ft.LeastSquares("wlsv"),
    ft.Gaussian("bdshr"),
    ft.BottomUp(),
    ft.TopDown("average_proportions"),
    ft.LevelConditional("wlsv"),
]


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_equal_cycles_give_the_numbers_of_integer_orders(method):
    world = World(date(2024, 1, 1), {"1mo": 24, "1q": 8, "1y": 2}, span=3400)
    history = world.history.filter(pl.col("agg_order") != "1d")
    history = history if method.uses_history else None
    words = pl.col("agg_order").replace({"1mo": "Month", "1q": "quarterly", "1y": "12mo"})
    numbers = pl.col("agg_order").replace_strict({"1mo": 1, "1q": 3, "1y": 12})
    named = ft.reconcile(world.base.with_columns(words), HIERARCHY, method, history=history)
    history = history if history is None else history.with_columns(numbers)
    plain = ft.reconcile(world.base.with_columns(numbers), HIERARCHY, method, history=history)
    assert_allclose(named.drop(KEYS).to_numpy(), plain.drop(KEYS).to_numpy(), rtol=1e-10)


@pytest.mark.parametrize("is_large", [False, True])
def test_pins_and_bounds_count_the_elapsed_part(is_large, request):
    if is_large:
        request.getfixturevalue("as_large")
    world = mid_month()
    month = {"agg_order": "1mo", "time": date(2024, 2, 1)}
    plain = world.reconcile().frame
    cap = plain.filter(series_id="b", **month)["forecast_reconciled"].item() - 5
    pin, bound = (pl.DataFrame({"series_id": name} | month) for name in "Tb")
    method = ft.LeastSquares("wlsv", immutable=pin, bounds=bound.with_columns(upper=cap))
    result = world.reconcile(method).frame
    pinned = result.filter(series_id="T", **month)
    assert pinned["forecast_reconciled"].item() == pinned["forecast"].item()
    design, elapsed, _ = world.design()
    held = (
        result.with_row_index()
        .filter(pl.col("series_id").is_in(["T", "b"]), **month)["index"]
        .to_numpy()
    )
    weights, ahead = (
        np.linalg.inv(world.covariance("wlsv")),
        values(world.base, "forecast") - elapsed,
    )
    system = np.block(
        [[design.T @ weights @ design, design[held].T], [design[held], np.zeros((2, 2))]]
    )
    right = np.append(design.T @ weights @ ahead, [ahead[held[0]], cap - elapsed[held[1]]])
    assert_allclose(
        values(result), design @ np.linalg.solve(system, right)[:-2] + elapsed, rtol=1e-8
    )


@pytest.mark.parametrize("is_large", [False, True])
def test_a_month_cannot_be_held_below_what_was_sold(is_large, request):
    if is_large:
        request.getfixturevalue("as_large")
    world = mid_month()
    cap = pl.DataFrame({"series_id": "b", "agg_order": "1mo", "time": date(2024, 2, 1), "upper": 1})
    with pytest.raises(ft.SolverError, match="cannot all hold"):
        world.reconcile(ft.LeastSquares("wlsv", nonnegative=True, bounds=cap))


@pytest.mark.parametrize("way", ["osqp", "sntz", "nnic", "nfca"])
def test_every_way_to_nonnegative_pieces(way):
    world = mid_month(seed=3)
    design, elapsed, _ = world.design()
    assert np.linalg.lstsq(design, world.solve()[0] - elapsed)[0].min() < -1
    result = values(world.reconcile(ft.LeastSquares("wlsv", nonnegative=way)))
    pieces = np.linalg.lstsq(design, result - elapsed)[0]
    assert pieces.min() > -1e-9
    assert_allclose(design @ pieces + elapsed, result, atol=1e-9)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_bottom_up_keeps_each_piece(nonnegative):
    world = mid_month(seed=3)
    design, elapsed, owners = world.design()
    free = (np.arange(2, 5)[:, None] * len(world.slots) + owners).ravel()
    bottom = world.base[free]
    result = world.reconcile(
        ft.BottomUp(nonnegative=nonnegative), bottom.vstack(world.base[[0, 10, 15]])
    )
    result = values(world.base.join(result.frame, KEYS, maintain_order="left"))
    pieces = np.linalg.lstsq(design, result - elapsed)[0]
    assert_allclose(design @ pieces + elapsed, result, atol=1e-9)
    assert pieces.min() > -1e-9 if nonnegative else np.allclose(result[free], bottom["forecast"])


@pytest.mark.parametrize("missing", ["error", "zero"])
def test_draws_add_up_and_have_the_stated_spread(missing):
    world = mid_month()
    given = np.arange(world.base.height) < (90 if missing == "error" else 84)
    result = world.reconcile(ft.Gaussian("bdshr"), world.base.filter(given), missing=missing)
    draws = values(result.frame[KEYS].join(result.draws(4000), KEYS, maintain_order="left_right"))
    draws, (design, elapsed, _) = draws.reshape(given.sum(), 4000), world.design()
    ahead = draws - elapsed[given, None]
    assert_allclose(design[given] @ np.linalg.lstsq(design[given], ahead)[0], ahead, atol=1e-8)
    assert_allclose(draws.std(axis=1), values(result, "forecast_reconciled_sd"), rtol=0.06)


def test_variances_far_apart_still_give_the_exact_answer():
    """The days of b show only through a total that is a million times as uncertain."""
    base = pl.DataFrame({"shop": [None, "a", "b", "c"], "time": 9, "forecast": [1e4, 3, None, 4]})
    errors = pl.DataFrame({"shop": [None, "a", "c"], "time": 1, "residual": [1e3, 1e-3, 1e-3]})
    result = ft.reconcile(base, "shop", ft.LeastSquares("wls"), history=errors, missing="unknown")
    assert_allclose(values(result), [1e4, 3, 1e4 - 7, 4], rtol=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_pins_that_fix_a_piece_are_no_conflict(seed):
    """The pinned weeks leave some cells no freedom, so what moves those is rounding alone."""
    world = random_world(104)
    noise = np.random.default_rng(seed).normal(0.3, 1, world.base.height)
    is_pinned = pl.int_range(pl.len()).is_in([121, 162])
    base = world.base.with_columns(pl.col("forecast") * pl.when(is_pinned).then(1).otherwise(noise))
    method = ft.LeastSquares("wlsv", nonnegative=True, immutable=base.filter(is_pinned)[KEYS])
    result = world.reconcile(method, base).frame
    assert_allclose(values(result.filter(is_pinned)), base.filter(is_pinned)["forecast"])
    design, elapsed, _ = world.design()
    pieces = np.linalg.lstsq(design, values(result) - elapsed)[0]
    assert pieces.min() > -1e-9
    assert_allclose(design @ pieces + elapsed, values(result), atol=1e-9)
