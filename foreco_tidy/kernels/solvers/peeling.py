"""The first steps of an LDLᵀ factor, taken for many rows at once.

A large total shares a bottom series with thousands of small ones. QDLDL's ordering takes time in
the square of that number, only to find that the small totals go first. They do not touch each
other, so a few sparse products eliminate them all.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from foreco_tidy.kernels.arrays import Array, Sparse, with_entries

SMALLEST_HUB = 200
"""With no row of so many entries, the ordering is quick."""

LONGEST_PEELED, SMALLEST_SHARE, SMALLEST_REST = 64, 0.1, 500


@dataclass(frozen=True, eq=False)
class Layer:
    """`rows` that are eliminated together. `multipliers` are their columns of L, on the `rest`."""

    rows: Array
    rest: Array
    pivots: Array
    multipliers: Sparse

    def solve(self, right: Array, solve_rest: Callable[[Array], Array]) -> Array:
        own, solution = right[self.rows], np.empty(right.shape)
        solution[self.rest] = rest = solve_rest(right[self.rest] - self.multipliers.T @ own)
        solution[self.rows] = own / self.pivots[:, None] - self.multipliers @ rest
        return solution


def peel(matrix: Sparse) -> tuple[list[Layer], Sparse]:
    """Layers of a symmetric CSR array with a positive diagonal, and the Schur complement."""
    layers: list[Layer] = []
    while (is_peeled := _next_layer(matrix)) is not None:
        rows, rest = np.flatnonzero(is_peeled), np.flatnonzero(~is_peeled)
        pivots, links = matrix.diagonal()[rows], matrix[rows][:, rest]
        multipliers = with_entries(links, links.data / pivots.repeat(np.diff(links.indptr)))
        layers.append(Layer(rows, rest, pivots, multipliers))
        matrix = matrix[rest][:, rest] - links.T.tocsr() @ multipliers
    return layers, matrix


def _next_layer(matrix: Sparse) -> Array | None:
    """A mask of the short rows that have no shorter neighbour, if they are worth a step."""
    size, counts = matrix.shape[0], np.diff(matrix.indptr)
    if size <= SMALLEST_REST or counts.max() < SMALLEST_HUB or not (matrix.diagonal() > 0).all():
        return None
    ranks = np.minimum(counts, LONGEST_PEELED + 1) * np.int64(size) + np.arange(size)
    is_first = np.minimum.reduceat(ranks[matrix.indices], matrix.indptr[:-1]) == ranks
    is_peeled = is_first & (counts <= LONGEST_PEELED)
    return is_peeled if is_peeled.mean() >= SMALLEST_SHARE else None
