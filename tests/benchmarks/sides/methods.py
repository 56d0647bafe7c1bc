"""The methods that run on the retail tables, each made from the panel that it will meet."""

import polars as pl

import foreco_tidy as ft


def _least_squares(covariance, **options):
    return lambda panel: ft.LeastSquares(covariance, **options)


def _immutable(panel):
    stores = panel.hierarchy.series.filter(level="store")["series_id"]
    return ft.LeastSquares("wls", immutable=stores.to_list())


def _immutable_weeks(panel):
    stores = panel.hierarchy.series.filter(level="store").select("series_id", agg_order=7)
    return ft.LeastSquares("bdshr", immutable=stores)


def _bounds(panel):
    """Every hundredth bottom series stays within a tenth of its base forecasts."""
    chosen = panel.hierarchy.series.filter(level="store*item")["series_id"].gather_every(100)
    cells, forecast = panel.base().filter(pl.col("series_id").is_in(chosen.implode())), "forecast"
    limits = {"lower": 0.9 * pl.col(forecast), "upper": 1.1 * pl.col(forecast)}
    return ft.LeastSquares("wls", bounds=cells.select("series_id", "horizon", **limits))


def _steps():
    return ft.LeastSquares("shr"), ft.LeastSquares("wlsv")


# hierarchicalforecast centres the residuals, so beside it we do too.
LIKE_THE_PEER = {
    "centered-shr": _least_squares("shr", centered=True),
    "centered-wls": _least_squares("wls", centered=True),
    "centered-wls-nonnegative": _least_squares("wls", centered=True, nonnegative=True),
}
WITHOUT_HISTORY = {
    "ols": _least_squares("ols"),
    "bottom-up": lambda panel: ft.BottomUp(),
    "top-down-forecasts": lambda panel: ft.TopDown(
        "forecast_proportions", path=["state", "store", "store*department"]
    ),
}
WITH_HISTORY = {
    "shr": _least_squares("shr"),
    **{
        f"wls-{solver}": _least_squares("wls", nonnegative=solver)
        for solver in ("osqp", "nnic", "nfca", "sntz")
    },
    "shr-nonnegative": _least_squares("shr", nonnegative=True),
    **{
        f"shr-{solver}": _least_squares("shr", nonnegative=solver)
        for solver in ("osqp", "nnic", "nfca", "sntz")
    },
    "proj-osqp": _least_squares("wls", approach="proj_osqp"),
    "strc-osqp": _least_squares("wls", approach="strc_osqp"),
    "immutable": _immutable,
    "bounds": _bounds,
    "top-down": lambda panel: ft.TopDown("proportion_averages"),
    "middle-out": lambda panel: ft.MiddleOut("store", "proportion_averages"),
    "level-conditional": lambda panel: ft.LevelConditional("wls"),
    "level-conditional-shr": lambda panel: ft.LevelConditional("shr"),
    "gaussian": lambda panel: ft.Gaussian("shr"),
    "student-t": lambda panel: ft.StudentT(),
}
CROSS_TEMPORAL = {
    "wlsv": _least_squares("wlsv"),
    "gaussian-wlsv": lambda panel: ft.Gaussian("wlsv"),
    "bdshr": _least_squares("bdshr"),
    "gaussian-bdshr": lambda panel: ft.Gaussian("bdshr"),
    "wlsv-osqp": _least_squares("wlsv", nonnegative="osqp"),
    "bdshr-immutable": _immutable_weeks,
    "gaussian-weekly-shr": lambda panel: ft.Gaussian("shr"),
    "gaussian-acov": lambda panel: ft.Gaussian("acov"),
    **{f"weekly-{name}": _least_squares(name) for name in ("shr", "acov", "hshr", "bshr")},
    **{
        f"weekly-{name}-nonnegative": _least_squares(name, nonnegative=True)
        for name in ("shr", "acov", "bdshr", "hshr", "bshr")
    },
    "gaussian-hshr": lambda panel: ft.Gaussian("hshr"),
    "gaussian-bshr": lambda panel: ft.Gaussian("bshr"),
    "two-step": lambda panel: ft.TwoStep(*_steps()),
    "iterative": lambda panel: ft.Iterative(*_steps()),
}
METHODS = LIKE_THE_PEER | WITHOUT_HISTORY | WITH_HISTORY | CROSS_TEMPORAL
