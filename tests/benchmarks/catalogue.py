"""Every workload, by group."""

import shlex
from dataclasses import replace

from tests.benchmarks.panels import MONTHLY
from tests.benchmarks.sides import (
    arrays,
    counts,
    dense,
    files,
    learning,
    peers,
    plans,
    regression,
    startup,
    tables,
    uncertain,
    warehouse,
)
from tests.benchmarks.sides.methods import CROSS_TEMPORAL, WITH_HISTORY, WITHOUT_HISTORY
from tests.benchmarks.workload import Side, Workload

M5 = {"items": 3049, "periods": 365}
WEEKS = {"items": 3049, "periods": 364, "orders": (7, 1)}
TOURISM = {"regions": 76}
CROSS_SECTIONAL_NAMES = "ols str wls sam shr oasd"
CROSS_TEMPORAL_NAMES = (
    "ols str csstr testr wlsh wlsv sam shr acov bdsam bdshr Ssam Sshr "
    "bsam bshr hsam hshr hbsam hbshr"
)


def _ours(prepare, arguments, **options):
    return Side("foreco-tidy", prepare, arguments, **options)


def _pair(comb, items, periods=365, nonnegative=False):
    """Our side and hierarchicalforecast's, on the same retail tables."""
    size, own = {"items": items, "periods": periods}, {"shr": "mint_shrink", "wls": "wls_var"}[comb]
    method = f"centered-{comb}{'-nonnegative' * nonnegative}"
    label = f"hierarchicalforecast {own}{', non-negative' * nonnegative}"
    is_plotted = periods == 365 and not nonnegative
    ours = _ours(tables.retail, {"method": method, **size}, staged=True)
    peer = Side(
        label, peers.hierarchicalforecast, {"method": own, **size, "nonnegative": nonnegative}
    )
    return (
        replace(ours, curve=f"foreco-tidy {comb}" * is_plotted),
        replace(peer, timeout=150, curve=label * is_plotted),
    )


def _from_residuals(label, items):
    size, curve = {"items": items, "periods": 104}, "foreco-tidy shr, 104 residuals"
    return Side(
        label, tables.from_residuals, size, budget=75, timeout=200, curve=curve, staged=True
    )


def _kernel(comb, orders):
    return _ours(
        arrays.tourism, {"comb": comb, **TOURISM, "orders": orders}, budget=1.5, timeout=30
    )


SHR = _ours(tables.retail, {"method": "shr", **M5}, curve="foreco-tidy shr", staged=True)
POINT = replace(SHR, label="our shr")


def _retail():
    forecopy = Side("FoRecoPy", peers.forecopy, {"items": 700, "periods": 365}, timeout=120)
    medium, wls = _pair("shr", 700), _pair("wls", 3049)
    nonnegative = _pair("wls", 3049, nonnegative=True)
    plain = _ours(tables.retail, {"method": "shr", "items": 700, "periods": 365})
    return [
        Workload("shr-9954", "9,954 series, 365 residuals, shr", *medium, 40),
        Workload("shr-9954-forecopy", "9,954 series, shr, not centred", plain, forecopy, 40),
        Workload("wls-42840", "42,840 series, 365 residuals, wls", *wls, 10),
        Workload("nonnegative-42840", "42,840 series, non-negative wls", *nonnegative, 8),
        Workload("shr-42840", "42,840 series, shr", SHR, wls[1], 5, 2.5, compares=False),
    ]


def _dense():
    for comb in dense.COVARIANCES:
        title = f"525 series × orders 12 to 1, 19 years, {comb} (kernels)"
        beside = Side("dense NumPy solve", dense.tourism, {"comb": comb, **TOURISM}, timeout=90)
        yield Workload(f"dense-{comb}", title, _kernel(comb, MONTHLY), beside, 20, 1)


