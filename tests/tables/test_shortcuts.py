"""Tables in a regular order take shortcuts. They must give what shuffled rows give."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import foreco_tidy as ft
from foreco_tidy import alike
from tests.tables.samples import FRAMEWORKS, HIERARCHY, sample, shuffled

SHR = ft.LeastSquares("shr")
KEYS = ["series_id", "agg_order", "time"]


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_draws_in_blocks(framework):
    data = sample(framework, cycles=30)
    draws = ft.bootstrap(data.base, data.history, draws=1 + 70_000 // data.base.height)
    regular, mixed = (
        ft.reconcile(own, data.hierarchy, SHR, history=data.history)
        for own in (draws, shuffled(draws))
    )
    assert_frame_equal(*(own.sort("sample", *KEYS) for own in (regular, mixed)), rel_tol=1e-11)
    few = ft.reconcile(
        draws.filter(pl.col("sample") < 4), data.hierarchy, SHR, history=data.history
    )
    assert_frame_equal(regular.head(few.height), few, rel_tol=1e-11)

    summary = ft.quantiles(regular, 0.123)
    assert_frame_equal(summary.sort(KEYS), ft.quantiles(mixed, 0.123).sort(KEYS), rel_tol=1e-11)
    by_draw = regular["forecast_reconciled"].to_numpy().reshape(-1, data.base.height)
    expected = np.quantile(by_draw, 0.123, axis=0)
    np.testing.assert_allclose(summary["forecast_reconciled_q_12.3"], expected, rtol=1e-13)


@pytest.mark.parametrize("method", [SHR, ft.LeastSquares("shr", nonnegative=True)])
@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_repeated_draws_in_groups_and_in_any_order_of_rows(framework, method):
    data = sample(framework, cycles=30)
    base = pl.concat(
        shuffled(data.base).with_columns(pl.col("forecast") * size - 5, group=size)
        for size in (1, 2)
    )
    draws = ft.bootstrap(base, data.history, draws=300, by="group")
    regular, mixed = (
        ft.reconcile(own, data.hierarchy, method, history=data.history, by="group")
        for own in (draws, shuffled(draws))
    )
    in_order = (own.sort("group", "sample", *KEYS) for own in (regular, mixed))
    assert_frame_equal(*in_order, rel_tol=1e-11)


@pytest.mark.parametrize("distinct", [1, 7, 400])
@pytest.mark.parametrize("cells", [3, 1500])
def test_quantiles_count_each_repeat_of_a_draw(distinct, cells):
    rng = np.random.default_rng(distinct)
    values = rng.normal(size=(distinct, cells)).round(1)[rng.integers(distinct, size=400)]
    keys = {"sample": np.arange(400).repeat(cells), "time": np.tile(np.arange(cells), 400)}
    draws = pl.DataFrame(keys | {"forecast": values.ravel()})
    for table in draws, draws.sort("time", "sample"):
        found = ft.quantiles(table, [0, 0.123, 0.5, 1], intervals=()).drop("time").to_numpy().T
        spread = values.std(axis=0, ddof=1), *np.quantile(values, [0, 0.123, 0.5, 1], axis=0)
        np.testing.assert_allclose(found, [values.mean(axis=0), *spread], atol=1e-13)


def test_one_other_id_among_many_draws_is_seen():
    ids = pl.DataFrame({"series_id": ["a", "b"]})
    draws = pl.DataFrame({"sample": np.arange(2**18 + 1)}).join(ids, how="cross")
    draws = draws.sort("sample", "series_id").with_columns(time=1, forecast=1.0)
    assert ft.quantiles(draws).height == 2
    draws[-1, "series_id"] = "c"
    with pytest.raises(ft.InputError, match="another number of rows"):
        ft.quantiles(draws)


@pytest.mark.parametrize("row", range(3))
def test_columns_that_differ_in_one_series_are_no_repeats(row):
    base = np.ones((300, 41))
    base[:, 20 + row] = np.arange(300)
    found = ft.kernels.csrec(base, np.ones((1, 40)))
    np.testing.assert_allclose(found[-2:], ft.kernels.csrec(base[-2:], np.ones((1, 40))))


def test_groups_that_are_alike_and_groups_that_are_not():
    data = sample()
    orders = [lambda t: t, lambda t: t, pl.DataFrame.reverse, shuffled, lambda t: t]
    bases, histories = (
        [
            order(table).with_columns(pl.col("forecast") + run, run=run)
            for run, order in enumerate(orders)
        ]
        for table in (data.base, data.history)
    )
    found = ft.reconcile(pl.concat(bases), HIERARCHY, SHR, history=pl.concat(histories), by="run")
    alone = (
        ft.reconcile(b, HIERARCHY, SHR, history=h) for b, h in zip(bases, histories, strict=True)
    )
    assert_frame_equal(found, pl.concat(alone), rel_tol=1e-12)


@pytest.mark.parametrize("lacks_a_row", [False, True])
def test_many_groups_in_several_stacks_and_threads(monkeypatch, lacks_a_row):
    data, runs = sample(), range(17)
    monkeypatch.setattr(alike, "CACHED_ROWS", 2 * (data.base.height + data.history.height))
    monkeypatch.setattr(alike, "MOST_ROWS", 3 * alike.CACHED_ROWS)
    bases, histories = (
        [table.with_columns(pl.col("forecast") + run, run=run) for run in runs]
        for table in (shuffled(data.base), shuffled(data.history)[int(lacks_a_row) :])
    )
    gap = pl.when(pl.int_range(pl.len()) > 0).then("forecast")
    histories[4] = histories[4].with_columns(forecast=gap)
    found = ft.reconcile(pl.concat(bases), HIERARCHY, SHR, history=pl.concat(histories), by="run")
    alone = (ft.reconcile(bases[run], HIERARCHY, SHR, history=histories[run]) for run in runs)
    assert_frame_equal(found, pl.concat(alone), rel_tol=1e-12)
