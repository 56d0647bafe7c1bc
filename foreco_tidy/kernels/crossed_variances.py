"""The variances across many series and periods, from a `Split`. L has a block per series."""

from __future__ import annotations

import numpy as np

from foreco_tidy.kernels.arrays import Array, Sparse, divide_or
from foreco_tidy.kernels.block_variances import Split, cell_variances
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.kronecker import times_across
from foreco_tidy.kernels.solvers.choice import SMALLEST_LOCAL_SHARE, lacks_local_part
from foreco_tidy.kernels.structure import Structure

LARGEST_INVERSE, LARGEST_LOSS = 4000, 1e8


class CrossedVariances:
    """`weights` are L⁻¹ times the sums over time: series × a series' cells × finest periods."""

    def __init__(
        self, split: Split, summing: Array, weights: Array, covariance: Covariance
    ) -> None:
        self._split, self._summing, self._weights = split, summing, weights
        self._inverse = split.inverse(summing.T @ weights)
        self._ridge = covariance.ridge[:, None]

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
        return cell_variances(self._summing, self._split.blocks(self._inverse))

    def of_other_covariance(self, root: Sparse) -> Array:
        """R must not link series."""
        weights = self._weights
        spread = (root @ (root.T @ weights.reshape(root.shape[0], -1))).reshape(weights.shape)
        blocks = self._split.blocks_around(self._inverse, weights.swapaxes(1, 2) @ spread)
        return cell_variances(self._summing, blocks)

    def with_forces(self, low_rank: Array) -> tuple[Array, Array]:
        """L is diagonal wherever there is a low-rank term."""
        kept = self.projected(low_rank)
        return kept, (low_rank - kept) / self._ridge

    def projected(self, values: Array) -> Array:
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


def links_series(root: Sparse, structure: Structure) -> bool:
    (rows, columns), size = (root @ root.T).tocoo().coords, structure.temporal.size
    return bool((rows // size != columns // size).any())
