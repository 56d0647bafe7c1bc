"""The variances under Ω = L + U Uᵀ, from those under the local part L.

Let M₀ be the projection under L. With A = M₀ U, B = L⁻¹ (U − A) and Hᵀ H = (I + Uᵀ B)⁻¹:
M = M₀ − A Hᵀ (B Hᵀ)ᵀ, and M Ω = M₀ L + A Hᵀ (A Hᵀ)ᵀ.
"""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from foreco_tidy._memory import require_memory
from foreco_tidy.kernels.arrays import Array, Sparse, row_dots
from foreco_tidy.kernels.plan_variances import CHEAPER
from foreco_tidy.kernels.solvers.dense_factor import DenseFactor


class Local(Protocol):
    """A way to M₀."""

    def of_own_covariance(self) -> Array:
        """The diagonal of M₀ L."""

    def of_other_covariance(self, root: Sparse) -> Array:
        """The diagonal of M₀ R (M₀ R)ᵀ, for a local R."""

    def projected(self, values: Array) -> Array:
        """M₀ @ values."""

    def with_forces(self, low_rank: Array) -> tuple[Array, Array]:
        """A and B."""


class UpdatedVariances:
    def __init__(self, local: Local, low_rank: Array) -> None:
        self._local, self._low_rank = local, low_rank

    @cached_property
    def _update(self) -> tuple[Array, Array, Array]:
        """A Hᵀ, B and Hᵀ."""
        if not (low_rank := self._low_rank).size:
            return low_rank, low_rank, np.empty((0, 0))
        require_memory(5 * low_rank.size, "Computing the standard deviations", *CHEAPER)
        kept, forces = self._local.with_forces(low_rank)
        core = np.eye(low_rank.shape[1]) + low_rank.T @ forces
        mixer = DenseFactor(core, 1e-16 * core.diagonal()).whitener.T
        return kept @ mixer, forces, mixer

    def of_own_covariance(self) -> Array:
        variances, kept = self._local.of_own_covariance(), self._update[0]
        return variances + row_dots(kept, kept)

    def of_other_covariance(self, root: Sparse, low_rank: Array) -> Array:
        """For Σ = R Rᵀ + V Vᵀ, with a local R."""
        variances, (kept, forces, mixer) = self._local.of_other_covariance(root), self._update
        if kept.size:
            pushed = root @ (root.T @ forces) @ mixer
            crossed = kept @ (mixer.T @ (forces.T @ pushed)) - 2 * self._local.projected(pushed)
            variances += row_dots(crossed, kept)
        if low_rank.size:
            require_memory(5 * low_rank.size, "Computing the standard deviations", *CHEAPER)
            moved = self._local.projected(low_rank) - kept @ (mixer.T @ (forces.T @ low_rank))
            variances += row_dots(moved, moved)
        return variances
