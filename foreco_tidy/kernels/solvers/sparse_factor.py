"""A sparse LDLᵀ factor that solves many right-hand sides at once."""

from __future__ import annotations

import threading
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
import qdldl
from scipy import sparse

from foreco_tidy._memory import require_memory
from foreco_tidy._progress import awaited
from foreco_tidy.kernels.arrays import Array, Sparse, diagonal_matrix, for_products
from foreco_tidy.kernels.solvers.dense_factor import invert_lower
from foreco_tidy.kernels.solvers.factor import RIDGE_STEPS, singular_covariance

NUMBERS_PER_ENTRY = 5
"""What QDLDL's copies of K and its factor take at the least, with no fill-in."""

SLOW_ENTRIES = 500_000
FEW_COLUMNS = 4
SMALL_TAIL = 64
DENSE_TAIL_SHARE, FULL_TAIL_SHARE = 0.15, 0.8
STAGE_OPERATIONS = 2e6
"""The overhead of one more stage, as the dense operations that take as long."""


class SparseFactor:
    """QDLDL's factor of K, which is overwritten. Its order puts the dense rows of totals last."""

    name = "sparse LDL"

    def __init__(self, matrix: Sparse, ridge: Array) -> None:
        require_memory(
            NUMBERS_PER_ENTRY * matrix.nnz,
            f"The factor of {matrix.shape[0]:,} constraints",
            "Use fewer levels or orders, or reconcile the series in parts.",
        )
        self._in_use = threading.Lock()  # QDLDL solves in one buffer, without Python's lock.
        lower = _lower_triangle(matrix)
        for step in RIDGE_STEPS:
            upper = sparse.csc_matrix((lower + diagonal_matrix(step * ridge)).T)
            try:
                factor = partial(qdldl.Solver, upper, upper=True)
                self._solver = (
                    factor() if upper.nnz < SLOW_ENTRIES else awaited(factor, "Factoring")
                )
            except (RuntimeError, ValueError):  # A pivot of exactly 0.
                continue
            self._factors = self._solver.factors()
            if (self._factors[1] > 0).all():
                return
        raise singular_covariance()

    @cached_property
    def stages(self) -> Stages:
        return Stages(*self._factors)

    def solve(self, right: Array) -> Array:
        if right.shape[1] <= FEW_COLUMNS:
            with self._in_use:
                return np.column_stack([self._solver.solve(one) for one in right.T.copy()])
        return self.stages.unwhiten(self.stages.whiten(right))


def _lower_triangle(symmetric: Sparse) -> Sparse:
    """Its rows are the columns of the upper triangle, so nothing has to be transposed."""
    matrix = symmetric.tocsr()
    rows = np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
    matrix.data[matrix.indices > rows] = 0.0
    matrix.eliminate_zeros()
    matrix.sum_duplicates()
    return matrix


def _row_span(matrix: Sparse, start: int, stop: int) -> Sparse:
    """`matrix[start:stop]` of a CSR array, without SciPy's search of each row."""
    edges = matrix.indptr[start : stop + 1]
    own = slice(edges[0], edges[-1])
    entries = matrix.data[own], matrix.indices[own], edges - edges[0]
    return sparse.csr_array(entries, shape=(stop - start, matrix.shape[1]))


