"""The variances under a local covariance L, from small dense matrices.

Short constraints and local covariances tie the cells into *families*, such as all periods of an
item in all stores. Each family is projected alone, by N. The long constraints T, the *hubs*, then
act on what is left: with T̃ = T N and Hᵀ H = (T̃ L T̃ᵀ)⁻¹, M₀ = N − L T̃ᵀ Hᵀ H T̃.

Unlike a `Split`, this inverts no covariance. So it takes pins, cells without a forecast and
hierarchies of constraints, at the price of larger matrices.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from foreco_tidy._memory import require_memory
from foreco_tidy._progress import progress
from foreco_tidy.kernels.arrays import Array, Sparse, row_dots, selection, squared
from foreco_tidy.kernels.plan_variances import CHEAPER
from foreco_tidy.kernels.solvers.dense_factor import DenseFactor

LARGEST_FAMILY, MOST_HUBS = 6000, 4000
FEWEST_CELLS = 96
"""Smaller families are taken together, as a call would cost more than its arithmetic."""


@dataclass(frozen=True, eq=False)
class _Family:
    """Arrays have a row for each cell. N is I − `moves` `forces`ᵀ, and `left` is T̃ᵀ."""

    cells: slice
    hubs: Array
    moves: Array
    forces: Array
    left: Array
    pushed: Array
    """L T̃ᵀ."""


class Families:
    """Cells and short constraints are held in the order of their families."""

    def __init__(self, rules: Sparse, is_hub: Array, labels: Array, ridge_share: float) -> None:
        hubs, short, self._ridge_share = rules[is_hub], rules[~is_hub], ridge_share
        runs = _in_runs(labels, hubs)
        of_rules = runs[short.indices[short.indptr[:-1]]]
        self._order = np.argsort(runs, kind="stable")
        self._short = short[np.argsort(of_rules, kind="stable")].T.tocsr()[self._order]
        self._hubs = hubs.T.tocsr()[self._order]
        self._reached = selection(runs, runs.max() + 1).T.tocsr() @ squared(hubs).T
        self._reached.sort_indices()
        counts = (np.bincount(own, minlength=runs.max() + 1) for own in (runs, of_rules))
        self._cell_edges, self._rule_edges = (np.cumsum([0, *own]) for own in counts)

    @classmethod
    def of(cls, rules: Sparse, ties: Sparse, ridge_share: float) -> Families | None:
        """Each row of `ties` has cells that covary. None if no choice of hubs is small enough."""
        lengths, choices = np.diff(rules.indptr), []
        for most in np.unique(2 ** np.ceil(np.log2(lengths.clip(1)))):
            if (is_hub := lengths > most).sum() <= MOST_HUBS:
                labels = _components(sparse.vstack([rules[~is_hub], ties], "csr"))
                if (sizes := np.bincount(labels)).max() > LARGEST_FAMILY:
                    break
                choices.append(((sizes**3.0).sum() + is_hub.sum() ** 3.0, is_hub, labels))
        if not choices:
            return None
        return cls(rules, *min(choices, key=lambda choice: choice[0])[1:], ridge_share)

    def of_own_covariance(self, local: Sparse) -> Array:
        """The diagonal of M₀ L."""
        local, kept = self._in_order(local), []
        variances, normal = local.diagonal(), self._zeros()
        for own in self._each(local, normal):
            variances[own.cells] -= row_dots(own.moves, own.moves)
            kept.append((own.cells, own.hubs, own.pushed))
        whitener = self._whitener(normal, local)
        seen = lru_cache(16)(lambda hubs: np.transpose(np.linalg.qr(whitener[:, hubs], "r")))
        for cells, hubs, pushed in kept:
            moves = pushed @ seen(tuple(hubs))
            variances[cells] -= row_dots(moves, moves)
        return self._as_given(variances)

    def of_other_covariance(self, local: Sparse, other: Sparse) -> Array:
        """The diagonal of M₀ Σ M₀ᵀ, for a local Σ."""
        local, other, kept = self._in_order(local), self._in_order(other), []
        variances, normal, spread = np.empty(len(self._order)), self._zeros(), self._zeros()
        for own in self._each(local, normal):
            block = other[own.cells, own.cells]
            turned = np.eye(len(own.left)) - own.forces @ own.moves.T
            errors = block @ turned
            variances[own.cells] = np.einsum("ij,ij->j", turned, errors)
            spread[np.ix_(own.hubs, own.hubs)] += own.left.T @ (block @ own.left)
            kept.append((own.cells, own.hubs, own.pushed, errors.T @ own.left))
        whitener = self._whitener(normal, local)
        spread = whitener @ spread @ whitener.T

        @lru_cache(16)
        def seen(hubs: tuple[int, ...]) -> tuple[Array, Array]:
            basis, triangle = np.linalg.qr(whitener[:, hubs])
            return triangle.T, basis.T @ spread @ basis

        for cells, hubs, pushed, crossed in kept:
            mixer, within = seen(tuple(hubs))
            moves = pushed @ mixer
            variances[cells] += row_dots(moves @ within - 2 * crossed @ mixer, moves)
        return self._as_given(variances)

    def _each(self, local: Sparse, normal: Array) -> Iterator[_Family]:
        """Project each family, and add its part of T̃ L T̃ᵀ to `normal`."""
        sizes, reached = np.diff(self._cell_edges), self._reached
        numbers = 2 * sizes @ np.diff(reached.indptr) + 6 * sizes.max() ** 2 + 5 * normal.size
        require_memory(numbers, "Computing the standard deviations", *CHEAPER)
        for n in progress(range(len(sizes)), "Standard deviations"):
            cells, hubs = (
                slice(*self._cell_edges[n : n + 2]),
                reached.indices[slice(*reached.indptr[n : n + 2])],
            )
            short = self._short[cells, slice(*self._rule_edges[n : n + 2])].toarray()
            block, long = local[cells, cells], self._hubs[cells].toarray()[:, hubs]
            within = short.T @ (pushed := block @ short)
            mixer = DenseFactor(within, self._ridge_share * within.diagonal()).whitener.T
            moves, forces = pushed @ mixer, short @ mixer
            left = long - forces @ (moves.T @ long)
            normal[np.ix_(hubs, hubs)] += left.T @ (pushed := block @ left)
            yield _Family(cells, hubs, moves, forces, left, pushed)

    def _whitener(self, normal: Array, local: Sparse) -> Array:
        ridge = self._ridge_share * (squared(self._hubs).T @ local.diagonal())
        return DenseFactor(normal, ridge).whitener

    def _zeros(self) -> Array:
        return np.zeros((self._hubs.shape[1],) * 2)

    def _in_order(self, covariance: Sparse) -> Sparse:
        return covariance.tocsr()[self._order][:, self._order]

    def _as_given(self, values: Array) -> Array:
        return values[np.argsort(self._order)]


def _components(ties: Sparse) -> Array:
    """The family of each cell."""
    from scipy.sparse.csgraph import connected_components

    firsts = ties.indices[ties.indptr[:-1].repeat(np.diff(ties.indptr))]
    links = sparse.csr_array((np.ones(ties.nnz), (firsts, ties.indices)), (ties.shape[1],) * 2)
    return np.asarray(connected_components(links, directed=False)[1])


def _in_runs(labels: Array, hubs: Sparse) -> Array:
    """The run of families that each cell is in. Those beneath the same hubs follow each other."""
    sizes, firsts = np.bincount(labels), np.full(labels.max() + 1, hubs.shape[0])
    rows, columns = hubs.tocoo().coords
    np.minimum.at(firsts, labels[columns], rows)
    order, runs = np.argsort(firsts, kind="stable"), np.empty(len(sizes), np.int64)
    starts = np.cumsum(sizes[order]) - sizes[order]
    runs[order] = np.unique(starts // FEWEST_CELLS, return_inverse=True)[1]
    return runs[labels]
