"""Cholesky factors of small matrices."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from foreco_tidy.kernels.arrays import Array, batches
from foreco_tidy.kernels.solvers.factor import RIDGE_STEPS, singular_covariance

SMALLEST_SPLIT, LARGEST_ON_ONE_THREAD = 48, 128
BLOCK_ROWS = 100


class DenseFactor:
    """K⁻¹ = Hᵀ H, with the triangular H as `whitener`. Leading axes hold separate matrices."""

    name = "dense Cholesky"

    def __init__(self, matrix: Array, ridge: Array | float = 0.0) -> None:
        self._lower = _cholesky(matrix, np.asarray(ridge))

    @cached_property
    def whitener(self) -> Array:
        return invert_lower(self._lower)

    @cached_property
    def _blocks(self) -> list[tuple[slice, Array]]:
        """The inverses of blocks on the diagonal. They cost a fraction of H, and do for a solve."""
        parts = batches(len(self._lower), 1, BLOCK_ROWS)
        return [(own, invert_lower(self._lower[own, own])) for own in parts]

    def solve(self, right: Array) -> Array:
        lower = self._lower
        if lower.ndim > 2 or len(lower) <= BLOCK_ROWS:
            return self.whitener.swapaxes(-1, -2) @ (self.whitener @ right)
        solved = np.empty(right.shape)
        for own, inverse in self._blocks:
            solved[own] = inverse @ (right[own] - lower[own, : own.start] @ solved[: own.start])
        for own, inverse in reversed(self._blocks):
            solved[own] = inverse.T @ (solved[own] - lower[own.stop :, own].T @ solved[own.stop :])
        return solved


def invert_lower(lower: Array) -> Array:
    """Invert triangular matrices by halves.

    SciPy has no batched form of this, and its BLAS is a second copy whose threads would fight
    NumPy's for the cores. So it gets only single matrices that are too small for threads.
    """
    size = lower.shape[-1]
    if size == 1:
        return 1 / lower
    if size <= SMALLEST_SPLIT and lower.size <= 100 * size**2:
        return np.linalg.inv(lower.swapaxes(-1, -2)).swapaxes(-1, -2)  # Upper: so no pivoting.
    if lower.ndim == 2 and size <= LARGEST_ON_ONE_THREAD:
        from scipy.linalg.lapack import dtrtri  # Slow to import, and small problems do without.

        return np.asarray(dtrtri(lower.T)[0].T)
    half, inverse = size // 2, np.zeros_like(lower)
    first = inverse[..., :half, :half] = invert_lower(lower[..., :half, :half])
    second = inverse[..., half:, half:] = invert_lower(lower[..., half:, half:])
    inverse[..., half:, :half] = -second @ (lower[..., half:, :half] @ first)
    return inverse


def _cholesky(matrix: Array, ridge: Array) -> Array:
    for step in RIDGE_STEPS:
        ridged = matrix.copy()
        np.einsum("...ii->...i", ridged)[...] += step * ridge
        try:
            return np.linalg.cholesky(ridged)
        except np.linalg.LinAlgError:
            continue
    raise singular_covariance()
