"""The variances under any constraints C and any local covariance L.

With W = H C, the whitened constraints, the projection is M₀ = I − L WᵀW. Most rows of W touch few
cells, and keep WᵀW sparse. The rows of the large totals form a low-rank part.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from foreco_tidy._memory import require_memory
from foreco_tidy._progress import awaited, progress
from foreco_tidy.kernels.arrays import Array, Sparse, batches, row_dots
from foreco_tidy.kernels.family_variances import Families
from foreco_tidy.kernels.plan_variances import CHEAPER, check_general_factor
from foreco_tidy.kernels.solvers.projector import Projector
from foreco_tidy.kernels.solvers.sparse_factor import SparseFactor
from foreco_tidy.kernels.structure.product import MANY_CROSSED_ROWS

T = TypeVar("T")


class GeneralVariances:
    """L is `root` times its transpose. Where W would fill in, `Families` take over if they can."""

    def __init__(self, projector: Projector, root: Sparse) -> None:
        self._rules, self._root, self._local = projector.matrix, root, root @ root.T
        self._structure, self._ridge_share = projector.structure, projector.ridge_share
        self._fills_in = bool(self._structure and self._structure.crossed_rows > MANY_CROSSED_ROWS)

    def with_forces(self, low_rank: Array) -> tuple[Array, Array]:
        forces = self._rules.T @ self._factor.solve(self._rules @ low_rank)
        moves = self._local @ forces
        return np.subtract(low_rank, moves, out=moves), forces

    def projected(self, values: Array) -> Array:
        return self.with_forces(values)[0]

    def of_own_covariance(self) -> Array:
        if families := self._families():
            return families.of_own_covariance(self._local)
        head, tail, mixer = self._whitened(self._rules @ self._local)
        variances, tail = self._local.diagonal() - head.power(2).sum(axis=0), tail.T.tocsr()
        for rows in progress(list(batches(len(variances), len(mixer))), "Variances"):
            removed = _times(tail[rows], mixer.T)
            variances[rows] -= row_dots(removed, removed)
        return variances

    def of_other_covariance(self, root: Sparse) -> Array:
        if families := self._families(root):
            return families.of_other_covariance(self._local, root @ root.T)
        return around(root, *self._split)

    def _families(self, *others: Sparse) -> Families | None:
        if not self._fills_in:
            return None
        roots = sparse.hstack([self._root, *others]).T.tocsr()
        return Families.of(self._rules, roots, self._ridge_share)

    @cached_property
    def _factor(self) -> SparseFactor:
        spread = self._rules @ self._root
        normal = spread @ spread.T
        return SparseFactor(normal, self._ridge_share * normal.diagonal())

    def _whitened(self, matrix: Sparse) -> tuple[Sparse, Sparse, Array]:
        check_general_factor(self._structure)
        stages = self._factor.stages
        return self._patiently(lambda: stages.whiten_sparse(matrix))

    @cached_property
    def _split(self) -> tuple[Sparse, Array, Array]:
        """N, A and B with M₀ = N − A Bᵀ."""
        (head, tail, mixer), size = self._whitened(self._rules), self._rules.shape[1]
        wide = np.diff(head.indptr).astype(float) ** 2 > size
        width = len(mixer) + wide.sum()
        require_memory(4 * size * width, "Computing the standard deviations", *CHEAPER)
        dense = self._patiently(
            lambda: np.hstack([_times(tail.T, mixer.T), head[wide].T.toarray()])
        )
        narrow = self._patiently(lambda: self._local @ head[~wide].T @ head[~wide])
        return sparse.eye_array(size, format="csr") - narrow, self._local @ dense, dense

    def _patiently(self, work: Callable[[], T]) -> T:
        """Where the factor fills in, one product can take a minute."""
        return awaited(work, "Standard deviations") if self._fills_in else work()


def around(root: Sparse, narrow: Sparse, left: Array, right: Array) -> Array:
    """The diagonal of M R (M R)ᵀ, for M = `narrow` − `left` `right`ᵀ."""
    direct, reach = (narrow @ root).tocsr(), root.T @ right
    gram, variances = reach.T @ reach, direct.power(2).sum(axis=1)
    for rows in batches(len(left), left.shape[1]):
        variances[rows] += row_dots(left[rows] @ gram - 2 * (direct[rows] @ reach), left[rows])
    return np.asarray(variances)


def _times(matrix: Sparse, dense: Array) -> Array:
    """BLAS is so much quicker that it pays to multiply the zeros, unless they are nearly all."""
    is_full = 20 * matrix.nnz > matrix.shape[0] * matrix.shape[1]
    return np.asarray((matrix.toarray() if is_full else matrix) @ dense)
