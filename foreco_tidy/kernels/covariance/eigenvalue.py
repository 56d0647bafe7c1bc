"""The default ridge of the covariances that are aggregated from some of the cells."""

from __future__ import annotations

from itertools import count

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from foreco_tidy._progress import progress
from foreco_tidy.errors import Option, SolverError
from foreco_tidy.kernels.arrays import Array, Sparse
from foreco_tidy.kernels.covariance.low_rank import LowRank
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.kronecker import kronecker
from foreco_tidy.kernels.solvers.conjugate_gradients import Operator
from foreco_tidy.kernels.solvers.dense_factor import DenseFactor
from foreco_tidy.kernels.solvers.sparse_factor import SparseFactor

LARGEST_DENSE = 600


def smallest_eigenvalue(across: Sparse, within: Sparse, inner: Covariance, cells: Array) -> float:
    """The smallest non-zero eigenvalue of G W Gᵀ, where G is `across` ⊗ `within`.

    Each of those ends in an identity, and together these make the rows `cells` of G.
    """
    varying = inner.diagonal() > 0
    if not varying.any():
        return 1.0
    if isinstance(inner, LowRank) and inner.ridge.any() and varying.sum() > LARGEST_DENSE:
        if not varying.all():  # What is left of G is no Kronecker product.
            mapping = kronecker(across, within)[:, varying]
            last = np.argsort(np.isin(np.arange(mapping.shape[0]), cells[varying]), kind="stable")
            across, within = mapping[last], sparse.eye_array(1)
            inner = LowRank(inner.ridge[varying], inner.factor[varying])
        return _by_inverse_lanczos(sparse.csr_array(across), within.toarray(), inner)
    local, dense = inner.root()
    root = np.hstack([local[:, abs(local).sum(axis=0) > 0].toarray(), dense])
    root = kronecker(across, within) @ root
    values = np.linalg.svd(root, compute_uv=False) ** 2
    return float(values[values > values[0] * len(root) * np.finfo(float).eps][-1])


def _normal_inverse(summing: Sparse) -> Operator:
    """(SᵀS)⁻¹ for S = [A; I], as I − Aᵀ (I + A Aᵀ)⁻¹ A."""
    if not (upper := summing.shape[0] - summing.shape[1]):
        return np.asarray
    sums = summing[:upper]
    factor = SparseFactor(sums @ sums.T + sparse.eye_array(upper), np.zeros(upper))
    return lambda vectors: vectors - sums.T @ factor.solve(sums @ vectors)


def _by_inverse_lanczos(across: Sparse, within: Array, inner: LowRank) -> float:
    """The inverse of the largest eigenvalue of G⁺ᵀ W⁻¹ G⁺.

    Only GᵀG matters, so a square root of its factor in time stands in for `within`.
    """
    solve, steps = _normal_inverse(across), iter(progress(count(), "The default ridge"))
    whitener, size = DenseFactor(within.T @ within).whitener, across.shape[0] * within.shape[1]

    def apply(vector: Array) -> Array:
        next(steps)
        inside = solve(across.T @ vector.reshape(across.shape[0], -1)) @ whitener
        weighed = inner.solve(inside.reshape(-1, 1)).reshape(inside.shape)
        return np.asarray(across @ solve(weighed @ whitener.T)).ravel()

    operator = LinearOperator((size, size), matvec=apply, dtype=np.float64)
    start = np.random.default_rng(0).standard_normal(size)
    try:
        return float(1 / eigsh(operator, k=1, v0=start, tol=1e-10, return_eigenvectors=False)[0])
    except ArpackNoConvergence as error:
        raise SolverError(
            "The default ridge was not found. Give one with ", Option("ridge"), "."
        ) from error
