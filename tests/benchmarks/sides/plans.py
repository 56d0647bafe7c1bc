"""Plans on a real calendar, from table to table."""

from datetime import date, timedelta

import numpy as np
import polars as pl

import foreco_tidy as ft
from tests.benchmarks import panels
from tests.benchmarks.sides import Job

ORIGIN, PAST_DAYS = date(2025, 3, 19), 365
AHEAD = {"1d": 28, "1w": 13, "1mo": 12}
VARIANTS = {
    "bdshr": {"method": ft.LeastSquares("bdshr")},
    "nonnegative": {"method": ft.LeastSquares("wlsv", nonnegative=True)},
    "ols-nonnegative": {"method": ft.LeastSquares("ols", nonnegative=True)},
    "bdshr-nonnegative": {"method": ft.LeastSquares("bdshr", nonnegative=True)},
    "gaussian": {"method": ft.Gaussian("wlsv")},
    "unknown": {"missing": "unknown"},
    "zero": {"missing": "zero"},
    "zero-nonnegative": {"method": ft.LeastSquares("wlsv", nonnegative=True), "missing": "zero"},
}


def mid_month(items, variant=None):
    """With `missing`, a twentieth of the bottom series lack their first ten days."""
    hierarchy, base, history = tables(items)
    options = {"method": ft.LeastSquares("wlsv"), **VARIANTS.get(variant, {})}
    if "missing" in options:
        late = hierarchy.series["series_id"][hierarchy.agg_mat.shape[0] :: 20].implode()
        is_early = (pl.col("agg_order") == "1d") & (pl.col("time") < ORIGIN + timedelta(10))
        base = base.filter(~(pl.col("series_id").is_in(late) & is_early))
    return Job(lambda: ft.reconcile(base, hierarchy, history=history, **options))


def across_series(items):
    """The same rows, as periods of one order."""
    hierarchy, *both = tables(items)
    number = pl.struct("agg_order", "time").rank("dense")
    base, history = (table.with_columns(time=number).drop("agg_order") for table in both)
    return Job(lambda: ft.reconcile(base, hierarchy, ft.LeastSquares("wls"), history=history))


def tables(items):
    """A year of history at each order. Each series and order has errors of its own size."""
    panel, random = panels.retail(items, periods=PAST_DAYS), np.random.default_rng(0)
    days = pl.date_range(ORIGIN - timedelta(PAST_DAYS), ORIGIN + timedelta(400), eager=True)
    actuals, errors, level = panel.actuals(), panel.residuals(), panel.forecasts()[:, :1]
    base, history = [], []
    for order, count in AHEAD.items():
        runs = days.dt.truncate(order).rle().struct.unnest()
        lengths, ends = runs["len"].to_numpy(), runs["len"].cum_sum().to_numpy().astype(int)
        now = ends.searchsorted(PAST_DAYS, "right")
        whole = (matrix[:, : ends[now - 1]] for matrix in (actuals, errors))
        own, past = (np.add.reduceat(matrix, ends[: now - 1], axis=1) for matrix in whole)
        past *= random.uniform(0.5, 1.5, (len(past), 1))
        history.append(_long(panel, order, runs["value"][1:now], actual=own, residual=past))
        ahead = level * lengths[now : now + count] * random.lognormal(0, 0.1, (len(level), count))
        base.append(_long(panel, order, runs["value"][now : now + count], forecast=ahead))
    return panel.hierarchy, pl.concat(base), pl.concat(history)


def _long(panel, order, times, **values):
    series = np.arange(len(panel.ids), dtype=np.uint32)
    return pl.DataFrame(
        {
            "series_id": panel.ids.gather(series.repeat(len(times))),
            "agg_order": order,
            "time": np.tile(times.to_numpy(), len(series)),
        }
        | {name: array.ravel() for name, array in values.items()}
    )
