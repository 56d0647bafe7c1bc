"""A sparse LDLᵀ factor of K."""

from __future__ import annotations

import threading
from functools import cached_property, partial

import numpy as np
import qdldl
from scipy import sparse

from foreco_tidy._memory import require_memory
from foreco_tidy._progress import awaited
from foreco_tidy.kernels.arrays import Array, Sparse, diagonal_matrix
from foreco_tidy.kernels.solvers.factor import RIDGE_STEPS, singular_covariance
from foreco_tidy.kernels.solvers.peeling import peel
from foreco_tidy.kernels.solvers.stages import Stages

NUMBERS_PER_ENTRY = 5
"""What the copies of K and its factor take at the least, with no fill-in."""

SLOW_ENTRIES = 1_000_000
FEW_COLUMNS = 4


class SparseFactor:
    """Short rows are peeled off, and QDLDL factors the rest. The rows of large totals come last."""

    name = "sparse LDL"

    def __init__(self, matrix: Sparse, ridge: Array) -> None:
        require_memory(
            NUMBERS_PER_ENTRY * matrix.nnz,
            f"The factor of {matrix.shape[0]:,} constraints",
            "Use fewer levels or orders, or reconcile the series in parts.",
        )
        self._in_use = threading.Lock()  # QDLDL solves in one buffer, without Python's lock.
        for step in RIDGE_STEPS:
            attempt = partial(self._factor, matrix.tocsr() + diagonal_matrix(step * ridge))
            if attempt() if matrix.nnz < SLOW_ENTRIES else awaited(attempt, "Factoring"):
                return
        raise singular_covariance()

    def _factor(self, matrix: Sparse) -> bool:
        """Whether all pivots were positive."""
        self._layers, rest = peel(matrix)
        try:
            self._solver = qdldl.Solver(_upper_triangle(rest), upper=True)
        except (RuntimeError, ValueError):  # A pivot of exactly 0.
            return False
        self._factors = self._solver.factors()
        return bool((self._factors[1] > 0).all())

    @cached_property
    def stages(self) -> Stages:
        return Stages(self._layers, *self._factors)

    def solve(self, right: Array) -> Array:
        if right.shape[1] <= FEW_COLUMNS:
            return self._solve_from(0, right)
        return self.stages.unwhiten(self.stages.whiten(right))

    def _solve_from(self, depth: int, right: Array) -> Array:
        if depth < len(self._layers):
            return self._layers[depth].solve(right, partial(self._solve_from, depth + 1))
        with self._in_use:
            return np.column_stack([self._solver.solve(one) for one in right.T.copy()])


def _upper_triangle(symmetric: Sparse) -> Sparse:
    """By columns, which are the rows of the lower one. The CSR array is overwritten."""
    counts = np.diff(symmetric.indptr)
    rows = np.arange(len(counts), dtype=symmetric.indices.dtype).repeat(counts)
    symmetric.data[symmetric.indices > rows] = 0.0
    symmetric.eliminate_zeros()
    symmetric.sum_duplicates()
    return sparse.csc_matrix(symmetric.T)
