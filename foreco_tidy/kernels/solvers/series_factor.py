"""A factor that eliminates each series' temporal constraints first."""

from __future__ import annotations

import numpy as np

from foreco_tidy.kernels.arrays import Array, Sparse, batches, for_products, scale_columns
from foreco_tidy.kernels.solvers.dense_factor import DenseFactor
from foreco_tidy.kernels.solvers.sparse_factor import SparseFactor
from foreco_tidy.kernels.structure import Structure

ROUNDING = 1e-10


class SeriesFactor:
    """K for a covariance that has a block per series (or a diagonal: series × cells).

    The temporal constraints are a small dense system per series, and in the temporal framework
    that is all. Otherwise they leave a covariance Pᵢ of each series' finest periods. In a basis
    that makes every Pᵢ diagonal, the rest falls apart into one cross-sectional system per basis
    vector. Such a basis exists for nested orders with a variance per order. Where it does not,
    `is_exact` is false, and the factor serves as a preconditioner.
    """

    name = "Cholesky by series"

    def __init__(self, structure: Structure, blocks: Array, ridge_share: float) -> None:
        self._rules = structure.temporal.cons_mat.toarray()
        self._count, self._periods = structure.series.size, structure.temporal.periods
        coarse = len(self._rules)
        self._whiteners = np.empty((self._count, coarse, coarse))
        for rows in batches(self._count, self._rules.size, 2**18):
            scales = _variances(blocks[rows]) @ self._rules.T**2
            within = self._times_rules(blocks[rows]) @ self._rules.T
            self._whiteners[rows] = DenseFactor(within, ridge_share * scales).whitener
        self.is_exact = True
        self._across: list[tuple[list[int], SparseFactor]] = []
        if not structure.series.is_unrelated:
            self.name = "Cholesky by series + sparse LDL"
            self._factor_across(structure.across, blocks, ridge_share)

    def _times_rules(self, blocks: Array) -> Array:
        return self._rules * blocks[:, None] if blocks.ndim == 2 else self._rules @ blocks

    def _factor_across(self, cons_mat: Sparse, blocks: Array, ridge_share: float) -> None:
        finest = slice(-self._periods, None)
        self._cons_mat = for_products(cons_mat)
        self._links = self._whiteners @ self._times_rules(blocks)[:, :, finest]
        left = np.einsum("bci,bcj->bij", -self._links, self._links)
        if blocks.ndim == 2:
            np.einsum("bii->bi", left)[...] += blocks[:, finest]
        else:
            left += blocks[:, finest, finest]
        floors = 1e-14 * _variances(blocks)[:, finest].max(axis=1)
        sizes = np.einsum("bii->b", left) + floors
        self._basis = np.linalg.eigh(np.tensordot(1 / sizes, left, 1))[1]
        turned = (left.reshape(-1, self._periods) @ self._basis).reshape(left.shape)
        variances = np.einsum("bij,ij->bj", turned, self._basis)
        turned -= variances[:, None] * self._basis
        self.is_exact = bool(
            (np.einsum("bij,bij->b", turned, turned) <= (ROUNDING * sizes) ** 2).all()
        )
        variances = np.maximum(variances, floors[:, None])
        for vectors in _equal_columns(variances):
            matrix = scale_columns(cons_mat, variances[:, vectors[0]].copy()) @ cons_mat.T
            self._across.append((vectors, SparseFactor(matrix, ridge_share * matrix.diagonal())))

    def solve(self, right: Array) -> Array:
        split, columns = self._count * len(self._rules), right.shape[1]
        whitened = self._whiteners @ right[:split].reshape(self._count, -1, columns)
        across = right[split:]
        if self._across:
            reached = (self._links.swapaxes(1, 2) @ whitened).reshape(self._count, -1)
            across = self._solve_across(across - (self._cons_mat @ reached).reshape(-1, columns))
            back = self._cons_mat.T @ across.reshape(self._cons_mat.shape[0], -1)
            whitened -= self._links @ back.reshape(self._count, -1, columns)
        return np.vstack([(self._whiteners.swapaxes(1, 2) @ whitened).reshape(-1, columns), across])

    def _solve_across(self, right: Array) -> Array:
        turned = self._basis.T @ right.reshape(-1, self._periods, right.shape[1])
        for vectors, factor in self._across:
            part = turned[:, vectors]
            turned[:, vectors] = factor.solve(part.reshape(len(part), -1)).reshape(part.shape)
        return (self._basis @ turned).reshape(right.shape)


def _variances(blocks: Array) -> Array:
    return blocks if blocks.ndim == 2 else np.einsum("bii->bi", blocks)


def _equal_columns(matrix: Array) -> list[list[int]]:
    """Runs of columns that are equal to rounding, and so can share a factor."""
    runs = [[0]]
    for column in range(1, matrix.shape[1]):
        if np.allclose(matrix[:, column], matrix[:, runs[-1][0]], rtol=ROUNDING, atol=0):
            runs[-1].append(column)
        else:
            runs.append([column])
    return runs