def _scale():
    def row(*fields):
        return Workload(*fields, at_most=True, compares=False)

    weekly = _ours(arrays.retail, {"comb": "wlsv", **WEEKS})
    daily = Side("our wls kernel", arrays.retail, {"comb": "wls", **M5, "orders": (1,)})
    tenth = "a tenth of the size"
    million = _from_residuals("foreco-tidy", 71_400), _from_residuals(tenth, 7_140)
    many = _ours(tables.temporal, {"series": 100_000})
    few = Side(tenth, tables.temporal, {"series": 10_000})
    large, patient = {"items": 30_490, "periods": 365}, {"budget": 45, "timeout": 400}
    scan = Side("a streaming scan", files.scan, large, budget=15, timeout=400)
    wls, shr = (
        _ours(files.streamed, {"covariance": c, **large}, **patient) for c in ("wls", "shr")
    )
    groups = _ours(tables.grouped, {"groups": 1000, "regions": 11})
    whole = Side("one hierarchy of 80,010 series", tables.as_one_hierarchy, {"items": 5704})
    draws = {**TOURISM, "draws": 1000}
    drawn = _ours(tables.bootstrap, draws), Side("hierarchicalforecast", peers.bootstrap, draws)
    return [
        row("streamed-wls", "427,014 series × 365 days in Parquet, wls", wls, scan, 5, 3),
        row("streamed-shr", "427,014 series × 365 days in Parquet, shr", shr, scan, 9, 4.5),
        row("million", "999,754 series, 104 residuals, shr", *million, 12, 12),
        Workload("shr-658", "658 series, 228 residuals, shr", *_pair("shr", 36, 228), 8),
        Workload("bootstrap", "1,000 draws × 12 × 525 series to quantiles, shr", *drawn, 2),
        row("by-groups", "1,000 groups of 80 series, 60 residuals, shr", groups, whole, 2),
        row("weekly-42840", "42,840 series × orders 7 and 1, wlsv (kernels)", weekly, daily, 20),
        row("temporal", "100,000 series × orders 12 to 1, 5 years, wlsv", many, few, 12),
    ]


def _solvers():
    def row(name, title, prepare, size, methods, label, limit):
        ours, other = ({"method": method, **size} for method in methods)
        sides = _ours(prepare, ours, timeout=120), Side(label, prepare, other)
        return Workload(name, title, *sides, limit, at_most=True, compares=False)

    title = "42,840 series × orders 7 and 1, bdshr"
    yield row("bdshr-42840", title, tables.retail, WEEKS, ("bdshr", "wlsv"), "our wlsv", 6)
    title, methods = "525 series × orders 12 to 1, Gaussian, bdshr", ("gaussian-bdshr", "bdshr")
    yield row("bdshr-deviations", title, tables.tourism, TOURISM, methods, "its means", 10)
    for name in "nnic", "nfca":
        title, methods = f"42,840 series, shr, {name}", (f"shr-{name}", "shr-nonnegative")
        yield row(f"{name}-42840", title, tables.retail, M5, methods, "our exact method", 3)


def _sources():
    for kind in "folder", "csv", "duckdb":
        ours = _ours(files.scanned, {"kind": kind, **M5}, timeout=180)
        whole = Side("read_table", files.scanned, {"kind": kind, **M5, "whole": True}, timeout=180)
        yield Workload(f"scan-{kind}", f"42,840 series × 365 days, {kind}, wls", ours, whole)


def _plans():
    def row(name, title, *rest):
        return Workload(name, title, *rest, at_most=True, compares=False)

    def side(items, label="foreco-tidy", **more):
        return Side(label, plans.mid_month, {"items": items, **more}, timeout=200)

    title = "42,840 series × 28 days, 13 weeks and 12 months"
    flat = Side("our wls on as many rows", plans.across_series, {"items": 3049})
    yield row("plan-42840", f"{title}, wlsv", side(3049), flat, 10, 3)
    yield row("plan-growth", f"{title}, wlsv", side(3049), side(295, "a tenth of the size"), 13)
    for name in plans.VARIANTS:
        yield row(f"plan-{name}", f"{title}, {name}", side(3049, variant=name), side(3049, "wlsv"))


def _growth():
    for comb, items in (("shr", 36), ("shr", 200), ("wls", 36), ("wls", 700)):
        series = 14 * items + 154
        title = f"{series:,} series, 365 residuals, {comb}"
        yield Workload(f"growth-{comb}-{series}", title, *_pair(comb, items))


def _further():
    def start(name, *arguments):
        side = _ours(startup.python, {"arguments": arguments}, shows_memory=False)
        return Workload(name, f"`python {shlex.join(arguments)}`", side)

    shuffled = _ours(tables.shuffled, M5, staged=True)
    return [
        Workload("shuffled", "42,840 series, shr, rows shuffled", shuffled, POINT, at_most=True),
        Workload("from-keys", "42,840 series from keys", _ours(tables.hierarchy, {"items": 3049})),
        start("import", "-c", "import foreco_tidy"),
        start("import-reconcile", "-c", "from foreco_tidy import reconcile"),
        start("command", "-m", "foreco_tidy", "--help"),
    ]


def _covariances():
    for comb in CROSS_SECTIONAL_NAMES.split():
        yield Workload(f"cs-{comb}", "525 series, 228 residuals (kernels)", _kernel(comb, (1,)))
    for comb in CROSS_TEMPORAL_NAMES.split():
        title = "525 series × orders 12 to 1, 19 years (kernels)"
        yield Workload(f"ct-{comb}", title, _kernel(comb, MONTHLY))


