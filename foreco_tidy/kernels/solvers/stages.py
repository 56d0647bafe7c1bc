"""Solving with a sparse LDLᵀ factor for many right-hand sides at once."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from foreco_tidy.kernels.arrays import Array, Sparse, diagonal_matrix, for_products, row_span
from foreco_tidy.kernels.ragged import Rows
from foreco_tidy.kernels.solvers.dense_factor import invert_lower

SMALL_TAIL = 64
DENSE_TAIL_SHARE, FULL_TAIL_SHARE = 0.15, 0.8
STAGE_OPERATIONS = 2e6
"""The overhead of one more stage, as the dense operations that take as long."""


class Stages:
    """K⁻¹ = Hᵀ H, with H applied in stages.

    QDLDL solves one column at a time. Rows of equal height in the elimination tree do not depend
    on each other, so a whole stage of them is one sparse product for all columns. A hierarchy
    has few stages, and ends in a small dense tail. A stage's *block* is its rows of Lᵀ, in the
    columns of all later stages.
    """

    def __init__(self, lower: Sparse, pivots: Array, order: Array) -> None:
        lower = sparse.csc_array(lower)
        stages = _stages_by_height(lower)
        by_height, edges = np.concatenate(stages), np.cumsum([0, *map(len, stages)]).tolist()
        upper = _with_columns_in(by_height, lower[:, by_height].T)
        self._order = np.asarray(order)[by_height]
        self._scales = 1 / np.sqrt(pivots[by_height])[:, None]
        self._head = [(slice(a, b), row_span(upper, a, b, b)) for a, b in pairwise(edges[:-1])]
        self._is_shallow = sum(block.shape[1] for _, block in self._head) <= upper.nnz
        self._tail = slice(edges[-2], edges[-1])
        corner = row_span(upper, edges[-2], edges[-1], edges[-2]).toarray().T
        self._tail_inverse = invert_lower(corner + np.eye(len(corner)))

    @cached_property
    def _forward(self) -> list[tuple[slice, Sparse]]:
        """For each stage, the rows of L that reach back to earlier stages."""
        if not self._head:
            return []
        columns = [_shifted(rows, span.stop) for span, rows in self._head]
        lower = sparse.vstack(columns, format="csr").T.tocsr()
        spans = [*(span for span, _ in self._head[1:]), self._tail]
        return [(span, for_products(lower[span])) for span in spans]

    @cached_property
    def _columns(self) -> list[tuple[slice, Sparse]]:
        """Each stage's columns of L. They share the blocks' numbers."""
        return [(span, rows.T) for span, rows in self._head]

    def whiten(self, right: Array) -> Array:
        """H @ right."""
        return self.whiten_ordered(right[self._order])

    def ordered(self, matrix: Sparse) -> Sparse:
        """The rows of a CSR array in the order of the stages, laid out for products."""
        if (own := for_products(matrix)) is matrix:
            return matrix[self._order]
        return _with_columns_in(self._order, own.T).T

    def whiten_ordered(self, values: Array) -> Array:
        """`whiten` in place, for rows that are in the order of the stages."""
        if self._is_shallow:  # Each of few stages may update all later rows: L needs no transpose.
            for span, columns in self._columns:
                values[span.stop :] -= columns @ values[span]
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
            values[span] -= rows @ values[span.stop :]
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


def _with_columns_in(order: Array, matrix: Sparse) -> Sparse:
    """`matrix[:, order]` of a CSR array, for an order of all its columns."""
    places = np.empty(len(order), matrix.indices.dtype)
    places[order] = np.arange(len(order))
    return sparse.csr_array((matrix.data, places[matrix.indices], matrix.indptr), matrix.shape)


def _shifted(matrix: Sparse, count: int) -> Sparse:
    """A CSR array with so many more empty columns in front."""
    shape = matrix.shape[0], matrix.shape[1] + count
    return sparse.csr_array((matrix.data, matrix.indices + count, matrix.indptr), shape)


def _stages_by_height(lower: Sparse) -> list[Array]:
    """Peel off the rows that wait for no other, until the rest, the last stage, is nearly dense."""
    size = lower.shape[0]
    awaited = np.bincount(lower.indices, minlength=size)
    left, entries, is_left = size, lower.nnz, np.ones(size, bool)
    stages, leaves = [], np.flatnonzero(awaited == 0)
    while _worth_a_stage(left, entries, len(leaves)):
        leaves = leaves[: left - 1]  # The tail is never empty.
        stages.append(leaves)
        is_left[leaves] = False
        above = _rows_in(lower, leaves)
        left, entries = left - len(leaves), entries - len(above)
        np.subtract.at(awaited, above, 1)
        leaves = np.unique(above[awaited[above] == 0])
    return [*stages, np.flatnonzero(is_left)]


def _rows_in(matrix: Sparse, columns: Array) -> Array:
    """`matrix[:, columns].indices` of a CSC array, without SciPy's fixed cost for each stage."""
    starts = matrix.indptr[columns]
    return np.asarray(matrix.indices[Rows(matrix.indptr[columns + 1] - starts).count_from(starts)])


def _worth_a_stage(left: int, entries: int, leaves: int) -> bool:
    """Whether the rest is still sparse, or so large that inverting it would cost more."""
    share = entries / (left**2 / 2)
    costly = share < FULL_TAIL_SHARE and leaves * left**2 > STAGE_OPERATIONS
    return left > SMALL_TAIL and (share < DENSE_TAIL_SHARE or costly)
