"""A structure as independent problems, and the tree that its upper cells form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from foreco_tidy.kernels.arrays import Array, Sparse
from foreco_tidy.kernels.ragged import Rows
from foreco_tidy.kernels.structure import Structure
from foreco_tidy.kernels.structure.tree import ROOT, nest


@dataclass(frozen=True, eq=False)
class Tree:
    """Nodes, the upper ones first, with their `parent` and their `height` above the leaves.

    An upper node of height 0 crosses others, and is no part of the tree.
    """

    parent: Array
    height: Array
    upper_count: int

    @cached_property
    def crossing(self) -> Array:
        return np.flatnonzero(self.height[: self.upper_count] == 0)

    def repeated(self, copies: int) -> Tree:
        """A copy for each problem, numbered as a flattened matrix of nodes × problems."""
        parent = self.parent[:, None]
        parents = np.where(parent == ROOT, ROOT, parent * copies + np.arange(copies))
        return Tree(parents.ravel(), np.repeat(self.height, copies), self.upper_count * copies)

    @cached_property
    def levels(self) -> list[tuple[Array, Array, Rows]]:
        """From the lowest height up: its nodes, their children, and how many each has."""
        children = np.flatnonzero(self.parent != ROOT)
        children = children[np.argsort(self.parent[children], kind="stable")]
        heights, levels = self.height[self.parent[children]], []
        for height in range(1, int(self.height.max()) + 1):
            own = children[heights == height]
            nodes, counts = np.unique(self.parent[own], return_counts=True)
            levels.append((nodes, own, Rows(counts)))
        return levels


@dataclass(frozen=True, eq=False)
class Layout:
    """`matrix` adds a problem's bottom cells up to its upper ones.

    `cells` are those of the structure, as a problem's cells × independent blocks.
    """

    matrix: Sparse
    cells: Array

    @classmethod
    def of(cls, structure: Structure) -> Layout:
        structure.series.require_bottom("Conditioning")
        every = np.arange(structure.size)
        if structure.series.is_unrelated:
            temporal, cells = structure.temporal, every.reshape(structure.blocks, -1).T
            upper = np.delete(np.arange(temporal.size), temporal.free)
            return cls(
                sparse.csr_array(temporal.summing[upper]), cells[np.r_[upper, temporal.free]]
            )
        upper = np.setdiff1d(every, structure.free, assume_unique=True)
        cells = np.concatenate([upper, structure.free])[:, None]
        return cls(sparse.csr_array(structure.summing[upper]), cells)

    @property
    def upper_count(self) -> int:
        return self.matrix.shape[0]

    def positions(self, cycles: int) -> Array:
        """A problem's cells × problems: each one's flat position in cells × cycles."""
        return (self.cells[:, :, None] * cycles + np.arange(cycles)).reshape(len(self.cells), -1)

    def aggregated(self, bottom: Array) -> Array:
        """All of a problem's cells, from the bottom ones along the first axis."""
        upper = self.matrix @ bottom.reshape(len(bottom), -1)
        return np.concatenate([upper.reshape(-1, *bottom.shape[1:]).astype(bottom.dtype), bottom])

    @cached_property
    def tree(self) -> Tree:
        return Tree(*nest(self.matrix), self.upper_count)

    @cached_property
    def parts(self) -> tuple[Array, Sparse]:
        """Group the bottom cells that lie beneath just the same upper cells.

        Returns the part of each bottom cell, and the matrix that adds the parts up.
        """
        by_column = self.matrix.tocsc()
        by_column.sort_indices()
        rows = Rows(np.diff(by_column.indptr))
        above = np.full((len(rows.sizes), rows.sizes.max()), ROOT)
        above[rows.owners(), rows.count_from(0 * rows.starts)] = by_column.indices
        _, firsts, part = np.unique(above, axis=0, return_index=True, return_inverse=True)
        return part.ravel(), sparse.csr_array(by_column[:, firsts])
