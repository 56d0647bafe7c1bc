"""The state of a search for the cells that lie at their limits."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from foreco_tidy.kernels.arrays import Array, divide_or

AT_LOWER, LOOSE, AT_UPPER = -1, 0, 1


@dataclass
class Trail:
    """Where a search ended. The next one starts there, if it has the same limits.

    `response` holds a projector, multipliers on all cells, and how far they moved those.
    """

    sides: Array | None = None
    multipliers: Array | None = None
    response: tuple[object, Array, Array] | None = None


@dataclass
class Search:
    """The columns that are not done, as blocks × limited cells × columns.

    `fewest` and `patience` count each block's progress. While a block `keeps_zeros`, its free
    cells stay at 0 once they got there.
    """

    columns: Array
    plain: Array
    lower: Array
    upper: Array
    slack: Array
    sides: Array
    multipliers: Array
    fewest: Array
    patience: Array
    keeps_zeros: Array

    def keep(self, which: Array) -> Search:
        return Search(*(getattr(self, part.name)[..., which] for part in fields(self)))

    @property
    def targets(self) -> Array:
        return np.where(self.sides == AT_UPPER, self.upper, np.where(self.sides, self.lower, 0.0))

    def gaps(self, values: Array) -> Array:
        """How far the held cells are from their limits."""
        return np.where(self.sides != LOOSE, self.targets - values, 0.0)

    def excess(self, gaps: Array) -> Array:
        """Each column's largest gap, as a multiple of what counts as rounding."""
        return divide_or(np.abs(gaps), self.slack).max(axis=(0, 1))

    def to_swap(self, wrong: Array, patience: int) -> Array:
        """All wrong cells; after so many swaps without progress only the last, which must end."""
        counts = wrong.sum(axis=1, keepdims=True)
        progress = (counts < self.fewest) | self.keeps_zeros
        self.patience = np.where(progress, patience, self.patience - 1)
        self.fewest = np.where(
            (counts > 0) & ~self.keeps_zeros, np.minimum(counts, self.fewest), self.fewest
        )
        if (self.patience >= 0).all():
            return wrong
        return wrong & ((self.patience >= 0) | (wrong.cumsum(axis=1) == counts))
