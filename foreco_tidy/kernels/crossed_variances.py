"""The diagonal of M Σ Mᵀ across many series and periods, where the general factor would fill in.

Let Ω = L + U Uᵀ, where L has a block for each series, and let M₀ be the projection under L. A
`Split` of the hierarchy gives M₀. With A = M₀ U, B = L⁻¹ (U − A) and Hᵀ H = (I + Bᵀ L B)⁻¹:
M = M₀ − A Hᵀ (B Hᵀ)ᵀ, and M Ω = M₀ L + A Hᵀ (A Hᵀ)ᵀ.
"""

from __future__ import annotations

import numpy as np

from foreco_tidy._memory import require_memory
from foreco_tidy.kernels.arrays import Array, Sparse, divide_or, row_dots
from foreco_tidy.kernels.block_variances import Split, cell_variances
from foreco_tidy.kernels.covariance.low_rank import LowRank
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.kronecker import times_across
from foreco_tidy.kernels.solvers.choice import SMALLEST_LOCAL_SHARE, lacks_local_part
from foreco_tidy.kernels.solvers.dense_factor import DenseFactor
from foreco_tidy.kernels.structure import Structure

LARGEST_INVERSE, LARGEST_LOSS = 4000, 1e8


class CrossedVariances:
    """`weights` are L⁻¹ times the sums over time: series × a series' cells × finest periods."""

    def __init__(
        self, split: Split, summing: Array, weights: Array, covariance: Covariance
    ) -> None:
        self._split, self._summing, self._weights = split, summing, weights
        self._inverse = split.inverse(summing.T @ weights)
        self._kept = self._pulled = np.empty((covariance.size, 0))
        if isinstance(covariance, LowRank):
            kept = self._locally(covariance.factor)
            pulled = (covariance.factor - kept) / covariance.ridge[:, None]
            core = np.eye(kept.shape[1]) + pulled.T @ (covariance.ridge[:, None] * pulled)
            mixer = DenseFactor(core, 1e-16 * core.diagonal()).whitener.T
            self._kept, self._pulled = kept @ mixer, pulled @ mixer

    @classmethod
    def of(cls, structure: Structure, covariance: Covariance) -> CrossedVariances | None:
        """None unless L is regular, and the hierarchy splits into small enough matrices."""
        if structure.series.agg_mat is None or not covariance.splits_exactly:
            return None
        split = Split.cheapest(structure.series.summing)
        summing = structure.temporal.summing.toarray()
        if split.largest * summing.shape[1] > LARGEST_INVERSE:
            return None
        weights = _weights(covariance, summing)
        return None if weights is None else cls(split, summing, weights, covariance)

    def of_own_covariance(self) -> Array:
        local = cell_variances(self._summing, self._split.blocks(self._inverse))
        return local + row_dots(self._kept, self._kept)

    def of_other_covariance(self, base: Covariance) -> Array | None:
        """None unless Σ too is a block for each series plus a low-rank term."""
        if not base.splits_exactly:
            return None
        root, low_rank = base.root()
        local, weights, kept = root @ root.T, self._weights, self._kept
        if _links_series(local, len(self._summing)):
            return None
        spread = (local @ weights.reshape(base.size, -1)).reshape(weights.shape)
        blocks = self._split.blocks_around(self._inverse, weights.swapaxes(1, 2) @ spread)
        pushed = local @ self._pulled
        crossed = kept @ (self._pulled.T @ pushed) - 2 * self._locally(pushed)
        moved = self._locally(low_rank) - kept @ (self._pulled.T @ low_rank)
        variances = cell_variances(self._summing, blocks)
        return variances + row_dots(crossed, kept) + row_dots(moved, moved)

    def _locally(self, values: Array) -> Array:
        """M₀ @ values."""
        if not values.size:
            return values
        require_memory(5 * values.size, "Computing the standard deviations", "Shorten the history.")
        across, cube = self._split.summing, values.reshape(*self._weights.shape[:2], -1)
        right = times_across(across.T, self._weights.swapaxes(1, 2) @ cube)
        finest = times_across(across, self._split.solve(self._inverse, right))
        return np.asarray(self._summing @ finest).reshape(values.shape)


def keeps_digits(structure: Structure, covariance: Covariance, base: Covariance) -> bool:
    """False if a total is far more certain than its parts in Ω, but not in Σ.

    Rounding then grows with the square of that certainty.
    """
    own, other = (
        divide_or(variances, structure.constraints.variances_beneath(variances), 1.0)
        for variances in (covariance.local_diagonal(), base.diagonal())
    )
    return bool((other <= LARGEST_LOSS * own**2).all())


def _weights(covariance: Covariance, summing: Array) -> Array | None:
    if (blocks := covariance.local_blocks(len(summing))) is None:
        return None
    if not (totals := covariance.diagonal().reshape(len(blocks), -1)).all():
        return None
    if blocks.ndim == 2:
        return None if lacks_local_part(covariance) else summing / blocks[:, :, None]
    scales = np.sqrt(totals)[:, :, None]
    correlations = blocks / scales / scales.swapaxes(1, 2)
    if np.linalg.eigvalsh(correlations).min() < SMALLEST_LOCAL_SHARE:
        return None
    return np.asarray(np.linalg.solve(correlations, summing / scales) / scales)


def _links_series(matrix: Sparse, size: int) -> bool:
    rows, columns = matrix.tocoo().coords
    return bool((rows // size != columns // size).any())
