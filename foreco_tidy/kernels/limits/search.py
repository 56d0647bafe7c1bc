"""The state of a search for the cells that lie at their limits."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING

import numpy as np

from foreco_tidy.kernels.arrays import Array, divide_or

if TYPE_CHECKING:
    from foreco_tidy.kernels.limits.swept_search import SweptSearch

AT_LOWER, LOOSE, AT_UPPER = -1, 0, 1
ROUGH_REDUCTION, FEW_SWAPS = 0.1, 1e-3
"""Gaps shrink only so much while more than this share of the held cells is swapped."""


@dataclass
class Trail:
    """Where a search ended. The next one starts there, if it has the same limits.

    `response` holds a projector, multipliers on all cells, and how far they moved those.
    The cells `stand_ins` have no forecast, so a search may replace their base by their result.
    """

    stand_ins: Array = field(default_factory=lambda: np.empty(0, np.int64))
    swept: SweptSearch | None = None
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

    def violations(
        self, values: Array, variances: Array, sticky: Array | None = None
    ) -> tuple[Array, Array]:
        """The cells on the wrong side, and the side that each should go to."""
        loose = self.sides == LOOSE
        below = loose & (values < self.lower - self.slack)
        above = loose & (values > self.upper + self.slack)
        pulled = self.multipliers * self.sides * variances > self.slack
        pulled &= self.lower != self.upper
        if sticky is not None:
            contradicts = np.abs(self.gaps(values)) > self.slack
            self.keeps_zeros &= ~contradicts.any(axis=1, keepdims=True)
            at_zero = (self.sides == AT_LOWER) & (self.lower == 0)
            pulled &= ~(sticky & self.keeps_zeros & at_zero)
        return below | above | pulled, above.astype(np.int8) - below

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


def reduction_needed(excess: Array) -> float:
    """By how much to shrink gaps that are so many times what counts as rounding."""
    return float(np.clip(0.03 / excess.max(), 1e-12, 1e-3))
