"""A covariance seen through a sparse matrix: aggregated, rescaled, or cut down to some cells."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from foreco_tidy.kernels.arrays import Array, Sparse, diagonal_matrix, row_dots, selection
from foreco_tidy.kernels.covariance.operator import Covariance


@dataclass(frozen=True, eq=False)
class Mapped(Covariance):
    """Ω = diag(ridge) + G W Gᵀ, for a sparse `mapping` G and an `inner` covariance W."""

    mapping: Sparse
    inner: Covariance

    @property
    def splits_exactly(self) -> bool:
        return self.inner.splits_exactly

    def apply(self, vectors: Array) -> Array:
        return self.mapping @ self.inner.apply(self.mapping.T @ vectors) + super().apply(vectors)

    def diagonal(self) -> Array:
        return self._variances

    @cached_property
    def _variances(self) -> Array:
        if self._takes_single_cells:
            return self.ridge + self.mapping.power(2) @ self.inner.diagonal()
        local, dense = self.root()
        return local.power(2).sum(axis=1) + row_dots(dense, dense)

    def local_diagonal(self) -> Array:
        return self.ridge + self.mapping.power(2) @ self.inner.local_diagonal()

    def local_sandwich(self, matrix: Sparse) -> Sparse:
        return self.inner.local_sandwich(matrix @ self.mapping) + super().local_sandwich(matrix)

    def local_blocks(self, size: int) -> None:
        return None

    @property
    def low_rank_width(self) -> int | None:
        return self.inner.low_rank_width

    def low_rank_under(self, matrix: Sparse) -> Array:
        return matrix @ self.inner.low_rank_under(self.mapping)

    def root(self) -> tuple[Sparse, Array]:
        local, dense = self.inner.root()
        both = sparse.hstack([super().root()[0], self.mapping @ local], format="csr")
        return both, self.mapping @ dense

    def rank_bound(self) -> int:
        return super().rank_bound() + self.inner.rank_bound()

    @property
    def _takes_single_cells(self) -> bool:
        return bool(np.diff(self.mapping.indptr).max() <= 1)


def restricted(covariance: Covariance, cells: Array) -> Covariance:
    """The rows and columns of `cells`."""
    if covariance.is_diagonal:
        return Covariance(covariance.ridge[cells])
    return Mapped(np.zeros(len(cells)), selection(cells, covariance.size), covariance)


def with_deviations(covariance: Covariance, deviations: Array) -> Covariance:
    """The same correlations under other standard deviations."""
    variances = covariance.diagonal()
    constant = variances <= 0
    factors = np.where(constant, 0.0, deviations / np.sqrt(np.where(constant, 1.0, variances)))
    return Mapped(constant * deviations**2, diagonal_matrix(factors), covariance)
