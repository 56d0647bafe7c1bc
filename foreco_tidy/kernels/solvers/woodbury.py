"""A factor of K₀, updated by a low-rank term."""

from __future__ import annotations

import numpy as np

from foreco_tidy.kernels.arrays import Array, Sparse, batches, for_products
from foreco_tidy.kernels.covariance.moments import CACHED_NUMBERS
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.solvers.dense_factor import DenseFactor
from foreco_tidy.kernels.solvers.factor import Factor
from foreco_tidy.kernels.solvers.sparse_factor import SparseFactor

SETTLED, MOST_ROUNDS = 1e-7, 5
"""A round that changes the weights by this share leaves an error of about its square."""


class Woodbury:
    """(K₀ + V Vᵀ)⁻¹ = K₀⁻¹ − K₀⁻¹ V (I + Vᵀ K₀⁻¹ V)⁻¹ Vᵀ K₀⁻¹."""

    def __init__(self, local: Factor, rules: Sparse, covariance: Covariance) -> None:
        """V is `rules` times the covariance's U."""
        self.name, self.local = f"{local.name} + Woodbury", local
        # With K₀⁻¹ = Hᵀ H it is enough to keep H V, and each solve then needs H and Hᵀ once.
        self._stages = stages = local.stages if isinstance(local, SparseFactor) else None
        if stages:
            self._update = stages.whiten_ordered(covariance.low_rank_under(stages.ordered(rules)))
        else:
            self._update = covariance.low_rank_under(for_products(rules))
        self.shape = self._update.shape
        core = self._update.T @ (self._update if stages else local.solve(self._update))
        self.core = DenseFactor(core + np.eye(len(core)), 1e-16 * core.diagonal())

    def solved_update(self) -> Array:
        """K₀⁻¹ V."""
        if self._stages:
            return self._stages.unwhiten(self._update.copy())
        return self.local.solve(self._update)

    def solve(self, right: Array) -> Array:
        if not self._stages:
            weights = self.core.solve(self._update.T @ self.local.solve(right))
            return self.local.solve(right - self._update @ weights)
        whitened = self._stages.whiten(right)
        self._take_off(whitened, self.core.solve(self._update.T @ whitened))
        return self._stages.unwhiten(whitened)

    @property
    def is_staged(self) -> bool:
        return self._stages is not None

    def solve_with_weights(self, right: Array) -> tuple[Array, Array]:
        """The solution x, and Vᵀ x.

        Vᵀ x is a small difference of large terms. Refining it here, in the small core, spares a
        refinement of the whole projection.
        """
        assert self._stages is not None
        whitened = self._stages.whiten(right)
        weights = np.zeros((self.shape[1], right.shape[1]))
        for _ in range(MOST_ROUNDS):
            change = self.core.solve(self._update.T @ whitened - weights)
            self._take_off(whitened, change)
            weights += change
            if (np.abs(change).max(axis=0) <= SETTLED * np.abs(weights).max(axis=0)).all():
                break
        return self._stages.unwhiten(whitened), weights

    def _take_off(self, whitened: Array, weights: Array) -> None:
        for rows in batches(len(whitened), whitened.shape[1], CACHED_NUMBERS):
            whitened[rows] -= self._update[rows] @ weights
