"""The diagonal of M Ω across many series and periods, where the general factor would fill in.

With Ω = L + U Uᵀ and M₀ the projection under L: M Ω = M₀ L + A (I + Uᵀ L⁻¹ (U − A))⁻¹ Aᵀ, where
A = M₀ U. L has a block for each series, so M₀ L comes from a `Split` of the hierarchy.
"""

from __future__ import annotations

import numpy as np

from foreco_tidy._memory import require_memory
from foreco_tidy.kernels.arrays import Array, row_dots
from foreco_tidy.kernels.block_variances import Inverse, Split
from foreco_tidy.kernels.covariance.low_rank import LowRank
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.kronecker import times_across
from foreco_tidy.kernels.solvers.choice import SMALLEST_LOCAL_SHARE
from foreco_tidy.kernels.solvers.dense_factor import DenseFactor
from foreco_tidy.kernels.structure import Structure

LARGEST_INVERSE = 4000


def crossed_variances(structure: Structure, covariance: Covariance) -> Array | None:
    """None unless L is regular, and the hierarchy splits into matrices that are small enough."""
    if structure.series.agg_mat is None or not covariance.splits_exactly:
        return None
    split, summing = Split.cheapest(structure.series.summing), structure.temporal.summing.toarray()
    if split.largest * summing.shape[1] > LARGEST_INVERSE:
        return None
    if (precisions := _precisions(covariance, summing)) is None:
        return None
    inverse = split.inverse(precisions)
    variances = row_dots(summing @ split.blocks(inverse), summing).ravel()
    if isinstance(covariance, LowRank):
        variances += _of_low_rank(covariance, split, inverse, summing)
    return variances


def _precisions(covariance: Covariance, summing: Array) -> Array | None:
    """What each series' own forecasts say of its finest periods, under L."""
    if (blocks := covariance.local_blocks(len(summing))) is None:
        return None
    totals = covariance.diagonal().reshape(len(blocks), -1)
    if blocks.ndim == 2:
        if (blocks < SMALLEST_LOCAL_SHARE * totals).any():
            return None
        return np.tensordot(1 / blocks, summing[:, :, None] * summing[:, None], 1)
    scales = np.sqrt(totals)[:, :, None]
    shares, axes = np.linalg.eigh(blocks / scales / scales.swapaxes(1, 2))
    if shares.min() < SMALLEST_LOCAL_SHARE:
        return None
    whitened = axes.swapaxes(1, 2) @ (summing / scales) / np.sqrt(shares)[:, :, None]
    return np.asarray(whitened.swapaxes(1, 2) @ whitened)


def _of_low_rank(covariance: LowRank, split: Split, inverse: Inverse, summing: Array) -> Array:
    factor, ridge = covariance.factor, covariance.ridge[:, None]
    require_memory(5 * factor.size, "Computing the standard deviations", "Give a shorter history.")
    weighed = (factor / ridge).reshape(-1, len(summing), factor.shape[1])
    free = split.solve(inverse, times_across(split.summing.T, summing.T @ weighed))
    kept = (summing @ times_across(split.summing, free)).reshape(factor.shape)
    removed = (factor - kept) / np.sqrt(ridge)
    core = np.eye(factor.shape[1]) + removed.T @ removed
    kept = kept @ DenseFactor(core, 1e-16 * core.diagonal()).whitener.T
    return row_dots(kept, kept)
