"""A diagonal plus a low-rank term: shr, oasd and sam."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foreco_tidy.kernels.arrays import Array, Sparse, batches, row_dots
from foreco_tidy.kernels.covariance.moments import CACHED_NUMBERS
from foreco_tidy.kernels.covariance.operator import Covariance


@dataclass(frozen=True, eq=False)
class LowRank(Covariance):
    """Ω = diag(ridge) + U Uᵀ, where U, the `factor`, is `columns` times `scale`.

    Keeping the scale apart lets a large matrix of residuals serve without a copy.
    """

    columns: Array
    scale: float = 1.0

    @cached_property
    def factor(self) -> Array:
        return self.columns if self.scale == 1 else self.scale * self.columns

    def apply(self, vectors: Array) -> Array:
        return self._apply_into(np.empty(vectors.shape), vectors)

    def apply_over(self, vectors: Array, weights: Array | None = None) -> Array:
        """`weights` are Uᵀ @ vectors, if the caller has them."""
        return self._apply_into(vectors, vectors, weights)

    def _apply_into(self, product: Array, vectors: Array, weights: Array | None = None) -> Array:
        if weights is None:
            weights = self.scale * (self.columns.T @ vectors)
        weights = self.scale * weights
        for rows in batches(len(vectors), vectors.shape[1], CACHED_NUMBERS):
            np.multiply(self.ridge[rows, None], vectors[rows], out=product[rows])
            product[rows] += self.columns[rows] @ weights
        return product

    @cached_property
    def _variances(self) -> Array:
        return self.ridge + self.scale**2 * row_dots(self.columns, self.columns)

    def diagonal(self) -> Array:
        return self._variances

    def local_diagonal(self) -> Array:
        return self.ridge

    @property
    def low_rank_width(self) -> int | None:
        return int(self.columns.shape[1])

    def low_rank_under(self, matrix: Sparse) -> Array:
        product = matrix @ self.columns
        return np.multiply(product, self.scale, out=product)

    def root(self) -> tuple[Sparse, Array]:
        return super().root()[0], self.factor

    def rank_bound(self) -> int:
        return super().rank_bound() + self.columns.shape[1]

    def narrowed(self) -> LowRank:
        """The same covariance, with no more columns in U than it has rows."""
        if self.columns.shape[1] <= self.size:
            return self
        return LowRank(self.ridge, np.transpose(np.linalg.qr(self.factor.T, mode="r")).copy())

    def solve(self, vectors: Array) -> Array:
        """Ω⁻¹ @ vectors by Woodbury's identity. The ridge must be positive."""
        plain = vectors / self.ridge[:, None]
        weights = self._core_inverse @ (self.factor.T @ plain)
        return plain - self.factor @ weights / self.ridge[:, None]

    @cached_property
    def _core_inverse(self) -> Array:
        core = self.factor.T @ (self.factor / self.ridge[:, None])
        return np.linalg.inv(core + np.eye(len(core)))
