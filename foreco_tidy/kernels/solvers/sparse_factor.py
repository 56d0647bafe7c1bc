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
from foreco_tidy.kernels.solvers.stages import Stages

Parts = tuple[Sparse, Array, Array]
"""L without its diagonal, D, and the rows of K in the order of their elimination."""

NUMBERS_PER_ENTRY = 5
"""What the copies of K and its factor take at the least, with no fill-in."""

SLOW_ENTRIES = 500_000
FEW_COLUMNS = 4
SHORTEST_HUB, SLOW_ORDERING = 200, 30
HUB_RATIO = 6
"""Hubs are so many times as long as any other row. To put shorter ones last would add fill-in."""

MOST_SUPERLU_ENTRIES = 50_000_000
"""SuperLU reserves 30 times the entries, and counts them in 32 bits."""


class SparseFactor:
    """Its order puts the long rows of large totals, the *hubs*, last."""

    name = "sparse LDL"

    def __init__(self, matrix: Sparse, ridge: Array) -> None:
        require_memory(
            NUMBERS_PER_ENTRY * matrix.nnz,
            f"The factor of {matrix.shape[0]:,} constraints",
            "Use fewer levels or orders, or reconcile the series in parts.",
        )
        self._in_use = threading.Lock()  # QDLDL solves in one buffer, without Python's lock.
        for step in RIDGE_STEPS:
            factor = partial(_factor, matrix.tocsr() + diagonal_matrix(step * ridge))
            try:
                self._solver, self._parts = (
                    factor() if matrix.nnz < SLOW_ENTRIES else awaited(factor, "Factoring")
                )
            except (RuntimeError, ValueError):  # A pivot of exactly 0.
                continue
            if (self._parts[1] > 0).all():
                return
        raise singular_covariance()

    @cached_property
    def stages(self) -> Stages:
        return Stages(*self._parts)

    def solve(self, right: Array) -> Array:
        if self._solver is not None and right.shape[1] <= FEW_COLUMNS:
            with self._in_use:
                return np.column_stack([self._solver.solve(one) for one in right.T.copy()])
        return self.stages.unwhiten(self.stages.whiten(right))


def _factor(matrix: Sparse) -> tuple[qdldl.Solver | None, Parts]:
    if (is_hub := _slow_hubs(matrix)) is None:
        solver = _by_qdldl(matrix)
        return solver, solver.factors()
    rest = np.flatnonzero(~is_hub)
    first = rest[_by_qdldl(matrix[rest][:, rest]).factors()[2]]
    return None, _in_order(matrix, np.concatenate([first, np.flatnonzero(is_hub)]))


def _slow_hubs(matrix: Sparse) -> Array | None:
    """A mask of the hubs, if they would slow QDLDL's ordering down.

    It sets only rows of over 10 √n entries aside. Each other costs the square of its length.
    """
    lengths, most = np.diff(matrix.indptr), int(np.sqrt(matrix.nnz))
    if lengths.max() <= SHORTEST_HUB or most >= len(lengths) or matrix.nnz > MOST_SUPERLU_ENTRIES:
        return None
    is_hub = lengths > max(SHORTEST_HUB, np.partition(lengths, -most - 1)[-most - 1])
    slow = lengths[is_hub & (lengths <= 10 * np.sqrt(len(lengths)))].astype(float)
    if slow @ slow <= SLOW_ORDERING * matrix.nnz:
        return None
    return is_hub if lengths[is_hub].mean() >= HUB_RATIO * lengths[~is_hub].max() else None


def _by_qdldl(symmetric: Sparse) -> qdldl.Solver:
    """The CSR array is cut to its lower triangle, whose rows are the columns of the upper one."""
    lengths = np.diff(symmetric.indptr)
    rows = np.arange(len(lengths), dtype=symmetric.indices.dtype).repeat(lengths)
    symmetric.data[symmetric.indices > rows] = 0.0
    symmetric.eliminate_zeros()
    symmetric.sum_duplicates()
    return qdldl.Solver(sparse.csc_matrix(symmetric.T), upper=True)


def _in_order(symmetric: Sparse, order: Array) -> Parts:
    """By SuperLU, as QDLDL takes no order. Only the thread that made its factor can free it."""
    from scipy.sparse.linalg import splu  # Slow to import, and small problems do without.

    columns, options = symmetric[order][:, order].T, {"SymmetricMode": True}
    factor = splu(columns, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=8, options=options)
    if (factor.perm_r != factor.perm_c).any():
        raise RuntimeError("A pivot is 0.")
    lower = factor.L - sparse.eye_array(len(order), format="csc")
    return lower, factor.U.diagonal(), order[np.argsort(factor.perm_c)]
