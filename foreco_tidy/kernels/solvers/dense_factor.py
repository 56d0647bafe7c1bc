"""Cholesky factors of small matrices."""

from __future__ import annotations

import numpy as np

from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.solvers.factor import RIDGE_STEPS, singular_covariance

SMALLEST_SPLIT, LARGEST_ON_ONE_THREAD = 48, 128


class DenseFactor:
    """K⁻¹ = Hᵀ H, with the triangular H as `whitener`. Leading axes hold separate matrices."""

    name = "dense Cholesky"

    def __init__(self, matrix: Array, ridge: Array | float = 0.0) -> None:
        self.whitener = invert_lower(_cholesky(matrix, np.asarray(ridge)))

    def solve(self, right: Array) -> Array:
        return self.whitener.swapaxes(-1, -2) @ (self.whitener @ right)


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
