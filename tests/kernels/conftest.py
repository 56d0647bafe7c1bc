import pytest

LARGE = {
    "arrays.BATCH_NUMBERS": 2000,
    "arrays.CACHED_ENTRIES": 0,
    "covariance.eigenvalue.LARGEST_DENSE": 0,
    "covariance.moments.CACHED_NUMBERS": 200,
    "kronecker.FEWEST_ENTRIES": 1,
    "limits.multipliers.LARGEST_DIRECT": 0,
    "limits.quadratic.LARGEST_CORRELATED": 0,
    "solvers.choice.LARGEST_DENSE": 0,
    "solvers.choice.LARGEST_DENSE_MATRIX": 0,
    "solvers.sparse_factor.SHORTEST_HUB": 6,
    "solvers.sparse_factor.SLOW_ORDERING": 0,
    "solvers.sparse_factor.HUB_RATIO": 0,
    "solvers.stages.SMALL_TAIL": 2,
    "solvers.stages.DENSE_TAIL_SHARE": 0.4,
    "solvers.sparse_factor.FEW_COLUMNS": 1,
    "solvers.sparse_factor.SLOW_ENTRIES": 200,
    "structure.nesting.LARGEST_SHARE": 1,
    "structure.product.LARGEST_FLAT": 0,
    "variances.LARGEST_JOINT": 0,
}
BY_SERIES = {
    "solvers.choice.LARGEST_GENERAL": 0,
    "variances.MANY_CROSSED_ROWS": 0,
    "general_variances.MANY_CROSSED_ROWS": 0,
    "family_variances.FEWEST_CELLS": 10,
    "structure.product.LARGEST_SUMMING": 0,
}
PATHS = {"small": {}, "large": LARGE, "by series": LARGE | BY_SERIES}


@pytest.fixture(params=PATHS)
def path(request, monkeypatch):
    """Send small problems down each of the paths that the engine chooses by size."""
    for name, value in PATHS[request.param].items():
        monkeypatch.setattr(f"foreco_tidy.kernels.{name}", value)
    return request.param


def pytest_collection_modifyitems(items):
    """Outside the cross-temporal framework, "by series" would repeat the path "large"."""

    def repeats(item):
        params = item.callspec.params if hasattr(item, "callspec") else {}
        return params.get("path") == "by series" and params.get("kind", "ct") != "ct"

    items[:] = [item for item in items if not repeats(item)]
