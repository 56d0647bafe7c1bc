"""The sparse factor, in QDLDL's order and in our own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from foreco_tidy.errors import SolverError
from foreco_tidy.kernels.solvers import sparse_factor
from foreco_tidy.kernels.solvers.sparse_factor import SparseFactor
from foreco_tidy.kernels.solvers.stages import Stages
from foreco_tidy.kernels.structure import CrossSection, Structure, Temporal
from tests.benchmarks import panels


@pytest.fixture(params=[6, 10**9], ids=["hubs last", "QDLDL"])
def normal(request, monkeypatch):
    monkeypatch.setattr(sparse_factor, "SHORTEST_HUB", request.param)
    monkeypatch.setattr(sparse_factor, "SLOW_ORDERING", 0)
    monkeypatch.setattr(sparse_factor, "HUB_RATIO", 0)
    rules = panels.retail(70, periods=2).hierarchy.cons_mat
    return rules @ rules.T


@pytest.mark.parametrize("columns", [1, 9])
def test_it_solves_and_leaves_the_matrix_as_it_was(normal, columns):
    dense, right = (
        normal.toarray(),
        np.random.default_rng(0).normal(size=(normal.shape[0], columns)),
    )
    solution = SparseFactor(normal, np.zeros(len(dense))).solve(right)
    assert_allclose(solution, np.linalg.solve(dense, right), atol=1e-11)
    assert (normal.toarray() == dense).all()


def test_only_hubs_that_stand_out_are_put_last():
    retail = panels.retail(1500, periods=2).hierarchy.agg_mat
    across = Structure(CrossSection.from_agg_mat(retail), Temporal()).nested.constraints.matrix
    assert sparse_factor._slow_hubs((across @ across.T).tocsr()).sum() == 70
    series = CrossSection.from_agg_mat(panels.tourism(20).agg_mat)
    crossed = Structure(series, Temporal(panels.MONTHLY)).constraints.matrix
    assert sparse_factor._slow_hubs((crossed @ crossed.T).tocsr()) is None


@pytest.mark.parametrize("row", [0, -1])
@pytest.mark.parametrize("pivot", [0.0, -1.0])
def test_a_pivot_that_is_not_positive_is_refused(normal, row, pivot):
    dense = normal.toarray()
    dense[row, row] = pivot
    with pytest.raises(SolverError, match="singular"):
        SparseFactor(sparse.csr_array(dense), np.zeros(len(dense)))


@pytest.mark.parametrize("seed", range(5))
def test_stages_do_not_rely_on_fill_in_that_may_have_cancelled(seed):
    random, size = np.random.default_rng(seed), 300
    lower = np.tril(random.uniform(-1, 1, (size, size)) * (random.random((size, size)) < 0.01), -1)
    pivots, right = random.uniform(1, 2, size), random.normal(size=(size, 3))
    stages, unit = Stages(sparse.csc_array(lower), pivots, np.arange(size)), lower + np.eye(size)
    expected = np.linalg.solve(unit * pivots @ unit.T, right)
    assert_allclose(stages.unwhiten(stages.whiten(right)), expected, atol=1e-10)
