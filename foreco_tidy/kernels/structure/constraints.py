"""All that a solver knows of a structure."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from foreco_tidy.kernels.arrays import Array, Sparse, for_products, selection, squared


@dataclass(frozen=True, eq=False)
class Constraints:
    """Values y are coherent when `matrix @ y` is 0.

    Where there is a bottom level, `summing @ y[free]` gives all of y; otherwise every cell counts
    as free. The cells fall into `blocks` equal runs that have nothing to do with each other.
    `describe` names cells in messages. `summed` is a quicker way to `summing @`, if there is one,
    and `upper_summed` to `upper_sums`.
    """

    matrix: Sparse
    free: Array
    summing: Sparse | None
    describe: Callable[[Array], str]
    blocks: int = 1
    summed: Callable[[Array], Array] | None = None
    upper_summed: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        # SciPy would sort them in place later, under another thread and changing its rounding.
        for shared in self.matrix, self.summing:
            if shared is not None:
                shared.sum_duplicates()

    @property
    def size(self) -> int:
        return self.matrix.shape[1]

    @property
    def has_sums(self) -> bool:
        return self.summing is not None

    def variances_beneath(self, variances: Array) -> Array:
        """What each cell's variance would be as a sum of independent free cells."""
        return np.asarray(self._squared_summing @ variances[self.free])

    @cached_property
    def _squared_summing(self) -> Sparse:
        assert self.summing is not None
        return self.summing if (self.summing.data == 1).all() else squared(self.summing)

    @cached_property
    def laid_out(self) -> Sparse:
        """The matrix, for products. Blocks are read in turn as they are."""
        return for_products(self.matrix) if self.blocks == 1 else self.matrix

    def aggregated(self, values: Array) -> Array:
        """Values with each aggregate recomputed from the free cells, where there are such."""
        if self.summed is not None:
            return self.summed(values[self.free])
        if not self.has_sums:
            return values
        result = np.add(values, 0.0, order="C")  # A copy, in which -0 becomes 0.
        result[self.upper] = self.upper_sums(result)
        return result

    @cached_property
    def upper(self) -> Array:
        """The cells that are not free."""
        is_upper = np.ones(self.size, bool)
        is_upper[self.free] = False
        return np.flatnonzero(is_upper)

    @cached_property
    def _upper_summing(self) -> Sparse:
        assert self.summing is not None
        own = self.summing[self.upper]
        entries = own.data, self.free.astype(own.indices.dtype)[own.indices], own.indptr
        return for_products(sparse.csr_array(entries, shape=(len(self.upper), self.size)))

    def upper_sums(self, values: Array) -> Array:
        """What the free cells add up to in each `upper` cell."""
        if self.upper_summed is not None:
            return self.upper_summed(values)
        if self.summed is not None:
            return self.aggregated(values)[self.upper]
        return self._upper_summing @ values

    def restricted_to(self, cells: Array) -> Constraints:
        """The constraints among sorted `cells`, which include all free ones."""
        assert self.summing is not None
        summing, free = self.summing[cells], np.searchsorted(cells, self.free)
        upper = np.setdiff1d(np.arange(len(cells)), free, assume_unique=True)
        matrix = selection(upper, len(cells)) - summing[upper] @ selection(free, len(cells))
        return Constraints(matrix, free, summing, lambda c: self.describe(cells[c]), self.blocks)