class Stages:
    """K⁻¹ = Hᵀ H, with H applied in stages.

    QDLDL solves one column at a time. Rows of equal height in the elimination tree do not depend
    on each other, so a whole stage of them is one sparse product for all columns. A hierarchy
    has few stages, and ends in a small dense tail.
    """

    def __init__(self, lower: Sparse, pivots: Array, order: Array) -> None:
        lower = sparse.csc_array(lower)
        lower.sort_indices()
        stages = _stages_by_height(lower)
        by_height = np.concatenate(stages)
        rank = np.empty(len(by_height), lower.indices.dtype)
        rank[by_height] = np.arange(len(by_height))
        columns = lower[:, by_height]
        transposed = sparse.csr_array(
            (columns.data, rank[columns.indices], columns.indptr), shape=lower.shape
        )
        self._order = np.asarray(order)[by_height]
        self._scales = 1 / np.sqrt(pivots[by_height])[:, None]
        edges = np.cumsum([0, *map(len, stages)]).tolist()
        self._tail = slice(edges[-2], edges[-1])
        self._head = [(slice(a, b), _row_span(transposed, a, b)) for a, b in pairwise(edges[:-1])]
        self._is_shallow = len(self._head) * len(rank) <= transposed.nnz
        corner = transposed[self._tail][:, self._tail].toarray().T
        self._tail_inverse = invert_lower(corner + np.eye(len(corner)))

    @cached_property
    def _forward(self) -> list[tuple[slice, Sparse]]:
        """For each stage, the rows of L that reach back to earlier stages."""
        if not self._head:
            return []
        lower = sparse.vstack([rows for _, rows in self._head], format="csr").T.tocsr()
        spans = [*(span for span, _ in self._head[1:]), self._tail]
        return [(span, for_products(lower[span])) for span in spans]

    def whiten(self, right: Array) -> Array:
        """H @ right."""
        return self.whiten_ordered(right[self._order])

    def ordered(self, matrix: Sparse) -> Sparse:
        """The rows of a CSR array in the order of the stages, laid out for products."""
        if (own := for_products(matrix)) is matrix:
            return matrix[self._order]
        rank = np.empty(len(self._order), own.indices.dtype)
        rank[self._order] = np.arange(len(rank))
        return sparse.csc_array((own.data, rank[own.indices], own.indptr), shape=own.shape)

    def whiten_ordered(self, values: Array) -> Array:
        """`whiten` in place, for rows that are in the order of the stages."""
        if self._is_shallow:  # Each of few stages may update all later rows: L needs no transpose.
            for span, rows in self._head:
                values[span.stop :] -= (rows.T @ values[span])[span.stop :]
        else:
            for span, rows in self._forward:
                values[span] -= rows @ values[: self._tail.start]
        values[self._tail] = self._tail_inverse @ values[self._tail]
        values *= self._scales
        return values

    def unwhiten(self, values: Array) -> Array:
        """Hᵀ @ values, which are overwritten."""
        values *= self._scales
        values[self._tail] = self._tail_inverse.T @ values[self._tail]
        for span, rows in reversed(self._head):
            values[span] -= rows @ values
        result = np.empty_like(values)
        result[self._order] = values
        return result

    def whiten_sparse(self, right: Sparse) -> tuple[Sparse, Sparse, Array]:
        """H @ right as `head` stacked on `mixer @ tail`, which is dense and so left unformed."""
        right = right[self._order]
        head = right[: self._head[0][0].stop if self._head else 0]
        tail = right[self._tail]
        for span, rows in self._forward:
            part = right[span] - rows[:, : head.shape[0]].tocsr() @ head
            if span == self._tail:
                tail = part
            else:
                head = sparse.vstack([head, part], format="csr")
        scales = self._scales.ravel()
        head = diagonal_matrix(scales[: self._tail.start]) @ head
        return head, tail, self._scales[self._tail] * self._tail_inverse


def _stages_by_height(lower: Sparse) -> list[Array]:
    """Peel the leaves off the elimination tree until the rest, the last stage, is nearly dense."""
    size, counts = lower.shape[0], np.diff(lower.indptr)
    parents = np.full(size, size)
    parents[counts > 0] = lower.indices[lower.indptr[:-1][counts > 0]]
    children = np.bincount(parents, minlength=size + 1)
    children[size] = size + 1  # The roots' stand-in parent never becomes a leaf.
    left, entries, waiting = size, int(counts.sum()), np.ones(size, bool)
    stages, leaves = [], np.flatnonzero(children == 0)
    while _worth_a_stage(left, entries, len(leaves)):
        leaves = leaves[: left - 1]  # The tail is never empty.
        stages.append(leaves)
        waiting[leaves] = False
        left, entries = left - len(leaves), entries - int(counts[leaves].sum())
        above, finished = np.unique(parents[leaves], return_counts=True)
        children[above] -= finished
        leaves = above[children[above] == 0]
    return [*stages, np.flatnonzero(waiting)]


def _worth_a_stage(left: int, entries: int, leaves: int) -> bool:
    """Whether the rest is still sparse, or so large that inverting it would cost more."""
    share = entries / (left**2 / 2)
    costly = share < FULL_TAIL_SHARE and leaves * left**2 > STAGE_OPERATIONS
    return left > SMALL_TAIL and (share < DENSE_TAIL_SHARE or costly)