def _methods():
    for name in WITHOUT_HISTORY | WITH_HISTORY | CROSS_TEMPORAL:
        is_weekly = name in CROSS_TEMPORAL
        title = "42,840 series" + " × orders 7 and 1" * is_weekly
        side = _ours(tables.retail, {"method": name, **(WEEKS if is_weekly else M5)}, timeout=60)
        row = Workload(name, title, SHR if side.key == SHR.key else side, gigabytes=4)
        if name == "gaussian":
            row = replace(row, beside=POINT, limit=10, at_most=True)
        yield row
    sides = {
        name: _ours(uncertain.on_windows, {"method": name, **M5}, timeout=120)
        for name in uncertain.ON_WINDOWS
    }
    sides["whole-units"] = _ours(uncertain.whole_units, M5, timeout=120)
    for name, side in sides.items():
        yield Workload(name, "42,840 series", side, POINT, 30, at_most=True, compares=False)
    yield Workload(
        "permbu-retail", "a tree of 30,604 series, 365 draws", _ours(uncertain.permbu, M5)
    )
    yield Workload("aggregate", "42,840 series, 365 days", _ours(tables.aggregate, M5), gigabytes=4)


def _beside(name, title, arguments, ours, label, other):
    sides = _ours(ours, arguments, timeout=120), Side(label, other, arguments, timeout=180)
    return Workload(name, title, *sides)


def _others():
    rounds = {"rounds": 100}
    groups = {"groups": 200, **TOURISM}
    yield _beside(
        "learning-str",
        "304 bottom series, 120 rows, LightGBM, features str",
        *(TOURISM | rounds, learning.tourism, "plain loop", learning.tourism_loop),
    )
    yield _beside(
        "learning-load",
        "hourly load, cross-temporal, LightGBM, features all",
        *(rounds, learning.load, "plain loop", learning.load_loop),
    )
    yield _beside(
        "spark",
        "200 groups of 525 series, 60 residuals each, shr, Parquet to Parquet on polars",
        *(groups, warehouse.on_polars, "Spark, 2 executors", warehouse.on_spark),
    )
    ours = Side("foreco-tidy on Spark", warehouse.on_spark, groups, timeout=180)
    idle = Side("Spark, passing the rows back", warehouse.passed_back, groups, timeout=180)
    title = "the same on Spark, against a function that does nothing"
    yield Workload("spark-idle", title, ours, idle, at_most=True, compares=False)


def _counts():
    def peer(prepare, **arguments):
        return Side("BayesReconPy", prepare, arguments, budget=20, timeout=150)

    def ours(count, horizons, uppers, **options):
        size = {"items": 3049, "count": count, "horizons": horizons}
        return _ours(counts.retail, size | {"uppers": uppers}, **options)

    for name, uppers in (("counts-store", "independent"), ("counts-store-top-down", "top_down")):
        sides = ours(1, 1, uppers), peer(peers.bayesreconpy_store, items=3049, uppers=uppers)
        yield Workload(name, f"3,049 pmfs beneath 11 Gaussian uppers, {uppers}", *sides, 5)
    sides = _ours(counts.market, {"periods": 3508}), peer(peers.bayesreconpy_market, periods=3508)
    yield Workload("counts-days", "6 negative binomials × 3,508 days", *sides, 5)
    title = "30,490 pmfs × 28 days beneath 114 Gaussian uppers, top_down"
    yield Workload("counts-chain", title, ours(10, 28, "top_down", timeout=400), gigabytes=4)


def _regression():
    sizes = {"reg_bu": (100, 300), "closed": (5000,), "energy": (100, 300), "variogram": (100,)}
    for method, counts_of_series in (sizes | {"t": (42_840,)}).items():
        for series in counts_of_series:
            side = _ours(regression.on_a_tree, {"method": method, "series": series}, timeout=600)
            yield Workload(f"{method}-{series}", f"{series:,} series, 365 periods, {method}", side)
    side = _ours(regression.permbu, {"series": 10_000, "draws": 1000})
    yield Workload("permbu", "10,000 series × 1,000 draws, permbu", side)
    side = _ours(regression.whole_units, {"items": 3049})
    yield Workload("whole-bottom-up", "42,840 series × 28 days, bottom-up, whole units", side)


GROUPS = {
    "retail": _retail(),
    "dense": list(_dense()),
    "scale": _scale(),
    "solvers": list(_solvers()),
    "sources": list(_sources()),
    "plans": list(_plans()),
    "growth": list(_growth()),
    "further": _further(),
    "covariances": list(_covariances()),
    "methods": list(_methods()),
    "counts": list(_counts()),
    "regression": list(_regression()),
    "others": list(_others()),
}
WORKLOADS = {workload.name: workload for group in GROUPS.values() for workload in group}
# The first workload to name a side sets its budget.
SIDES = {side.key: side for row in reversed(WORKLOADS.values()) for side in row.sides}
